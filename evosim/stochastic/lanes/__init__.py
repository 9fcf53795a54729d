"""The exact method for counts, with many replicates side by side. See docs/methods/exact.md.

A generated kernel advances up to 32 replicates in vector lanes, by the direct method or, where
counts are large, in blocks of events. A lane halts at an output, and the driver then serves it.

    source, render   the direct kernel
    tables           its memory of costly functions
    blocks/          the block kernel and its bounds
    pools, driver    the turns that the two kernels take, and what halted lanes do
"""

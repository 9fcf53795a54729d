"""Leaps of many replicates side by side, for as long as their plans hold and no event is exact.

The driver still makes every plan, one replicate at a time. It then parks the replicate in a lane,
and turns to another.

    layout    the rows of a lane
    source    the generated kernel, which finds the counts and rates that firings lead to
    firings   the Poisson counts of a stage
    step      a leap in every lane
    pool      parking, and the way back to the driver
"""

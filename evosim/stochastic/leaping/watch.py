"""The box of counts and times that a step may visit, and whether the rates are smooth within it."""

from typing import NamedTuple

import numpy as np

from evosim.jit.bundles import bundle
from evosim.jit.cache import compiled_entry
from evosim.jit.primitives import call_address, inline_kernel, kernel
from evosim.model.evaluate import Floats
from evosim.program.batches import by_shape
from evosim.program.counts import Program
from evosim.program.watched import watched_values
from evosim.stochastic.job import Integers, Job, private_zeros
from evosim.stochastic.leaping.limits import may_bend, may_switch
from evosim.stochastic.leaping.watch_source import bounds_source
from evosim.stochastic.network import sweeps
from evosim.stochastic.network.tables import build_tables

# What the rates may do within a box, from best to worst.
SMOOTH, BENDS, SWITCHES = range(3)

LOW, HIGH = range(2)

_GOLDEN = 0.6180339887498949


@bundle
class Watch(NamedTuple):
    bounds_function: int  # the address of what `bounds_source` writes
    constants: Floats
    kinds: Integers  # by watched value
    box: Floats  # [LOW or HIGH]: the counts, the settings and the time
    bounds: Floats  # [value, LOW or HIGH]
    # Scratch for finding values that are constant.
    point: Floats
    samples: Floats


def watches(program: Program, settings: int, workers: int, *, is_large: bool) -> list[Watch]:
    watched = watched_values(program)
    values, kinds = [value for value, _ in watched], np.array([k for _, k in watched], np.int64)
    address, constants = 0, program.constants
    if watched and is_large:
        tables = build_tables(by_shape(program, values, settings))
        constants = sweeps.constants_with_tables(program, tables)
        address = sweeps.compiled(sweeps.write_bounds_in_box).address
    elif watched:
        address = compiled_entry(bounds_source(program, values, settings)).address
    corners = (2, program.populations + settings + 1)
    return [
        Watch(
            bounds_function=int(address),
            constants=constants,
            kinds=kinds,
            box=private_zeros(corners),
            bounds=private_zeros((len(watched), 2)),
            point=private_zeros(corners),
            samples=private_zeros((2, len(watched), 2)),
        )
        for _ in range(workers)
    ]


@inline_kernel
def include(watch: Watch, counts: Floats) -> bool:
    """Widen the box to hold these counts. Returns whether it had to, and anything is watched."""
    widened = False
    if len(watch.kinds) > 0:
        for i in range(len(counts)):
            if not watch.box[LOW, i] <= counts[i] <= watch.box[HIGH, i]:
                watch.box[LOW, i] = min(watch.box[LOW, i], counts[i])
                watch.box[HIGH, i] = max(watch.box[HIGH, i], counts[i])
                widened = True
    return widened


@inline_kernel
def survey(job: Job, watch: Watch, tolerance: float) -> int:
    """SMOOTH, BENDS or SWITCHES."""
    if len(watch.kinds) == 0:
        return SMOOTH
    return _survey(watch, watch.constants, job.size, tolerance)


@kernel
def _survey(watch: Watch, constants: Floats, size: float, tolerance: float) -> int:
    call_address(watch.bounds_function, (watch.box, constants, size, watch.bounds))
    for value in range(len(watch.kinds)):
        if _verdict(watch, value, tolerance) != SMOOTH:
            return _worst_of_varying(watch, constants, size, tolerance)
    return SMOOTH


@inline_kernel
def _verdict(watch: Watch, value: int, tolerance: float) -> int:
    kind, low, high = watch.kinds[value], watch.bounds[value, LOW], watch.bounds[value, HIGH]
    if may_switch(kind, low, high):
        return SWITCHES
    return BENDS if may_bend(tolerance, kind, low, high) else SMOOTH


@kernel
def _worst_of_varying(watch: Watch, constants: Floats, size: float, tolerance: float) -> int:
    """Leave out the values that are the same at a corner and at an arbitrary point of the box.

    Once y has died out, x/(x + y) is 1 for good, but its bounds lie on both sides of 1. No step
    would be short enough for a threshold there.
    """
    for sample in range(2):
        for cell in range(watch.box.shape[1]):
            share = sample * (cell + 1) * _GOLDEN
            width = watch.box[HIGH, cell] - watch.box[LOW, cell]
            watch.point[LOW, cell] = watch.box[LOW, cell] + (share - int(share)) * width
            watch.point[HIGH, cell] = watch.point[LOW, cell]
        call_address(watch.bounds_function, (watch.point, constants, size, watch.samples[sample]))
    worst = SMOOTH
    for value in range(len(watch.kinds)):
        if watch.samples[0, value, LOW] != watch.samples[1, value, LOW]:
            worst = max(worst, _verdict(watch, value, tolerance))
    return worst

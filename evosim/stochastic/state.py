"""The state of each replicate, and the two calls through which every driver loads and stores it.

A driver keeps a replicate in whatever form suits it, and shows it here as `values`, the counts and
then the parameters that interventions set, and `last_alive`. It calls `load` first and `store`
last. The rest of the final state is the last output, so an ensemble needs no memory for states
beyond its results. With a schedule, `timed.schedule.begin` stands in for `load`, and brings the
conditions and the next set time too.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.jit.bundles import bundle
from evosim.jit.primitives import inline_kernel
from evosim.model import agenda
from evosim.model.evaluate import Floats
from evosim.model.model import Model
from evosim.results.ensemble import COMPLETED as COMPLETED
from evosim.results.ensemble import ESCAPED as ESCAPED
from evosim.results.ensemble import STATUSES, Ensemble
from evosim.results.ensemble import STOPPED as STOPPED

FAILED = len(STATUSES)  # a status that no result has, since it raises an error


class States(NamedTuple):
    """Each array has a row for each replicate, or one row that serves them all."""

    time: Floats
    counts: Floats  # then population
    parameters: Floats  # then each parameter that interventions set
    held: NDArray[np.bool_]  # then intervention: whether its condition holds
    last_alive: Floats  # then population; NaN if it is alive
    status: NDArray[np.int8]  # a replicate goes on only from COMPLETED
    resumed: bool  # whether the interventions that are set for `time` have acted already


@bundle
class PackedStates(NamedTuple):
    """States in one array, since each array in a job adds to the time that drivers compile."""

    rows: Floats  # the time, the counts, the parameters, last_alive
    populations: int
    parameters: int


def packed(states: States) -> PackedStates:
    parts = states.time, states.counts, states.parameters, last_alive_at_start(states)
    rows = np.ascontiguousarray(np.column_stack(parts), dtype=float)
    return PackedStates(rows, states.counts.shape[1], states.parameters.shape[1])


def with_own_rows(states: States, replicates: int) -> States:
    if len(states.time) == replicates:
        return states
    *arrays, resumed = states
    time, counts, parameters, held, last_alive, status = (
        np.repeat(array, replicates, axis=0) for array in arrays
    )
    return States(time, counts, parameters, held, last_alive, status, resumed)


def last_alive_at_start(states: States) -> Floats:
    return np.where(states.counts > 0, states.time[:, None], states.last_alive)


def fresh_states(model: Model, counts: Floats) -> States:
    """Time zero, before any intervention."""
    parameters = [model.parameters[name] for name in model._definition.changed_parameters]
    return States(
        time=np.zeros(1),
        counts=np.array([counts], dtype=float),
        parameters=np.array([parameters], dtype=float),
        held=np.array([agenda.initially_held(model)], dtype=bool),
        last_alive=np.where([counts > 0], np.nan, 0.0),
        status=np.full(1, COMPLETED, np.int8),
        resumed=False,
    )


def outputs_behind(start: States, times: Floats, out: Ensemble) -> NDArray[np.int64]:
    """For each replicate, how many output times it will never reach.

    Those before its start stay NaN. One that has ended, or starts after them all, stays as it is:
    its results are filled in here, and no driver sees it.
    """
    behind = np.zeros(len(out.status), np.int64)
    behind[:] = np.searchsorted(times, start.time)
    is_over = (start.status != COMPLETED) | (start.time > times[-1])
    if is_over.any():
        over = np.flatnonzero(np.broadcast_to(is_over, behind.shape))
        rows = over % len(start.time)
        reached = (times >= start.time[rows, None])[..., None]
        out.counts[over] = np.where(reached, start.counts[rows, None], np.nan)
        out.parameters[over] = np.where(reached, start.parameters[rows, None], np.nan)
        out.status[over] = start.status[rows]
        out.end_time[over] = start.time[rows]
        out.extinction_time[over] = start.last_alive[rows]
        behind[over] = len(times)
    return behind


@inline_kernel
def load(
    start: PackedStates,
    replicate: int,
    values: Floats,
    last_alive: Floats,
    first_value: int = 0,
    first_alive: int = 0,
    stride: int = 1,
) -> float:
    """Returns the replicate's time. The last three arguments say where in the arrays it goes."""
    row, length = row_of(start.rows, replicate), start.populations + start.parameters
    for k in range(length):
        values[first_value + k * stride] = start.rows[row, 1 + k]
    for i in range(start.populations):
        last_alive[first_alive + i * stride] = start.rows[row, 1 + length + i]
    time: float = start.rows[row, 0]
    return time


@inline_kernel
def leave(
    start: PackedStates,
    replicate: int,
    time: float,
    values: Floats,
    last_alive: Floats,
    first_value: int = 0,
    first_alive: int = 0,
    stride: int = 1,
) -> None:
    """The reverse of `load`, for another engine to go on from. No parameter has been set."""
    start.rows[replicate, 0] = time
    for i in range(start.populations):
        start.rows[replicate, 1 + i] = values[first_value + i * stride]
        start.rows[replicate, 1 + start.populations + i] = last_alive[first_alive + i * stride]


@inline_kernel
def row_of(rows: Floats, replicate: int) -> int:
    return replicate if len(rows) > 1 else 0


@inline_kernel
def store(
    out: Ensemble,
    replicate: int,
    values: Floats,
    last_alive: Floats,
    first_value: int = 0,
    first_alive: int = 0,
    stride: int = 1,
) -> None:
    """After the last output, or after `job.end_early` or `job.stop`."""
    for i in range(out.extinction_time.shape[1]):
        if values[first_value + i * stride] == 0:
            out.extinction_time[replicate, i] = last_alive[first_alive + i * stride]

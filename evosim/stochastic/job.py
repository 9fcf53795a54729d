"""What all workers of one ensemble share: its inputs, its queue and its outputs."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy
from numpy.typing import DTypeLike, NDArray

from evosim.jit.bundles import bundle
from evosim.jit.compact import stay_compact
from evosim.jit.lanes import LANES, REPLICATE
from evosim.jit.primitives import inline_kernel, kernel, take_ticket
from evosim.jit.random import Words
from evosim.model.evaluate import Floats
from evosim.results.ensemble import Ensemble
from evosim.stochastic.state import ESCAPED, FAILED, STOPPED, PackedStates

Integers = NDArray[np.int64]

# What a driver returns.
UNFINISHED, FINISHED, NEEDS_KERNEL = range(3)

NO_REPLICATE = -1

# An engine's second kernel serves only some states. In place of its address may stand that the
# model is too large for one, or that it is not compiled yet.
SECOND_KERNEL = 1
NO_KERNEL, KERNEL_TO_COME = 0, 1

_CACHE_LINE = 128


bundle(Ensemble)


@bundle
class Job(NamedTuple):
    kernels: tuple[int, ...]  # the addresses of the model's generated functions
    constants: Floats
    size: float
    ceiling: float  # in individuals
    populations: int
    events: int
    start: PackedStates
    times: Floats
    key: Words
    queue: Integers  # one number: how many replicates have been handed out
    recorded: Integers  # by replicate: how many output times are behind it
    last_exact_event: Integers  # by replicate: where its quota ends; empty without a `relay`
    out: Ensemble


# The contract of a driver. `drive(job, workspace, budget)` takes replicates by `next_replicate`,
# loads and stores each through stochastic.state, and calls `record` at each output time. After
# about `budget` units of work it returns UNFINISHED, and goes on from there at the next call.
Workspace = TypeVar("Workspace")
Drive = Callable[[Job, Workspace, int], int]


@bundle
class Changes(NamedTuple):
    """Event j adds amount[e] to population[e], for e from first[j] up to first[j + 1].

    The indices are unsigned because numba checks every signed one for being negative.
    """

    first: NDArray[np.uint64]
    population: NDArray[np.uint64]
    amount: Floats


def sparse_changes(matrix: "scipy.sparse.csr_array") -> Changes:
    return Changes(matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint64), matrix.data)


def private_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> NDArray[Any]:
    """An array on cache lines of its own, since threads that share a line slow each other down."""
    length = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(length + 2 * _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:length].view(dtype).reshape(shape)


@kernel
def next_replicate(job: Job) -> int:
    """The next that has outputs to come."""
    while True:
        replicate: int = take_ticket(job.queue)
        if replicate >= len(job.recorded):
            return NO_REPLICATE
        if job.recorded[replicate] < len(job.times):
            return replicate


@kernel
def record(job: Job, replicate: int, values: Floats, first: int = 0, stride: int = 1) -> None:
    """Keep `values[first::stride]`, the counts and any set parameters, as the next output."""
    stay_compact()
    _write_output(job, replicate, job.recorded[replicate], values, first, stride)
    job.recorded[replicate] += 1


@inline_kernel
def _write_output(
    job: Job, replicate: int, point: int, values: Floats, first: int, stride: int
) -> None:
    for i in range(job.populations):
        job.out.counts[replicate, point, i] = values[first + i * stride]
    for k in range(job.out.parameters.shape[2]):
        job.out.parameters[replicate, point, k] = values[first + (job.populations + k) * stride]


@inline_kernel
def empty_running_tallies(job: Job, lanes: Floats, lane: int, first_row: int) -> None:
    """Row j of these counts the firings of all events up to and including j."""
    replicate, earlier = int(lanes[REPLICATE + lane]), 0.0
    for event in range(job.events):
        cell = first_row + event * LANES + lane
        job.out.fired[replicate, event] += int(lanes[cell] - earlier)
        earlier, lanes[cell] = lanes[cell], 0.0


@kernel
def stop(
    job: Job, replicate: int, time: float, values: Floats, first: int = 0, stride: int = 1
) -> None:
    """End a replicate that meets `until` below the ceiling. Later outputs keep its values."""
    job.out.status[replicate] = STOPPED
    job.out.end_time[replicate] = time
    while job.recorded[replicate] < len(job.times):
        record(job, replicate, values, first, stride)


@kernel
def end_early(
    job: Job, replicate: int, time: float, values: Floats, first: int = 0, stride: int = 1
) -> None:
    """End a replicate that passed the ceiling or met a bad rate."""
    stay_compact()
    job.out.status[replicate] = FAILED
    job.out.end_time[replicate] = time
    for i in range(job.populations):
        if values[first + i * stride] > job.ceiling:
            job.out.status[replicate] = ESCAPED
    if job.out.status[replicate] == FAILED:
        # Leave the state where the error message can find it, and start no more replicates.
        _write_output(job, replicate, 0, values, first, stride)
        job.queue[0] = len(job.recorded)
    job.recorded[replicate] = len(job.times)

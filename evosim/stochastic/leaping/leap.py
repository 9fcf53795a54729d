"""A leap of the common events, and the undoing of its end. Both are tried on a copy first."""

import numpy as np

from evosim.jit.lanes import LANES
from evosim.jit.primitives import inline_kernel
from evosim.model.evaluate import Floats
from evosim.stochastic.job import Changes, Job
from evosim.stochastic.leaping.quick_poisson import (
    COUNTS,
    LARGEST_MEAN,
    MEANS,
    quick_binomial,
    quick_poissons,
)
from evosim.stochastic.leaping.workspace import Workspace, evaluate_rates


@inline_kernel
def add_changes(changes: Changes, event: int, firings: float, counts: Floats) -> None:
    for entry in range(changes.first[event], changes.first[event + 1]):
        counts[changes.population[entry]] += firings * changes.amount[entry]


@inline_kernel
def try_leap(job: Job, work: Workspace, half_step: float) -> bool:
    """Returns False, and changes nothing, if a population would run out or a rate go bad."""
    _begin_trial(work)
    for _ in range(2):
        for first in range(0, len(work.leaped), LANES):
            _fire_batch(work, first, min(LANES, len(work.leaped) - first), half_step)
        if not _trial_is_sound(job, work):
            for event in range(len(work.leaped)):
                work.second_stage[event] = 0.0
            return False
    _accept_trial(work)
    return True


@inline_kernel
def _fire_batch(work: Workspace, first: int, events: int, half_step: float) -> None:
    for k in range(events):
        # The starting rate in the first stage; its extrapolation to the end in the second.
        event = np.uint64(first + k)
        mean = (2 * work.trial_rates[event] - work.rates[event]) * half_step
        work.stream[MEANS + k] = min(mean, LARGEST_MEAN) if work.leaped[event] else 0.0
    quick_poissons(work.stream, events)
    for k in range(events):
        event = np.uint64(first + k)
        fired = work.second_stage[event] = work.stream[COUNTS + k]
        work.trial_fired[event] += fired
        add_changes(work.changes, first + k, fired, work.trial_state)


@inline_kernel
def take_back(job: Job, work: Workspace, share: float) -> None:
    """Undo the events in this last share of the second stage, over which they fall at random."""
    _begin_trial(work)
    for event in range(len(work.leaped)):
        work.trial_fired[event] = -quick_binomial(work.stream, work.second_stage[event], share)
        add_changes(work.changes, event, work.trial_fired[event], work.trial_state)
    if _trial_is_sound(job, work):
        _accept_trial(work)


@inline_kernel
def _begin_trial(work: Workspace) -> None:
    for cell in range(len(work.state)):
        work.trial_state[cell] = work.state[cell]
    for event in range(len(work.leaped)):
        work.trial_rates[event] = work.rates[event]
        work.trial_fired[event] = 0.0


@inline_kernel
def _trial_is_sound(job: Job, work: Workspace) -> bool:
    for i in range(len(work.counts)):
        if work.trial_state[i] <= 0 and not work.populations[i].rare:
            return False
    return evaluate_rates(job, work.trial_state, work.trial_rates, len(work.leaped))


@inline_kernel
def _accept_trial(work: Workspace) -> None:
    for event in range(len(work.leaped)):
        work.fired[event] += work.trial_fired[event]
        work.rates[event] = work.trial_rates[event]
    for i in range(len(work.counts)):
        work.counts[i] = work.trial_state[i]

"""Choosing a leap: how long it may be, and which events must still fire one at a time.

The choice uses only the state at the start of the step, since rejecting steps after seeing their
random outcome would bias the result. The limits themselves are in limits.py.
"""

import math
from typing import Any

import numpy as np

from evosim.jit.primitives import call_address, inline_kernel
from evosim.stochastic.job import Job
from evosim.stochastic.leaping import ledger, limits
from evosim.stochastic.leaping.limits import accurate_step as accurate_step
from evosim.stochastic.leaping.lookahead import look_ahead, survey_step
from evosim.stochastic.leaping.watch import BENDS, SMOOTH
from evosim.stochastic.leaping.workspace import Workspace

# A plan serves for up to this many steps, while the counts and rates stay near its own.
_STEPS_PER_PLAN = 16


@inline_kernel
def plan_step(job: Job, work: Workspace, cursor: Any, remaining: float) -> float:
    """Set `work.leaped` and return a step that divides `remaining`, or 0 if none pays."""
    cost = work.step_cost
    step = dividing(remaining, cursor.longest)
    if not (
        cursor.time + step <= cursor.planned_until
        and _is_near_plan(work)
        and survey_step(job, work, cursor.time, step) == SMOOTH
    ):
        step = _plan_afresh(job, work, cursor, remaining, cost)
    return step if cursor.saved_rate * step >= cost else 0.0


@inline_kernel
def dividing(remaining: float, longest: float) -> float:
    step: float = remaining / max(1.0, np.ceil(remaining / longest - 1e-9))
    return step


@inline_kernel
def _plan_afresh(job: Job, work: Workspace, cursor: Any, remaining: float, cost: float) -> float:
    _find_moments(work)
    if _mark_leaped(work, cursor) * remaining < cost:
        return 0.0
    ledger.note_leaps(cursor, work.dt, 0.0, ledger.PLAN)
    if not _find_slopes(job, work):
        return 0.0
    growth_limit, accuracy_limit = _rare_growth_limit(work), _accuracy_limit(work)
    # Later steps that keep this plan may have more room than this one.
    longest = min(growth_limit, work.dt if work.dt > 0 else accuracy_limit, 2 * remaining)
    acceptable = BENDS if work.dt > 0 else SMOOTH
    while True:
        step = dividing(remaining, longest)
        if not cursor.saved_rate * step >= cost:
            return 0.0
        outlook = look_ahead(job, work, cursor.time, step, longest)
        ledger.note_leaps(cursor, work.dt, 0.0, ledger.LOOK_AHEAD)
        if outlook <= acceptable:
            break
        longest /= 2
    cursor.longest = longest
    cursor.is_too_long = work.dt > 0 and (step > accuracy_limit or outlook == BENDS)
    _keep_plan(work, cursor, step, min(growth_limit, _STEPS_PER_PLAN * step))
    return step


@inline_kernel
def _keep_plan(work: Workspace, cursor: Any, step: float, lasts: float) -> None:
    """Make rare whatever the step could empty, and note what the plan holds for."""
    more_are_rare = False
    for i in range(len(work.counts)):
        population, count = work.populations[i], work.counts[i]
        population.planned_count, drift, spread = count, population.drift, population.spread
        if not population.rare and count <= limits.plausible_loss(drift, spread, lasts):
            lasts = step
            population.rare = count <= limits.plausible_loss(drift, spread, step)
            more_are_rare |= population.rare
    for event in range(len(work.leaped)):
        work.planned_rates[event] = work.rates[event]
    if more_are_rare:
        _mark_leaped(work, cursor)
    cursor.planned_until = cursor.time + lasts


@inline_kernel
def _find_moments(work: Workspace) -> None:
    """Each population's expected change, and its variance, per unit time."""
    for i in range(len(work.counts)):
        population = work.populations[i]
        population.drift = population.drift_range = population.spread = 0.0
        population.rare = work.counts[i] < population.rare_below
    for event in range(len(work.leaped)):
        for entry in range(work.changes.first[event], work.changes.first[event + 1]):
            population = work.populations[work.changes.population[entry]]
            amount = work.changes.amount[entry]
            population.drift += amount * work.rates[event]
            population.drift_range += abs(amount) * (work.greatest[event] - work.least[event])
            population.spread += amount * amount * work.greatest[event]


@inline_kernel
def _mark_leaped(work: Workspace, cursor: Any) -> float:
    """Leap the steady events that make small changes to common populations.

    Returns the rate of the exact events that this saves.
    """
    total, all_leap = 0.0, True
    for event in range(len(work.leaped)):
        leaps = limits.is_steady(work.least[event], work.greatest[event], work.variation)
        for entry in range(work.changes.first[event], work.changes.first[event + 1]):
            i, amount = work.changes.population[entry], work.changes.amount[entry]
            leaps &= limits.is_small_jump(amount, work.counts[i]) and not work.populations[i].rare
        work.leaped[event] = leaps
        all_leap &= leaps
        if leaps:
            total += work.rates[event]
        else:
            total -= work.surcharge * work.greatest[event]
    cursor.saved_rate, cursor.all_leap = total, all_leap
    return total


@inline_kernel
def _rare_growth_limit(work: Workspace) -> float:
    longest = np.inf
    for i in range(len(work.counts)):
        population = work.populations[i]
        leaps_from = limits.RARE * population.largest_jump
        if population.rare:
            leaps_from = population.rare_below
        if work.counts[i] < leaps_from:
            longest = min(longest, limits.rare_growth_step(leaps_from, population.drift))
    return longest


@inline_kernel
def _is_near_plan(work: Workspace) -> bool:
    near = True
    for i in range(len(work.counts)):
        planned = work.populations[i].planned_count
        near &= limits.is_near_plan(work.tolerance, work.counts[i], planned)
    for event in range(len(work.leaped)):
        near &= limits.is_near_plan(work.tolerance, work.rates[event], work.planned_rates[event])
    return near


@inline_kernel
def _find_slopes(job: Job, work: Workspace) -> bool:
    """Difference the rates by one individual. Returns False if that gives no finite number."""
    of_rates, jacobian, finite = work.slopes.of_rates, work.slopes.jacobian, True
    for colour in range(work.slopes.colour_count):
        _nudge(work, colour, 1.0)
        call_address(job.kernels[0], (work.state, job.constants, job.size, work.trial_rates))
        _nudge(work, colour, -1.0)
        for index in range(len(of_rates)):
            slope = of_rates[index]
            population = work.populations[slope.population]
            if population.colour == colour:
                change = work.trial_rates[slope.event] - work.rates[slope.event]
                slope.value = change if population.spread > 0 else 0.0
                finite &= abs(slope.value) < np.inf
    for index in range(len(jacobian)):
        jacobian[index].value = 0.0
    for index in range(len(work.slopes.shares)):
        share = work.slopes.shares[index]
        jacobian[share.entry].value += share.amount * of_rates[share.slope].value
    return finite


@inline_kernel
def _nudge(work: Workspace, colour: int, amount: float) -> None:
    """A population without a spread cannot change until a surprise ends the step."""
    for i in range(len(work.counts)):
        if work.populations[i].colour == colour and work.populations[i].spread > 0:
            work.counts[i] += amount


@inline_kernel
def _accuracy_limit(work: Workspace) -> float:
    stiffness = _spectral_bound(work)
    speed = 0.0  # the fastest relative drift of a common population or of a rate
    jitter = 0.0  # the largest relative variance that a rate gains per unit time
    for i in range(len(work.counts)):
        # A fixed step is no worse for a count that moves fast, unless a rate follows it.
        if not work.populations[i].rare and work.dt == 0:
            speed = max(speed, abs(work.populations[i].drift) / work.counts[i])
    of_rates, index = work.slopes.of_rates, 0
    for event in range(len(work.leaped)):
        drift, variance, largest_slope = 0.0, 0.0, 0.0
        while index < len(of_rates) and of_rates[index].event == event:
            slope, population = of_rates[index].value, work.populations[of_rates[index].population]
            index += 1
            if work.leaped[event] or not population.rare:  # exact events follow rare counts exactly
                drift += slope * population.drift
                variance += slope * slope * population.spread
                largest_slope = max(largest_slope, abs(slope))
        if largest_slope > 0:
            inverse_scale = 1 / max(work.rates[event], largest_slope)
            speed = max(speed, abs(drift) * inverse_scale)
            jitter = max(jitter, variance * inverse_scale * inverse_scale)
    return accurate_step(work.checked_tolerance, stiffness, speed, jitter)


@inline_kernel
def _spectral_bound(work: Workspace) -> float:
    """An upper bound on the Jacobian's eigenvalues, from powers of |J| (Collatz–Wielandt).

    It compares iterates two apart, because those of a predator–prey pair alternate.
    """
    vectors, populations = work.vectors, len(work.counts)
    for i in range(populations):
        vectors[0, i] = work.counts[i] + 1
    for power in range(4):
        for i in range(populations):
            vectors[power + 1, i] = 0.0
        for index in range(len(work.slopes.jacobian)):
            entry = work.slopes.jacobian[index]
            vectors[power + 1, entry.row] += abs(entry.value) * vectors[power, entry.column]
    largest = 0.0
    for i in range(populations):
        if vectors[2, i] > 0:
            largest = max(largest, vectors[4, i] / vectors[2, i])
    return math.sqrt(largest)

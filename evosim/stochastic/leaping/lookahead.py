"""What may happen within a step that the slopes at its start do not show.

Nothing here depends on the outcome of the leap in question, so shortening a step biases nothing.
"""

import math
from typing import Any

from evosim.jit.primitives import call_address, inline_kernel
from evosim.stochastic.job import Job
from evosim.stochastic.leaping import limits
from evosim.stochastic.leaping.watch import BENDS, HIGH, LOW, SMOOTH, include, survey
from evosim.stochastic.leaping.workspace import Workspace

# Rates are tried this many standard deviations from the present counts.
_PROBE_SDS = 2.0


@inline_kernel
def look_ahead(job: Job, work: Workspace, time: float, step: float, longest: float) -> int:
    """Set margins for steps up to `longest`. Returns SMOOTH, BENDS or SWITCHES for this one."""
    small_feedback = _find_margins(work, longest)
    outlook = survey_step(job, work, time, step)
    if outlook != SMOOTH:
        return outlook
    if not small_feedback or (
        work.terms_may_cancel and not _rates_are_straight(job, work, longest)
    ):
        return BENDS
    return SMOOTH


@inline_kernel
def survey_step(job: Job, work: Workspace, time: float, step: float) -> int:
    """Put the box around the present counts, with the latest margins, and survey it."""
    box, populations = work.watch.box, len(work.counts)
    if len(work.watch.kinds) > 0:
        for i in range(populations):
            box[LOW, i] = max(work.counts[i] - work.populations[i].below, 0.0)
            box[HIGH, i] = work.counts[i] + work.populations[i].above
        clock = box.shape[1] - 1
        for setting in range(populations, clock):
            box[LOW, setting] = box[HIGH, setting] = work.state[setting]
        box[LOW, clock], box[HIGH, clock] = time, time + step
    return survey(job, work.watch, work.checked_tolerance)


@inline_kernel
def is_smooth_throughout_plan(job: Job, work: Workspace) -> bool:
    """Whether every step that keeps the plan would pass `survey_step`. If so, the box covers them
    all. This is for a model without a schedule, whose rare counts stay as they are."""
    box = work.watch.box
    for i in range(len(work.counts)):
        population, planned = work.populations[i], work.populations[i].planned_count
        reach = 0.0 if population.rare else limits.reach_of_plan(work.tolerance, planned)
        box[LOW, i] = max(min(planned - reach, work.counts[i]) - population.below, 0.0)
        box[HIGH, i] = max(planned + reach, work.counts[i]) + population.above
    return survey(job, work.watch, work.checked_tolerance) == SMOOTH


@inline_kernel
def _find_margins(work: Workspace, step: float) -> bool:
    """Returns whether the feedback is small. Rare counts have no margins: see `is_surprise`."""
    small = True
    for i in range(len(work.counts)):
        population = work.populations[i]
        jump = min(population.largest_jump, max(1.0, work.counts[i] / limits.RARE))
        population.noise = limits.plausible_noise(population.spread, jump, step)
        population.feedback = population.drift_range * step
    for index in range(len(work.slopes.jacobian)):
        entry = work.slopes.jacobian[index]
        source = work.populations[entry.column]
        moved = abs(source.drift) * step + source.noise
        work.populations[entry.row].feedback += abs(entry.value) * moved * step
    for i in range(len(work.counts)):
        population = work.populations[i]
        population.below = population.above = 0.0
        if not population.rare:
            feedback = population.feedback
            small &= limits.is_small_feedback(work.checked_tolerance, feedback, work.counts[i])
            margins = limits.margins(population.drift, population.noise + feedback, step)
            population.below, population.above = margins
    return small


@inline_kernel
def _rates_are_straight(job: Job, work: Workspace, step: float) -> bool:
    """Try the rates with the noise of each colour in turn, and last with all drift."""
    populations, straight = len(work.counts), True
    for cell in range(populations, len(work.state)):
        work.trial_state[cell] = work.state[cell]
    of_rates, colour_count = work.slopes.of_rates, work.slopes.colour_count
    for probe in range(colour_count + 1):
        for i in range(populations):
            population, move = work.populations[i], 0.0
            if not population.rare and probe == population.colour:
                move = _PROBE_SDS * math.sqrt(population.spread * step)
            elif not population.rare and probe == colour_count:
                move = population.drift * step
            work.trial_state[i] = work.counts[i] + move
        call_address(job.kernels[0], (work.trial_state, job.constants, job.size, work.trial_rates))
        index = 0
        for event in range(len(work.leaped)):
            predicted = 0.0
            while index < len(of_rates) and of_rates[index].event == event:
                moved = of_rates[index].population
                predicted += of_rates[index].value * (work.trial_state[moved] - work.counts[moved])
                index += 1
            rate = work.rates[event]
            change = work.trial_rates[event] - rate
            straight &= limits.is_straight(work.checked_tolerance, rate, predicted, change)
    return straight


@inline_kernel
def allow_for_present_rates(work: Workspace, cursor: Any) -> None:
    """Set the range within which exact events may move each rate before `is_surprise` says so."""
    step = 2 * cursor.half_step
    for event in range(len(work.leaped)):
        least, greatest = 0.0, limits.allowed_exact_rate(work.greatest[event])
        if work.leaped[event]:
            renewal = math.inf
            for entry in range(work.changes.first[event], work.changes.first[event + 1]):
                count = work.counts[work.changes.population[entry]]
                renewal = min(renewal, count / (abs(work.changes.amount[entry]) * step))
            change = limits.allowed_leaped_change(work.tolerance, work.greatest[event], renewal)
            least, greatest = work.least[event] - change, work.greatest[event] + change
        work.least_allowed[event], work.most_allowed[event] = least, greatest


@inline_kernel
def is_surprise(job: Job, work: Workspace) -> bool:
    """Whether the exact event that has just fired leaves the plan behind."""
    surprise = False
    for event in range(len(work.leaped)):
        surprise |= work.greatest[event] > work.most_allowed[event]
        surprise |= work.leaped[event] and work.least[event] < work.least_allowed[event]
    if not surprise and include(work.watch, work.counts):
        surprise = survey(job, work.watch, work.checked_tolerance) != SMOOTH
    return surprise


@inline_kernel
def leap_has_strayed(job: Job, work: Workspace) -> bool:
    """Whether it ended outside the box, and past a switch or a bend four times too sharp."""
    if not include(work.watch, work.counts):
        return False
    return survey(job, work.watch, 16 * work.checked_tolerance) != SMOOTH

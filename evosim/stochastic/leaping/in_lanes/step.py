"""One leap in every lane, as `leap.try_leap` takes it for one replicate."""

from evosim.jit.compact import stay_apart
from evosim.jit.primitives import call_address, inline_kernel, kernel, select
from evosim.model.evaluate import Floats
from evosim.stochastic.job import SECOND_KERNEL, Job
from evosim.stochastic.leaping.in_lanes.firings import draw_firings
from evosim.stochastic.leaping.in_lanes.layout import (
    COUNT,
    DEPARTURES,
    DRAWN,
    EVENT_LENGTH,
    FAULTS,
    FIRED,
    FIRST_POPULATION,
    PLANNED_COUNT,
    PLANNED_RATE,
    POPULATION_LENGTH,
    RATE,
    TRIAL_COUNT,
    TRIAL_RATE,
)
from evosim.stochastic.leaping.limits import is_near_plan


@kernel
def leap_all(job: Job, lanes: Floats, scratch: Floats, tolerance: float, width: int) -> None:
    """A lane with FAULTS keeps the counts that it had."""
    stay_apart()
    first_event = FIRST_POPULATION + job.populations * POPULATION_LENGTH
    for stage in range(2):
        draw_firings(lanes, scratch, first_event, job.events, width)
        call_address(job.kernels[SECOND_KERNEL], (lanes, job.constants, job.size, width))
        for event in range(job.events):
            own = lanes[first_event + event * EVENT_LENGTH :]
            if stage == 0:
                _extrapolate_rate(own, width)
            else:
                _keep_event(lanes, own, tolerance, width)
    for population in range(job.populations):
        own = lanes[FIRST_POPULATION + population * POPULATION_LENGTH :]
        _keep_count(lanes, own, tolerance, job.ceiling, width)


@inline_kernel
def _extrapolate_rate(own: Floats, width: int) -> None:
    """An event without a rate at the start of the step may be one that must not leap."""
    for lane in range(width):
        start = own[RATE + lane]
        own[RATE + lane] = select(start > 0.0, 2.0 * own[TRIAL_RATE + lane] - start, 0.0)


@inline_kernel
def _keep_event(lanes: Floats, own: Floats, tolerance: float, width: int) -> None:
    for lane in range(width):
        own[FIRED + lane] += select(lanes[FAULTS + lane] == 0.0, own[DRAWN + lane], 0.0)
        own[DRAWN + lane], own[RATE + lane] = 0.0, own[TRIAL_RATE + lane]
        is_near = is_near_plan(tolerance, own[RATE + lane], own[PLANNED_RATE + lane])
        lanes[DEPARTURES + lane] += select(is_near, 0.0, 1.0)


@inline_kernel
def _keep_count(lanes: Floats, own: Floats, tolerance: float, ceiling: float, width: int) -> None:
    for lane in range(width):
        count = own[TRIAL_COUNT + lane]
        own[COUNT + lane] += select(lanes[FAULTS + lane] == 0.0, count - own[COUNT + lane], 0.0)
        is_near = is_near_plan(tolerance, count, own[PLANNED_COUNT + lane]) & (count <= ceiling)
        lanes[DEPARTURES + lane] += select(is_near, 0.0, 1.0)

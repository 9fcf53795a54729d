"""Choosing the box and the window of time over which the channels' bounds hold."""

import numpy as np

from evosim.jit.pointers import floats_at, integers_at
from evosim.jit.primitives import inline_kernel, kernel, maximum, minimum
from evosim.stochastic.individuals.kernels.candidates import WAIT
from evosim.stochastic.individuals.kernels.upkeep import refresh, tend_gauges
from evosim.stochastic.individuals.kernels.world import (
    BAD_RATE,
    BOUND,
    BY_PASS,
    BY_SCAN,
    CONDITIONS,
    GO_ON,
    INTERVENTION_DUE,
    NO_BOUND,
    NOBODY,
    QUICK,
    SCAN,
    World,
    call,
    channel_at,
    gauge_at,
    list_at,
    sum_at,
)
from evosim.stochastic.timed.windows import MOST_STALLS, instant

_instant = inline_kernel(instant)

_LARGEST_RATE = 1e300
# What a running sum may be off by, as a share of itself and of its peak since it was recomputed.
_DRIFT, _ROUNDING = 1e-9, 1e-12
# A window will do if it raises the total bound by at most this share, or by so few candidates.
_ALLOWED_RISE, _FEW_CANDIDATES = 0.1, 16


@inline_kernel
def renew_bounds(world: World) -> int:
    answer = tend_gauges(world)
    if answer != GO_ON:
        return answer
    if world.quota <= 0:
        refresh(world, False)
    world.cursor = world.batch_length = 0
    floats_at(world.batch)[WAIT], world.candidate_time = np.inf, world.time
    at_present = np.inf
    if world.uses_time and world.opens_window:
        at_present = _total_bound(world, world.time)
    while True:
        total = _total_bound(world, world.window_end)
        if not world.is_steady and conditions_have_changed(world):
            return INTERVENTION_DUE
        span = world.window_end - world.time
        holds = world.is_steady and total < _LARGEST_RATE
        rise = total - at_present
        if holds and not (rise > _ALLOWED_RISE * at_present and rise * span > _FEW_CANDIDATES):
            break
        if not world.uses_time or span / 2 < _instant(world.time, world.horizon):
            if holds:
                break
            return _step_over_instant(world)
        world.span = span / 2
        world.window_end = world.time + world.span
    world.needs_bounds = world.opens_window = False
    if world.window_end > world.time:
        world.stalls = 0
    return GO_ON


@inline_kernel
def _step_over_instant(world: World) -> int:
    """Where no window has bounds, as at a jump in a condition."""
    if not _total_bound(world, world.time) < _LARGEST_RATE:
        return BAD_RATE
    world.stalls += 1
    world.time = world.window_end
    return GO_ON if world.stalls <= MOST_STALLS else NO_BOUND


@kernel
def conditions_have_changed(world: World) -> bool:
    if world.condition_count == 0 or not world.is_watching:
        return False
    call(world, CONDITIONS, 0, 0)
    for index in range(world.condition_count):
        if floats_at(world.values)[index] != floats_at(world.held)[index]:
            return True
    return False


@kernel
def _total_bound(world: World, end: float) -> float:
    """Bound every channel from now until `end`: within a wide box if that gives bounds at all,
    and else for the present state alone, so that every event needs new ones."""
    window_end, world.window_start, world.window_end = world.window_end, world.time, end
    for is_stepwise in (False, True):
        world.is_stepwise = is_stepwise
        _set_box(world)
        call(world, BOUND, 0, 0)
        world.is_steady |= not world.is_watching
        if _choose_modes(world) and world.is_steady:
            break
    if not world.is_steady:
        call(world, CONDITIONS, 0, 0)
    total = 0.0
    for index in range(world.channel_count):
        channel = channel_at(world.channels, index)
        if channel.mode == BY_SCAN:
            world.pick = _LARGEST_RATE
            call(world, SCAN, index, 0)
            world.budget -= world.slots
            channel.entries, channel.bound = 1.0, world.value
        if channel.entries > 0:
            total += channel.entries * channel.bound
        channel.upto = total
        if not total < _LARGEST_RATE:
            world.at_fault = index  # should this prove to be a bad rate
            break
    world.window_end = window_end
    world.budget -= world.channel_count
    return total


@inline_kernel
def _margin(count: float) -> float:
    """A wider box lasts longer but wastes more candidates. This one never reaches zero."""
    return float(np.floor(np.sqrt(max(count - 1, 0.0))))


@inline_kernel
def _set_box(world: World) -> None:
    width = 0.0 if world.is_stepwise else 1.0
    for index in range(world.populations + world.group_count - world.split_populations):
        gauge = gauge_at(world.gauges, index)
        count = gauge.level
        if index < world.split_populations and world.is_listed:
            count = integers_at(world.lengths)[index]  # fewer, where some genotypes leap
        gauge.low = max(gauge.level - width * _margin(count), gauge.least)
        gauge.high = min(gauge.level + width * _margin(count), gauge.most, world.ceiling)
    for index in range(world.group_count):
        listed = list_at(world.groups, index)
        gauge = gauge_at(world.gauges, listed.gauge)
        room = (
            np.floor(gauge.high - gauge.level)
            if listed.roster == NOBODY or world.is_listed
            else 0.0
        )
        listed.entries = integers_at(world.lengths)[index] + room
    for index in range(world.sum_count):
        running, count = sum_at(world.sums, index), 1.0
        for population in range(running.first_population, running.end_population):
            count += gauge_at(world.gauges, population).level
        gauge = gauge_at(world.gauges, running.gauge)
        share = max(width * _margin(count - 1) / count, _DRIFT)
        margin = share * max(abs(gauge.level), running.scale) + _ROUNDING * running.peak
        gauge.low = maximum(gauge.level - margin, gauge.least)
        gauge.high = minimum(gauge.level + margin, gauge.most)


@inline_kernel
def _choose_modes(world: World) -> bool:
    """Returns False if some channel must be scanned."""
    needs_no_scan = True
    for index in range(world.channel_count):
        channel = channel_at(world.channels, index)
        channel.mode, channel.entries, is_unlisted = QUICK, 1.0, False
        if channel.source != NOBODY:
            listed = list_at(world.groups, channel.source)
            is_unlisted = listed.roster != NOBODY and not world.is_listed
            channel.entries = (
                gauge_at(world.gauges, listed.gauge).level if is_unlisted else listed.entries
            )
        if channel.is_leaped or channel.held_column != NOBODY:
            channel.entries = 0.0
        if channel.entries == 0:
            continue
        # Candidates also cover the negative side, so a negative rate is met as often as it matters.
        channel.bound = max(channel.high, -channel.low)
        has_bounds = channel.high >= 0 and channel.high - channel.low < _LARGEST_RATE
        lacks_partners = channel.draws_from_genotypes and (world.is_leaping or not world.is_listed)
        if is_unlisted or channel.prefers_scan or not has_bounds:
            channel.mode, needs_no_scan = BY_SCAN, False
        elif lacks_partners or channel.low < 0:
            channel.mode = BY_PASS
    return needs_no_scan

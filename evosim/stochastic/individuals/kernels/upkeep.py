"""Keeping the lists, the running sums and the ranges true to the rows."""

import numpy as np

from evosim.jit.pointers import floats_at, integers_at
from evosim.jit.primitives import inline_kernel, kernel, maximum, minimum
from evosim.stochastic.individuals.kernels.alarms import set_alarm
from evosim.stochastic.individuals.kernels.grids import refresh_grid
from evosim.stochastic.individuals.kernels.lists import add_entries, join, members_of, vacate
from evosim.stochastic.individuals.kernels.world import (
    BORN,
    DESCRIBE,
    ESCAPED,
    GO_ON,
    GROUP,
    NOBODY,
    SURPRISED,
    World,
    call,
    channel_at,
    counted,
    gauge_at,
    grid_at,
    list_at,
    range_at,
    row_at,
    sum_at,
)

ALL_LEAPED = -1.0  # a genotype's marks, with every bit set; it then has no entries

# A refresh is a pass over the rows. It comes after so many candidates, and so many for each row.
_QUOTA, _QUOTA_PER_ROW = 512, 16
_CANCELLED = 1e-6  # a running sum this far below its peak has lost too many digits
_GROWTH = 4  # by which the rows may multiply between refreshes
_SHORTEST_SCAN_RUN, _LONGEST_SCAN_RUN = 16, 4096  # events


@inline_kernel
def rebuild(world: World) -> None:
    """After Python has changed the rows or the constants."""
    world.vacancies = world.alarms = 0
    for index in range(world.group_count):
        integers_at(world.lengths)[index] = 0
    for slot in range(world.slots):
        row = row_at(world, slot)
        group = int(row[GROUP])
        if group == NOBODY:
            vacate(world, row, slot)
            continue
        call(world, DESCRIBE, 0, slot)
        join(world, group, row, slot)
        if group < world.split_populations and world.alarm_column != NOBODY:
            row[world.alarm_column] = NOBODY
            set_alarm(world, slot, world.time)
    for index in range(world.group_count):
        _count(world, index)
    refresh(world, True)
    world.window_end, world.needs_bounds = world.time, True


@inline_kernel
def _count(world: World, index: int) -> None:
    entry, lengths = list_at(world.groups, index), integers_at(world.lengths)
    gauge = gauge_at(world.gauges, entry.gauge)
    gauge.level = lengths[index]
    if entry.roster != NOBODY:
        for place in range(lengths[entry.roster]):
            slot = members_of(world, entry.roster)[place]
            row = row_at(world, slot)
            gauge.level += row[entry.count_column]
            if row[entry.leaped_column] != ALL_LEAPED:
                add_entries(world, index, slot, int(row[entry.count_column]))


@inline_kernel
def tend_gauges(world: World) -> int:
    """Whatever is unusual leaves the box, so it is noticed here before any time passes."""
    has_escaped = is_surprise = False
    for population in range(world.populations):
        gauge = gauge_at(world.gauges, population)
        if gauge.level > 0 or gauge.high > 0:
            floats_at(world.last_alive)[population] = world.time
        if gauge.level == 0:
            gauge.high = 0.0  # its end is noted
        has_escaped |= gauge.level > world.ceiling
        is_surprise |= gauge.level < gauge.least or gauge.level > gauge.most
    if world.quota <= 0:
        _judge_thinning(world)
    for index in range(world.sum_count):
        running = sum_at(world.sums, index)
        gauge = gauge_at(world.gauges, running.gauge)
        size = abs(gauge.level)
        is_surprise |= gauge.level < gauge.least or gauge.level > gauge.most
        running.peak = max(running.peak, size)
        if not _CANCELLED * running.peak <= size < np.inf:
            world.quota = 0
    if world.slots - world.vacancies > _GROWTH * world.rows_at_refresh + _QUOTA:
        world.quota = 0
    world.scans_left -= 1
    if world.scans_left == 0:
        for index in range(world.channel_count):
            channel_at(world.channels, index).prefers_scan = False
    return ESCAPED if has_escaped else SURPRISED if is_surprise else GO_ON


@inline_kernel
def _judge_thinning(world: World) -> None:
    """If an event took more candidates than there are rows, scan the channel with the most."""
    fired = 0
    for event in range(world.events):
        fired += integers_at(world.fired)[event]
    if fired - world.fired_at_refresh >= _QUOTA_PER_ROW:
        return
    heaviest, most = 0, 0.0
    for index in range(world.channel_count):
        channel = channel_at(world.channels, index)
        if channel.entries * channel.bound > most:
            heaviest, most = index, channel.entries * channel.bound
    channel_at(world.channels, heaviest).prefers_scan = True
    world.scan_run = min(max(2 * world.scan_run, _SHORTEST_SCAN_RUN), _LONGEST_SCAN_RUN)
    world.scans_left = world.scan_run


@kernel
def refresh(world: World, rebuilds_grids: bool) -> None:
    """Compute sums and ranges afresh, which removes drift and the traces of the dead."""
    lengths = integers_at(world.lengths)
    for index in range(world.sum_count):
        running, total, magnitude = sum_at(world.sums, index), 0.0, 0.0
        members = members_of(world, running.group)
        for entry in range(lengths[running.group]):
            row = row_at(world, members[entry])
            term = row[running.column]
            if running.count_column != NOBODY:
                term = counted(term, row[running.count_column])
            total, magnitude = total + term, magnitude + abs(term)
        gauge_at(world.gauges, running.gauge).level = total
        running.peak, running.scale = abs(total), magnitude if magnitude > abs(total) else 0.0
    for index in range(world.range_count):
        ranged, low, high = range_at(world.ranges, index), np.inf, -np.inf
        members = members_of(world, ranged.group)
        for entry in range(lengths[ranged.group]):
            value = row_at(world, members[entry])[ranged.column]
            low, high = minimum(low, value), maximum(high, value)
        gauge = gauge_at(world.gauges, ranged.gauge)
        gauge.low, gauge.high = low, np.inf if ranged.column == BORN else high
    for index in range(world.grid_count):
        refresh_grid(world, grid_at(world.grids, index), rebuilds_grids)
    world.fired_at_refresh = 0
    for event in range(world.events):
        world.fired_at_refresh += integers_at(world.fired)[event]
    world.rows_at_refresh = world.slots - world.vacancies
    world.quota = _QUOTA + _QUOTA_PER_ROW * world.rows_at_refresh
    world.budget -= world.rows_at_refresh
    world.opens_window = True

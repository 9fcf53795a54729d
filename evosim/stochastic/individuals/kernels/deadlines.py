"""Events with `when`: finding the moment at which an individual's condition changes."""

import numpy as np

from evosim.jit.pointers import floats_at, indices_at
from evosim.jit.primitives import bits_of, from_bits, inline_kernel, kernel
from evosim.model.agenda import MOST_AT_ONCE
from evosim.stochastic.individuals.kernels.alarms import set_alarm
from evosim.stochastic.individuals.kernels.world import (
    DEADLINE,
    ENDLESS,
    ENTRY,
    GO_ON,
    GROUP,
    NOBODY,
    UNDECIDED,
    World,
    call,
    channel_at,
    row_at,
)

# The cells of `world.values` through which the generated kernel is asked about a span of time.
# HINT is the first time after the start at which the condition plainly may change.
START, END, ALWAYS, SOMETIMES, AT_END, HINT, CAN_FIRE, CELLS = range(8)

_MOST_SPANS = 64  # looked at in one go; the search goes on at the next alarm
_MOST_UNDECIDED = 4096  # instants in a row over which the bounds say nothing
_HINT_ERROR = 4e-16  # relative


@inline_kernel
def wake(world: World) -> int:
    """Attend to the earliest alarm: choose an event that is due, or else set the next alarm."""
    slot, values = indices_at(world.alarm_slots)[0], floats_at(world.values)
    row, alarm = row_at(world, slot), np.inf
    for index in range(world.channel_count):
        channel = channel_at(world.channels, index)
        if channel.held_column == NOBODY or channel.group != row[GROUP]:
            continue
        world.slot = slot
        _ask(world, index, world.time, world.time)
        has_turned_true = values[AT_END] > row[channel.held_column]
        row[channel.held_column] = values[AT_END]
        if has_turned_true and values[CAN_FIRE]:
            world.chosen, world.at_fault, world.entry = index, index, int(row[ENTRY])
            return _count_cascade(world)
        change = _next_change(world, index, values[AT_END])
        if np.isnan(change):
            world.at_fault = index
            return UNDECIDED
        alarm = min(alarm, change)
    set_alarm(world, slot, alarm)
    return GO_ON


@inline_kernel
def _count_cascade(world: World) -> int:
    if world.time > world.cascade_time:
        world.cascade_time = world.time
        world.cascade = MOST_AT_ONCE * (world.slots - world.vacancies)
    world.cascade -= 1
    return GO_ON if world.cascade >= 0 else ENDLESS


@kernel
def _ask(world: World, channel: int, start: float, end: float) -> None:
    values = floats_at(world.values)
    values[START], values[END] = start, end
    world.budget -= 1
    call(world, DEADLINE, channel, world.slot)


@inline_kernel
def _next_change(world: World, channel: int, truth: float) -> float:
    """The first time with the other truth, to the last bit, or an earlier time to look again."""
    values, start = floats_at(world.values), world.time
    hint = values[HINT] * (1 - _HINT_ERROR)
    span, spans, undecided = max(hint - start, 0.0), 0, 0
    while start < world.horizon:
        following = from_bits(bits_of(start) + np.uint64(1))
        end = max(following, min(start + span, world.horizon))
        _ask(world, channel, start, end)
        if values[ALWAYS] == truth and values[SOMETIMES] == truth:
            spans += 1
            if spans == _MOST_SPANS:
                return float(end)
            span = 0.0 if spans == 1 and hint < world.horizon else 2 * (end - start)
            start, undecided = end, 0
        elif end > following:
            span = (end - start) / 2.5  # less than half, so that rounding cannot undo it
        elif values[AT_END] != truth:
            return float(end)
        elif undecided == _MOST_UNDECIDED:
            return np.nan
        else:
            start, undecided = end, undecided + 1
    return np.inf

"""The source of the block kernel, which fires runs of events exactly. See `steps`."""

import numpy as np

from evosim._reuse import reusable
from evosim.jit.lanes import LANES
from evosim.program.counts import Program
from evosim.program.graph import Value
from evosim.program.render import Renderer
from evosim.stochastic import statements
from evosim.stochastic.lanes.blocks import boxes
from evosim.stochastic.lanes.blocks.program import BlockProgram
from evosim.stochastic.lanes.blocks.timing import timing
from evosim.stochastic.lanes.blocks.trials import TRIALS
from evosim.stochastic.lanes.render import LaneRenderer
from evosim.stochastic.statements import (
    all_of,
    for_each,
    guarded,
    named_rows,
    numbered,
)
from evosim.stochastic.templates import fill, module

_BLOCKS = '''
from evosim.jit.lanes import COUNTS, IDLE, LANES, STOP, TOTAL, rows
from evosim.jit.pointers import on_stack
from evosim.jit.primitives import bits_of
from evosim.stochastic.lanes.blocks import boxes
from evosim.stochastic.lanes.blocks import steps as blocks
from evosim.stochastic.lanes.blocks.trials import STREAM_WORDS, below, draw_trials, keep_moves
$heading

LAYOUT = blocks.block_rows(STATE_END, populations=$populations, events=$events)
$rows
TRIAL_STREAMS = LAYOUT.streams

# What lasts for one round. `marks` has a bit for each trial, and `moves` a number.
$work_rows
MOVE, MARKS_LENGTH, MOVES_LENGTH = np.$move_type, $marks_length, $moves_length


@cached_cfunc(int64(floats, floats, float64, float64, int64, int64))
def entry(lanes, constants, size, ceiling, width, rounds):
    """Advance the first `width` lanes until one halts. Returns the rounds used."""
    $setup
    suits_blocks = $suits_blocks
    stops, marks, moves = on_stack(LANES), on_stack(MARKS_LENGTH), on_stack(MOVES_LENGTH)
    for done in range(rounds):
        halted = False
        $draw_ahead

        # Lay out the range from which the candidates pick.
        for lane in range(width):
            scale, levels = blocks.level_width(lanes, lane), 0.0
            $place_sure_parts
            blocks.place_undecided(lanes, lane, THRESHOLD$events + lane, levels, scale)

        # Sort the candidates. under_j marks those in the sure parts up to and including j's.
        for lane in range(width):
            if lanes[STOP + lane] != IDLE:
                trials = draw_trials(lanes, TRIAL_STREAMS + lane * STREAM_WORDS)
                $compare
                $keep_moves
                stops[lane] = from_bits(under$events ^ under$last_event)

        # Take them up to the first that is undecided or leaves the box.
        boxes.mark_exits(lanes, FALL0, RISE0, moves, MOVE, stops, width)
        for lane in range(width):
            run = blocks.up_to_first(bits_of(stops[lane]))
            stops[lane] = from_bits($use_up)

        for lane in range(width):
            used = bits_of(stops[lane])
            $count

        for lane in range(width):
            # Fire the sure events. taken_j counts those up to and including event j.
            $load_taken
            $fire_sure
            $load_schedule
            $rates

            # Choose the next round's box.
            duration = boxes.durations(lanes, lane)
            $boxes

            # The undecided candidate picks among what is left of the rates, or fires nothing.
            $sums_of_remainders
            pick = blocks.pick_undecided(lanes, lane, taken$events > taken$last_event)
            $choice
            $store_counts

        for lane in range(width):
            # A count that could run out is not free to move, so its events are all undecided.
            # An extinction is left to the direct kernel.
            valid = suits_blocks
            $ranges
            $load_schedule
            $range_of_time

            # Bound the rates over those ranges.
            lowest = all_least = 0.0
            $bounds
            $conditions_are_steady
            $sums
            valid &= (lowest >= 0.0) & (all_least < np.inf)
            lanes[TOTAL + lane] = select(valid, sum$last_event, np.nan)
            $set_bound
            halted |= blocks.needs_driver(lanes, lane)
        if halted:
            return done + 1
    return rounds
'''

_SURE_PART = (
    "levels = blocks.place_sure_part(lanes, LEAST{i} + lane, THRESHOLD{i} + lane, levels, scale)"
)
_COMPARE = """\
under{i} = below(trials, lanes, THRESHOLD{i} + lane)
marks[UNDER{i} + lane] = from_bits(under{i})"""
_COUNT = "marks[UNDER{i} + lane] = blocks.number_of(bits_of(marks[UNDER{i} + lane]) & used)"
_TALLY = "lanes[FIRED{j} + lane] += taken{j} + select(upto, 1.0, 0.0)"

_BOX = """\
drift = $drift
variance = $variance
lanes[FALL$i + lane], lanes[RISE$i + lane] = boxes.choose(drift, variance, $largest.0, duration)"""

_RANGE = """\
n$i = lanes[COUNT$i + lane]
fall, rise = $fall, $rise
free$i = $is_free
fewest = n$i + select(free$i, fall, 0.0)
most = n$i + select(free$i, rise, 0.0)
low$i, high$i = density(fewest, inverse_size), density(most, inverse_size)
valid &= $is_valid
"""

_BOUND = """\
least = $least
lowest, all_least = select(least < lowest, least, lowest), all_least + least
lanes[LEAST$j + lane] = select($is_free, least, 0.0)
rate$j = $greatest"""


@reusable
def block_source(block: BlockProgram) -> str:
    program = block.program
    populations, events = program.populations, len(block.rates)
    now = LaneRenderer(program, program.rates)
    ends = [end for span in block.rates for end in (span.low, span.high)]
    within_box = LaneRenderer(program, [*ends, *block.assumed, *_deciding(block)])
    constants = [value for value in block.assumed if not value.varies]
    signs_hold = [f"{within_box.number(value)} >= 0.0" for value in constants]
    move_type = boxes.move_type(max(_largest_change(program, i) for i in range(populations)))
    move = np.dtype(move_type or np.int8)
    kernel = fill(
        _BLOCKS,
        populations=populations,
        events=events,
        last_event=events - 1,
        rows=[
            *named_rows("COUNT", "COUNTS", populations),
            *named_rows("FIRED", "LAYOUT.tallies", events),
            *named_rows("LEAST", "LAYOUT.least", events),
            *named_rows("THRESHOLD", "LAYOUT.thresholds", events + 1),
            *named_rows("FALL", "LAYOUT.falls", populations),
            *named_rows("RISE", "LAYOUT.rises", populations),
        ],
        work_rows=[*named_rows("UNDER", "0", events + 1), *named_rows("MOVES", "0", populations)],
        move_type=move.name,
        marks_length=(events + 1) * LANES,
        moves_length=populations * LANES * TRIALS * move.itemsize // 8,
        setup=statements.setup(now, within_box),
        suits_blocks=all_of(signs_hold) if move_type else "False",
        place_sure_parts=for_each(_SURE_PART, events),
        compare=for_each(_COMPARE, events + 1),
        keep_moves=[_keep_moves(program, i) for i in range(populations)],
        count=for_each(_COUNT, events + 1),
        load_taken=for_each("taken{i} = marks[UNDER{i} + lane]", events + 1),
        fire_sure=[_count_after_sure_events(program, i) for i in range(populations)],
        boxes=[_box(program, i) for i in range(populations)],
        rates=statements.rates(program, now, program.rates),
        sums_of_remainders=statements.sums(for_each("(rate{i} - lanes[LEAST{i} + lane])", events)),
        choice=statements.choice(program, tally=_TALLY),
        store_counts=for_each("lanes[COUNT{i} + lane] = n{i} + change{i}", populations),
        ranges=[_range(program, i) for i in range(populations)],
        bounds=[*within_box.statements, *(_bound(block, within_box, j) for j in range(events))],
        sums=statements.sums(numbered("rate", events)),
        **timing(block, within_box),
    )
    return module(kernel)


def _deciding(block: BlockProgram) -> list[Value]:
    return [end for span in block.conditions for end in span.ends if end.varies or not block.cells]


def _largest_change(program: Program, population: int) -> int:
    return max(abs(change[population]) for change in program.changes)


def _weights(program: Program, population: int, prefix: str) -> dict[str, int]:
    """What covers the events up to and including j weighs event j's change less the next one's."""
    amounts = [change[population] for change in program.changes]
    pairs = enumerate(zip(amounts, [*amounts[1:], 0], strict=True))
    return {f"{prefix}{j}": own - following for j, (own, following) in pairs if own != following}


def _keep_moves(program: Program, i: int) -> str:
    weights = _weights(program, i, "under") or {"under0": 0}
    marks = ", ".join(weights) + ("," if len(weights) == 1 else "")
    return f"keep_moves(moves, MOVES{i} + lane, MOVE, ({marks}), {tuple(weights.values())})"


def _count_after_sure_events(program: Program, i: int) -> str:
    before = f"lanes[COUNT{i} + lane]"
    return f"n{i} = {statements.plus_multiples(before, _weights(program, i, 'taken'))}"


def _box(program: Program, i: int) -> str:
    amounts = {f"rate{j}": change[i] for j, change in enumerate(program.changes)}
    drift, variance = (
        statements.plus_multiples("-0.0", {rate: n**power for rate, n in amounts.items()})
        for power in (1, 2)
    )
    return fill(_BOX, i=i, drift=drift, variance=variance, largest=_largest_change(program, i))


def _range(program: Program, i: int) -> str:
    removals = sorted({-change[i] for change in program.changes if change[i] < 0})
    is_added = any(change[i] > 0 for change in program.changes)
    return fill(
        _RANGE,
        i=i,
        fall=f"boxes.change_at(lanes, FALL{i} + lane)" if removals else "0.0",
        rise=f"boxes.change_at(lanes, RISE{i} + lane)" if is_added else "0.0",
        is_free=f"n{i} > -2.0 * fall" if removals else "True",
        is_valid=all_of(["most <= ceiling", *(f"n{i} != {removal}.0" for removal in removals)]),
    )


def _bound(block: BlockProgram, renderer: Renderer, j: int) -> str:
    span, change = block.rates[j], block.program.changes[j]
    return fill(
        _BOUND,
        j=j,
        least=guarded(change, renderer.number(span.low)),
        is_free=" & ".join(f"free{i}" for i, amount in enumerate(change) if amount) or "True",
        greatest=guarded(change, renderer.number(span.high)),
    )

"""The source of the block kernel, which fires runs of events exactly. See `steps`."""

from evosim._reuse import reusable
from evosim.program.graph import Value
from evosim.program.render import Renderer
from evosim.stochastic import statements
from evosim.stochastic.lanes.blocks.box_lines import box_lines
from evosim.stochastic.lanes.blocks.program import BlockProgram
from evosim.stochastic.lanes.blocks.timing import Renderers, timing
from evosim.stochastic.lanes.render import LaneRenderer, parts_without_counts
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
TRIAL_STREAMS, FALLS, RISES = LAYOUT.streams, LAYOUT.falls, LAYOUT.rises

# `marks` has a bit for each of a round's trials. `moves` has its change in each boxed count.
$mark_rows
$box_rows
BOXED, MOVE, MOVES_FIT = $boxed, np.$move_type, $moves_fit
MARKS_LENGTH, MOVES_LENGTH = ($events + 1) * LANES, $moves_length


@cached_cfunc(int64(floats, floats, float64, float64, int64, int64))
def entry(lanes, constants, size, ceiling, width, rounds):
    """Advance the first `width` lanes until one halts. Returns the rounds used."""
    $setup
    signs_hold = $signs_hold
    stops, marks, moves = on_stack(LANES), on_stack(MARKS_LENGTH), on_stack(MOVES_LENGTH)
    $room_for_time_parts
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
        boxes.mark_exits(lanes, FALLS, RISES, BOXED, moves, MOVE, stops, width)
        for lane in range(width):
            run = blocks.up_to_first(bits_of(stops[lane]))
            stops[lane] = from_bits($use_up)

        for lane in range(width):
            used = bits_of(stops[lane])
            $count

        $advance_clock
        for lane in range(width):
            # Fire the sure events. taken_j counts those up to and including event j.
            $load_taken
            $fire_sure
            $load_for_rates
            $rates

            # Choose the next round's box.
            duration = boxes.durations(lanes, lane)
            $choose_box

            # The undecided candidate picks among what is left of the rates, or fires nothing.
            $sums_of_remainders
            pick = blocks.pick_undecided(lanes, lane, taken$events > taken$last_event)
            $choice
            $store_counts

        for lane in range(width):
            # A count that could run out is not free to move, so its events are all undecided.
            # An extinction is left to the direct kernel.
            valid = signs_hold & MOVES_FIT
            $ranges
            $load_for_bounds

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

_BOUND = """\
least = $least
lowest, all_least = select(least < lowest, least, lowest), all_least + least
lanes[LEAST$j + lane] = select($is_free, least, 0.0)
rate$j = $greatest"""


@reusable
def block_source(block: BlockProgram) -> str:
    program = block.program
    populations, events = program.populations, len(block.rates)
    ends = [end for span in block.rates for end in (span.low, span.high)]
    bounded = [*ends, *block.assumed, *_deciding(block)]
    time_parts = parts_without_counts(program, [*program.rates, *bounded])
    of_time = LaneRenderer(program, time_parts)
    now = LaneRenderer(program, program.rates, given=time_parts)
    within_box = LaneRenderer(program, bounded, given=time_parts)
    constants = [value for value in block.assumed if not value.varies]
    signs_hold = [f"{within_box.number(value)} >= 0.0" for value in constants]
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
        ],
        mark_rows=named_rows("UNDER", "0", events + 1),
        setup=statements.setup(now, within_box, of_time),
        signs_hold=all_of(signs_hold),
        place_sure_parts=for_each(_SURE_PART, events),
        compare=for_each(_COMPARE, events + 1),
        count=for_each(_COUNT, events + 1),
        load_taken=for_each("taken{i} = marks[UNDER{i} + lane]", events + 1),
        rates=statements.rates(program, now, program.rates),
        sums_of_remainders=statements.sums(for_each("(rate{i} - lanes[LEAST{i} + lane])", events)),
        choice=statements.choice(program, tally=_TALLY),
        store_counts=for_each("lanes[COUNT{i} + lane] = n{i} + change{i}", populations),
        bounds=[*within_box.statements, *(_bound(block, within_box, j) for j in range(events))],
        sums=statements.sums(numbered("rate", events)),
        **box_lines(program, within_box),
        **timing(block, Renderers(now, within_box, of_time, time_parts)),
    )
    return module(kernel)


def _deciding(block: BlockProgram) -> list[Value]:
    return [end for span in block.conditions for end in span.ends if end.varies or not block.cells]


def _bound(block: BlockProgram, renderer: Renderer, j: int) -> str:
    span, change = block.rates[j], block.program.changes[j]
    return fill(
        _BOUND,
        j=j,
        least=guarded(change, renderer.number(span.low)),
        is_free=" & ".join(f"free{i}" for i, amount in enumerate(change) if amount) or "True",
        greatest=guarded(change, renderer.number(span.high)),
    )

"""The source of the block kernel, which fires runs of events exactly. See `steps`."""

from typing import NamedTuple

from evosim._reuse import reusable
from evosim.program.counts import Program
from evosim.program.graph import Value
from evosim.program.render import Renderer
from evosim.stochastic import statements
from evosim.stochastic.lanes.blocks.program import BlockProgram
from evosim.stochastic.lanes.blocks.timing import timing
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
from evosim.jit.lanes import BLOCK_SIZE, BOUND, COUNTS, IDLE, PICK, STOP, TOTAL, UNDECIDED
from evosim.jit.lanes import draw_uniform, rows
from evosim.jit.primitives import bits_of
from evosim.stochastic.lanes.blocks import steps as blocks
from evosim.stochastic.lanes.blocks.trials import STREAM_WORDS, below, count_bits, draw_trials
$heading

LAYOUT = blocks.block_rows(STATE_END, populations=$populations, events=$events)
$rows
TRIAL_STREAMS = LAYOUT.streams


@cached_cfunc(int64(floats, floats, float64, float64, int64, int64))
def entry(lanes, constants, size, ceiling, width, rounds):
    """Advance the first `width` lanes until one halts. Returns the rounds used."""
    $setup
    signs_hold = $signs_hold
    for done in range(rounds):
        halted = False
        $draw_ahead

        # Lay out the range from which the candidates pick.
        for lane in range(width):
            scale, levels = blocks.level_width(lanes, lane), 0.0
            $place_sure_parts
            blocks.place_undecided(lanes, lane, THRESHOLD$events + lane, levels, scale)

        # Count the candidates up to the first that is undecided or passes a cap.
        for lane in range(width):
            if lanes[STOP + lane] != IDLE:
                # under_j has a bit for each candidate in the sure parts up to and including j's.
                trials = draw_trials(lanes, TRIAL_STREAMS + lane * STREAM_WORDS)
                $compare
                undecided = under$events ^ under$last_event
                run = blocks.first_bits(lanes[PICK + lane]) & blocks.up_to_first(undecided)
                $stop_at_caps
                used = $use_up
                blocks.keep_undecided(lanes, lane, used & undecided)
                $count

        for lane in range(width):
            # Fire the sure events. taken_j counts those up to and including event j.
            $load_taken
            $fire_sure
            $load_schedule
            $rates

            # The undecided candidate picks among what is left of the rates, or fires nothing.
            $sums_of_remainders
            pick = draw_uniform(lanes, lane) * lanes[UNDECIDED + lane]
            $choice
            $store_counts

            # Cap the next round's changes. A count that could run out is not free to move, so
            # its events are all undecided. An extinction is left to the direct kernel.
            block_size, valid = lanes[BLOCK_SIZE + lane], signs_hold
            duration = block_size / lanes[BOUND + lane]

            $ranges
            $range_of_time

            # Bound the rates over those ranges.
            $bounds
            $conditions_are_steady
            $sums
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
_COMPARE = "under{i} = below(trials, bits_of(lanes[THRESHOLD{i} + lane]))"
_TALLY = "lanes[FIRED{j} + lane] += taken{j} + select(upto, 1.0, 0.0)"

_RANGE = """\
losses = gains = 0.0
$caps
free$i = $is_free
fewest = n$i - select(free$i, losses, 0.0)
most = n$i + select(free$i, gains, 0.0)
low$i, high$i = density(fewest, inverse_size), density(most, inverse_size)
valid &= $is_valid
"""

_CAP = """\
lanes[$row + lane] = times = blocks.cap(duration * ($rate), block_size)
$amount = $largest.0 * times"""

_BOUND = """\
least = $least
valid &= least >= 0.0
lanes[LEAST$j + lane] = select($is_free, least, 0.0)
rate$j = $greatest"""


class _Movers(NamedTuple):
    """The events that change one population in one direction."""

    amount: str  # "losses" or "gains"
    cap_row: str
    events: list[int]
    largest: int


@reusable
def block_source(block: BlockProgram) -> str:
    program = block.program
    populations, events = program.populations, len(block.rates)
    now = LaneRenderer(program, program.rates)
    ends = [end for span in block.rates for end in (span.low, span.high)]
    within_caps = LaneRenderer(program, [*ends, *block.assumed, *_deciding(block)])
    constants = [value for value in block.assumed if not value.varies]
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
            *named_rows("TAKEN", "LAYOUT.taken", events),
            *named_rows("LOSS_CAP", "LAYOUT.loss_caps", populations),
            *named_rows("GAIN_CAP", "LAYOUT.gain_caps", populations),
        ],
        setup=statements.setup(now, within_caps),
        signs_hold=all_of([f"{within_caps.number(value)} >= 0.0" for value in constants]),
        place_sure_parts=for_each(_SURE_PART, events),
        compare=for_each(_COMPARE, events + 1),
        stop_at_caps=[_stop_at_cap(m) for i in range(populations) for m in _movers(program, i)],
        count=for_each("lanes[TAKEN{i} + lane] = count_bits(under{i} & used)", events),
        load_taken=for_each("taken{i} = lanes[TAKEN{i} + lane]", events),
        fire_sure=[_count_after_sure_events(program, i) for i in range(populations)],
        rates=statements.rates(program, now, program.rates),
        sums_of_remainders=statements.sums(for_each("(rate{i} - lanes[LEAST{i} + lane])", events)),
        choice=statements.choice(program, tally=_TALLY),
        store_counts=for_each("lanes[COUNT{i} + lane] = n{i} = n{i} + change{i}", populations),
        ranges=[_range(program, i) for i in range(populations)],
        bounds=[*within_caps.statements, *(_bound(block, within_caps, j) for j in range(events))],
        sums=statements.sums(numbered("rate", events)),
        **timing(block, within_caps),
    )
    return module(kernel)


def _deciding(block: BlockProgram) -> list[Value]:
    return [end for span in block.conditions for end in span.ends if end.varies or not block.cells]


def _movers(program: Program, population: int) -> list[_Movers]:
    """The events that lower the population, if there are any, and those that raise it."""
    found = []
    for amount, row, sign in (("losses", "LOSS_CAP", -1), ("gains", "GAIN_CAP", 1)):
        sizes = [sign * change[population] for change in program.changes]
        if events := [j for j, size in enumerate(sizes) if size > 0]:
            found.append(_Movers(amount, f"{row}{population}", events, max(sizes)))
    return found


def _stop_at_cap(movers: _Movers) -> str:
    """Event j's candidates are under_j ^ under_(j−1). Between neighbours, terms cancel."""
    edges = set(movers.events) ^ {j - 1 for j in movers.events if j > 0}
    counted = " ^ ".join(f"under{j}" for j in sorted(edges))
    return f"run = blocks.within_cap(run, {counted}, lanes[{movers.cap_row} + lane])"


def _count_after_sure_events(program: Program, population: int) -> str:
    """Event j fired taken_j − taken_(j−1) times, so taken_j weighs its change less the next."""
    amounts = [change[population] for change in program.changes]
    pairs = enumerate(zip(amounts, [*amounts[1:], 0], strict=True))
    weights = {f"taken{j}": amount - following for j, (amount, following) in pairs}
    before = f"lanes[COUNT{population} + lane]"
    return f"n{population} = {statements.plus_multiples(before, weights)}"


def _range(program: Program, i: int) -> str:
    caps = [
        fill(
            _CAP,
            row=movers.cap_row,
            rate=" + ".join(f"rate{j}" for j in movers.events),
            amount=movers.amount,
            largest=movers.largest,
        )
        for movers in _movers(program, i)
    ]
    removals = sorted({-change[i] for change in program.changes if change[i] < 0})
    is_free = f"n{i} > 2.0 * losses" if removals else "True"
    is_valid = all_of(["most <= ceiling", *(f"n{i} != {removal}.0" for removal in removals)])
    return fill(_RANGE, i=i, caps=caps, is_free=is_free, is_valid=is_valid)


def _bound(block: BlockProgram, renderer: Renderer, j: int) -> str:
    span, change = block.rates[j], block.program.changes[j]
    return fill(
        _BOUND,
        j=j,
        least=guarded(change, renderer.number(span.low)),
        is_free=" & ".join(f"free{i}" for i, amount in enumerate(change) if amount) or "True",
        greatest=guarded(change, renderer.number(span.high)),
    )

"""The source of the direct kernel: Gillespie's direct method, one event in each lane per round."""

from evosim._reuse import reusable
from evosim.jit import lanes
from evosim.program.counts import Program
from evosim.program.graph import Value
from evosim.program.render import Renderer
from evosim.stochastic import statements
from evosim.stochastic.lanes.render import LaneRenderer, functions_of_one_count
from evosim.stochastic.lanes.tables import MOST_TABLES
from evosim.stochastic.statements import for_each, named_rows, numbered
from evosim.stochastic.templates import fill, module

_DIRECT = '''
from evosim.jit.lanes import COUNTS, LANES, TIME, TOTAL, alive_row, rows, shared_rows, tally_row
from evosim.jit.lanes import add_tallies, draw_ahead, note_if_alive, time_next_events
from evosim.jit.pointers import on_stack
from evosim.stochastic.lanes.tables import keep, look_up, tables

POPULATIONS, EVENTS = $populations, $events
$rows

# The rows of `work`, which lasts for one round.
$work_rows
WORK_LENGTH = $work_length * LANES


@cached_cfunc(int64(floats, floats, float64, float64, int64, int64))
def entry(lanes, constants, size, ceiling, width, rounds):
    """Advance the first `width` lanes until one halts. Returns the rounds used."""
    $setup
    work, picks = on_stack(WORK_LENGTH), on_stack(LANES)
    for done in range(rounds):
        draw_ahead(lanes, width)
        $look_up_functions
        for lane in range(width):
            $load_counts
            $load_functions
            $rates
            $sums
            $store_sums

            # A rate that is NaN or infinite shows in the sum by itself.
            $lowest_rate
            $highest_count
            total = select((lowest >= 0.0) & (highest <= ceiling), sum$last_event, np.nan)
            $check_until
            lanes[TOTAL + lane] = total

        halted = time_next_events(lanes, picks, width, size)

        for lane in range(width):
            pick, time = picks[lane], lanes[TIME + lane]
            $load_sums
            $choice

            $load_counts
            $store_counts
            $store_tallies
        if halted:
            return done + 1
    return rounds
'''

_LOOK_UP = """\
if not look_up(lanes, COUNT$i, TABLE$k, work, FUNCTION$k, width):
    for lane in range(width):
        n$i = lanes[COUNT$i + lane]
        $evaluation
        work[FUNCTION$k + lane] = $value
    keep(lanes, COUNT$i, TABLE$k, work, FUNCTION$k, width)
"""

_STORE_COUNT = """\
note_if_alive(n{i}, lanes, LAST_ALIVE{i} + lane, time)
lanes[COUNT{i} + lane] = n{i} + change{i}"""

_STORE_TALLY = "lanes[TALLY{i} + lane] = add_tallies(lanes[TALLY{i} + lane], tally{i})"


@reusable
def direct_source(program: Program) -> str:
    wanted = [*program.rates, *program.conditions]
    functions = dict(list(functions_of_one_count(program, wanted).items())[:MOST_TABLES])
    renderer = LaneRenderer(program, wanted, given=functions)
    apart = {value: LaneRenderer(program, [value]) for value in functions}
    populations, events = program.populations, len(program.rates)
    words = lanes.tally_words(events)
    tallies = {f"tally{word}": _tallies(events, word) for word in range(words)}
    unproven = [f"rate{j}" for j in range(events) if not program.never_negative(program.rates[j])]
    kernel = fill(
        _DIRECT,
        populations=populations,
        events=events,
        last_event=events - 1,
        rows=[
            *named_rows("COUNT", "COUNTS", populations),
            *named_rows("LAST_ALIVE", "alive_row(POPULATIONS, 0)", populations),
            *named_rows("TALLY", "tally_row(POPULATIONS, 0)", words),
            *named_rows("TABLE", "shared_rows(POPULATIONS, EVENTS)", len(functions), "tables"),
        ],
        work_rows=[
            *named_rows("SUM", "0", events),
            *named_rows("FUNCTION", "EVENTS * LANES", len(functions)),
        ],
        work_length=events + len(functions),
        setup=statements.setup(renderer, *apart.values()),
        look_up_functions=[
            _look_up(program, apart[value], value, population, table)
            for table, (value, population) in enumerate(functions.items())
        ],
        load_counts=for_each("n{i} = lanes[COUNT{i} + lane]", populations),
        load_functions=[
            f"{renderer.number(value)} = work[FUNCTION{k} + lane]"
            for k, value in enumerate(functions)
        ],
        rates=statements.rates(program, renderer, program.rates),
        sums=statements.sums(numbered("rate", events)),
        store_sums=for_each("work[SUM{i} + lane] = sum{i}", events),
        lowest_rate=statements.lowest(unproven or ["0.0"]),
        highest_count=statements.highest(numbered("n", populations)),
        check_until=_check_until(program, renderer),
        load_sums=for_each("sum{i} = work[SUM{i} + lane]", events),
        choice=statements.choice(program, also=tallies),
        store_counts=for_each(_STORE_COUNT, populations),
        store_tallies=for_each(_STORE_TALLY, words),
    )
    return module(kernel)


def _look_up(
    program: Program, renderer: Renderer, value: Value, population: int, table: int
) -> str:
    evaluation = statements.evaluation(program, renderer)
    return fill(
        _LOOK_UP, i=population, k=table, evaluation=evaluation, value=renderer.number(value)
    )


def _check_until(program: Program, renderer: Renderer) -> list[str]:
    if program.until is None:
        return []
    return [
        "# The driver knows a lane that meets `until` by this total.",
        f"stops = {renderer.truth(program.until, bracketed=True)} & (highest <= ceiling)",
        "total = select(stops, -np.inf, total)",
    ]


def _tallies(events: int, word: int) -> list[str]:
    """What each event adds to this word: one in its own bit field, if that lies here."""
    places = (divmod(j, lanes.TALLIES_PER_WORD) for j in range(events))
    return [
        f"from_bits(1 << {field * lanes.TALLY_BITS})" if home == word else "0.0"
        for home, field in places
    ]

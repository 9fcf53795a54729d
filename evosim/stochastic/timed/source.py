"""The generated modules of a model whose rates use the time, or that has interventions."""

from collections.abc import Iterable

from evosim._reuse import reusable
from evosim.program.graph import ZERO, Value
from evosim.program.render import Renderer
from evosim.stochastic import statements
from evosim.stochastic.lanes.render import LaneRenderer
from evosim.stochastic.rates import rates_function
from evosim.stochastic.statements import for_each, named_rows, numbered
from evosim.stochastic.templates import fill, module
from evosim.stochastic.timed.program import TimedProgram

_STATE_FUNCTIONS = '''
from evosim.stochastic.timed.cells import END, START, TIME, BoundsCells, StateCells

CELLS = $state_cells
PARAMETERS, CLOCK, WINDOW_VALUES = CELLS.parameters, CELLS.clock, CELLS.window_values
GREATEST, LEAST, NOW, ALWAYS, SOMETIMES, _ = $bounds_cells
$rates


@cached_cfunc(int64(floats, floats, float64, floats))
def bounds(state, constants, size, out):
    """Bound the rates and conditions over the window, and keep what no event can change."""
    $load_state
    $bounds
    $write_bounds
    $write_window_values
    return 0


entry = rates, bounds
'''

_THINNING = '''
from evosim.jit.lanes import DUE, PICK, TOTAL, draw_ahead, rows, time_next_candidate
from evosim.jit.lanes import IDLE, LEFT, STOP, note_if_alive
from evosim.stochastic.timed.cells import END, START, StateCells, state_row

CELLS = $state_cells
WINDOW_START, WINDOW_END = state_row(CELLS.clock + START), state_row(CELLS.clock + END)
$rows


@cached_cfunc(int64(floats, floats, float64, float64, int64, int64))
def entry(lanes, constants, size, ceiling, width, rounds):
    """Advance the first `width` lanes until one halts. Returns the rounds used."""
    $setup
    for done in range(rounds):
        halted = False
        draw_ahead(lanes, width)
        for lane in range(width):
            $load_counts
            $load_parameters

            # The candidate that is due fires an event with probability rate/bound.
            time = lanes[DUE + lane]
            $rates
            $sums
            $lowest_rate
            valid = (lowest >= 0.0) & (sum$last_event < np.inf)
            pick = select(valid, lanes[PICK + lane] * lanes[TOTAL + lane], np.inf)

            $choice
            $store_counts

            # Bound the rates for the rest of the window, in which no condition may change.
            start = lanes[WINDOW_START + lane]
            end = lanes[WINDOW_END + lane]
            $load_window_values
            $greatest_rates
            $sums
            $lowest_rate
            $highest_count
            valid &= (lowest >= 0.0) & (highest <= ceiling)
            $conditions_are_steady
            halted |= time_next_candidate(lanes, lane, select(valid, sum$last_event, np.nan), size)

            # Now and then it halts to consider blocks.
            lanes[LEFT + lane] = left = lanes[LEFT + lane] - 1.0
            halted |= (left < 0.0) & (lanes[STOP + lane] != IDLE)
        if halted:
            return done + 1
    return rounds
'''

_STORE_COUNT = """\
note_if_alive(n{i}, lanes, LAST_ALIVE{i} + lane, time)
lanes[COUNT{i} + lane] = n{i} = n{i} + change{i}"""


@reusable
def state_functions_source(timed: TimedProgram) -> str:
    """`entry` holds two functions of one replicate: rates and bounds."""
    program = timed.program
    load_state = [
        *for_each("n{i} = state[{i}]", program.populations),
        *for_each("p{i} = state[PARAMETERS + {i}]", timed.settings),
        "time, start, end = state[CLOCK + TIME], state[CLOCK + START], state[CLOCK + END]",
    ]
    rates = {"GREATEST": [r.high for r in timed.rates], "LEAST": [r.low for r in timed.rates]}
    conditions = {
        "NOW": list(program.conditions),
        "ALWAYS": [span.low for span in timed.conditions],
        "SOMETIMES": [span.high for span in timed.conditions],
    }
    wanted = [value for values in (rates | conditions).values() for value in values]
    over_window = LaneRenderer(program, [*wanted, *timed.window_values])
    # A lane would halt for ever at a rate that it rounds to below 0 and the driver does not.
    now = LaneRenderer(program, program.rates)
    write_bounds = []
    for part, values in rates.items():
        for j, (value, change) in enumerate(zip(values, program.changes, strict=True)):
            rate = f"size * {over_window.number(value, bracketed=True)}"
            write_bounds.append(f"out[{part} + {j}] = {statements.guarded(change, rate)}")
    for part, values in conditions.items():
        # The cells of an intervention without a condition stay at zero.
        watched = [(k, value) for k, value in enumerate(values) if program.conditions[k] != ZERO]
        write_bounds += [f"out[{part} + {k}] = {over_window.number(v)}" for k, v in watched]
    functions = fill(
        _STATE_FUNCTIONS,
        state_cells=repr(timed.cells),
        bounds_cells=repr(timed.bounds_cells),
        rates=rates_function("rates", program, now, load_state),
        load_state=load_state,
        bounds=[*statements.setup(over_window), *statements.evaluation(program, over_window)],
        write_bounds=write_bounds,
        write_window_values=_writes("state[WINDOW_VALUES + {}]", over_window, timed.window_values),
    )
    return module(functions)


def _writes(cell: str, renderer: Renderer, values: Iterable[Value]) -> list[str]:
    return [f"{cell.format(k)} = {renderer.number(value)}" for k, value in enumerate(values)]


@reusable
def timed_lanes_source(timed: TimedProgram) -> str:
    """Thinning: one candidate in each lane per round, under the bound for the lane's window."""
    program = timed.program
    populations, events = program.populations, len(program.rates)
    now = LaneRenderer(program, program.rates)
    over_window = LaneRenderer(program, timed.watched, given=timed.window_values)
    kernel = fill(
        _THINNING,
        state_cells=repr(timed.cells),
        last_event=events - 1,
        rows=[
            *named_rows("COUNT", "state_row(0)", populations),
            *named_rows("PARAMETER", "state_row(CELLS.parameters)", timed.settings),
            *named_rows("HELD", "state_row(CELLS.held)", len(timed.conditions)),
            *named_rows("LAST_ALIVE", "state_row(CELLS.last_alive)", populations),
            *named_rows("WINDOW_VALUE", "state_row(CELLS.window_values)", len(timed.window_values)),
            *named_rows("FIRED", "state_row(CELLS.length)", events),
        ],
        setup=statements.setup(now, over_window),
        load_counts=for_each("n{i} = lanes[COUNT{i} + lane]", populations),
        load_parameters=for_each("p{i} = lanes[PARAMETER{i} + lane]", timed.settings),
        rates=statements.rates(program, now, program.rates),
        sums=statements.sums(numbered("rate", events)),
        lowest_rate=statements.lowest(numbered("rate", events)),
        choice=statements.choice(program, tally="lanes[FIRED{j} + lane] += select(upto, 1.0, 0.0)"),
        store_counts=for_each(_STORE_COUNT, populations),
        load_window_values=[
            f"{over_window.number(value)} = lanes[WINDOW_VALUE{k} + lane]"
            for k, value in enumerate(timed.window_values)
        ],
        greatest_rates=statements.rates(program, over_window, [span.high for span in timed.rates]),
        highest_count=statements.highest(numbered("n", populations)),
        conditions_are_steady=statements.conditions_are_steady(timed.conditions, over_window),
    )
    return module(kernel)

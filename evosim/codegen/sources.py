"""The source of the numba modules that are generated for each model structure."""

from evosim.codegen import lanes, statements
from evosim.codegen.program import Program
from evosim.codegen.render import Renderer
from evosim.codegen.statements import by_event, cell, changes, count_cell, numbered


def direct_source(program: Program) -> str:
    """Gillespie's direct method: one event in each lane per round."""
    renderer = Renderer(program, program.rates)
    populations, last = program.populations, len(program.rates) - 1
    one_lane = ["# Fire the pending event.", f"time = {cell(lanes.DUE)}"]
    for i in range(populations):
        alive = cell(lanes.alive_row(populations, i))
        one_lane += [
            f"{alive} = select({count_cell(i)} >= 1.0, time, {alive})",
            f"{count_cell(i)} = n{i} = {cell(lanes.next_count_row(populations, i))}",
        ]
    for word in range(lanes.tally_words(last + 1)):
        one_lane.append(_add_tally(program, word, cell(lanes.next_tally_row(populations, word))))
    one_lane += [
        *_sum_statements(program, renderer),
        f"{cell(lanes.TOTAL)} = select(valid, sum{last}, np.nan)",
        "",
        "# Choose the next: the first event j for which upto_j holds, or else the last.",
        f"pick = {cell(lanes.PICK)} * sum{last}",
        *(f"upto{j} = pick < sum{j}" for j in range(last)),
    ]
    for i in range(populations):
        one_lane += by_event("change", changes(program, i))
        one_lane.append(f"{cell(lanes.next_count_row(populations, i))} = n{i} + change")
    for word in range(lanes.tally_words(last + 1)):
        one_lane += by_event("tally", _tallies(program, word))
        one_lane.append(f"{cell(lanes.next_tally_row(populations, word))} = tally")
    one_round = [
        *statements.each_lane(one_lane),
        "halted = time_pending_events(lanes, width, size)",
    ]
    return statements.module(statements.lane_function(statements.setup(renderer), one_round))


def thinned_source(program: Program) -> str:
    """Thinning: one candidate in each lane per round, under a bound, with no clock."""
    renderer = Renderer(program, program.rates)
    populations, last = program.populations, len(program.rates) - 1
    one_lane = [
        *(f"n{i} = {count_cell(i)}" for i in range(populations)),
        *_sum_statements(program, renderer),
        "",
        "# An extinction needs its time, so it is left to the direct kernel.",
        *(
            f"valid &= n{i} != {removed}.0"
            for i in range(populations)
            for removed in sorted({-change[i] for change in program.changes if change[i] < 0})
        ),
        "",
        "# The first event j for which upto_j holds fires, or else none.",
        f"pick, halts = draw_candidate(lanes, lane, select(valid, sum{last}, np.nan))",
        "halted |= halts",
        *(f"upto{j} = pick < sum{j}" for j in range(last + 1)),
    ]
    for i in range(populations):
        one_lane += by_event("change", [*changes(program, i), "0.0"])
        one_lane.append(f"{count_cell(i)} = n{i} + change")
    for word in range(lanes.tally_words(last + 1)):
        one_lane += by_event("tally", [*_tallies(program, word), "0.0"])
        one_lane.append(_add_tally(program, word, "tally"))
    one_round = ["halted = False", *statements.each_lane(one_lane)]
    return statements.module(statements.lane_function(statements.setup(renderer), one_round))


def rates_source(program: Program) -> str:
    """The rates and switch values at one state, for leaping."""
    loads = [f"n{i} = state[{i}]" for i in range(program.populations)]
    return statements.module(statements.state_function("entry", rates_body(program, loads)))


def rates_body(program: Program, loads: list[str]) -> list[str]:
    switches = [switch.value for switch in program.switches]
    renderer = Renderer(program, [*program.rates, *switches])
    events = len(program.rates)
    return [
        '"""Write each event\'s rate per unit time, then each switch\'s value."""',
        *loads,
        *statements.setup(renderer),
        *statements.evaluation(program, renderer),
        *statements.rates(program, renderer, program.rates),
        *(f"out[{j}] = size * rate{j}" for j in range(events)),
        *(f"out[{events + s}] = {renderer.number(value)}" for s, value in enumerate(switches)),
    ]


def _sum_statements(program: Program, renderer: Renderer) -> list[str]:
    rates = numbered("rate", len(program.rates))
    return [
        *statements.evaluation(program, renderer),
        *statements.rates(program, renderer, program.rates),
        *statements.sums(rates),
        "",
        "# A rate that is NaN or infinite shows in the sum by itself.",
        *statements.extreme("lowest", "<", rates),
        *statements.extreme("highest", ">", numbered("n", program.populations)),
        "valid = (lowest >= 0.0) & (highest <= ceiling)",
    ]


def _tallies(program: Program, word: int) -> list[str]:
    places = (divmod(j, lanes.TALLIES_PER_WORD) for j in range(len(program.rates)))
    return [
        f"from_bits(1 << {field * lanes.TALLY_BITS})" if home == word else "0.0"
        for home, field in places
    ]


def _add_tally(program: Program, word: int, addend: str) -> str:
    tally = cell(lanes.tally_row(program.populations, word))
    return f"{tally} = add_tallies({tally}, {addend})"

"""The source of the block kernel, which fires runs of events exactly. See codegen.blocks."""

from dataclasses import dataclass, replace

from evosim.codegen import lanes, statements
from evosim.codegen.blocks import block_rows
from evosim.codegen.enclosure import Span
from evosim.codegen.lanes import LANES
from evosim.codegen.program import Builder, Program, Value, build_program
from evosim.codegen.render import Renderer, indented
from evosim.codegen.statements import all_of, cell, count_cell, numbered
from evosim.model.model import Model


@dataclass(frozen=True)
class BlockProgram:
    program: Program
    rates: list[Span[Value]]  # over a range of each density
    assumed: list[Value]  # constants that the bounds take to be at least 0


def build_block_program(model: Model) -> BlockProgram:
    """A constant's sign is taken from the model file, so that other values never recompile."""
    defaults = {name: entry.value for name, entry in model._definition.quantities.items()}
    usual = build_program(replace(model, _values=defaults)).constants
    builder, assumed = Builder(model), []

    def span_of_input(value: Value) -> Span[Value]:
        if value.kind == "density":
            return Span(Value("low", value.key), Value("high", value.key), never_negative=True)
        is_positive = (usual[int(value.key)] if value.kind == "constant" else value.key) >= 0
        if is_positive and value.kind == "constant":
            assumed.append(value)
        return Span(value, value, bool(is_positive))

    rates = builder.enclose(builder.rates, span_of_input)
    return BlockProgram(builder.program(), rates, assumed)


def block_source(block: BlockProgram) -> str:
    program, events = block.program, len(block.rates)
    tallies, least, thresholds, taken, streams = block_rows(
        lanes.shared_rows(program.populations, events), events
    )
    now = Renderer(program, program.rates)
    ends = [end for span in block.rates for end in (span.low, span.high)]
    within_reach = Renderer(program, [*ends, *block.assumed])
    layout = [
        "scale, levels = level_width(lanes, lane), 0.0",
        *(
            f"levels = place_sure_part(lanes, {least + row} + lane, {thresholds + row} + lane, "
            "levels, scale)"
            for row in range(0, events * LANES, LANES)
        ),
        f"place_doubt(lanes, lane, {thresholds + events * LANES} + lane, levels, scale)",
    ]
    counting = [
        f"if {cell(lanes.STOP)} != IDLE:",
        *indented([f"count_sure(lanes, lane, {events}, {thresholds}, {taken}, {streams})"]),
    ]
    firing = [
        *_fire(program, now, tallies, least, taken),
        *_bound(block, within_reach, least),
        "halted |= needs_driver(lanes, lane)",
    ]
    one_round = [
        "halted = False",
        *(line for body in (layout, counting, firing) for line in statements.each_lane(body)),
    ]
    signs = [f"{within_reach.number(value)} >= 0.0" for value in block.assumed]
    setup = [*statements.setup(now, within_reach), f"signs_hold = {all_of(signs or ['True'])}"]
    imports = [
        "from evosim.codegen.blocks import count_sure, level_width, needs_driver",
        "from evosim.codegen.blocks import place_doubt, place_sure_part",
    ]
    return statements.module(imports, statements.lane_function(setup, one_round))


def _fire(program: Program, renderer: Renderer, tallies: int, least: int, taken: int) -> list[str]:
    events, populations = range(len(program.rates)), range(program.populations)
    return [
        "# Fire the sure events. taken_j counts those up to and including event j.",
        *(f"taken{j} = {cell(taken + j * LANES)}" for j in events),
        *(f"n{i} = {count_cell(i)}{_sure_change(program, i)}" for i in populations),
        *statements.evaluation(program, renderer),
        *statements.rates(program, renderer, program.rates),
        "",
        "# The candidate in doubt picks among what is left of the rates, or else fires nothing.",
        *statements.sums([f"(rate{j} - {cell(least + j * LANES)})" for j in events]),
        f"pick = draw_uniform(lanes, lane) * {cell(lanes.DOUBT)}",
        *statements.choice(
            program,
            on_each=lambda j: [f"{cell(tallies + j * LANES)} += taken{j} + select(upto, 1.0, 0.0)"],
        ),
        *(f"{count_cell(i)} = n{i} = n{i} + change{i}" for i in populations),
    ]


def _sure_change(program: Program, population: int) -> str:
    amounts = [change[population] for change in program.changes]
    weights = [amount - after for amount, after in zip(amounts, [*amounts[1:], 0], strict=True)]
    return "".join(
        f" {'+' if weight > 0 else '-'} {f'{abs(weight)}.0 * ' if abs(weight) > 1 else ''}taken{j}"
        for j, weight in enumerate(weights)
        if weight
    )


def _bound(block: BlockProgram, renderer: Renderer, least: int) -> list[str]:
    program = block.program
    lines = [
        "",
        "# Bound the rates for the next round. A count that could run out is not free to move,",
        "# so its events are all in doubt. An extinction is left to the direct kernel.",
        f"reach, valid = {cell(lanes.REACH)}, signs_hold",
    ]
    limited = set()
    for i in range(program.populations):
        amounts = [change[i] for change in program.changes]
        loss, gain = max(0, -min(amounts)), max(0, *amounts)
        if loss:
            limited.add(i)
            lines.append(f"free{i} = n{i} > {2 * loss}.0 * reach")
            lines += [
                f"valid &= n{i} != {-amount}.0" for amount in sorted(set(amounts)) if amount < 0
            ]
        lines += [
            f"moves = select(free{i}, reach, 0.0)" if loss else "moves = reach",
            f"fewest, most = n{i} - {loss}.0 * moves, n{i} + {gain}.0 * moves",
            f"low{i}, high{i} = density(fewest, inverse_size), density(most, inverse_size)",
            "valid &= most <= ceiling",
        ]
    lines += renderer.statements
    for j, (span, change) in enumerate(zip(block.rates, program.changes, strict=True)):
        frees = " & ".join(f"free{i}" for i in sorted(limited) if change[i])
        lines += [
            f"least = {statements.guarded(change, renderer.number(span.low))}",
            "valid &= least >= 0.0",
            f"{cell(least + j * LANES)} = {f'select({frees}, least, 0.0)' if frees else 'least'}",
            f"rate{j} = {statements.guarded(change, renderer.number(span.high))}",
        ]
    events = len(block.rates)
    return [
        *lines,
        *statements.sums(numbered("rate", events)),
        f"{cell(lanes.TOTAL)} = select(valid, sum{events - 1}, np.nan)",
    ]

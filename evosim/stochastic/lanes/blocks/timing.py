"""The block kernel's lines that keep the time: by `segments`, or with a schedule by `clock`."""

from typing import NamedTuple

from evosim.program.graph import Value
from evosim.program.render import Renderer
from evosim.stochastic.lanes.blocks.program import BlockProgram
from evosim.stochastic.statements import conditions_are_steady, for_each, named_rows
from evosim.stochastic.templates import fill

_WITH_SEGMENTS = """\
from evosim.jit.lanes import shared_rows
from evosim.stochastic.lanes.blocks import segments

STATE_END = shared_rows(populations=$populations, events=$events)"""

_WITH_CLOCK = """\
from evosim.jit.lanes import DUE, TIME
from evosim.stochastic.lanes.blocks import clock
from evosim.stochastic.timed.cells import StateCells, state_row

CELLS = $cells
STATE_END = state_row(CELLS.length)
$rows
"""


_ADVANCE_CLOCK = """\
# What uses no count has a loop of its own, since a series would keep the rest from vectorising.
for lane in range(width):
    $load
    end = clock.next_horizon(lanes, lane, size)
    $statements
    $stores
"""


class Renderers(NamedTuple):
    now: Renderer  # the rates
    bounds: Renderer
    of_time: Renderer  # the `time_parts`, which the other two are given
    time_parts: list[Value]


def timing(block: BlockProgram, renderers: Renderers) -> dict[str, str | list[str]]:
    """By hole of the kernel's template."""
    return _with_clock(block, renderers) if block.cells else _with_segments(block, renderers.bounds)


def _with_segments(block: BlockProgram, renderer: Renderer) -> dict[str, str | list[str]]:
    """Without a schedule, the only condition is `until`."""
    populations, events = block.program.populations, len(block.rates)
    may_stop = [renderer.truth(span.high, bracketed=True) for span in block.conditions]
    return {
        "heading": fill(_WITH_SEGMENTS, populations=populations, events=events),
        "draw_ahead": [],
        "use_up": "segments.use_up(lanes, lane, run)",
        "room_for_time_parts": [],
        "advance_clock": [],
        "load_for_rates": [],
        "load_for_bounds": [],
        "conditions_are_steady": [f"valid &= not {truth}" for truth in may_stop],
        "set_bound": [],
    }


def _with_clock(block: BlockProgram, renderers: Renderers) -> dict[str, str | list[str]]:
    now, bounds, of_time, parts = renderers
    load = [
        "time = lanes[TIME + lane]",
        *for_each("p{i} = lanes[PARAMETER{i} + lane]", block.settings),
    ]
    cells = {value: f"time_parts[PART{k} + lane]" for k, value in enumerate(parts)}

    def load_parts(user: Renderer) -> list[str]:
        return [f"{user.number(v)} = {cell}" for v, cell in cells.items() if user.needs(v)]

    stores = [f"{cell} = {of_time.number(value)}" for value, cell in cells.items()]
    settings = [value for value in block.assumed if value.varies]
    rows = [
        *named_rows("PARAMETER", "state_row(CELLS.parameters)", block.settings),
        *named_rows("HELD", "state_row(CELLS.held)", len(block.conditions)),
        *named_rows("PART", "0", len(parts)),
        f"PARTS_LENGTH = {len(parts)} * LANES",
    ]
    return {
        "heading": fill(_WITH_CLOCK, cells=repr(block.cells), rows=rows),
        "draw_ahead": "clock.draw_ahead(lanes, width)",
        "use_up": "clock.use_up(lanes, lane, run, size)",
        "room_for_time_parts": ["time_parts = on_stack(PARTS_LENGTH)"],
        "advance_clock": fill(
            _ADVANCE_CLOCK, load=load, statements=of_time.statements, stores=stores
        ),
        "load_for_rates": [*load, *load_parts(now)],
        "load_for_bounds": [*load, "end = lanes[DUE + lane]", *load_parts(bounds)],
        "conditions_are_steady": [
            *(f"valid &= {bounds.number(value)} >= 0.0" for value in settings),
            *conditions_are_steady(block.conditions, bounds),
        ],
        "set_bound": ["clock.follow_total(lanes, lane)"],
    }

"""The block kernel's lines that keep the time: by `segments`, or with a schedule by `clock`."""

from evosim.program.render import Renderer
from evosim.stochastic.lanes.blocks.program import BlockProgram
from evosim.stochastic.statements import conditions_are_steady, for_each, named_rows
from evosim.stochastic.templates import fill

_WITH_SEGMENTS = """\
from evosim.jit.lanes import shared_rows
from evosim.stochastic.lanes.blocks import segments

STATE_END = shared_rows(populations=$populations, events=$events)"""

_WITH_CLOCK = """\
from evosim.jit.lanes import TIME
from evosim.stochastic.lanes.blocks import clock
from evosim.stochastic.timed.cells import StateCells, state_row

CELLS = $cells
STATE_END = state_row(CELLS.length)
$rows
"""


def timing(block: BlockProgram, renderer: Renderer) -> dict[str, str | list[str]]:
    """By hole of the kernel's template. The renderer is that of the bounds."""
    return _with_clock(block, renderer) if block.cells else _with_segments(block, renderer)


def _with_segments(block: BlockProgram, renderer: Renderer) -> dict[str, str | list[str]]:
    """Without a schedule, the only condition is `until`."""
    populations, events = block.program.populations, len(block.rates)
    may_stop = [renderer.truth(span.high, bracketed=True) for span in block.conditions]
    return {
        "heading": fill(_WITH_SEGMENTS, populations=populations, events=events),
        "draw_ahead": [],
        "use_up": "segments.use_up(lanes, lane, run)",
        "load_schedule": [],
        "range_of_time": [],
        "conditions_are_steady": [f"valid &= not {truth}" for truth in may_stop],
        "set_bound": [],
    }


def _with_clock(block: BlockProgram, renderer: Renderer) -> dict[str, str | list[str]]:
    settings = [value for value in block.assumed if value.varies]
    rows = [
        *named_rows("PARAMETER", "state_row(CELLS.parameters)", block.settings),
        *named_rows("HELD", "state_row(CELLS.held)", len(block.conditions)),
    ]
    return {
        "heading": fill(_WITH_CLOCK, cells=repr(block.cells), rows=rows),
        "draw_ahead": "clock.draw_ahead(lanes, width)",
        "use_up": "clock.use_up(lanes, lane, run, size)",
        "load_schedule": [
            "time = lanes[TIME + lane]",
            *for_each("p{i} = lanes[PARAMETER{i} + lane]", block.settings),
        ],
        "range_of_time": ["start, end = time, clock.next_horizon(lanes, lane, size)"],
        "conditions_are_steady": [
            *(f"valid &= {renderer.number(value)} >= 0.0" for value in settings),
            *conditions_are_steady(block.conditions, renderer),
        ],
        "set_bound": ["clock.follow_total(lanes, lane)"],
    }

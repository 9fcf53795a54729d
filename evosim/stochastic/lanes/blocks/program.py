"""The program of the block kernel: the rates, and bounds on them over a range of each density."""

from dataclasses import dataclass, replace

from evosim._reuse import reusable
from evosim.model.model import Model
from evosim.program.bounds import Span
from evosim.program.counts import Builder, Program
from evosim.program.graph import NOW, WINDOW_END, Value, over_window
from evosim.stochastic.timed.cells import StateCells
from evosim.stochastic.timed.program import timed_program


@dataclass(frozen=True)
class BlockProgram:
    program: Program
    rates: list[Span[Value]]  # over a range of each density and of the time
    conditions: list[Span[Value]]
    assumed: list[Value]  # constants and set parameters that the bounds take to be at least 0
    settings: int  # how many parameters interventions set
    cells: StateCells | None  # with a schedule


@reusable
def build_block_program(model: Model, is_timed: bool) -> BlockProgram:
    """Its constants begin with those of the model's other kernels, so that they can serve all.

    A constant's sign is taken from the model file, so that other values never recompile.
    """
    definition = model._definition
    settings = definition.changed_parameters
    defaults = {name: entry.value for name, entry in definition.quantities.items()}
    usual = Builder(replace(model, _values=defaults), settings).constants
    builder, assumed = Builder(model, settings), []
    cells = timed_program(model, builder).cells if is_timed else None

    def span_in_rate(value: Value) -> Span[Value]:
        if value.kind not in ("constant", "setting"):
            return _span(value)
        index = int(value.key)
        is_positive = (usual[index] if value.kind == "constant" else defaults[settings[index]]) >= 0
        if is_positive:
            assumed.append(value)
        return Span(value, value, is_positive)

    rates = builder.enclose(builder.rates, span_in_rate)
    conditions = builder.enclose(builder.conditions, _span)  # a threshold may have either sign
    return BlockProgram(builder.program(), rates, conditions, assumed, len(settings), cells)


def _span(value: Value) -> Span[Value]:
    if value.kind == "density":
        return Span(Value("low", value.key), Value("high", value.key), never_negative=True)
    if value == NOW:  # a round's bounds start at the time of its rates, so they share some steps
        return Span(NOW, WINDOW_END, never_negative=True)
    return over_window(value)

"""A program's steps as statements for lanes, with functions that vectorise."""

from collections.abc import Collection, Iterable, Sequence

from evosim.language.operators import OPERATORS, Break
from evosim.program.counts import Program
from evosim.program.graph import COUNTS, Step, Value
from evosim.program.render import Renderer

_ELEMENTARY = {"exp": "exp", "log": "log", "sin": "sin", "cos": "cos", "tanh": "tanh", "^": "power"}


class LaneRenderer(Renderer):
    def __init__(
        self, program: Program, wanted: Sequence[Value], given: Collection[Value] = ()
    ) -> None:
        self._vectorised = _ELEMENTARY.keys() - _decided_by_last_digit(program)
        super().__init__(program, wanted, given)

    def _formula(self, step: Step) -> str:
        if step.operator not in self._vectorised:
            return super()._formula(step)
        operands = ", ".join(map(self.number, step.operands))
        return f"elementary.{_ELEMENTARY[step.operator]}({operands})"


def _decided_by_last_digit(program: Program) -> set[str]:
    """The operators that must round as they do outside lanes, and so keep the C library's version.

    They are those under a comparison or a floor, as in log(x) >= 3, and those that may have to
    cancel with a constant: log(K) - log(x) must be 0 where x is K, and so must log_K - log(x).
    """
    graph = program.graph

    def steps(values: Iterable[Value]) -> list[Step]:
        return [step for value in values if (step := graph.step_of(value))]

    deciding: list[Value] = []
    for step in steps(graph.under([*program.rates, *program.conditions])):
        if OPERATORS[step.operator].breaks in (Break.JUMP, Break.STAIRS):
            deciding += graph.under(step.operands)
        elif step.operator == "-" and any(v.kind in ("constant", "setting") for v in step.operands):
            deciding += step.operands
    return {step.operator for step in steps(deciding)} | graph.folded_operators


def functions_of_one_count(program: Program, wanted: Sequence[Value]) -> dict[Value, int]:
    """The largest parts that hold a costly function and use just one population, with its index."""
    graph = program.graph
    populations: dict[Value, set[int]] = {}
    costly: set[Value] = set()
    for value in graph.under(wanted):
        if step := graph.step_of(value):
            populations[value] = set().union(*(populations[part] for part in step.operands))
            if step.operator in _ELEMENTARY or costly.intersection(step.operands):
                costly.add(value)
        else:
            populations[value] = {int(value.key)} if value.kind == "density" else set()
    parts = graph.under(wanted, descends=lambda value: len(populations[value]) > 1)
    return {v: min(populations[v]) for v in parts if v in costly and len(populations[v]) == 1}


def parts_without_counts(program: Program, wanted: Sequence[Value]) -> list[Value]:
    """The largest that are computed from the time and set parameters alone."""

    def uses_counts(value: Value) -> bool:
        return COUNTS in program.graph.varies_over(value)

    parts = program.graph.under(wanted, descends=uses_counts)
    return [value for value in parts if value.kind == "step" and not uses_counts(value)]

"""A model's rates as straight-line steps, with every shared subexpression computed once.

Whatever does not depend on the populations is set apart as a constant, computed before a run.
A program holds no name and no parameter value, so models of one structure share their kernels.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from evosim.model.evaluate import Floats, apply
from evosim.model.expressions import COMPARISONS, Name, Node, Number
from evosim.model.model import Model

LOGIC = ("and", "or", "not")


class Value(NamedTuple):
    """A number in the source, or the index of a constant, a density or a step."""

    kind: Literal["literal", "constant", "density", "step"]
    key: float

    @property
    def varies(self) -> bool:
        return self.kind in ("density", "step")


ZERO = Value("literal", 0.0)


class Switch(NamedTuple):
    """A place where rates change form: where `value` is zero or, for a floor, a whole number."""

    value: Value
    is_floor: bool


class Step(NamedTuple):
    operator: str
    operands: tuple[Value, ...]
    switch: int | None = None  # the switch whose side decides the result
    flipped: bool = False  # the switch is second operand minus first


@dataclass(frozen=True)
class Program:
    steps: tuple[Step, ...]
    rates: tuple[Value, ...]
    switches: tuple[Switch, ...]
    changes: tuple[tuple[int, ...], ...]  # by event, then population
    constants: Floats

    @property
    def populations(self) -> int:
        return len(self.changes[0])

    def jumps_at(self, switch: int) -> bool:
        """False for a mere kink, as of min, max and abs."""
        return any(
            step.switch == switch and step.operator not in ("min", "max", "abs")
            for step in self.steps
        )

    def downstream_of(self, switches: Collection[int]) -> list[int]:
        """The switches whose value depends on the side of any of these."""
        affected: set[Value] = set()
        for index, step in enumerate(self.steps):
            if step.switch in switches or affected.intersection(step.operands):
                affected.add(Value("step", index))
        return [index for index, switch in enumerate(self.switches) if switch.value in affected]


def build_program(model: Model) -> Program:
    definition = model._definition
    builder = _Builder(model)
    needed = definition.needed_by_rates()
    for name in definition.derived_order:
        if name in needed:
            builder.named[name] = builder.lower(definition.derived[name].tree)
    events = definition.events.values()
    rates = tuple(builder.lower(event.rate.tree) for event in events)
    return Program(
        steps=tuple(builder.steps),
        rates=rates,
        switches=tuple(builder.switches),
        changes=tuple(tuple(e.change.get(p, 0) for p in definition.populations) for e in events),
        constants=np.array(builder.constants, dtype=float),
    )


class _Builder:
    def __init__(self, model: Model) -> None:
        self.steps: list[Step] = []
        self.switches: list[Switch] = []
        self.constants = list(model.parameters.values())
        self.named = {name: Value("constant", i) for i, name in enumerate(model.parameters)}
        self.named |= {name: Value("density", i) for i, name in enumerate(model.populations)}
        self._known: dict[tuple[str, tuple[Value, ...]], Value] = {}

    def lower(self, node: Node) -> Value:
        if isinstance(node, Number):
            return Value("literal", node.value)
        if isinstance(node, Name):
            return self.named[node.name]
        operands = [self.lower(operand) for operand in node.operands]
        if node.operator in LOGIC:
            operands = [self._truth(operand) for operand in operands]
        elif node.operator == "if":
            operands[0] = self._truth(operands[0])
        elif node.operator == "^" and operands[1] in [Value("literal", n) for n in (1, 2, 3, 4)]:
            return self._product_of(operands[0], int(operands[1].key))
        return self._emit(node.operator, *operands)

    def _product_of(self, base: Value, factors: int) -> Value:
        """Products vectorise; calls of pow do not."""
        return base if factors == 1 else self._emit("*", self._product_of(base, factors - 1), base)

    def _truth(self, value: Value) -> Value:
        if value.kind == "step" and self.steps[int(value.key)].operator in COMPARISONS + LOGIC:
            return value
        return self._emit("!=", value, ZERO)

    def _emit(self, operator: str, *operands: Value) -> Value:
        key = (operator, tuple(sorted(operands)) if operator in ("+", "*") else operands)
        if key not in self._known:
            if any(operand.varies for operand in operands):
                step = Step(operator, operands, *self._switch_of(operator, operands))
                self._known[key] = Value("step", len(self.steps))
                self.steps.append(step)
            else:
                self._known[key] = Value("constant", len(self.constants))
                self.constants.append(float(apply(operator, list(map(self._number, operands)))))
        return self._known[key]

    def _number(self, value: Value) -> Floats:
        return np.asarray(value.key if value.kind == "literal" else self.constants[int(value.key)])

    def _switch_of(self, operator: str, operands: tuple[Value, ...]) -> tuple[int | None, bool]:
        flipped = False
        if operator in ("abs", "floor"):
            value = operands[0]
        elif operator in (*COMPARISONS, "min", "max"):
            # One order for both `a < b` and `b > a`, so that they share a switch.
            first, second = sorted(operands, key=lambda v: (not v.varies, v))
            flipped = (first, second) != operands
            value = first if second == ZERO else self._emit("-", first, second)
        else:
            return None, False
        switch = Switch(value, operator == "floor")
        if switch not in self.switches:
            self.switches.append(switch)
        return self.switches.index(switch), flipped

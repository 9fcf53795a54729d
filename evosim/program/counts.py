"""The program of a model of counts: a graph without roles, with its rates and switches."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from evosim._reuse import reusable
from evosim.language.evaluation import Floats
from evosim.language.expressions import TIME, Expression
from evosim.language.operators import COMPARISONS, OPERATORS, Break
from evosim.model.evaluate import change_matrix, sparse_change_matrix
from evosim.model.model import Model
from evosim.program.graph import ZERO, Graph, Step, Value
from evosim.program.lowering import Lowering
from evosim.program.switches import Switch, find_switches


@dataclass(frozen=True)
class Program:
    steps: tuple[Step, ...]
    rates: tuple[Value, ...]
    switches: tuple[Switch, ...]
    constants: Floats
    conditions: tuple[Value, ...]  # by intervention, ZERO for one at set times; last any `until`
    until: Value | None
    uses_time: bool
    graph: Graph = field(compare=False, repr=False)
    model: Model = field(compare=False, repr=False)

    @property
    def populations(self) -> int:
        return len(self.model._definition.populations)

    @cached_property
    def change_matrix(self) -> "scipy.sparse.csr_array":
        """By event, then population."""
        return sparse_change_matrix(self.model)

    @cached_property
    def changes(self) -> tuple[tuple[int, ...], ...]:
        """The change matrix written out, which only a small model can afford."""
        return tuple(map(tuple, change_matrix(self.model).astype(int).tolist()))

    def never_negative(self, value: Value) -> bool:
        return self.graph.never_negative(value)

    def jumps_at(self, switch: int) -> bool:
        """False for a mere kink, as of min, max and abs."""
        return any(
            step.switch == switch and OPERATORS[step.operator].breaks is not Break.KINK
            for step in self.steps
        )

    def downstream_of(self, switches: Collection[int]) -> list[int]:
        """The switches whose value depends on the side of any of these."""
        affected: set[Value] = set()
        for index, step in enumerate(self.steps):
            if step.switch in switches or affected.intersection(step.operands):
                affected.add(Value("step", index))
        return [index for index, switch in enumerate(self.switches) if switch.value in affected]


@reusable
def build_program(model: Model) -> Program:
    """With every parameter constant."""
    return Builder(model).program()


class Builder(Lowering):
    """Lowers the rates and conditions at once. Steps that are added later bring no switches."""

    def __init__(self, model: Model, settings: Sequence[str] = ()) -> None:
        super().__init__(model, settings)
        definition = self.definition
        self._model = model
        rates = [event.rate for event in definition.events.values()]
        watched = [condition for condition in definition.conditions if condition]
        self._uses_time = TIME in definition.uses(*rates, *watched)
        self.rates = self.lower_all(rates)
        truths = iter(map(self.truth, self.lower_all(watched)))
        self.conditions = tuple(next(truths) if entry else ZERO for entry in definition.conditions)
        self.until = None
        if definition.until:
            self.until = self.rewritten(self.conditions[-1], self._with_constant_threshold)
            self.conditions = (*self.conditions[:-1], self.until)
        self.switches = find_switches(self, self.under([*self.rates, *self.conditions]))

    def _with_constant_threshold(self, value: Value) -> Value | None:
        """A number in `until` becomes a constant, so that another does not recompile."""
        step = self.step_of(value)
        if step is None or step.operator not in COMPARISONS:
            return None
        operands = [self.constant(v.key) if v.kind == "literal" else v for v in step.operands]
        return self.emit(step.operator, *operands)

    def lower_all(self, expressions: Sequence[Expression]) -> tuple[Value, ...]:
        self.prepare(expressions)
        return tuple(self.lower(expression.tree) for expression in expressions)

    def program(self) -> Program:
        return Program(
            steps=tuple(self.steps),
            rates=self.rates,
            switches=self.switches,
            constants=np.array(self.constants, dtype=float),
            conditions=self.conditions,
            until=self.until,
            uses_time=self._uses_time,
            graph=self,
            model=self._model,
        )

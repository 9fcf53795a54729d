"""A large program cut into formulas, and those grouped by shape.

The births of 10,000 patches are one shape with 10,000 rows of operands. So the code for a model
depends on how many shapes it has, and its size goes into tables.

Each value that is kept has a place: the inputs, then the outputs, then the shared values between
them. A formula gives one place its value, as a sum of one or more terms of one shape.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from evosim.model.evaluate import Floats
from evosim.model.model import Model
from evosim.program.counts import Program
from evosim.program.cutting import Cutter, Formula, Operand, Shape
from evosim.program.graph import NOW, Value

Places = NDArray[np.intp]

# Counted in events plus populations. The time to compile a kernel for lanes grows with its square.
_LARGEST_WRITTEN_OUT = 128
# Over all the rates, as in a community of 17 species in which each pair has its own coefficient.
_MOST_NAMES_WRITTEN_OUT = 600
# Each takes a fraction of a second to compile. Rarer ones are taken apart into single operations.
_MOST_SHAPES = 24


class Batch(NamedTuple):
    """Formulas of one shape, of which none needs another."""

    shape: Shape
    places: Places  # by formula
    terms: Places  # by formula: how many
    operands: Places  # by term, then operand: a place, or the index of a constant

    @property
    def variables(self) -> Places:
        """The columns of `operands` that are places."""
        return self.operands[:, [kind is not Operand.CONSTANT for kind in self.shape.operands]]

    def sums(self, by_term: Floats) -> Floats:
        if len(by_term) == len(self.places):
            return by_term
        return np.add.reduceat(by_term, np.cumsum(self.terms) - self.terms)


@dataclass(frozen=True)
class Shaped:
    inputs: int
    outputs: int
    places: int
    constants: Floats  # the program's, and then its literals
    batches: list[Batch]  # each after those that it needs

    @property
    def output_places(self) -> slice:
        return slice(self.inputs, self.first_shared)

    @property
    def first_shared(self) -> int:
        return self.inputs + self.outputs

    def operand_matrix(self) -> "scipy.sparse.csr_array":
        """Row k is not zero at the places that the formula of place k reads."""
        rows, columns = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
        for batch in self.batches:
            variables = batch.variables
            rows.append(np.repeat(batch.places, batch.terms * variables.shape[1]))
            columns.append(variables.ravel())
        entries = np.concatenate(rows), np.concatenate(columns)
        return scipy.sparse.csr_array(
            (np.ones(len(entries[0])), entries), shape=(self.places, self.places)
        )

    def count_uses(self, inputs: int) -> float:
        """At least the number of entries in `dependence`, which may be too many to hold."""
        uses = self.accumulated(np.arange(self.places) < inputs)[self.output_places]
        return float(np.minimum(uses, inputs).sum())

    def dependence(self, inputs: int) -> "scipy.sparse.csr_array":
        """Row k is not zero at those of the first so many inputs that output k depends on."""
        found = self.chained(self.operand_matrix(), inputs)
        found.data[:] = 1.0
        return found

    def chained(self, slopes: "scipy.sparse.csr_array", inputs: int) -> "scipy.sparse.csr_array":
        """The slopes of the outputs in the first inputs, from those of places in operands."""
        frontier = slopes[self.output_places]
        found = frontier[:, :inputs]
        while frontier.nnz:
            frontier = frontier @ slopes
            found = found + frontier[:, :inputs]
        return found

    def accumulated(self, weights: NDArray[Any]) -> Floats:
        """For each place, its weight plus those of all that it is made from, once for each use."""
        totals = weights.astype(float)
        for batch in self.batches:
            by_term = totals[batch.variables].sum(axis=1)
            totals[batch.places] += np.minimum(batch.sums(by_term), 1e100)
        return totals


def is_large(model: Model) -> bool:
    """Whether it is better served by shapes than by code that is written out for it."""
    definition = model._definition
    if len(definition.events) + len(definition.populations) > _LARGEST_WRITTEN_OUT:
        return True
    formulas = [event.rate for event in definition.events.values()]
    needed = definition.needed_by_rates()
    formulas += [formula for name, formula in definition.derived.items() if name in needed]
    return sum(len(formula.names) for formula in formulas) > _MOST_NAMES_WRITTEN_OUT


def by_shape(program: Program, outputs: Sequence[Value], settings: int = 0) -> Shaped:
    """The inputs are the densities, so many parameters that interventions set, and the time."""
    densities = [Value("density", index) for index in range(program.populations)]
    inputs = [*densities, *(Value("setting", index) for index in range(settings)), NOW]
    cutter = Cutter(program, inputs, outputs)
    formulas = list(_with_few_shapes(cutter))
    levels = [0] * len(cutter.kinds)
    groups: dict[tuple[int, Shape], list[Formula]] = defaultdict(list)
    for formula in formulas:
        needed = (levels[place] for term in formula.terms for place in term if place >= 0)
        level = levels[formula.place] = 1 + max(needed, default=0)
        groups[level, formula.shape].append(formula)
    batches = [_batch(groups[key]) for key in sorted(groups, key=lambda key: key[0])]
    constants = np.concatenate([program.constants, list(cutter.literals)])
    return Shaped(len(inputs), len(outputs), len(levels), constants, batches)


def _with_few_shapes(cutter: Cutter) -> Iterator[Formula]:
    uses: Counter[Shape] = Counter()
    for formula in cutter.formulas:
        uses[formula.shape] += len(formula.terms)
    common = {shape for shape, _ in uses.most_common(_MOST_SHAPES)}
    for formula in cutter.formulas:
        if formula.shape in common:
            yield formula
        else:
            yield from cutter.taken_apart(formula)


def _batch(formulas: list[Formula]) -> Batch:
    operands = np.array([term for formula in formulas for term in formula.terms], np.intp)
    return Batch(
        formulas[0].shape,
        np.array([formula.place for formula in formulas], np.intp),
        np.array([len(formula.terms) for formula in formulas], np.intp),
        np.where(operands < 0, ~operands, operands),
    )

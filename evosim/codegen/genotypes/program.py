"""Everything that the kernels of a genotype model compute, and where they keep it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evosim.codegen.genotypes.factoring import Factoring, NotFactorable
from evosim.codegen.genotypes.terms import Term, Terms, subterms
from evosim.model.evaluate import Floats
from evosim.model.expressions import COMPARISONS
from evosim.model.model import Model

# A genotype is a row of floats: these cells, a count for each split population, every trait, its
# entries in each population's list, and its term in each running sum.
SPECIES, IDENTITY, IS_LEAPED, FIRST_COUNT = range(4)
VACANT = -1.0  # in the SPECIES cell
NOBODY = -1  # in place of a species or a population, for an event of the whole community


class Channel(NamedTuple):
    """An event, as caused by the individuals of one population."""

    event: int
    carrier: int
    rate: Term  # per individual, or in total if the carrier is NOBODY


@dataclass(frozen=True)
class GenotypeProgram:
    constants: Floats
    changes: tuple[tuple[int, ...], ...]
    species_of_population: tuple[int, ...]  # of the split ones, which come first
    species_of_event: tuple[int, ...]
    mutates: tuple[bool, ...]  # by event
    traits: int
    rates: tuple[Term, ...]
    derived: tuple[Term, ...]
    draw_arguments: tuple[Term, ...]  # of all draws of all events, in order
    switches: tuple[Term, ...]
    floors: tuple[bool, ...]  # by switch
    channels: tuple[Channel, ...]  # none if the rates do not factor
    running: tuple[Term, ...]
    ranged: tuple[Term, ...]  # a genotype's own values, whose least and greatest are kept
    has_grid_limit: bool

    @property
    def first_trait(self) -> int:
        return FIRST_COUNT + len(self.species_of_population)

    @property
    def first_listed(self) -> int:
        return self.first_trait + self.traits

    @property
    def first_summand(self) -> int:
        return self.first_listed + len(self.species_of_population)

    @property
    def row_length(self) -> int:
        return self.first_summand + len(self.running)

    @property
    def largest_gain(self) -> int:
        """The most individuals that one event adds to a split population."""
        return max(
            0, *(n for change in self.changes for n in change[: len(self.species_of_population)])
        )

    # The community is one array: counts, running sums, their peaks, then the two ends of ranges.
    @property
    def first_sum(self) -> int:
        return len(self.changes[0])

    @property
    def first_range(self) -> int:
        return self.first_sum + 2 * len(self.running)


def build_genotype_program(model: Model) -> GenotypeProgram:
    definition, terms = model._definition, Terms(model)
    events, species = definition.events.values(), list(definition.species)
    rates = tuple(terms.lower(event.rate.tree) for event in events)
    owners = tuple(species.index(event.species) if event.species else NOBODY for event in events)
    derived = tuple(terms.named[name] for name in model.derived)
    draws = [draw for event in events for draw in event.mutate.values()]
    draw_arguments = tuple(terms.lower(node) for draw in draws for node in draw.arguments)
    switches = _switches(terms, rates)
    channels = _channels(terms, rates, owners)
    channel_terms = list(subterms(channel.rate for channel in channels))
    has_grid_limit = _is_linear(
        terms, [r for r, s in zip(rates, owners, strict=True) if s != NOBODY], rates
    )
    return GenotypeProgram(
        constants=np.array(terms.constants, dtype=float),
        changes=tuple(tuple(e.change.get(p, 0) for p in definition.populations) for e in events),
        species_of_population=tuple(
            index
            for index, entry in enumerate(definition.species.values())
            for _ in entry.populations
        ),
        species_of_event=owners,
        mutates=tuple(bool(event.mutate) for event in events),
        traits=len(model.traits),
        rates=rates,
        derived=derived,
        draw_arguments=draw_arguments,
        switches=tuple(value for value, _ in switches),
        floors=tuple(is_floor for _, is_floor in switches),
        channels=channels,
        running=tuple(term for term in channel_terms if term.operator == "running"),
        ranged=_ranged([channel.rate for channel in channels], channel_terms),
        has_grid_limit=has_grid_limit,
    )


def _channels(
    terms: Terms, rates: tuple[Term, ...], owners: tuple[int, ...]
) -> tuple[Channel, ...]:
    factoring, channels = Factoring(terms), []
    try:
        for event, (rate, owner) in enumerate(zip(rates, owners, strict=True)):
            rate = factoring.with_running_sums(rate)
            parts = {NOBODY: rate} if owner == NOBODY else factoring.per_individual(rate)
            channels += [Channel(event, carrier, part) for carrier, part in parts.items()]
    except NotFactorable:
        return ()
    return tuple(channels)


def _ranged(roots: list[Term], everything: list[Term]) -> tuple[Term, ...]:
    """The largest terms that depend on one genotype alone."""
    mixed = [term for term in everything if term.species and term.shared]
    candidates = [*roots, *(operand for term in mixed for operand in term.operands)]
    return tuple(dict.fromkeys(term for term in candidates if term.species and not term.shared))


def _switches(terms: Terms, rates: tuple[Term, ...]) -> list[tuple[Term, bool]]:
    """The values at whose zeros (for a floor, whole numbers) some rate changes form."""
    found = []
    for term in subterms(rates):
        operator, operands = term.operator, term.operands
        if operator in (*COMPARISONS, "min", "max"):
            found.append((terms.make("-", *operands), False))
        elif operator in ("abs", "floor"):
            found.append((operands[0], operator == "floor"))
        elif operator in ("if", "and", "or", "not"):  # a bare number used as a condition
            conditions = operands[:1] if operator == "if" else operands
            logical = (*COMPARISONS, "and", "or", "not")
            found += [(value, False) for value in conditions if value.operator not in logical]
    return [switch for switch in dict.fromkeys(found) if switch[0].shared or switch[0].counted]


def _is_linear(terms: Terms, own_rates: list[Term], rates: tuple[Term, ...]) -> bool:
    """Whether splitting a genotype in two would change nothing, as a trait grid assumes."""
    bodies = [term.operands[0] for term in subterms(rates) if term.operator == "sum"]
    try:
        parts = [Factoring(terms).per_individual(term) for term in own_rates + bodies]
    except NotFactorable:
        return False
    return not any(part.counted for each in parts for part in each.values())

"""The memory of one replicate with genotypes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.codegen.genotypes.program import GenotypeProgram
from evosim.codegen.lanes import LANES
from evosim.model.evaluate import Floats
from evosim.model.expressions import DRAWS
from evosim.model.model import Model
from evosim.stochastic.genotypes.tree import level_starts
from evosim.stochastic.job import Integers, private_zeros

NORMAL, LOGNORMAL, UNIFORM, CHOICE = range(len(DRAWS))

# A line of the birth log: these cells, then the traits.
BORN_IDENTITY, BORN_PARENT, BORN_TIME, BORN_SPECIES, BORN_TRAITS = range(5)

FIRST_CAPACITY = 1024

_CURSOR = np.dtype(
    [
        ("time", np.float64),
        ("until", np.float64),
        ("events_left", np.int64),
        ("size", np.float64),
        ("ceiling", np.float64),
        ("slots", np.int64),  # how many have ever been used
        ("vacancies", np.int64),
        ("founded", np.int64),  # genotypes so far, and so the next identity
        ("logged", np.int64),
        ("fresh_for", np.int64),  # events until sums and ranges are computed afresh
        ("rejections", np.int64),  # since the last event
        ("event", np.int64),  # to found mutants by, or the one at fault
        ("slot", np.int64),  # the parent, or the genotype at fault
        ("first_trait", np.int64),
        ("first_summand", np.int64),
    ]
)


class Workspace(NamedTuple):
    kernels: tuple[int, ...]
    constants: Floats
    changes: Floats  # [event, population]
    channels: Integers  # lines of event and carrier
    draws: Integers  # lines of event, trait, law, first argument and number of arguments
    trait_bounds: Floats
    cursor: NDArray[Any]
    stream: Floats
    community: Floats
    emptied_at: Floats
    fired: Floats
    scratch: Floats  # three lines: bounds, their running totals, and any kernel's output
    # These grow with the number of genotypes.
    rows: Floats
    vacant: Integers
    trees: Floats
    tree_starts: Integers
    scanned: Floats  # a line for the community and one per slot: rates, then switches
    leaped: NDArray[np.bool_]  # the same lines, by event: what the exact engine must leave out
    births: Floats


def workspace(model: Model, program: GenotypeProgram, kernels: tuple[int, ...]) -> Workspace:
    events, populations = len(program.changes), len(program.changes[0])
    draws, arguments = [], 0
    for index, event in enumerate(model._definition.events.values()):
        for trait, draw in event.mutate.items():
            law = list(DRAWS).index(draw.law)
            draws.append(
                (index, list(model.traits).index(trait), law, arguments, len(draw.arguments))
            )
            arguments += len(draw.arguments)
    cursor = private_zeros(1, _CURSOR)
    cursor["first_trait"], cursor["first_summand"] = program.first_trait, program.first_summand
    starts = level_starts(FIRST_CAPACITY)
    return Workspace(
        kernels=kernels,
        constants=program.constants,
        changes=np.array(program.changes, dtype=float),
        channels=np.array([c[:2] for c in program.channels], dtype=np.int64).reshape(-1, 2),
        draws=np.array(draws, dtype=np.int64).reshape(-1, 5),
        trait_bounds=np.array(list(model.traits.values()), dtype=float),
        cursor=cursor,
        stream=private_zeros(4 * LANES),
        community=private_zeros(program.first_range + 2 * len(program.ranged)),
        emptied_at=private_zeros(populations),
        fired=private_zeros(events),
        scratch=private_zeros((3, max(1, len(program.channels), len(program.derived), arguments))),
        rows=private_zeros((FIRST_CAPACITY, program.first_summand + len(program.running))),
        vacant=private_zeros(FIRST_CAPACITY, np.int64),
        trees=private_zeros((len(program.species_of_population), starts[-1])),
        tree_starts=starts,
        scanned=private_zeros((FIRST_CAPACITY + 1, events + len(program.switches))),
        leaped=private_zeros((FIRST_CAPACITY + 1, events), bool),
        births=private_zeros((4 * FIRST_CAPACITY, BORN_TRAITS + program.traits)),
    )


def enlarged(work: Workspace) -> Workspace:
    """With twice the slots. Its trees are empty, and must be rebuilt."""
    extra = len(work.rows)

    def longer(array: NDArray[Any], factor: int = 1) -> NDArray[Any]:
        grown = private_zeros((len(array) + factor * extra, *array.shape[1:]), array.dtype)
        grown[: len(array)] = array
        return grown

    starts = level_starts(2 * extra)
    return work._replace(
        rows=longer(work.rows),
        vacant=longer(work.vacant),
        trees=private_zeros((len(work.trees), starts[-1])),
        tree_starts=starts,
        scanned=longer(work.scanned),
        leaped=longer(work.leaped),
        births=longer(work.births, 4),
    )

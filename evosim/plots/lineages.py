"""What the figures of genotypes share: one replicate's genealogy as arrays."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evosim.errors import UsageError, unknown
from evosim.model.evaluate import Floats
from evosim.model.model import label
from evosim.results.runs import Runs


class Lineages(NamedTuple):
    """The genotypes of one species, each after its parent."""

    trait: str
    values: Floats  # of the trait
    born: Floats
    parents: NDArray[np.intp]  # positions in these arrays; −1 for a founder
    # A line per genotype and time at which it was recorded:
    genotype: NDArray[np.intp]
    point: NDArray[np.intp]
    individuals: Floats


def lineages(runs: Runs, replicate: int, trait: str | None) -> Lineages:
    genealogy, census = runs.genealogy(replicate), runs.genotypes(replicate, counts=True)
    trait = next(iter(runs.model.traits)) if trait is None else trait
    if trait not in runs.model.traits:
        raise UsageError(unknown("trait", trait, runs.model.traits))
    genealogy, census = genealogy.dropna(subset=trait), census.dropna(subset=trait)
    positions = pd.Index(genealogy["genotype"])
    return Lineages(
        trait=trait,
        values=genealogy[trait].to_numpy(),
        born=genealogy["born"].to_numpy(),
        parents=positions.get_indexer(pd.Index(genealogy["parent"])),
        genotype=positions.get_indexer(pd.Index(census["genotype"])),
        point=np.searchsorted(runs.times, census["time"]),
        individuals=census[runs.model._definition.split_populations].sum(axis=1).to_numpy(float),
    )


def replicate_title(runs: Runs, replicate: int) -> str:
    return f"{label(runs.model)}, replicate {replicate}"

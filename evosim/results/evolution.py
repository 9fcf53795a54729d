"""What an ensemble with genotypes holds beyond its totals, and the tables made from that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from evosim.errors import UsageError
from evosim.model.evaluate import Floats
from evosim.model.model import Model

DIVERSITY = ("richness", "mean", "variance")


class Evolution(NamedTuple):
    derived: Floats  # [replicate, time, derived value]; they cannot be had from the totals
    diversity: Floats  # [replicate, time, trait, one of DIVERSITY]
    # None if genotypes were not recorded. Both are in order of replicate.
    census: pd.DataFrame | None  # replicate, time, genotype, and counts
    genealogy: pd.DataFrame | None  # replicate, genotype, parent, born, traits, index of species


def joined(parts: Sequence[Evolution]) -> Evolution:
    derived, diversity, censuses, genealogies = zip(*parts, strict=True)
    firsts = np.cumsum([0, *map(len, derived[:-1])])

    def renumbered(tables: Sequence[pd.DataFrame]) -> pd.DataFrame | None:
        if tables[0] is None:
            return None
        pairs = zip(tables, firsts, strict=True)
        shifted = [table.assign(replicate=table["replicate"] + first) for table, first in pairs]
        return pd.concat(shifted, ignore_index=True)

    arrays = np.concatenate(derived), np.concatenate(diversity)
    return Evolution(*arrays, renumbered(censuses), renumbered(genealogies))


def diversity_table(model: Model, times: Floats, evolution: Evolution) -> pd.DataFrame:
    species = model._definition.species
    traits = np.array(
        [(name, trait) for name in species for trait in species[name].traits], dtype=object
    )
    replicate, point, trait = np.indices(evolution.diversity.shape[:3]).reshape(3, -1)
    table = pd.DataFrame(
        {
            "replicate": replicate,
            "time": times[point],
            "species": traits[trait, 0],
            "trait": traits[trait, 1],
            **dict(zip(DIVERSITY, evolution.diversity.reshape(-1, 3).T, strict=True)),
        }
    )
    return table.dropna(subset="richness", ignore_index=True).astype({"richness": "int64"})


def genealogy_table(model: Model, evolution: Evolution, replicate: int | None) -> pd.DataFrame:
    table = _recorded(evolution.genealogy, replicate)
    names = np.array(list(model._definition.species), dtype=object)
    return table.assign(species=names[table["species"].to_numpy()])


def genotype_table(
    model: Model, evolution: Evolution, replicate: int | None, size: float | None
) -> pd.DataFrame:
    """Without a size, populations stay counts."""
    split = model._definition.split_populations
    census = _recorded(evolution.census, replicate)
    table = census.merge(
        genealogy_table(model, evolution, replicate), how="left", on=["replicate", "genotype"]
    )
    if size is not None:
        table[split] = table[split] / size
    return table[
        ["replicate", "time", "genotype", "parent", "born", *model.traits, *split, "species"]
    ]


def line_of_descent(genealogy: pd.DataFrame, genotype: int) -> pd.DataFrame:
    parents = dict(zip(genealogy["genotype"], genealogy["parent"], strict=True))
    if genotype not in parents:
        raise UsageError(
            f"genotype {genotype!r} is not in this replicate's genealogy, which holds the recorded "
            "genotypes and their ancestors."
        )
    line = [genotype]
    while parents[line[-1]] >= 0:
        line.append(parents[line[-1]])
    return genealogy[genealogy["genotype"].isin(line)].reset_index(drop=True)


def _recorded(table: pd.DataFrame | None, replicate: int | None) -> pd.DataFrame:
    if table is None:
        raise UsageError("these runs were made with genotypes=False, so no genotypes were kept.")
    if replicate is None:
        return table
    first, last = table["replicate"].searchsorted([replicate, replicate + 1])
    return table.iloc[first:last].reset_index(drop=True)

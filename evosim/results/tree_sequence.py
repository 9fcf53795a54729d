"""A genealogy as a tskit tree sequence."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from evosim.errors import UsageError
from evosim.model.model import Model


def to_tree_sequence(
    model: Model,
    genealogy: pd.DataFrame,
    samples: Collection[int],
    end: float,
    record: dict[str, Any],
) -> Any:
    try:
        import tskit
    except ImportError:
        raise UsageError("tree sequences need tskit: pip install tskit") from None
    species = model._definition.species
    tables = tskit.TableCollection(sequence_length=1)
    tables.time_units = "model time"
    tables.nodes.metadata_schema = tskit.MetadataSchema.permissive_json()
    tables.populations.metadata_schema = tskit.MetadataSchema.permissive_json()
    for name in species:
        tables.populations.add_row(metadata={"name": name})
    nodes: dict[int, tuple[int, float]] = {}
    for row in genealogy.to_dict("records"):
        age = end - row["born"]
        if row["parent"] >= 0:  # tskit needs a parent strictly older, even after rounding
            age = min(age, np.nextafter(nodes[row["parent"]][1], -np.inf))
        node = tables.nodes.add_row(
            flags=tskit.NODE_IS_SAMPLE if row["genotype"] in samples else 0,
            time=age,
            population=list(species).index(row["species"]),
            metadata={key: row[key] for key in ("genotype", *species[row["species"]].traits)},
        )
        nodes[row["genotype"]] = node, age
        if row["parent"] >= 0:
            tables.edges.add_row(0, 1, parent=nodes[row["parent"]][0], child=node)
    software = {"name": "evosim", "version": record["versions"]["evosim"]}
    provenance = {
        "schema_version": "1.0.0",
        "software": software,
        "parameters": record,
        "environment": {},
    }
    tables.provenances.add_row(json.dumps(provenance))
    tables.sort()
    return tables.tree_sequence()

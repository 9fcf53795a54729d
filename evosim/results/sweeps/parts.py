"""The Parquet files of a sweep, one batch of one point each: from runs, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from evosim.errors import UsageError
from evosim.formats.data_files import without_appendix
from evosim.model.evaluate import Floats
from evosim.model.model import Model
from evosim.results.ensemble import ESCAPED, STATUSES, Ensemble
from evosim.results.fates import Endings
from evosim.results.runs import Runs
from evosim.results.storage import evolution_columns, evolution_from, state_from, write_parquet
from evosim.results.summary import summarise
from evosim.results.sweeps.experiment import Experiment, Point, with_point

PATHS, OUTCOMES, GENOTYPES, SUMMARY, TALLY = "paths", "outcomes", "genotypes", "summary", "tally"

EXACT_VALUES = 2**23  # the largest ensemble that is summarised from all its paths at once


def batched_tables(experiment: Experiment) -> list[str]:
    """The tables that have a file per batch."""
    if not experiment.keeps_paths:
        return [OUTCOMES]
    return [OUTCOMES, PATHS, *([GENOTYPES] if experiment.model._definition.species else [])]


def encoded_batch(
    experiment: Experiment, point: Point, first: int, runs: Runs, paths: Mapping[str, Floats]
) -> dict[str, bytes]:
    """The content of a file for each of the batched tables."""
    replicate, times = first + np.arange(runs.replicates), experiment.times
    tables = {OUTCOMES: {"replicate": replicate, **_outcome_columns(runs, paths)}}
    if experiment.keeps_paths:
        tables[PATHS] = {
            "replicate": np.repeat(replicate, len(times)),
            "time": np.tile(times, len(replicate)),
            **{name: values.ravel() for name, values in paths.items()},
        }
        if runs._evolution is not None:
            tables[GENOTYPES] = {"replicate": replicate, **evolution_columns(runs._evolution)}
    # The folder's own record holds any data files, which may be far larger than a batch.
    source = without_appendix(runs.model.source)
    record = {**runs.provenance, "source": source, "first_replicate": first}
    # A dictionary pays only for a column that has few values, in no order.
    options = {PATHS: {"use_dictionary": list(paths), "dictionary_pagesize_limit": 2**16}}
    return {
        name: encoded(point, columns, record, **options.get(name, {}))
        for name, columns in tables.items()
    }


def encoded(point: Point, columns: dict[str, Any], record: dict[str, Any], **options: Any) -> bytes:
    rows, sink = len(next(iter(columns.values()))), pa.BufferOutputStream()
    swept = {name: np.full(rows, value) for name, value in point.items()}
    write_parquet(sink, with_point(swept, columns), {"kind": "sweep part", **record}, **options)
    return bytes(sink.getvalue())


def exact_summary(times: Floats, paths: Mapping[str, Floats]) -> pd.DataFrame:
    return summarise(times, paths).assign(q_error=0.0)


def _outcome_columns(runs: Runs, paths: Mapping[str, Floats]) -> dict[str, Any]:
    model, ensemble = runs.model, runs._ensemble

    def named(prefix: str, names: Any, values: Any) -> dict[str, Any]:
        return {prefix + name: column for name, column in zip(names, values.T, strict=True)}

    return {
        "status": pa.array(STATUSES).take(ensemble.status),
        "events": ensemble.fired.sum(axis=1),
        "end_time": ensemble.end_time,
        **named("extinction_time_", model.populations, ensemble.extinction_time),
        **named("final_", model.populations, ensemble.counts[:, -1] / runs.size),
        **{f"final_{name}": paths[name][:, -1] for name in model.derived},
        **named("fired_", model.events, ensemble.fired),
    }


def _stacked(outcomes: Any, prefix: str, names: Any) -> Any:
    return np.stack([outcomes[prefix + name].to_numpy() for name in names], axis=1)


def _statuses(outcomes: Any) -> Any:
    return pd.Categorical(outcomes["status"].to_pandas(), STATUSES).codes.astype(np.int8)


def endings_from(model: Model, outcomes: Any) -> Endings:
    def final(name: str) -> Any:
        if f"final_{name}" not in outcomes.column_names or outcomes[f"final_{name}"].null_count:
            raise UsageError(
                f"this sweep was begun by an evosim that kept no final value of {name}. Take one "
                "point by .runs(...), or sweep again into a new folder."
            )
        return outcomes[f"final_{name}"].to_numpy()

    return Endings(
        escaped=_statuses(outcomes) == ESCAPED,
        end_time=outcomes["end_time"].to_numpy(),
        extinction_time=_stacked(outcomes, "extinction_time_", model.populations),
        final=final,
    )


def runs_from(
    experiment: Experiment, point: Point, tables: Mapping[str, Any], versions: dict[str, str]
) -> Runs:
    model, size, outcomes = experiment.model_at(point), experiment.size_at(point), tables[OUTCOMES]
    counts, parameters = state_from(tables[PATHS], model, size, len(outcomes))
    endings, fired = endings_from(model, outcomes), _stacked(outcomes, "fired_", model.events)
    status = _statuses(outcomes)
    return Runs(
        model,
        experiment.times,
        size,
        experiment.seed_at(point),
        experiment.method,
        versions,
        Ensemble(counts, status, endings.end_time, endings.extinction_time, fired, parameters),
        evolution_from(
            tables[PATHS], tables.get(GENOTYPES), model, experiment.times, experiment.census_times
        ),
    )

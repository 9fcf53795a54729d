"""What is kept of paths in order to summarise them: a fixed amount per time and variable."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evosim.model.evaluate import Floats
from evosim.results.storage import as_lists, from_lists
from evosim.results.summary import QUANTILES, Integers, summary_table
from evosim.results.sweeps.histogram import (
    Histogram,
    assembled,
    distinct_values,
    merged_histograms,
    quantile,
    within_bins,
)
from evosim.results.sweeps.moments import Moments, mean_and_sd, merged_moments, moments_of

_AT_ONCE = 2**16  # values, to stay in the CPU's cache
_LEAST_TIMES = 8  # that a block holds, since memory is read eight values at a time


class Tally(NamedTuple):
    """A row per cell, by time and then variable."""

    moments: Moments
    histogram: Histogram
    zeros: Integers


def tally_of(variables: Mapping[str, Floats]) -> Tally:
    """From arrays of replicates by times."""
    replicates, points = next(iter(variables.values())).shape
    step = max(_LEAST_TIMES, _AT_ONCE // replicates)
    cells, moments, histograms, zeros = [], [], [], []
    # Each variable apart, since a block is as wide as its cell with the most distinct values.
    for column, values in enumerate(variables.values()):
        for first in range(0, points, step):
            fine = distinct_values(values[:, first : first + step].T)
            cells.append(np.arange(first, first + len(fine.low)) * len(variables) + column)
            moments.append(moments_of(fine.low, fine.members))
            zeros.append(fine.members.sum(axis=1, where=fine.low == 0))
            histograms.append(within_bins(fine))
    order = np.argsort(np.concatenate(cells))
    return Tally(
        Moments(*(np.concatenate(field)[order] for field in zip(*moments, strict=True))),
        assembled(histograms, cells),
        np.concatenate(zeros)[order],
    )


def merged(first: Tally | None, second: Tally) -> Tally:
    if first is None:
        return second
    return Tally(
        merged_moments(first.moments, second.moments),
        merged_histograms(first.histogram, second.histogram),
        first.zeros + second.zeros,
    )


def summary_of(tally: Tally, times: Floats, names: Sequence[str]) -> pd.DataFrame:
    """The columns of `Runs.summary`, and `q_error`."""
    histogram = tally.histogram
    n = histogram.members.sum(axis=1)
    mean, sd = mean_and_sd(tally.moments, n)
    quantiles, errors = zip(*(quantile(histogram, q) for q in QUANTILES.values()), strict=True)
    with np.errstate(invalid="ignore"):
        infinite = np.where(np.isinf(histogram.low), histogram.low, 0.0).sum(axis=1)
        sd[infinite != 0] = np.nan
        columns = {
            "n": n,
            "mean": mean + infinite,
            "sd": sd,
            "sem": sd / np.sqrt(n),
            **dict(zip(QUANTILES, quantiles, strict=True)),
            "extinct": tally.zeros / n,
            "q_error": np.max(errors, axis=0),
        }
    return summary_table(times, names, columns)


def tally_columns(tally: Tally) -> dict[str, Any]:
    fields = tally.moments._asdict() | tally.histogram._asdict() | {"zeros": tally.zeros}
    return {name: array if array.ndim == 1 else as_lists(array) for name, array in fields.items()}


def tally_from(table: Any) -> Tally:
    def rows(name: str) -> Any:
        return from_lists(table[name].combine_chunks())

    top, dropped, zeros = (table[name].to_numpy() for name in ("top", "dropped", "zeros"))
    return Tally(
        Moments(top, rows("products").reshape(len(table), 6, 6)),
        Histogram(dropped, rows("low"), rows("high"), rows("members")),
        zeros,
    )

"""Small models, and statistical checks with stated limits."""

import json
import re
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import stats

import evosim
from evosim.program import batches

DATA = Path(__file__).parent / "data"

# A correct simulator fails one such check in 10,000 seeds.
SIGNIFICANCE = 1e-4
Z_LIMIT = 4.0


def model(*events, settings=None, derived=None, **values):
    """`model("X-1, Y+1 @ k*X", X=3, Y=0, k=1)`. Names that start in upper case are populations."""
    table = {}
    for index, event in enumerate(events):
        change, rate = event.split("@")
        amounts = {name: int(amount) for name, amount in re.findall(r"(\w+)([+-]\d+)", change)}
        table[f"e{index}"] = {"rate": rate.strip(), "change": amounts}
    return evosim.Model.from_dict(
        {
            "populations": {k: v for k, v in values.items() if k[0].isupper()},
            "parameters": {k: v for k, v in values.items() if not k[0].isupper()},
            "derived": derived or {},
            "events": table,
            **(settings or {}),
        }
    )


def birth_death(X=0, inflow=0, birth=0, death=0, outflow=0, **settings):
    """One structure, and so one compilation, for many tests."""
    events = "X+1 @ inflow + birth*X", "X-1 @ outflow + death*X"
    return model(
        *events, X=X, inflow=inflow, birth=birth, death=death, outflow=outflow, settings=settings
    )


def is_plain(source):
    """Whether it has only counts, and no indices."""
    return not (source._definition.species or source._definition.indexing)


def as_if_large():
    """Within this, every model goes to the engines for large ones."""
    return mock.patch.object(batches, "_LARGEST_WRITTEN_OUT", 0)


def final(runs, name):
    return runs.to_frame().groupby("replicate")[name].nth(-1).to_numpy()


def read_jsonl(name):
    return [json.loads(line) for line in (DATA / name).read_text().splitlines()]


def fit(sample, pmf):
    """The chi-square p-value of integer values against pmf[0], pmf[1], …, in up to 30 bins."""
    cumulative = np.cumsum(pmf)
    assert abs(cumulative[-1] - 1) < 1e-6, "the expected distribution is cut short"
    edges = np.unique(np.searchsorted(cumulative, np.arange(1, 30) / 30))
    edges = edges[(1 - cumulative[edges]) * len(sample) > 10]
    expected = np.diff([0, *cumulative[edges], 1]) * len(sample)
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    return stats.chisquare(observed, expected).pvalue


def z_of_mean(sample, expected):
    return (np.mean(sample) - expected) / stats.sem(sample)


def sd_error(sample):
    """The standard error of a sample's sd, whatever its kurtosis."""
    return stats.sem((sample - np.mean(sample)) ** 2) / (2 * np.std(sample) or 1)


def sd_gap_error(first, second):
    """The standard error of the gap between two sds, which is that between the variances over the
    sum of the sds. Adding two `sd_error`s would put 4 survivors against none at z = 4, not 2."""
    errors = (stats.sem((sample - np.mean(sample)) ** 2) for sample in (first, second))
    return np.hypot(*errors) / (np.std(first) + np.std(second) or 1)


def assert_leaping_matches(exact, leaped, names):
    """Means within 1% and sds within 5%, beyond sampling error, at every time."""
    for name in names:
        ours, theirs = (
            runs.to_frame().pivot(index="time", columns="replicate", values=name).to_numpy()
            for runs in (leaped, exact)
        )
        for time, a, b in zip(exact.times, ours, theirs, strict=True):
            noise = np.hypot(stats.sem(a), stats.sem(b))
            assert abs(a.mean() - b.mean()) <= 0.01 * b.mean() + Z_LIMIT * noise, (name, time)
            noise = sd_gap_error(a, b) + 1e-15 * b.mean()  # an sd of 0 may round
            assert abs(a.std() - b.std()) <= 0.05 * b.std() + Z_LIMIT * noise, (name, time)

"""The built-ins against an independent simulator, and genotypes against individuals."""

import tomllib

import numpy as np
import pytest
from helpers import Z_LIMIT, final, read_jsonl, sd_error, sd_gap_error
from scipy import stats

import evosim

pytestmark = pytest.mark.slow

_EVENTS = 3e6  # for each entry, if that lies between 40 and 300 replicates


def at_the_end(runs, name):
    return runs.outcomes()["events"].to_numpy() if name == "events" else final(runs, name)


@pytest.mark.parametrize("entry", read_jsonl("individuals.jsonl"), ids=lambda e: e["model"])
def test_reference_values(entry):
    model = evosim.load(entry["model"]).with_values(**entry["parameters"])
    replicates = int(np.clip(_EVENTS / entry["at_the_end"]["events"]["mean"], 40, 300))
    if entry["model"] == "evolving_refuge":
        replicates = 500  # its sds come from the one run in forty that loses the predator
    options = {"size": entry["size"], "replicates": replicates, "genotypes": False}
    runs = evosim.simulate(model, entry["t_end"], points=2, seed=1, workers=1, **options)
    inflation = np.sqrt(1 + replicates / entry["replicates"])  # for the reference's own error
    for name, known in entry["at_the_end"].items():
        sample = at_the_end(runs, name)
        error = inflation * known["sd"] / np.sqrt(replicates)
        assert abs(sample.mean() - known["mean"]) < Z_LIMIT * error, name
        # A small sample may understate its own kurtosis.
        error = inflation * max(sd_error(sample), known["sd"] / np.sqrt(2 * replicates))
        assert abs(sample.std(ddof=1) - known["sd"]) < Z_LIMIT * error, name


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("evolving_refuge", {"K": 2000, "mu": 0.3, "sigma": 0.1}, {"t_end": 8, "size": 0.5}),
        ("evolving_best_response", {"mu": 0.3, "sigma": 0.1}, {"t_end": 5, "size": 30}),
    ],
)
def test_individuals_keep_the_law_of_genotypes(name, values, options):
    clonal = evosim.load(name)
    document = tomllib.loads(clonal.source)
    document["individuals"] = document.pop("genotypes")
    options = options | {"points": 2, "replicates": 500, "genotypes": False, "workers": 1}
    first, second = (
        evosim.simulate(model.with_values(**values), seed=seed, **options)
        for seed, model in enumerate([clonal, evosim.Model.from_dict(document)])
    )
    pairs = {k: [final(runs, k) for runs in (first, second)] for k in clonal._definition.plotted}
    pairs |= {k: [runs.event_counts()[k] for runs in (first, second)] for k in clonal.events}
    for column in ("richness", "variance", "distinct"):
        pairs[column] = [
            runs.diversity().query("time > 0 and trait == 'theta'")[column]
            for runs in (first, second)
        ]
    for key, (ours, theirs) in pairs.items():
        ours, theirs = ours[~np.isnan(ours)], theirs[~np.isnan(theirs)]
        noise = np.hypot(stats.sem(ours), stats.sem(theirs))
        assert abs(ours.mean() - theirs.mean()) <= Z_LIMIT * noise, key
        noise = sd_gap_error(ours, theirs)
        assert abs(ours.std() - theirs.std()) <= Z_LIMIT * noise, key

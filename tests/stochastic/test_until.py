"""Runs that stop at a condition, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import SIGNIFICANCE, Z_LIMIT, final, model, z_of_mean
from scipy import stats

import evosim
from evosim.cli import main
from evosim.program.counts import build_program
from evosim.results.stopping import with_until
from evosim.stochastic.lanes.source import direct_source

# Luria and Delbrück's culture: X grows, and a division gives a mutant M with chance u.
CULTURE = model(
    "X+1 @ b*(1 - u)*X",
    "M+1 @ b*u*X",
    **{"X": 1, "M": 0, "b": 1, "u": 0, "full": 100},
    derived={"clock": "t", "cells": "X + M"},
    settings={"until": "X >= full", "t_end": 40},
)


@pytest.fixture
def method(method_or_relay):
    return method_or_relay


def species(kind, **more):
    table = {"populations": ["X"], "traits": {"z": [0, 1]}, "founders": [{"X": "first", "z": 0.5}]}
    return evosim.Model.from_dict(
        {
            "parameters": {"full": 20, "first": 1},
            kind: {"cell": table},
            "derived": {"clock": "t"},
            "events": {"birth": {"rate": "X", "change": {"X": 1}}},
            "until": "sum(X) >= full",
            **more,
        }
    )


def passage_fit(times, first, full):
    """Pure birth at rate 1 takes a time T for which exp(−T) is Beta(first, full − first)."""
    return stats.kstest(np.exp(-times), stats.beta(first, full - first).cdf).pvalue


@pytest.mark.parametrize(("first", "full"), [(1, 12), (1, 3000), (5000, 5300)])
def test_first_passage_of_pure_birth(method, first, full):
    culture = CULTURE.with_values(X=first, full=full)
    runs = evosim.simulate(culture, replicates=4000, seed=1, points=3, method=method)
    outcomes = runs.outcomes()
    assert set(outcomes["status"]) == {"stopped"}
    assert set(final(runs, "X")) == {full}
    assert set(outcomes["events"]) == {full - first}
    assert passage_fit(outcomes["end_time"], first, full) > SIGNIFICANCE
    assert passage_fit(outcomes["end_time"], first, first + (full - first) * 1.2) < SIGNIFICANCE


def test_luria_delbrueck_zero_class(method):
    culture = CULTURE.with_values(u=5e-4, full=2000)
    runs = evosim.simulate(culture, replicates=5000, seed=2, points=2, method=method)
    assert abs(z_of_mean(final(runs, "M") == 0, (1 - 5e-4) ** 1999)) < Z_LIMIT


def test_columns_keep_their_values_and_survival_censors():
    runs = evosim.simulate(CULTURE, 5, replicates=200, seed=3, points=11)
    table = runs.to_frame(counts=True).merge(runs.outcomes(), on="replicate")
    assert set(table["status"]) == {"completed", "stopped"}
    assert ((table["X"] == 100) == (table["time"] > table["end_time"])).all()
    assert (table["clock"] == np.minimum(table["time"], table["end_time"])).all()
    assert table["X"].dtype == "int64"
    survival = runs.survival().query("population == 'X'")
    observed = [(runs.outcomes()["end_time"] >= time).sum() for time in runs.times]
    assert survival["at_risk"].tolist() == observed
    assert runs.extinction()["escaped"].sum() == 0
    assert "stopped)" in repr(runs)


def test_a_condition_that_holds_at_the_start(method):
    runs = evosim.simulate(CULTURE.with_values(full=1), replicates=3, seed=1, method=method)
    assert (
        runs.outcomes()[["status", "events", "end_time"]].values.tolist()
        == [["stopped", 0, 0.0]] * 3
    )


def test_a_stop_comes_before_a_bad_rate_and_after_the_ceiling():
    assert set(evosim.simulate(CULTURE.with_values(b=-1, full=1), seed=1).outcomes()["status"]) == {
        "stopped"
    }
    low = evosim.Model.from_dict({**evosim.formats.toml.parse_toml(CULTURE.source), "ceiling": 99})
    with pytest.warns(evosim.EvosimWarning, match="escaped"):
        assert set(evosim.simulate(low, seed=1).outcomes()["status"]) == {"escaped"}


def test_another_threshold_needs_no_other_kernel():
    sources = {
        direct_source(build_program(with_until(CULTURE, f"X >= {full}"))) for full in (10, 1e6)
    }
    assert len(sources) == 1


def test_the_argument_replaces_or_removes_the_condition():
    assert with_until(CULTURE.with_values(b=2), "M > 0").until == "M > 0"
    assert with_until(CULTURE.with_values(b=2), "M > 0").parameters["b"] == 2
    assert with_until(with_until(CULTURE, ""), "M > 0").until == "M > 0"
    assert with_until(CULTURE, "").until is None


@pytest.mark.parametrize(
    ("until", "message"),
    [
        (100, "use t_end"),
        ("100", "no condition"),
        ("cells", "no condition"),
        ("Z > 1", "Z"),
        ("clock == 3", "equality"),
        ("X > normal(0, 1)", "normal"),
    ],
)
def test_bad_conditions(until, message):
    with pytest.raises((evosim.UsageError, evosim.ModelError), match=message):
        evosim.simulate(CULTURE, until=until)


def test_interventions_act_first_and_time_may_decide(method):
    diluted = model(
        "X+1 @ X",
        X=1,
        settings={
            "interventions": [{"when": "X >= 20", "set": {"X": "10"}}],
            "until": "X >= 20 or (t >= 9 and X == 15)",
        },
    )
    runs = evosim.simulate(diluted, 20, replicates=50, seed=4, method=method)
    assert set(final(runs, "X")) == {15}
    assert runs.outcomes()["end_time"].min() == pytest.approx(9, abs=1e-12)


def test_saving_and_continuing(tmp_path):
    first = evosim.simulate(CULTURE, 4, replicates=3000, seed=5, points=2)
    first.save(tmp_path / "runs.parquet")
    read = evosim.read(tmp_path / "runs.parquet")
    pd.testing.assert_frame_equal(read.to_frame(), first.to_frame())
    pd.testing.assert_frame_equal(read.outcomes(), first.outcomes())
    later = evosim.simulate(CULTURE, 40, start=read, seed=5, points=2)
    assert passage_fit(later.outcomes()["end_time"], 1, 100) > SIGNIFICANCE
    assert (final(later, "clock") == later.outcomes()["end_time"]).all()


def test_sweeps_and_the_command_line(tmp_path):
    free = with_until(CULTURE, "")
    swept = evosim.sweep(free, {"full": [5, 50]}, until="X >= full", replicates=20, seed=6)
    alone = evosim.simulate(CULTURE.with_values(full=50), replicates=20, seed=6)
    pd.testing.assert_frame_equal(swept.runs(full=50).outcomes(), alone.outcomes())
    pd.testing.assert_frame_equal(swept.runs(full=50).to_frame(), alone.to_frame())
    assert swept.extinction()["escaped"].sum() == 0
    (tmp_path / "free.toml").write_text(free.source)
    arguments = ["run", str(tmp_path / "free.toml"), "--until", "X >= full"]
    assert "100 stopped" in CliRunner().invoke(main, arguments).output


@pytest.mark.parametrize("kind", ["genotypes", "individuals"])
@pytest.mark.slow
def test_first_passage_with_species(kind):
    first = evosim.simulate(species(kind), 3, replicates=600, seed=7, points=3)
    later = evosim.simulate(species(kind), 30, start=first, seed=7, points=3)
    ends = later.outcomes()["end_time"]
    assert 100 < (first.outcomes()["status"] == "stopped").sum() < 500
    assert passage_fit(ends, 1, 20) > SIGNIFICANCE
    assert set(final(later, "X")) == {20}
    assert (final(later, "clock") == ends).all()
    if kind == "individuals":
        assert (later.individuals().groupby("replicate")["age"].max() == ends).all()
    else:
        assert later.genotypes(counts=True).query("time == 30")["X"].tolist() == [20] * 600
        assert later.tree_sequence(0).nodes_time.tolist() == [ends[0]]


def test_leaping_genotypes_do_not_overshoot():
    culture = species("genotypes").with_values(first=1000, full=200_000)
    runs = evosim.simulate(culture, 30, replicates=60, seed=8, points=2, method="tau")
    assert set(final(runs, "X")) == {200_000}
    assert runs.outcomes()["end_time"].mean() == pytest.approx(np.log(200), rel=0.01)


@pytest.mark.parametrize("until", ["X >= full", "X == full", "cells > full and t > 1"])
def test_the_ode_stops_too(until):
    table = evosim.ode(CULTURE, 8, points=9, until=until)
    assert table.attrs == {"status": "stopped", "end_time": pytest.approx(np.log(100))}
    np.testing.assert_allclose(table["X"], np.minimum(np.exp(table["time"]), 100), rtol=1e-7)
    np.testing.assert_allclose(table["clock"], np.minimum(table["time"], np.log(100)))
    assert evosim.ode(CULTURE, 4).attrs["status"] == "completed"
    assert evosim.ode(CULTURE.with_values(full=1)).attrs == {"status": "stopped", "end_time": 0}


def test_in_the_ode_interventions_act_first():
    interventions = [{"when": "X >= 20", "set": {"X": "10"}}]
    diluted = model("X+1 @ X", X=1, settings={"interventions": interventions})
    table = evosim.ode(diluted, 9, until="X >= 20 or t >= 5")
    assert table.attrs == {"status": "stopped", "end_time": pytest.approx(5)}


def test_theory_describes_the_rates_alone():
    logistic = model("X+1 @ X", "X-1 @ X^2/50", X=1, settings={"until": "X >= 20"})
    assert max(evosim.equilibria(logistic)["X"]) == pytest.approx(50)


@pytest.mark.parametrize(
    "refusing",
    [
        lambda: evosim.compare(evosim.simulate(CULTURE, seed=1)),
        lambda: evosim.convergence(CULTURE),
        lambda: evosim.noise(CULTURE),
        lambda: evosim.ode(species("genotypes"), 1),
        CULTURE.to_sbml,
    ],
)
def test_what_cannot_stop_says_so(refusing):
    with pytest.raises(evosim.UsageError, match="`until`"):
        refusing()


def test_establishment_of_a_derived_value():
    culture, options = CULTURE.with_values(u=0.01), {"replicates": 300, "seed": 9, "points": 2}
    runs = evosim.simulate(culture, **options)
    with_mutants = np.count_nonzero(final(runs, "M"))
    assert 100 < with_mutants < 250
    assert runs.establishment("cells", 101)["established"].item() == with_mutants
    assert runs.establishment("cells")["probability"].item() == 1
    swept = evosim.sweep(culture, {"u": [0, 0.01]}, paths=False, **options)
    assert swept.establishment("cells", 101)["established"].tolist() == [0, with_mutants]

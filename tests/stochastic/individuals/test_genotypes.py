"""The engines for genotypes, against the engines without them and against theory."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from genotype_models import PAIRWISE, SEPARABLE, clones, coevolution, variant
from helpers import SIGNIFICANCE, Z_LIMIT, assert_leaping_matches, final, fit, model, z_of_mean
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import evosim
from evosim import EvosimWarning, SimulationError
from evosim.stochastic.individuals import replicate
from evosim.stochastic.individuals.leaping import planning
from evosim.stochastic.individuals.leaping.leaper import Leaper
from evosim.stochastic.individuals.plan import Plan


@pytest.fixture
def leaps(monkeypatch):
    """Leap whether or not it pays, and count the leaps."""
    taken, leap = [], Leaper._leap
    monkeypatch.setattr(planning, "COST", 100)
    monkeypatch.setattr(planning, "COST_PER_GENOTYPE", 0)
    monkeypatch.setattr(Leaper, "_leap", lambda *args: (taken.append(1), leap(*args))[1])
    return taken


def needs_no_pass(source):
    return all(channel.trigger.estimate for channel in Plan(source, 1).channels)


def run(source, t_end, replicates, **options):
    return evosim.simulate(
        source, t_end, replicates=replicates, **({"points": 2, "seed": 1, "workers": 1} | options)
    )


def agree(first, second):
    """The test of the means is the more sensitive to a small error in a rate."""
    tests = stats.ks_2samp(first, second), stats.ttest_ind(first, second)
    return all(test.pvalue > SIGNIFICANCE for test in tests)


def of_genotype(runs, genotype, name="x"):
    last = runs.genotypes().query(f"genotype == {genotype} and time == {runs.times[-1]}")
    return last.set_index("replicate")[name].reindex(range(runs.replicates), fill_value=0)


@pytest.mark.slow
def test_two_founders_without_mutation_are_size_refuge():
    founders = [{"theta": 0.2, "x": 400}, {"theta": 0.6, "x": 20}]
    ours = variant("evolving_refuge", founders).with_values(mu=0, K=2000, p=0.008, q=0.1)
    rates = {f"r{i}": 1.655 * (1 - 0.8 * theta**2) for i, theta in ((1, 0.2), (2, 0.6))}
    plain = evosim.load("size_refuge").with_values(
        theta2=0.6, gamma=0.4, mu=0, K=2000, p=0.008, q=0.1, x2=20, **rates
    )
    split, whole = run(ours, 5, 4000), run(plain, 5, 20_000, seed=2)
    assert agree(of_genotype(split, 0), final(whole, "x1"))
    assert agree(of_genotype(split, 1), final(whole, "x2"))
    assert agree(final(split, "y"), final(whole, "y"))
    # The resident feels a 2% error in p nearly three times as much as the predator does.
    wrong = run(plain.with_values(p=0.00816), 5, 20_000)
    assert not agree(of_genotype(split, 0), final(wrong, "x1"))
    limits = evosim.ode(ours, 5), evosim.ode(plain, 5)
    np.testing.assert_allclose(
        limits[0][["x", "y", "hidden"]], limits[1][["x_T", "y", "hidden"]], rtol=1e-7
    )


@pytest.mark.slow
def test_one_founder_is_best_response_inherit():
    ours, plain = (
        evosim.load("evolving_best_response", "fig3a"),
        evosim.load("best_response_inherit"),
    )
    split, whole = run(ours, 4, 2500, size=200), run(plain, 4, 20_000, size=200, seed=2)
    assert all(agree(final(split, name), final(whole, name)) for name in ("exposed", "hidden", "C"))
    # This error moves the exposed prey by six standard errors, and the others by too few to see.
    wrong = run(plain.with_values(r1=1.02), 4, 20_000, size=200, seed=2)
    assert not agree(final(split, "exposed"), final(wrong, "exposed"))
    np.testing.assert_allclose(
        *(evosim.ode(m, 4)[["R", "C", "u"]] for m in (ours, plain)), rtol=1e-6
    )


@pytest.mark.slow
def test_a_rare_mutant_establishes_as_a_branching_process():
    """Residents hold the death rate at 1. By t = 6 the mutant is gone, or safe but still rare."""
    runs = run(clones([{"b": 1, "x": 200}, {"b": 2, "x": 1}]), 6, 20_000)
    survival = 1 / (2 - np.exp(-6))
    assert abs(z_of_mean(of_genotype(runs, 1) > 0, survival)) < Z_LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("crowding", ["c*sum(x)", "abs(sum(c*x*tanh(99 + b*sum(x))))"])
def test_a_neutral_genotype_fixes_with_its_initial_frequency(crowding):
    """The second form is the same rate, written so that it needs the slow path."""
    source = clones([{"b": 3, "x": 6}, {"b": 3, "x": 24}], crowding=crowding, d=0, c=0.1)
    assert needs_no_pass(source) == (crowding == "c*sum(x)")
    runs = run(source, 100, 3000)
    richness = runs.diversity().query("time == 100")["richness"]
    assert (richness == 1).mean() > 0.995
    assert abs(z_of_mean(of_genotype(runs, 0) > 0, 0.2)) < Z_LIMIT


@pytest.mark.slow
def test_random_partners_and_passes_give_the_same_coevolution():
    fast = coevolution(SEPARABLE)
    document = tomllib.loads(coevolution(PAIRWISE).source)
    document["derived"]["eaten"] = f"x*abs(sum(y*{PAIRWISE}))/40"
    slow = evosim.Model.from_dict(document)
    assert [needs_no_pass(m) for m in (fast, slow)] == [True, False]
    first, second = run(fast, 2, 5000), run(slow, 2, 5000, seed=2)
    assert all(agree(final(first, name), final(second, name)) for name in ("x", "h", "y", "dead"))
    for trait in fast.traits:
        means = (
            r.diversity().query(f"trait == '{trait}' and time == 2")["mean"].dropna()
            for r in (first, second)
        )
        assert agree(*means)


@pytest.mark.slow
def test_coevolving_founders_match_the_same_model_written_out():
    split = coevolution(SEPARABLE, prey=[{"a": 0.6, "k": 1, "x": 30}], mu=0)
    events = [
        "X+1 @ 2*X",
        "X-1 @ X*(X + H)/100 + X*(0.955*P + 1.2*Q)/40",
        "X-1, H+1 @ X*(P + Q > 12)",
        "X+1, H-1 @ H",
        *(f"{y}+1 @ {y}*X*{match}/60" for y, match in (("P", 0.955), ("Q", 1.2))),
        *(f"{y}-1 @ 0.5*{y}" for y in "PQ"),
    ]
    ours, plain = run(split, 3, 5000), run(model(*events, X=30, H=0, P=10, Q=5), 3, 50_000, seed=2)
    assert all(agree(final(ours, name), final(plain, name.upper())) for name in "xh")
    assert agree(of_genotype(ours, 2, "y"), final(plain, "Q"))


@pytest.mark.slow
def test_rates_that_are_not_proportional_to_a_genotypes_density():
    """Crowding within each genotype, two at a time, against the same for one population."""
    founders = [{"b": 2, "x": 9}, {"b": 3, "x": 40}]
    document = {
        "genotypes": {
            "cells": {"populations": ["x"], "traits": {"b": [0, 3]}, "founders": founders}
        },
        "events": {
            "birth": {"rate": "b*x", "change": {"x": 1}},
            "fight": {"rate": "x^2/20", "change": {"x": -2}},
        },
    }
    ours = run(evosim.Model.from_dict(document), 1, 10_000)
    plain = run(model("X+1 @ 2*X", "X-2 @ X^2/20", X=9), 1, 50_000, seed=2)
    assert agree(of_genotype(ours, 0), final(plain, "X"))


def test_a_loose_bound_costs_time_but_not_accuracy():
    """Millions of idle individuals, beside one whose rate is a billion times theirs."""
    source = clones([{"b": 1e-9, "x": 3e6}, {"b": 1, "x": 1}], d=0)
    grown = of_genotype(run(source, 1, 300), 1) - 1
    assert fit(grown, stats.nbinom.pmf(np.arange(200), 1, np.exp(-1))) > SIGNIFICANCE


@pytest.mark.parametrize(
    ("mutate", "law"),
    [
        ("normal(b, 0.2)", stats.norm(1, 0.2)),
        ("lognormal(log(b), 0.2)", stats.lognorm(0.2)),
        ("uniform(b/2, 2*b)", stats.uniform(0.5, 1.5)),
    ],
)
def test_mutants_follow_their_law(mutate, law):
    runs = run(clones([{"b": 1, "x": 1e6}], mutate, mu=20, d=0), 0.001, 1)
    children = runs.genealogy().query("parent == 0")["b"]
    assert len(children) > 19_000
    assert stats.kstest(children, law.cdf).pvalue > SIGNIFICANCE


def test_choices_are_even_and_clipped():
    runs = run(clones([{"b": 1, "x": 1e6}], "choice(-5, b + 1, 7)", mu=20, d=0), 0.001, 1)
    counts = runs.genealogy().query("parent == 0")["b"].value_counts()
    assert set(counts.index) == {0, 2, 3}
    assert stats.chisquare(counts).pvalue > SIGNIFICANCE


@pytest.mark.slow
def test_leaping_matches_exact_with_rare_mutants_among_common_genotypes(leaps):
    source = clones([{"b": 2, "x": 3000}, {"b": 2.6, "x": 20}], c=1e-4, mu=0.002, sigma=0.3)
    exact, leaped = run(source, 3, 1500), run(source, 3, 60, method="tau", seed=2)
    assert len(leaps) > 60 * 10
    assert_leaping_matches(exact, leaped, ["x", "mean_b"])
    assert agree(of_genotype(exact, 1), of_genotype(leaped, 1))
    assert agree(*(r.diversity().query("time == 3")["richness"] for r in (exact, leaped)))


def test_leaping_error_falls_at_second_order():
    source = clones([{"b": 2, "x": 1e10}, {"b": 3, "x": 1e10}], c=1e-11)
    limit = evosim.ode(source, 1)["x"].iloc[-1]
    errors = [
        final(run(source, 1, 30, method="tau", dt=dt), "x").mean() - limit for dt in (0.1, 0.05)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)
    assert final(run(source, 1, 3, method="tau"), "x").mean() == pytest.approx(limit, rel=0.002)


@pytest.mark.slow
def test_leaping_matches_exact_across_thresholds(leaps):
    source = evosim.load("evolving_best_response").with_values(mu=0.0005)
    exact = run(source, 4, 1000, points=9, size=5000)
    leaped = run(source, 4, 30, points=9, size=5000, method="tau", seed=2)
    assert len(leaps) > 30 * 20
    assert_leaping_matches(exact, leaped, source.populations)


@pytest.mark.slow
def test_a_failed_leap_is_replayed_exactly(leaps, monkeypatch):
    monkeypatch.setattr(Leaper, "_try_to_fire", lambda *_: False)
    runs = run(clones([{"b": 0, "x": 2000}]), 1, 300, method="tau", dt=0.25)
    assert leaps
    assert fit(final(runs, "x"), stats.binom.pmf(np.arange(2001), 2000, np.exp(-1))) > SIGNIFICANCE


sources = st.builds(
    coevolution(SEPARABLE).with_values,
    mu=st.sampled_from([0, 0.01, 1]),
    x=st.sampled_from([0, 3, 900]),
    y=st.sampled_from([0, 3, 90]),
)
methods = st.sampled_from(["exact", "tau"])


@settings(max_examples=30)
@given(sources, methods, st.integers(0, 2**32))
def test_the_books_balance_and_the_genealogy_is_a_forest(leaps, source, method, seed):
    runs = run(source, 1, 3, points=5, method=method, seed=seed)
    census, totals = (
        runs.genotypes(counts=True),
        runs.to_frame(counts=True).set_index(["replicate", "time"]),
    )
    summed = census.groupby(["replicate", "time"])[list("xhy")].sum()
    pd.testing.assert_frame_equal(summed.reindex(totals.index, fill_value=0), totals[list("xhy")])
    assert (census[list("xhy")] >= 0).all(axis=None)
    assert (census[list("xhy")].sum(axis=1) > 0).all()
    assert (census["born"] <= census["time"]).all()

    genealogy = runs.genealogy()
    for trait, bounds in source.traits.items():
        assert genealogy[trait].dropna().between(*bounds).all()
    pairs = genealogy.merge(
        genealogy, left_on=["replicate", "parent"], right_on=["replicate", "genotype"]
    )
    assert len(pairs) == len(genealogy) - 3 * 4  # all but the founders have their parent there
    assert ((pairs["born_y"] < pairs["born_x"]) & (pairs["species_x"] == pairs["species_y"])).all()
    # Pruning keeps nothing that is not a founder, recorded, or a parent.
    for number, own in genealogy.groupby("replicate"):
        needed = {
            0,
            1,
            2,
            3,
            *census.query(f"replicate == {number}")["genotype"],
            *own["parent"],
        }
        assert set(own["genotype"]) <= needed


@settings(max_examples=10)
@given(methods, st.floats(0.1, 3), st.integers(0, 2**32))
def test_every_mutation_founds_one_genotype(leaps, method, mu, seed):
    """Nobody dies here, so nothing is pruned. The workspace must grow, too."""
    runs = run(clones([{"b": 1, "x": 2000}], mu=mu, d=0), 0.5, 2, method=method, seed=seed)
    founded = runs.genealogy().groupby("replicate").size() - 1
    assert list(founded) == list(runs.event_counts()["mutant"])
    assert list(final(runs, "x")) == list(2000 + runs.outcomes()["events"])


@settings(max_examples=10)
@given(sources, methods, st.integers(1, 300))
def test_results_do_not_depend_on_workers_batches_or_recording(leaps, source, method, budget):
    usual = run(source, 1, 5, method=method, workers=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(replicate, "_BUDGET", budget)
        other = run(source, 1, 5, method=method, workers=5)
    for table in ("to_frame", "outcomes", "event_counts", "diversity", "genotypes", "genealogy"):
        pd.testing.assert_frame_equal(
            *(getattr(r, table)() for r in (usual, other)), check_exact=True
        )
    bare = run(source, 1, 5, method=method, genotypes=False)
    pd.testing.assert_frame_equal(usual.diversity(), bare.diversity(), check_exact=True)


def test_faults_name_the_genotype(method):
    with pytest.raises(SimulationError, match=r"'birth'.* negative .* genotype with b = -0\.\d"):
        run(clones([{"b": 0.1, "x": 50}], bounds=(-1, 3), mu=2), 5, 2, method=method)
    with pytest.raises(SimulationError, match=r"mutation of event 'mutant'.*b = 1\b"):
        run(clones([{"b": 1, "x": 50}], mu=1, sigma=-1), 5, 2, method=method)


def test_extinction_and_escape(method):
    outcomes = run(clones([{"b": 0, "x": 1}]), 1e9, 2000, method=method).outcomes()
    assert stats.kstest(outcomes["extinction_time_x"], "expon").pvalue > SIGNIFICANCE
    growing = evosim.Model.from_dict(
        tomllib.loads(clones([{"b": 2, "x": 1000}]).source) | {"ceiling": 1e6}
    )
    with pytest.warns(EvosimWarning, match="3 of 3 replicates escaped"):
        runs = run(growing, 10, 3, points=11, method=method)
    assert list(runs.outcomes()["end_time"]) == pytest.approx([np.log(1000)] * 3, abs=0.25)
    assert runs.diversity()["time"].max() == runs.genotypes()["time"].max() <= 7
    with pytest.warns(EvosimWarning, match="escaped at t = 6.907"):
        evosim.ode(growing, 10)


@pytest.mark.slow
def test_protection_settles_or_runs_away():
    settled = evosim.simulate(evosim.load("evolving_refuge", "settles"), 3000, replicates=2, seed=1)
    assert settled.to_frame().query("time >= 2000")["mean_theta"].mean() == pytest.approx(
        0.345, abs=0.015
    )
    runaway = evosim.simulate(evosim.load("evolving_refuge", "runaway"), replicates=2, seed=1)
    assert runaway.outcomes()["extinction_time_y"].notna().all()


@pytest.mark.slow
def test_best_responders_persist_and_both_traits_evolve():
    runs = evosim.simulate(evosim.load("evolving_best_response"), replicates=40, seed=1)
    assert (final(runs, "C") > 0).all()
    assert final(runs, "mean_theta").mean() > 0.05
    assert final(runs, "mean_k").mean() > 1.3


def test_the_rest_go_on_after_a_species_dies_out():
    """Its list still holds stale entries then, and its traits have no range."""
    cells = {"populations": ["x"], "traits": {"b": [0, 3]}, "founders": [{"b": 2, "x": 1}]}
    document = {
        "genotypes": {"cells": cells},
        "populations": {"y": 0, "z": 0},
        "events": {
            "arrival": {"rate": "5", "change": {"y": 1}},
            "death": {"rate": "b*x", "change": {"x": -1}},
            "product": {"rate": "sum(b*x)", "change": {"z": 1}},
        },
    }
    runs = run(evosim.Model.from_dict(document), 10, 2000)
    assert fit(final(runs, "y"), stats.poisson.pmf(np.arange(200), 50)) > SIGNIFICANCE

"""Turns between leaping and the exact engine. Many other tests also run `relayed`."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from helpers import SIGNIFICANCE, Z_LIMIT, birth_death, final, fit, model, z_of_mean
from scipy import stats

import evosim
from evosim.stochastic import relay
from evosim.stochastic.leaping import workspace


def leap(source, t_end, replicates, **options):
    """The runs, and how many turns they took."""
    options = {"points": 2, "seed": 1, "method": "tau"} | options
    with mock.patch.object(relay, "key_for_turn", wraps=relay.key_for_turn) as keys:
        return evosim.simulate(source, t_end, replicates=replicates, **options), keys.call_count


@pytest.fixture
def _no_leaps():
    """Then every event is exact, whichever engine fires it."""
    with mock.patch.object(workspace, "_COST", np.inf):
        yield


def seasonal(**values):
    """The parameter that an intervention sets, and the condition's truth, must be carried over."""
    settings = {
        "interventions": [
            {"at": 0.5, "set": {"inflow": "2*inflow"}},
            {"when": "X > 0", "set": {"alarms": "alarms + 1"}},
        ]
    }
    values = {"X": 0, "inflow": 0, "birth": 0, "alarms": 0} | values
    return model("X+1 @ inflow*(1 + sin(9*t)) + birth*X", settings=settings, **values)


@pytest.mark.usefixtures("short_turns", "_no_leaps")
@pytest.mark.parametrize(("start", "t_end"), [(3, 60), (400, 1.5)])
def test_turns_keep_the_law_of_the_master_equation(start, t_end):
    """The small population comes back from the direct kernel, and the large one from blocks."""
    runs, turns = leap(birth_death(X=start, inflow=start, death=1), t_end, 20_000, points=4)
    assert turns > 5
    paths = runs.to_frame()["X"].to_numpy().reshape(-1, 4)

    def law(time, inflow):
        survival, support = np.exp(-time), np.arange(1000)
        newcomers = stats.poisson.pmf(support, inflow * (1 - survival))
        return np.convolve(stats.binom.pmf(support, start, survival), newcomers)

    for sample, time in zip(paths.T[1:], runs.times[1:], strict=True):
        assert fit(sample, law(time, start)) > SIGNIFICANCE
        assert fit(sample, law(time, 1.05 * start)) < SIGNIFICANCE
    # One event gained or lost at each turn would show here.
    fired = runs.event_counts()
    assert abs(z_of_mean(fired["e0"], start * t_end)) < Z_LIMIT
    assert abs(z_of_mean(fired["e0"], start * t_end + 1)) > Z_LIMIT
    assert (paths[:, -1] == start + fired["e0"] - fired["e1"]).all()


@pytest.mark.usefixtures("short_turns", "_no_leaps")
def test_extinction_times_pass_from_engine_to_engine():
    runs, turns = leap(birth_death(X=300, death=1), 40, 5000)
    assert turns > 2
    times = runs.outcomes()["extinction_time_X"]
    assert stats.kstest(times, lambda t: (1 - np.exp(-t)) ** 300).pvalue > SIGNIFICANCE
    assert stats.kstest(times, lambda t: (1 - np.exp(-t)) ** 360).pvalue < SIGNIFICANCE


@pytest.mark.usefixtures("short_turns", "_no_leaps")
def test_turns_keep_the_law_with_a_season_and_interventions():
    runs, turns = leap(seasonal(inflow=300), 1, 20_000, points=12)
    assert turns > 4

    def exposure(time):
        return time + (1 - np.cos(9 * time)) / 9

    mean = 300 * (2 * exposure(1) - exposure(0.5))
    assert fit(final(runs, "X"), stats.poisson.pmf(np.arange(1500), mean)) > SIGNIFICANCE
    assert abs(z_of_mean(final(runs, "X"), mean)) < Z_LIMIT
    assert abs(z_of_mean(final(runs, "X"), mean + 1)) > Z_LIMIT
    assert set(final(runs, "alarms")) == {1}


@pytest.mark.parametrize("source", [birth_death, seasonal])
def test_a_population_that_outgrows_the_exact_engine_comes_back_to_leap(source):
    """Its 1e10 events would otherwise take minutes, with no output on the way."""
    runs, turns = leap(source(X=1, birth=1), 23, 300)
    assert turns > 2
    assert stats.kstest(final(runs, "X") / np.exp(23), "expon").pvalue > SIGNIFICANCE


def test_only_runs_whose_leaps_do_not_pay_go_to_the_exact_engine():
    assert leap(birth_death(X=1e6, inflow=1e6, death=1), 1000, 10)[1] == 1
    runs, turns = leap(birth_death(X=5, inflow=5, death=1), 100_000, 10)
    assert runs.outcomes()["events"].min() > 900_000
    assert 2 <= turns <= 12


@pytest.mark.usefixtures("short_turns")
@pytest.mark.parametrize("source", [birth_death, seasonal])
def test_a_replicate_takes_its_turns_whatever_the_others_do(source):
    subject = source(X=1, inflow=2, birth=1)
    many, turns = leap(subject, 9, 70, points=10, workers=1)
    assert turns > 2
    for replicates, workers in ((1, 1), (40, 3)):
        few = leap(subject, 9, replicates, points=10, workers=workers)[0].to_frame()
        pd.testing.assert_frame_equal(few, many.to_frame().head(len(few)), check_exact=True)

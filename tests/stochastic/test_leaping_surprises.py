"""Leaping where something appears during a step that its start does not show."""

import numba
import numpy as np
import pytest
from helpers import SIGNIFICANCE, Z_LIMIT, assert_leaping_matches, final, fit, model, z_of_mean
from scipy import integrate, stats

import evosim
from evosim.jit.lanes import seed_lane
from evosim.jit.random import seed_key
from evosim.stochastic.leaping import limits
from evosim.stochastic.leaping.quick_poisson import STREAM_LENGTH, quick_binomial

pytestmark = pytest.mark.usefixtures("leaping_alone")


def leap(source, t_end, replicates, **options):
    options = {"points": 2, "seed": 1, "method": "tau"} | options
    return evosim.simulate(source, t_end, replicates=replicates, **options)


def spores(**values):
    """Spores arrive, ripen and germinate; the pathogen Y turns hosts into itself."""
    events = (
        "S+1 @ arrival",
        "S-1, R+1 @ ripening*S",
        "R-1, Y+1 @ germination*R",
        "X-1 @ attack*X*Y",
        "Y+1 @ gain*attack*X*Y",
        "Y-1 @ loss*Y",
        "X+1 @ turnover*X",
        "X-1 @ turnover*X^2/k",
    )
    defaults = {"X": 10_000, "S": 0, "R": 0, "Y": 0, "arrival": 0.05, "ripening": 0.1}
    defaults |= {"germination": 100, "attack": 1e-3, "gain": 1, "loss": 0.01}
    return model(*events, **(defaults | {"turnover": 0.01, "k": 10_000} | values))


def test_an_absent_pathogen_takes_no_more_hosts_than_there_are():
    leaped = leap(spores(), 50, 1000)
    assert final(leaped, "Y").max() < 12_000
    assert_leaping_matches(leap(spores(), 50, 1000, method="exact"), leaped, ["X", "Y"])


@pytest.mark.parametrize("options", [{}, {"dt": 1}])
def test_hosts_decline_from_the_moment_that_a_pathogen_appears(options):
    """One spore may germinate, and the hosts' count tells when it did."""
    values = {"arrival": 0, "germination": 0.2, "gain": 0, "loss": 0, "turnover": 1e-4}
    source = spores(X=1e9, k=1e9, R=1, attack=0.01, **values)
    runs = leap(source, 1, 20_000, **options)
    infected = final(runs, "Y") == 1
    appeared = 1 + np.log(final(runs, "X")[infected] / 1e9) / 0.01
    assert stats.binomtest(infected.sum(), 20_000, 1 - np.exp(-0.2)).pvalue > SIGNIFICANCE
    assert stats.kstest(appeared, stats.truncexpon(0.2, scale=5).cdf).pvalue > SIGNIFICANCE


def test_a_newcomer_that_tips_a_fast_balance_is_felt_at_once():
    """Y changes a rate by only a hundredth, but that is the whole of the net growth."""
    source = model("Y+1 @ 0.5*(Y < 1)", "X+1 @ 100*X", "X-1 @ (100 + Y)*X", X=1e9, Y=0)
    runs = leap(source, 2, 4000)
    appeared = 2 + np.log(final(runs, "X")[final(runs, "Y") == 1] / 1e9)
    assert stats.kstest(appeared, stats.truncexpon(1, scale=2).cdf).pvalue > SIGNIFICANCE


def test_an_intervention_acts_when_a_rare_population_crosses_its_threshold():
    stop = {"interventions": [{"when": "Y >= 3", "set": {"b": 0}}]}
    source = model("Y+1 @ 1", "X+1 @ b", X=1e9, Y=0, b=1e6, settings=stop)
    acted = (final(leap(source, 40, 4000), "X") - 1e9) / 1e6
    assert stats.kstest(acted, stats.gamma(3).cdf).pvalue > SIGNIFICANCE


STEEP = {
    "tanh": "0.98*(1 + tanh((X - 2e5)/100))/2",
    "logistic": "0.98/(1 + exp((2e5 - X)/200))",
    "hill": "0.98*(X/2e5)^400/(1 + (X/2e5)^400)",
    "root": "0.49*(1 + (X - 2e5)/sqrt((X - 2e5)^2 + 1e4))",
    "narrow bump": "2*exp(-((X - 2e5)/300)^2)",
    "logit": "1.5*exp(X/500)/(exp(X/500) + exp(400))",
}


@pytest.mark.parametrize(
    "shape",
    [name if name == "tanh" else pytest.param(name, marks=pytest.mark.slow) for name in STEEP],
)
def test_growth_stops_at_a_steep_smooth_threshold(shape):
    """At these counts the ODE is within a thousandth of the truth."""
    source = model("X+1 @ X", f"X-1 @ X*{STEEP[shape]}", X=1e5)
    scope = {"tanh": np.tanh, "exp": np.exp, "sqrt": np.sqrt}

    def growth(_, x):
        return x * (1 - eval(STEEP[shape].replace("^", "**"), scope, {"X": x}))

    limit = integrate.solve_ivp(growth, (0, 2), [1e5], "LSODA", max_step=5e-4, rtol=1e-8).y[0, -1]
    assert final(leap(source, 2, 100), "X").mean() == pytest.approx(limit, rel=0.003)


def test_a_rate_that_starts_at_the_bottom_of_a_trough():
    source = model("X+1 @ 1e6", "Y+1 @ 1e9*(1 + ((X - 1e9)/1e5)^2)", X=1e9, Y=1e11)
    gained = final(leap(source, 1, 200), "Y").mean() - 1e11
    assert gained == pytest.approx(1e9 * (1 + 100 / 3), rel=0.01)


def test_a_threshold_that_a_value_sits_on_for_good_does_not_stop_the_leaps():
    source = model("X+1 @ X", "Y+1 @ X*max(0, 1 - X/(X + Y))", X=1e10, Y=0)
    assert final(leap(source, 1, 10), "X") == pytest.approx(1e10 * np.e, rel=0.01)


def seasons(**values):
    events = (
        "X+1 @ b*X*(1 + wobble*cos(2*pi*t) + blip*(t % 1 < 0.1))",
        "X-1 @ b*X",
        "X-1000 @ bolt*exp(-((t - 2.3)/1e-6)^2)/1e-6",
    )
    defaults = {"X": 1e6, "b": 0.01, "wobble": 0, "blip": 0, "bolt": 0}
    return model(*events, **(defaults | values))


@pytest.mark.slow
def test_a_rare_event_in_a_brief_pulse_is_not_missed():
    counts = leap(seasons(bolt=0.025), 4, 2000).event_counts()["e2"]
    assert abs(z_of_mean(counts, 0.025 * np.sqrt(np.pi))) < Z_LIMIT


def test_a_rare_seasonal_event_is_not_sampled_always_in_one_season():
    source = model("X+1 @ 0.01*X", "X-1 @ 0.01*X", "X-1000 @ 0.02*(1 + cos(2*pi*t))", X=1e6)
    counts = leap(source, 100, 200, points=101).event_counts()["e2"]
    assert abs(z_of_mean(counts, 2)) < Z_LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(("values", "growth"), [({"wobble": 0.009}, 0), ({"blip": 0.015}, 0.15)])
def test_seasons_that_are_smaller_than_the_tolerance_do_not_add_up(values, growth):
    runs = leap(seasons(X=1e10, b=1, **values), 100, 3, points=101)
    assert final(runs, "X") == pytest.approx(1e10 * np.exp(growth), rel=0.005)


@numba.njit
def _binomials(key, trials, chance):
    stream = np.zeros(STREAM_LENGTH)
    seed_lane(stream, 0, key, 0)
    return np.array([quick_binomial(stream, trials, chance) for _ in range(50_000)])


@pytest.mark.parametrize(("trials", "chance"), [(3, 0.4), (40, 0.9), (5000, 0.002), (300, 0.85)])
def test_the_part_of_a_leap_that_is_taken_back_is_binomial(trials, chance):
    sample = _binomials(seed_key(1), float(trials), chance)
    assert fit(sample, stats.binom.pmf(np.arange(trials + 1), trials, chance)) > SIGNIFICANCE


def test_the_limits_work_in_plain_python_where_nothing_changes():
    assert limits.accurate_step(0.01, 0.0, 0.0, 0.0) == np.inf
    assert limits.accurate_step(0.01, 1.0, 0.0, 0.0) == pytest.approx(0.25)
    assert limits.rare_growth_step(32.0, 0.0) == np.inf
    assert not limits.may_switch(limits.THRESHOLD, np.nan, np.nan)

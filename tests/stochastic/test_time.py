"""Rates that use the time: exactly, by leaping and in the ODE."""

import numpy as np
import pytest
from helpers import SIGNIFICANCE, Z_LIMIT, assert_leaping_matches, final, fit, model, z_of_mean
from scipy import integrate, special, stats

import evosim


@pytest.fixture
def method(method_or_relay):
    return method_or_relay


def forced(X=0, size=1, **given):
    """One structure, and so one compilation, for many tests."""
    values = dict.fromkeys(["ramp", "wave", "pulse", "late", "death", "hazard"], 0)
    return model(
        "X+1 @ ramp*t + wave*(1 + sin(w*t))"
        " + pulse*exp(-((t - 7)/0.001)^2) + (late if t > 9 else 0)",
        "X-1 @ (death + hazard*t)*X",
        X=X,
        settings={"size": size},
        **values | {"w": 1} | given,
    )


INFLOWS = [
    ({"ramp": 1}, 50),
    ({"wave": 3}, 3 * (11 - np.cos(10))),
    ({"wave": 3, "w": 200}, 30 + 3 * (1 - np.cos(2000)) / 200),
    ({"pulse": 1e4}, 10 * np.sqrt(np.pi)),
    ({"late": 20}, 20),
]


@pytest.mark.parametrize(("values", "mean"), INFLOWS)
@pytest.mark.slow
def test_arrivals_are_poisson_with_the_integral_of_the_rate(values, mean, method):
    replicates = 1000 if "w" in values else 20_000
    runs = evosim.simulate(
        forced(**values), times=[0, 10], replicates=replicates, seed=1, method=method
    )
    assert fit(final(runs, "X"), stats.poisson.pmf(np.arange(200), mean)) > SIGNIFICANCE
    assert (runs.event_counts()["e0"] == final(runs, "X")).all()


@pytest.mark.parametrize(("values", "mean"), INFLOWS)
def test_the_ode_overlooks_no_pulse(values, mean):
    assert evosim.ode(forced(**values), times=[0, 10])["X"][1] == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize(("values", "mean"), INFLOWS)
def test_long_leaps_overlook_no_pulse(values, mean):
    runs = evosim.simulate(
        forced(1, size=1e7, **values), times=[0, 10], replicates=3, seed=1, method="tau"
    )
    assert final(runs, "X") == pytest.approx(1 + mean, rel=2e-3)


def test_extinction_times_follow_a_rising_hazard(method):
    runs = evosim.simulate(forced(1, hazard=1), 20, replicates=20_000, seed=2, method=method)
    assert stats.kstest(runs.outcomes()["extinction_time_X"], "rayleigh").pvalue > SIGNIFICANCE


def test_a_seasonal_queue_has_its_poisson_law(method):
    seasonal = forced(wave=2000, death=0.5)
    runs = evosim.simulate(seasonal, times=[0, 6], replicates=3000, seed=3, method=method)
    mean = integrate.quad(lambda t: 2000 * (1 + np.sin(t)) * np.exp((t - 6) / 2), 0, 6)[0]
    assert abs(z_of_mean(final(runs, "X"), mean)) < Z_LIMIT
    assert final(runs, "X").var() == pytest.approx(mean, rel=Z_LIMIT * np.sqrt(2 / 3000))
    assert evosim.ode(seasonal, 6)["X"].iloc[-1] == pytest.approx(mean, rel=1e-8)


def test_a_replicate_does_not_depend_on_the_others(method):
    seasonal = forced(5, wave=30, hazard=0.3)
    one, few, many = (
        evosim.simulate(seasonal, 10, replicates=n, seed=4, method=method, workers=w).to_frame()
        for n, w in ((1, 1), (10, 1), (100, 2))
    )
    assert one.equals(many[: len(one)])
    assert few.equals(many[: len(few)])


def test_a_rate_that_turns_negative_is_reported_though_nothing_fires(method):
    with pytest.raises(evosim.SimulationError, match=r"'e0'.* negative .* at t = 5\.0"):
        evosim.simulate(forced(wave=1e-9, w=0, ramp=-2e-10), times=[0, 10], seed=1, method=method)


def test_time_and_state_may_mix():
    """Only the first arrival is forced, and by a rate whose bounds depend on the count."""
    mixed = model("X+1 @ exp(-(t - 3 - 100*X)^2)", X=0)
    runs = evosim.simulate(mixed, times=[0, 3, 10], replicates=20_000, seed=5)
    arrived = runs.to_frame().query("time == 3")["X"]
    expected = 1 - np.exp(-np.sqrt(np.pi) / 2 * special.erf(3))
    assert abs(z_of_mean(arrived, expected)) < Z_LIMIT


@pytest.mark.slow
def test_a_rate_with_no_bound_is_reported(method):
    with pytest.raises(evosim.SimulationError, match="no bound"):
        evosim.simulate(model("X+1 @ 1 + sqrt(t - t)", X=0), 10, seed=1, method=method)


@pytest.mark.slow
def test_leaping_follows_a_seasonal_predator_and_prey():
    seasonal = model(
        "X+1 @ (1 + 0.5*sin(2*t))*X",
        "X-1 @ X^2/10 + X*Y",
        "Y+1 @ 0.5*X*Y",
        "Y-1 @ (0.5 if t - 5*floor(t/5) < 2.5 else 0.8)*Y",
        X=1,
        Y=1,
        settings={"size": 10_000},
    )
    exact, leaped = (
        evosim.simulate(seasonal, 15, points=7, replicates=1000, seed=6, method=method)
        for method in ("exact", "tau")
    )
    assert_leaping_matches(exact, leaped, ["X", "Y"])
    table = evosim.compare(exact).table
    assert (table["gap"].abs() <= Z_LIMIT * table["sem"] + 1e-3 * table["ode"]).all()


def test_the_ode_slides_along_a_moving_threshold():
    chasing = model("X+1 @ 2 if X < 1 + t else 0", X=0)
    table = evosim.ode(chasing, times=[0, 0.5, 1, 4])
    assert table["X"].to_numpy() == pytest.approx([0, 1, 2, 5], rel=1e-8)

import numpy as np
import pytest
from helpers import SIGNIFICANCE, Z_LIMIT, birth_death, final, fit, model, z_of_mean
from scipy import stats

import evosim

pytestmark = pytest.mark.usefixtures("leaping_alone")


def leap(source, t_end, replicates, **options):
    options = {"points": 2, "seed": 1} | options
    return evosim.simulate(source, t_end, replicates=replicates, method="tau", **options)


def orders(errors):
    return np.log2(np.abs(errors[:-1]) / np.abs(errors[1:]))


def test_the_error_of_the_mean_falls_at_second_order():
    source = evosim.load("social_refuge", "fig4a")
    limit = evosim.ode(source, 40)["x"].iloc[-1]
    errors = [
        final(leap(source, 40, 200, dt=dt, size=1e9), "x").mean() - limit for dt in (1, 0.5, 0.25)
    ]
    assert orders(errors) == pytest.approx([2, 2], abs=0.15)


@pytest.mark.parametrize("dt", [1, 0.5, 0.25])
def test_the_variance_is_that_of_the_trapezoidal_scheme(dt):
    """Its excess is 33%, 2.6% and 0.25% here; first-order leaping's is 100%, 33% and 14%."""
    sample = final(leap(birth_death(X=1e6, inflow=1e6, death=1), 6, 400_000, dt=dt), "X")
    variance = 0.0
    for _ in range(round(6 / dt)):
        variance = (1 - dt + dt**2 / 2) ** 2 * variance + 1e6 * dt * ((1 - dt) ** 2 + 1)
    assert abs(z_of_mean((sample - 1e6) ** 2, variance)) < Z_LIMIT


def test_a_rare_population_feels_a_changing_one_within_a_step():
    source = model("X+1 @ X", "Y-1 @ X*Y/1e8", X=1e8, Y=20)
    survivors = final(leap(source, 1, 100_000, dt=1 / 16), "Y")
    # Rates frozen over each step would leave 5% too many, over 30 standard errors.
    assert fit(survivors, stats.binom.pmf(np.arange(21), 20, np.exp(1 - np.e))) > SIGNIFICANCE


def test_a_smaller_tolerance_gives_a_smaller_error():
    source = birth_death(X=1e9, birth=1)
    for tolerance in (0.05, 0.01, 0.001):
        mean = final(leap(source, 5, 100, tolerance=tolerance), "X").mean()
        assert tolerance / 10 < abs(mean / (1e9 * np.exp(5)) - 1) < tolerance


@pytest.mark.parametrize("options", [{}, {"dt": 1}])
def test_a_step_that_would_overdraw_is_taken_exactly(options):
    for start, t_end in ((3, 0.1), (1000, 0.5)):
        sample = final(leap(birth_death(X=start, death=10), t_end, 20_000, **options), "X")
        expected = stats.binom.pmf(np.arange(start + 1), start, np.exp(-10 * t_end))
        assert fit(sample, expected) > SIGNIFICANCE


def test_a_leap_that_overshoots_into_a_negative_rate_is_replayed():
    runs = leap(model("X+1 @ 5*(200 - X)", X=100), 1, 20_000, dt=1)
    sample = 200 - final(runs, "X")
    assert fit(sample, stats.binom.pmf(np.arange(101), 100, np.exp(-5))) > SIGNIFICANCE


@pytest.mark.parametrize("options", [{}, {"dt": 0.7}])
def test_no_leap_carries_a_rate_across_its_threshold(options):
    source = model("X+1 @ 1e6 if X < 1e6 else 0", "Y+1 @ 1e6*(X >= 1e6)", X=1000, Y=1000)
    runs = leap(source, 2, 2000, **options)
    assert (final(runs, "X") == 1e6).all()
    # The two share one Poisson clock.
    total = final(runs, "X") + final(runs, "Y") - 2000
    assert stats.kstest((total - 2e6) / np.sqrt(2e6), "norm").pvalue > SIGNIFICANCE


def test_a_rare_population_with_a_huge_inflow_soon_leaps():
    sample = final(leap(birth_death(inflow=1e9), 100, 2000), "X")
    assert stats.kstest((sample - 1e11) / np.sqrt(1e11), "norm").pvalue > SIGNIFICANCE

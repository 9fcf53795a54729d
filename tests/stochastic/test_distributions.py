"""Whole distributions against closed forms and the master equation."""

import functools

import numpy as np
import pytest
from helpers import SIGNIFICANCE, Z_LIMIT, birth_death, final, fit, model, z_of_mean
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import evosim

SUPPORT = np.arange(30_000)


@pytest.fixture
def method(method_or_relay):
    return method_or_relay


def run(source, t_end, method, replicates=20_000, **options):
    options = {"points": 2, "seed": 1} | options
    return evosim.simulate(source, t_end, replicates=replicates, method=method, **options)


@pytest.mark.parametrize("inflow", [5, 300, 5000])
def test_immigration_and_death_give_poisson(method, inflow):
    sample = final(run(birth_death(inflow=inflow, death=1), 2, method), "X")
    mean = inflow * (1 - np.exp(-2))
    assert fit(sample, stats.poisson.pmf(SUPPORT, 1.02 * mean)) < SIGNIFICANCE
    if method == "exact" or inflow < 5000:
        assert fit(sample, stats.poisson.pmf(SUPPORT, mean)) > SIGNIFICANCE
    else:  # this many runs resolve the error that the default tolerance allows
        assert sample.mean() == pytest.approx(mean, rel=0.002)
        sharper = run(birth_death(inflow=inflow, death=1), 2, method, tolerance=0.001)
        assert fit(final(sharper, "X"), stats.poisson.pmf(SUPPORT, mean)) > SIGNIFICANCE


@pytest.mark.parametrize("start", [20, 3000])
def test_pure_death_gives_binomial(method, start):
    options = {"tolerance": 0.001} if method == "tau" else {}
    sample = final(run(birth_death(X=start, death=1), 1, method, **options), "X")
    assert fit(sample, stats.binom.pmf(SUPPORT, start, np.exp(-1))) > SIGNIFICANCE
    assert fit(sample, stats.binom.pmf(SUPPORT, start, np.exp(-1.02))) < SIGNIFICANCE


def test_pure_birth_from_a_few_founders_gives_negative_binomial(method):
    sample = final(run(birth_death(X=3, birth=1), 6.5, method), "X") - 3
    assert fit(sample, stats.nbinom.pmf(SUPPORT, 3, np.exp(-6.5))) > SIGNIFICANCE
    assert fit(sample, stats.nbinom.pmf(SUPPORT, 3, np.exp(-6.5 * 1.02))) < SIGNIFICANCE


def test_extinction_times_of_a_declining_population(method):
    start, birth, death = 2000, 0.5, 1.0
    runs = run(birth_death(X=start, birth=birth, death=death), 80, method, points=9)
    times = runs.outcomes()["extinction_time_X"]

    def extinct_by(t, speed=1.0):
        decay = np.exp((birth - death) * speed * t)
        return (death * (1 - decay) / (death - birth * decay)) ** start

    assert stats.kstest(times, extinct_by).pvalue > SIGNIFICANCE
    assert stats.kstest(times, functools.partial(extinct_by, speed=1.02)).pvalue < SIGNIFICANCE


def test_escape_times_of_a_growing_population():
    """A sum of exponentials, through many early ends of the segments of blocks."""
    with pytest.warns(evosim.EvosimWarning, match="escaped"):
        runs = run(birth_death(X=1000, birth=1, ceiling=5000), 10, "exact")
    # exp(-T) is the product of Beta(n, 1) variables for n = 1000 … 5000.
    assert (
        stats.kstest(np.exp(-runs.outcomes()["end_time"]), "beta", (1000, 4001)).pvalue
        > SIGNIFICANCE
    )


def test_increments_between_outputs_are_independent_poisson(method):
    runs = run(birth_death(inflow=1000), 3, method, points=4)
    increments = np.diff(runs.to_frame()["X"].to_numpy().reshape(-1, 4))
    for column in increments.T:
        assert fit(column, stats.poisson.pmf(SUPPORT, 1000)) > SIGNIFICANCE
    assert stats.pearsonr(increments[:, 1], increments[:, 2]).pvalue > SIGNIFICANCE


# Common prey, a rare predator that may die out, and a refuge that makes a threshold.
REFUGE = {
    "X+1 @ 2*X": lambda x, y: 2 * x,
    "X-1 @ X^2/200": lambda x, y: x**2 / 200,
    "X-1 @ a*X*Y if X > 250 else 0": lambda x, y: 0.05 * x * y * (x > 250),
    "Y+1 @ X*Y/400": lambda x, y: x * y / 400,
    "Y-1 @ 0.7*Y + Y^2/50": lambda x, y: 0.7 * y + y**2 / 50,
}


@functools.cache
def master_equation(t_end):
    x, y = (grid.ravel() for grid in np.indices((620, 70)))
    generator = sparse.csr_array((len(x), len(x)))
    for rate, (dx, dy) in zip(
        REFUGE.values(), [(1, 0), (-1, 0), (-1, 0), (0, 1), (0, -1)], strict=True
    ):
        source = np.flatnonzero((x + dx >= 0) & (x + dx < 620) & (y + dy >= 0) & (y + dy < 70))
        flow = sparse.csr_array(
            (rate(x, y)[source], (source + 70 * dx + dy, source)), generator.shape
        )
        generator += flow - sparse.diags_array(rate(x, y) * 1.0)  # what leaves the grid is lost
    start = ((x == 100) & (y == 6)) * 1.0
    return expm_multiply(generator * t_end, start).reshape(620, 70)


@pytest.mark.slow
def test_a_predator_and_prey_follow_their_master_equation(method):
    joint = master_equation(3)
    source = model(*REFUGE, X=100, Y=6, a=0.05)
    runs = run(source, 3, method, replicates=100_000)
    x, y = final(runs, "X"), final(runs, "Y")
    assert fit(x, joint.sum(axis=1)) > SIGNIFICANCE
    assert fit(y, joint.sum(axis=0)) > SIGNIFICANCE
    mean_prey = np.arange(620) @ joint.sum(axis=1)
    assert abs(z_of_mean(x, mean_prey)) < Z_LIMIT
    assert abs(z_of_mean(x * y, np.arange(620) @ joint @ np.arange(70))) < Z_LIMIT

    wrong = run(source.with_values(a=0.051), 3, method, replicates=100_000)
    assert abs(z_of_mean(final(wrong, "X"), mean_prey)) > Z_LIMIT


@pytest.mark.slow
@pytest.mark.usefixtures("leaping_alone")
def test_that_model_runs_in_blocks_and_leaps():
    """The test above means little unless most of its runs leave the direct method."""
    source = model(*REFUGE, X=100, Y=6, a=0.05)

    def last(method, **options):
        return final(run(source, 3, method, replicates=50, **options), "X")

    # Direct paths do not depend on the output times, nor exact events on the tolerance.
    assert (last("exact") != last("exact", points=3)).mean() > 0.5
    assert (last("tau") != last("tau", tolerance=0.009)).mean() > 0.5

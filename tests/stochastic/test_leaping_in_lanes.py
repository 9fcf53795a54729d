"""Leaps in lanes, against closed forms and against the leaps of one replicate at a time."""

from unittest import mock

import numba
import numpy as np
import pandas as pd
import pytest
from helpers import SIGNIFICANCE, Z_LIMIT, birth_death, final, fit, model, z_of_mean
from scipy import stats

import evosim
from evosim.jit.lanes import LANES, seed_lane
from evosim.jit.random import seed_key
from evosim.stochastic import engines
from evosim.stochastic.leaping.in_lanes import layout
from evosim.stochastic.leaping.in_lanes.firings import draw_firings
from evosim.stochastic.leaping.in_lanes.layout import DRAWN, EVENT_LENGTH, HALF_STEP, RATE

pytestmark = pytest.mark.usefixtures("leaping_alone")

MEANS = np.array([0.01, 1, 9.99, 15.999, 16, 33.3, 1000, 1e6, 0, -3])
FIRST_EVENT = layout.event_part(0, 0)


@numba.njit
def _firings(lanes, scratch, key, width, draws):
    """Every event has another of the means in each lane."""
    events = len(MEANS)
    found = np.zeros((draws, width, events))
    for lane in range(width):
        seed_lane(lanes, lane, key, lane)
        lanes[HALF_STEP + lane] = 1.0
        for event in range(events):
            lanes[FIRST_EVENT + event * EVENT_LENGTH + RATE + lane] = MEANS[(event + lane) % events]
    for draw in range(draws):
        draw_firings(lanes, scratch, FIRST_EVENT, events, width)
        for lane in range(width):
            for event in range(events):
                cell = FIRST_EVENT + event * EVENT_LENGTH + DRAWN + lane
                found[draw, lane, (event + lane) % events], lanes[cell] = lanes[cell], 0.0
    return found


def firings(width, draws):
    pool = layout.empty_pool(0, len(MEANS), LANES)
    return _firings(pool.lanes, pool.scratch, seed_key(1), width, draws)


def test_firings_are_poisson_and_independent():
    samples = firings(LANES, 15_000).reshape(-1, len(MEANS))
    assert not samples[:, MEANS <= 0].any()
    samples, means = samples[:, MEANS > 0], MEANS[MEANS > 0]
    for sample, mean in zip(samples.T, means, strict=True):
        support = np.arange(1.1 * mean + 200)
        assert fit(sample, stats.poisson.pmf(support, mean)) > SIGNIFICANCE
        assert abs(z_of_mean((sample - mean) ** 2, mean)) < Z_LIMIT
        assert mean < 1 or fit(sample, stats.poisson.pmf(support, 1.02 * mean)) < SIGNIFICANCE
    # Neighbours share the two uniform numbers of a normal pair.
    for values in (samples, (samples - means) ** 2):
        correlations = np.diagonal(np.corrcoef(values.T), offset=1)
        assert np.abs(correlations).max() * np.sqrt(len(values)) < Z_LIMIT


def test_a_lane_draws_the_same_alone_as_among_others():
    together = firings(LANES, 300)
    for width in (1, 8):
        np.testing.assert_array_equal(firings(width, 300), together[:, :width])


def leap(source, t_end, replicates, **options):
    options = {"points": 2, "seed": 1, "method": "tau"} | options
    return evosim.simulate(source, t_end, replicates=replicates, **options)


def one_at_a_time(*arguments, **options):
    with mock.patch.object(engines, "_LARGEST_IN_BLOCKS", 0):
        return leap(*arguments, **options)


def test_lanes_follow_the_master_equation_at_every_output():
    options = {"points": 4, "tolerance": 0.001}
    source = birth_death(X=2000, inflow=600, death=1)
    runs = leap(source, 1.5, 20_000, **options)
    assert (final(runs, "X")[:50] != final(one_at_a_time(source, 1.5, 50, **options), "X")).any()
    paths = runs.to_frame()["X"].to_numpy().reshape(-1, 4)

    def law(time, death):
        survival, support = np.exp(-death * time), np.arange(2001)
        newcomers = stats.poisson.pmf(support, 600 * (1 - survival) / death)
        return np.convolve(stats.binom.pmf(support, 2000, survival), newcomers)

    for sample, time in zip(paths.T[1:], runs.times[1:], strict=True):
        assert fit(sample, law(time, 1)) > SIGNIFICANCE
        assert fit(sample, law(time, 1.01)) < SIGNIFICANCE


# Z is absent for good, and the predators' events have small means.
CYCLE = model(
    "X+1 @ r*X",
    "X-1 @ X^2/2e5 + X*Y/(400 if X > refuge else 420)",
    "Y+1 @ X*Y/4e4",
    "Y-1 @ 0.5*Y",
    "Z+1 @ X*Z",
    "X-1, Z+1 @ none*X",
    **{"X": 30_000, "Y": 300, "Z": 0, "r": 1, "refuge": 0, "none": 0},
)


@pytest.mark.parametrize("refuge", [0, 15_000])
def test_lanes_have_the_law_of_single_leaps(refuge):
    """With the refuge, replicates leave their lanes near its threshold, and come back."""
    source = CYCLE.with_values(refuge=refuge)
    in_lanes, single = leap(source, 12, 2000), one_at_a_time(source, 12, 2000, seed=2)
    wrong = leap(source.with_values(r=1.02), 12, 2000)
    for name in "XY":
        assert stats.ks_2samp(final(in_lanes, name), final(single, name)).pvalue > SIGNIFICANCE
    assert stats.ks_2samp(final(wrong, "Y"), final(single, "Y")).pvalue < SIGNIFICANCE
    assert not final(in_lanes, "Z").any()
    assert (in_lanes.outcomes()["extinction_time_Z"] == 0).all()
    fired = in_lanes.event_counts()
    assert (final(in_lanes, "X") == 30_000 + fired["e0"] - fired["e1"]).all()


def test_a_replicate_does_not_depend_on_those_in_the_other_lanes():
    source = CYCLE.with_values(refuge=15_000)
    many = leap(source, 12, 70, points=30, workers=1).to_frame()
    for replicates, workers in ((1, 1), (9, 1), (40, 3)):
        few = leap(source, 12, replicates, points=30, workers=workers).to_frame()
        pd.testing.assert_frame_equal(few, many.head(len(few)), check_exact=True)


@pytest.mark.filterwarnings("ignore:dt = 0.01 is too long")
def test_a_rate_that_starts_at_zero_fires_in_the_first_step():
    """As X falls from 1e6 by 1e6 per unit time, the births' rate rises as 1e6*t."""
    runs = leap(birth_death(X=1e6, inflow=1e6, birth=-1, outflow=1e6), 0.01, 1000, dt=0.01)
    assert abs(z_of_mean(runs.event_counts()["e0"], 1e6 * 0.01**2 / 2)) < Z_LIMIT


@pytest.mark.parametrize("run", [leap, one_at_a_time])
@pytest.mark.filterwarnings("ignore:.*replicates escaped")
def test_steps_too_brief_to_move_the_clock_still_leap(run):
    """By t = 1e6 the clock counts in 1e-10, and each of these e-folds takes 1e-12."""
    earlier = leap(birth_death(X=1e5), 1e6, 10)
    runs = run(birth_death(X=1e5, birth=1e12), 2e6, 10, start=earlier)
    assert (runs.outcomes()["status"] == "escaped").all()
    assert runs.outcomes()["end_time"].to_numpy() == pytest.approx(1e6, abs=1e-9)
    assert runs.event_counts()["e0"].to_numpy() == pytest.approx(1e12, rel=0.1)

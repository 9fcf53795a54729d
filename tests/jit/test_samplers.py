import numba
import numpy as np
import pytest
import reference_simulator as reference
from helpers import SIGNIFICANCE, Z_LIMIT, fit, z_of_mean
from scipy import stats

from evosim.jit.lanes import draw_uniform, seed_lane
from evosim.jit.primitives import density, reciprocal
from evosim.jit.random import fast_log, seed_key, to_uniform
from evosim.jit.samplers import exponential, gamma, poisson
from evosim.stochastic.leaping.quick_poisson import (
    COUNTS,
    MEANS,
    STREAM_LENGTH,
    quick_poissons,
)

UNIFORM, EXPONENTIAL, POISSON, GAMMA, QUICK_POISSON = range(5)


@numba.njit
def _draw(key, replicate, law, parameter, n):
    lanes, out = np.zeros(STREAM_LENGTH), np.zeros(n)
    seed_lane(lanes, 0, key, replicate + 1)
    seed_lane(lanes, 3, key, replicate)
    for i in range(n):
        if law == UNIFORM:
            out[i] = draw_uniform(lanes, 3)
        elif law == EXPONENTIAL:
            out[i] = exponential(lanes, 3)
        elif law == QUICK_POISSON:
            lanes[MEANS : MEANS + 3] = parameter
            quick_poissons(lanes, 3)
            out[i] = lanes[COUNTS + i % 3]
        else:
            out[i] = poisson(lanes, 3, parameter) if law == POISSON else gamma(lanes, 3, parameter)
    return out


def draw(law, parameter=0.0, n=1_000_000, replicate=0):
    return _draw(seed_key(1), replicate, law, float(parameter), n)


def test_the_generator_equals_its_plain_twin():
    twin = reference.uniforms(1, 7)
    assert list(draw(UNIFORM, n=1000, replicate=7)) == [next(twin) for _ in range(1000)]


def test_uniforms_are_uniform_in_pairs_and_never_0_or_1():
    cells = np.histogram2d(*draw(UNIFORM).reshape(-1, 2).T, bins=30, range=[[0, 1], [0, 1]])[0]
    assert stats.chisquare(cells.ravel()).pvalue > SIGNIFICANCE
    ends = numba.njit(lambda bits: to_uniform(bits))
    assert 0 < ends(np.uint64(0)) < ends(np.uint64(2**64 - 1)) < 1


def test_neighbouring_replicates_are_independent_from_the_first_draw():
    first = np.array([draw(UNIFORM, n=2, replicate=k) for k in range(40_000)])
    for a, b in ((first[::2, 0], first[1::2, 0]), (first[:, 0], first[:, 1])):
        cells = np.histogram2d(a, b, bins=15, range=[[0, 1], [0, 1]])[0]
        assert stats.chisquare(cells.ravel()).pvalue > SIGNIFICANCE


def test_the_logarithm_is_accurate_over_its_whole_range():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 50_001), 1 - np.geomspace(1e-16, 0.5, 50_001)])
    ours = numba.njit(lambda values: [fast_log(value) for value in values])(x)
    np.testing.assert_allclose(ours, np.log(x), rtol=2e-15)


@pytest.mark.parametrize("size", [1, 3, 7, 49, 1000, 1e4, 0.3, 12345.678])
def test_densities_round_as_division_does(size):
    counts = np.concatenate([np.arange(200_000.0), 1e12 - np.arange(1000)])
    np.testing.assert_array_equal(_densities(counts, float(size)), counts / size)


@numba.njit
def _densities(counts, size):
    return np.array([density(count, reciprocal(size)) for count in counts])


def test_exponential_law():
    assert stats.kstest(draw(EXPONENTIAL), "expon").pvalue > SIGNIFICANCE


@pytest.mark.parametrize("shape", [1, 2, 17, 1e4, 1e9])
def test_gamma_law(shape):
    assert stats.kstest(draw(GAMMA, shape), stats.gamma(shape).cdf).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("law", [POISSON, QUICK_POISSON])
@pytest.mark.parametrize("mean", [0.01, 1, 9.99, 10, 15, 16, 33.3, 1000, 1e6])
def test_poisson_law(law, mean):
    sample = draw(law, mean)
    support = np.arange(2 * mean + 100)
    assert fit(sample, stats.poisson.pmf(support, mean)) > SIGNIFICANCE
    assert abs(z_of_mean((sample - mean) ** 2, mean)) < Z_LIMIT


@pytest.mark.parametrize("mean", [1e10, 1e14])
@pytest.mark.parametrize("law", [POISSON, QUICK_POISSON])
def test_poisson_law_at_huge_means(law, mean):
    standardised = (draw(law, mean) - mean) / np.sqrt(mean)
    assert stats.kstest(standardised, "norm").pvalue > SIGNIFICANCE

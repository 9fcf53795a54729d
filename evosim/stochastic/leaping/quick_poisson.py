"""Poisson counts for leaping: large ones from normal numbers, which are drawn a vector at a time.

The law differs from Poisson's by about 0.012/mean² in total variation, far less than a leap's own
error. The exact method never uses these.
"""

import math

import numpy as np

from evosim.jit.compact import stay_apart
from evosim.jit.elementary import polynomial
from evosim.jit.lanes import LANES, draw_uniform, kernel_width
from evosim.jit.primitives import bits_of, fma, from_bits, inline_kernel, kernel
from evosim.jit.random import fast_log, seed_word
from evosim.jit.samplers import poisson_by_inversion
from evosim.model.evaluate import Floats

LEAST_MEAN = 16.0
LARGEST_MEAN = 1e18  # past any ceiling, but finite

# A stream is the generators of a full set of lanes, a row of normal numbers, a row each for the
# means, the normal numbers and the counts of a batch, how many normal numbers are left, and whether
# any generator but the first is seeded.
_NORMALS, MEANS, _BATCH_NORMALS, COUNTS, _UNUSED = range(4 * LANES, 9 * LANES, LANES)
_IS_SEEDED = _UNUSED + 1
STREAM_LENGTH = _IS_SEEDED + 1

# The series of sin(πx)/x and cos(πx) in x², which for |x| ≤ 1/2 are good to 1e-10.
_SINE, _COSINE = (
    tuple((-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(highest, -1, -2))
    for highest in (15, 14)
)


@inline_kernel
def forget_normals(stream: Floats) -> None:
    """For when lane 0 has become another replicate's."""
    stream[_UNUSED] = stream[_IS_SEEDED] = 0.0


@inline_kernel
def squared_radius(uniform: float) -> float:
    return -2 * fast_log(uniform)


@inline_kernel
def normal_pair(squared: float, uniform: float) -> tuple[float, float]:
    """Box and Muller's method, from a `squared_radius`, by way of half the angle."""
    radius, turn = np.sqrt(squared), uniform - 0.5
    sine, cosine = turn * polynomial(turn * turn, _SINE), polynomial(turn * turn, _COSINE)
    return radius * fma(-2 * sine, sine, 1.0), radius * (2 * sine * cosine)


@kernel
def _draw_normals(stream: Floats) -> None:
    stay_apart()
    if not stream[_IS_SEEDED]:
        key, stream[_IS_SEEDED] = bits_of(draw_uniform(stream, 0)), 1.0
        for cell in range(_NORMALS):
            if cell % LANES:
                stream[cell] = from_bits(seed_word(key, cell))
    for lane in range(LANES):
        squared = squared_radius(draw_uniform(stream, lane))
        stream[_NORMALS + lane] = normal_pair(squared, draw_uniform(stream, lane))[0]
    stream[_UNUSED] = LANES


@inline_kernel
def _normal(stream: Floats) -> float:
    if stream[_UNUSED] == 0:
        _draw_normals(stream)
    stream[_UNUSED] -= 1
    z: float = stream[_NORMALS + np.uint64(stream[_UNUSED])]
    return z


@kernel
def quick_poissons(stream: Floats, used: int) -> None:
    """Fill in the stream's COUNTS for the first `used` of its MEANS. One below zero gives none."""
    stay_apart()
    unused = int(stream[_UNUSED])
    for k in range(used):
        if unused == 0:
            _draw_normals(stream)
            unused = LANES
        stream[_BATCH_NORMALS + k] = stream[np.uint64(_NORMALS + unused - 1)]
        unused -= stream[MEANS + k] >= LEAST_MEAN
    stream[_UNUSED] = unused
    for k in range(kernel_width(used)):
        stream[COUNTS + k] = poisson_quantile(stream[MEANS + k], stream[_BATCH_NORMALS + k])
    for k in range(used):
        mean = stream[MEANS + k]
        if mean < LEAST_MEAN:
            stream[COUNTS + k] = poisson_by_inversion(stream, 0, mean) if mean > 0 else 0.0


@inline_kernel
def poisson_quantile(mean: float, z: float) -> float:
    """Its asymptotic expansion in the normal quantile (Giles 2016)."""
    sd = np.sqrt(mean)
    square, inverse = z * z, sd * (1 / mean)  # so that the division need not wait for the root
    third = fma(square, fma(square, 1 / 270, 7 / 810), -8 / 405)
    second = fma(third, inverse, z * fma(square, -1 / 72, -1 / 36))
    count: float = np.floor(mean + fma(sd, z, fma(second, inverse, fma(square, 1 / 6, 1 / 3))))
    return max(count, 0.0)


@kernel
def quick_binomial(stream: Floats, trials: float, chance: float) -> float:
    """By inversion for a small mean, and otherwise from a normal number with the right skew."""
    lesser = min(chance, 1 - chance)
    mean, count = trials * lesser, 0.0
    if mean >= LEAST_MEAN:
        z = _normal(stream)
        skewed = z * math.sqrt(mean * (1 - lesser)) + (1 - 2 * lesser) * (z * z - 1) / 6
        count = min(max(np.rint(mean + skewed), 0.0), trials)
    elif mean > 0:
        probability = math.exp(trials * math.log1p(-lesser))
        remaining = draw_uniform(stream, 0) - probability
        while remaining > 0 and count < trials and probability > 1e-18:
            probability *= (trials - count) / (count + 1) * lesser / (1 - lesser)
            count += 1
            remaining -= probability
    return count if chance <= 0.5 else trials - count

"""Means and sds from sums that are the same, bit for bit, in whatever order batches are added.

Floating-point sums depend on their order. So each value is cut into digits at fixed powers of two,
and the digits and their products are summed as integers. A cell keeps the 65 to 80 bits below its
largest value, which is more than a float holds.
"""

from typing import NamedTuple

import numpy as np

from evosim.model.evaluate import Floats
from evosim.results.summary import Integers

_BITS, _DIGITS = 16, 5
MOST_VALUES = 2**31  # in a cell, for the products to fit in 64 bits


class Moments(NamedTuple):
    top: Integers  # by cell: its first digit counts units of 2^(16·top)
    products: Integers  # by cell: the sums of products among (1, first digit, …, last digit)


def moments_of(values: Floats, repeats: Integers) -> Moments:
    """From a row of values for each cell. Those that are not finite count as 0."""
    assert repeats.sum(axis=1).max() <= 2 ** (53 - 2 * _BITS)  # so the float sums below are exact
    rest = np.where(np.isfinite(values), values, 0.0)
    top = (np.frexp(np.maximum(np.abs(rest).max(axis=1), 5e-324))[1] - 1) // _BITS
    rest = np.ldexp(rest, -_BITS * top[:, None])
    digits = np.ones((len(rest), _DIGITS + 1, rest.shape[1]))
    for place in range(1, _DIGITS + 1):
        rest -= np.trunc(rest, out=digits[:, place])
        rest *= 2.0**_BITS
    products = digits * repeats.astype(float)[:, None] @ digits.transpose(0, 2, 1)
    return Moments(top.astype(np.int64), products.astype(np.int64))


def merged_moments(first: Moments, second: Moments) -> Moments:
    top = np.maximum(first.top, second.top)
    return Moments(top, _aligned(first, top) + _aligned(second, top))


def _aligned(moments: Moments, top: Integers) -> Integers:
    """The sums under a higher first digit: zeros come in above, and the last digits drop out."""
    source = np.arange(_DIGITS + 1) - (top - moments.top)[:, None]
    source[source < 1] = -1
    source[:, 0] = 0
    padded = np.pad(moments.products, [(0, 0), (0, 1), (0, 1)])
    return padded[np.arange(len(top))[:, None, None], source[:, :, None], source[:, None, :]]


def mean_and_sd(moments: Moments, n: Integers) -> tuple[Floats, Floats]:
    """Python's long integers keep the variance free of cancellation."""
    places = np.array([1 << _BITS * place for place in reversed(range(_DIGITS))], dtype=object)
    weighted = moments.products[:, :, 1:].astype(object) @ places
    total, squares, count = weighted[:, 0], weighted[:, 1:] @ places, n.astype(object)
    mean = total / np.maximum(count, 1)
    variance = (count * squares - total * total) / np.maximum(count * (count - 1), 1)
    unit = (_BITS * (moments.top - _DIGITS + 1)).astype(np.int32)
    return (
        np.where(n > 0, np.ldexp(mean.astype(float), unit), np.nan),
        np.where(n > 1, np.ldexp(np.sqrt(variance.astype(float)), unit), np.nan),
    )

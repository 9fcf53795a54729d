"""Quantiles from histograms that are the same in whatever order batches are added.

Values share a bin if they differ only in their last `dropped` bits, and each cell drops the fewest
bits that leave it at most BINS bins. So up to BINS distinct values are kept as they are. Each bin
knows its lowest and highest value, which bounds the error of a quantile.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.model.evaluate import Floats
from evosim.results.summary import Integers, between, quantile_ranks

BINS = 1024
_CELLS_AT_ONCE = 32


class Histogram(NamedTuple):
    """A row per cell, with its bins in rising order. Unused ones follow, as NaN with no count."""

    dropped: Integers
    low: Floats
    high: Floats
    members: Integers


def distinct_values(values: Floats) -> Histogram:
    """A bin for each value, from an array of cells by replicates. NaNs are left out."""
    ordered = np.add(values, 0.0, order="C")  # −0 becomes 0
    ordered.sort(axis=1)
    opens = np.ones(ordered.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=opens[:, 1:])
    starts, filled = np.flatnonzero(opens), _filled(opens)
    low, members = np.full(filled.shape, np.nan), np.zeros(filled.shape, np.int64)
    low[filled], members[filled] = ordered.ravel()[starts], np.diff(starts, append=ordered.size)
    members[np.isnan(low)] = 0
    return Histogram(np.zeros(len(values), np.int64), low, low, members)


def within_bins(distinct: Histogram) -> Histogram:
    return distinct if distinct.low.shape[1] <= BINS else _coarsened(distinct)


def _filled(opens: NDArray[np.bool_]) -> NDArray[np.bool_]:
    bins: Integers = np.count_nonzero(opens, axis=1)
    return np.arange(max(1, bins.max())) < bins[:, None]


def assembled(blocks: Sequence[Histogram], cells: Sequence[Integers]) -> Histogram:
    """One histogram from several, given which of its cells each holds."""
    shape = sum(map(len, cells)), max(block.low.shape[1] for block in blocks)
    low, high = np.full((2, *shape), np.nan)
    whole = Histogram(np.zeros(shape[0], np.int64), low, high, np.zeros(shape, np.int64))
    for block, rows in zip(blocks, cells, strict=True):
        whole.dropped[rows] = block.dropped
        for target, source in zip(whole[1:], block[1:], strict=True):
            target[rows, : source.shape[1]] = source
    return whole


def merged_histograms(first: Histogram, second: Histogram) -> Histogram:
    """Cells of like width go together, so that little time is spent on unused bins."""
    widths = [np.count_nonzero(each.members, axis=1) for each in (first, second)]
    by_width = np.argsort(widths[0] + widths[1])
    cells = np.split(by_width, range(_CELLS_AT_ONCE, len(by_width), _CELLS_AT_ONCE))
    blocks = []
    for rows in cells:
        one, other = (max(1, width[rows].max()) for width in widths)
        joined: list[Any] = [
            np.concatenate([ours[rows, :one], theirs[rows, :other]], axis=1)
            for ours, theirs in zip(first[1:], second[1:], strict=True)
        ]
        order = np.argsort(joined[0], axis=1, kind="stable")
        low, high, members = (np.take_along_axis(array, order, axis=1) for array in joined)
        dropped = np.maximum(first.dropped[rows], second.dropped[rows])
        blocks.append(_coarsened(Histogram(dropped, low, high, members)))
    return assembled(blocks, cells)


def _coarsened(fine: Histogram) -> Histogram:
    used, bits = fine.members > 0, fine.low.view(np.uint64)
    differences = (bits[:, 1:] ^ bits[:, :-1]) * used[:, 1:]
    dropped = fine.dropped.copy()
    for cell in np.flatnonzero(np.count_nonzero(differences, axis=1) >= BINS):
        one_too_many = int(np.sort(differences[cell])[-BINS])
        dropped[cell] = max(dropped[cell], one_too_many.bit_length())
    opens = used.copy()
    opens[:, 1:] &= differences >> dropped.astype(np.uint64)[:, None] > 0
    filled = _filled(opens)
    low, high = np.full((2, *filled.shape), np.nan)
    members = np.zeros(filled.shape, np.int64)
    if opens.any():
        starts = np.flatnonzero(opens)
        low[filled] = fine.low.ravel()[starts]
        high[filled] = np.fmax.reduceat(fine.high.ravel(), starts)
        members[filled] = np.add.reduceat(fine.members.ravel(), starts)
    return Histogram(dropped, low, high, members)


def quantile(histogram: Histogram, level: float) -> tuple[Floats, Floats]:
    """By cell: an estimate, and the most by which it can differ from the sample's quantile."""
    below, above, weight = quantile_ranks(histogram.members.sum(axis=1), level)
    (low, low_error), (high, high_error) = (_ranked(histogram, rank) for rank in (below, above))
    return between(low, high, weight), np.maximum(low_error, high_error)


def _ranked(histogram: Histogram, rank: Integers) -> tuple[Floats, Floats]:
    reached = histogram.members.cumsum(axis=1)
    place = np.arange(len(rank)), (reached > rank[:, None]).argmax(axis=1)
    low, high, members = histogram.low[place], histogram.high[place], histogram.members[place]
    share = (rank - reached[place] + members) / np.maximum(members - 1, 1)
    value = between(low, high, share)
    with np.errstate(invalid="ignore"):
        return value, np.where(low < high, np.maximum(value - low, high - value), 0.0)

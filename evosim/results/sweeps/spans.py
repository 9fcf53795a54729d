"""Ranges of replicates."""

from collections.abc import Iterable, Sequence
from itertools import pairwise


def united(spans: Iterable[range]) -> list[range]:
    """The same replicates in the fewest ranges, in order."""
    found: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        if found and span.start <= found[-1].stop:
            found[-1] = range(found[-1].start, max(found[-1].stop, span.stop))
        else:
            found.append(span)
    return found


def covers(spans: Iterable[range], wanted: range) -> bool:
    return any(span.start <= wanted.start and wanted.stop <= span.stop for span in spans)


def missing(tables: Sequence[Sequence[range]], replicates: int) -> list[range]:
    """What some table lacks, cut so that each table has either all of a range or none of it."""
    ends = {end for spans in tables for span in spans for end in (span.start, span.stop)}
    cuts = sorted({0, replicates} | {end for end in ends if end < replicates})
    pieces = [range(*pair) for pair in pairwise(cuts)]
    return [piece for piece in pieces if not all(covers(spans, piece) for spans in tables)]

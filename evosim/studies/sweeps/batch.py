"""One batch of one point, as a worker runs it. It touches none of the sweep's files."""

import threading
import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from evosim._memory import memory_for
from evosim._reuse import reusing
from evosim._version import __version__
from evosim.errors import UsageError, collected_warnings
from evosim.results.provenance import current_versions
from evosim.results.runs import joined
from evosim.results.sweeps import parts
from evosim.results.sweeps.experiment import Experiment, Point
from evosim.results.sweeps.tally import Tally, tally_of
from evosim.stochastic.request import Request
from evosim.stochastic.simulate import run_request

MOST_VALUES = 2**22  # in a batch's paths
_LANES = 32


@dataclass(frozen=True, eq=False)
class Batch:
    experiment: Experiment
    point: Point
    span: range
    replicates: int  # that the point will have in all
    seconds: float  # after about this long, hand back what is done
    threads: int
    version: str = __version__


class Finished(NamedTuple):
    span: range  # the first part of the batch's, or all of it
    files: dict[str, bytes]  # by table
    tally: Tally | None  # unless paths are kept
    summary: pd.DataFrame | None  # if this was the whole point, and paths are kept
    versions: dict[str, str]
    seconds: float  # that it took
    warnings: tuple[str, ...] = ()  # for the runner to show, since nobody watches a worker


def largest_batch(experiment: Experiment) -> int:
    outcomes = len(experiment.model.events) + 2 * len(experiment.model.populations) + 4
    return max(1, MOST_VALUES // (experiment.cells + outcomes))


def in_step(experiment: Experiment) -> int:
    """How many replicates a thread advances together; fewer cost more each."""
    return (
        _LANES
        if experiment.method.name == "exact" and not experiment.model._definition.species
        else 1
    )


def request_at(experiment: Experiment, point: Point) -> Request:
    return Request(
        model=experiment.model_at(point),
        times=experiment.times,
        replicates=1,
        seed=experiment.seed_at(point),
        method=experiment.method,
        size=experiment.size_at(point),
        workers=1,
        progress=False,
        genotypes=experiment.record["genotypes"],
        census=experiment.census_times,
    )


def run_batch(batch: Batch, stop: threading.Event | None = None) -> Finished:
    if batch.version != __version__:
        raise UsageError(f"a worker has evosim {__version__}, but the sweep has {batch.version}.")
    with (
        memory_for("a batch", "Record fewer times, or run fewer workers on each machine."),
        collected_warnings() as messages,
        reusing({}),
    ):
        finished = _finished(batch, stop)
    return finished._replace(warnings=tuple(messages))


def _finished(batch: Batch, stop: threading.Event | None) -> Finished:
    experiment, span = batch.experiment, batch.span
    request = replace(request_at(experiment, batch.point), stop=stop)
    # A few replicates show what one costs, and so how many more there is time for.
    count = least = in_step(experiment) * batch.threads
    started, done, chunks = time.perf_counter(), 0, []
    while count >= least and done < len(span):
        if done + count + least > len(span):
            count = len(span) - done
        chunk = replace(request, first_replicate=span[done], replicates=count)
        chunks.append(run_request(replace(chunk, workers=min(batch.threads, count))))
        done += count
        elapsed = max(time.perf_counter() - started, 1e-6)
        count = int(done * (batch.seconds - elapsed) / elapsed) // least * least
    runs = joined(chunks)
    del chunks
    paths = runs._variables()
    whole = done == batch.replicates and done * experiment.cells <= parts.EXACT_VALUES
    return Finished(
        span[:done],
        parts.encoded_batch(experiment, batch.point, span.start, runs, paths),
        None if experiment.keeps_paths else tally_of(paths),
        parts.exact_summary(runs.times, paths) if experiment.keeps_paths and whole else None,
        current_versions(),
        time.perf_counter() - started,
    )

"""Handing out batches and saving what comes back, until every point is finished or has failed."""

import math
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from evosim.errors import EvosimError, SimulationError
from evosim.results.sweeps.folder import Folder
from evosim.stochastic.workers import _is_interactive, _progress_bar
from evosim.studies.sweeps.batch import Batch, Finished, in_step, largest_batch
from evosim.studies.sweeps.ledger import Ledger
from evosim.studies.sweeps.pools import Pool

# A batch lasts a hundredth of the time so far, within these limits. A crash loses no more.
SHORTEST_SECONDS, LONGEST_SECONDS = 2.0, 60.0


class Runner:
    """How replicates are cut into batches depends on timing. No table depends on the cuts."""

    def __init__(self, folder: Folder, ledgers: list[Ledger], replicates: int, pool: Pool) -> None:
        self._folder, self._replicates = folder, replicates
        self._pool, self._started = pool, time.monotonic()
        self._queue = deque((ledger, span) for ledger in ledgers for span in ledger.missing())
        self._running: dict[Future[Finished], tuple[Ledger, range]] = {}
        self._left = sum(len(span) for _, span in self._queue)

    def run(self, progress: bool | None) -> None:
        shows_progress = _is_interactive() if progress is None else progress
        total, bar = self._left, None
        try:
            while self._queue or self._running:
                self._hand_out()
                for ledger, _ in self._running.values():
                    if ledger.files.index not in self._folder.failures:
                        ledger.save_tally(patience=self._seconds())
                for future in wait(self._running, 0.2, FIRST_COMPLETED).done:
                    self._take_in(future)
                if shows_progress and self._left:
                    bar = _progress_bar(total) if bar is None else bar
                    bar.update(total - self._left - bar.n)
        finally:
            if bar is not None:
                bar.close()
            for future in self._running:
                with suppress(Exception):  # the cluster may be gone
                    future.cancel()

    def _seconds(self) -> float:
        return min(max(SHORTEST_SECONDS, (time.monotonic() - self._started) / 100), LONGEST_SECONDS)

    def _hand_out(self) -> None:
        experiment = self._folder.experiment
        with _executor_faults(Exception):
            slots = self._pool.slots()
        least = math.ceil(in_step(experiment) / 4) * self._pool.threads
        largest = math.ceil(largest_batch(experiment) / self._pool.shrink)
        while self._queue and len(self._running) < 2 * slots:
            ledger, span = self._queue.popleft()
            if ledger.files.index in self._folder.failures:
                self._left -= len(span)
                continue
            most = min(max(least, math.ceil(self._left / slots)), largest)
            count = math.ceil(len(span) / math.ceil(len(span) / most))
            self._requeue(ledger, span[count:])
            work: Any = span[:count], self._replicates, self._seconds(), self._pool.threads
            with _executor_faults(Exception):
                future = self._pool.submit(Batch(experiment, ledger.files.point, *work))
            self._running[future] = ledger, span[:count]

    def _requeue(self, ledger: Ledger, span: range) -> None:
        if span:
            self._queue.appendleft((ledger, span))

    def _take_in(self, future: Future[Finished]) -> None:
        ledger, span = self._running.pop(future)
        failures, index = self._folder.failures, ledger.files.index
        with _executor_faults(BrokenExecutor, CancelledError):
            if isinstance(error := future.exception(), BrokenExecutor):
                raise error
        if error is not None and not isinstance(error, Exception):
            raise error  # Ctrl-C, in a worker process
        if error is not None and index not in failures:
            own = isinstance(error, EvosimError)
            failures[index] = str(error) if own else f"{type(error).__name__}: {error}"
            if isinstance(error, SimulationError):
                ledger.files.discard_unfinished()
        if index in failures:
            self._left -= len(span)
            return
        batch = future.result()
        if batch.versions not in self._folder.versions:
            self._folder.versions.append(batch.versions)
            self._folder.save()
        ledger.add(batch)
        self._left -= len(batch.span)
        self._requeue(ledger, span[len(batch.span) :])


@contextmanager
def _executor_faults(*kinds: type[BaseException]) -> Iterator[None]:
    try:
        yield
    except kinds as error:
        raise SimulationError(
            f"the executor stopped working ({error!r}). What had finished is saved, and the same "
            "call resumes from there."
        ) from error

"""Handing out batches and saving what comes back, until every point is finished or has failed."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from evosim.errors import EvosimError, SimulationError, warn
from evosim.results.sweeps.folder import Folder
from evosim.stochastic.progress import is_wanted, new_bar
from evosim.studies.sweeps.batch import Batch, in_step, largest_batch
from evosim.studies.sweeps.ledger import Ledger
from evosim.studies.sweeps.pools import BatchLost, Pool, ThreadPool

# A batch lasts a hundredth of the time so far, within these limits. A crash loses no more.
SHORTEST_SECONDS, LONGEST_SECONDS = 2.0, 60.0
# Seconds without a batch before a warning, if the cause is known and if it is not.
SILENCE_IN_TROUBLE, SILENCE_UNEXPLAINED = 30.0, 300.0
_MOST_LOSSES = 5  # of one batch


class Runner:
    """How replicates are cut into batches depends on timing. No table depends on the cuts."""

    def __init__(self, folder: Folder, ledgers: list[Ledger], replicates: int, pool: Pool) -> None:
        self._folder, self._replicates = folder, replicates
        self._pool, self._started = pool, time.monotonic()
        self._queue = deque((ledger, span) for ledger in ledgers for span in ledger.missing())
        self._running: dict[Any, tuple[Ledger, range]] = {}  # by future
        self._warned: set[str] = set()
        self._arrival = threading.Event()
        self._losses: Counter[tuple[int, int]] = Counter()  # by point and first replicate
        self._heard_at, self._silence_reported = self._started, 0.0
        self._left = sum(len(span) for _, span in self._queue)

    def run(self, progress: bool | None) -> None:
        shows_progress = is_wanted(progress)
        total, bar = self._left, None
        try:
            while self._queue or self._running:
                self._hand_out()
                for ledger, _ in self._running.values():
                    if ledger.files.index not in self._folder.failures:
                        ledger.save_tally(patience=self._seconds())
                self._arrival.wait(0.2)
                self._arrival.clear()
                for future in [future for future in self._running if future.done()]:
                    self._take_in(future)
                    self._report_silence()  # each transfer that fails can take minutes
                self._report_silence()
                if shows_progress and self._left:
                    bar = new_bar(total) if bar is None else bar
                    bar.update(total - self._left - bar.n)
        finally:
            if bar is not None:
                bar.close()
            with suppress(Exception):  # the executor may be gone
                self._pool.close(list(self._running))

    def _report_silence(self) -> None:
        """A queue may rightly take hours, so the sweep warns, at doubling intervals, and waits."""
        silence, trouble = time.monotonic() - self._heard_at, self._pool.trouble()
        patience = SILENCE_IN_TROUBLE if trouble else SILENCE_UNEXPLAINED
        is_remote = not isinstance(self._pool, ThreadPool)
        if is_remote and self._running and silence > max(patience, 2 * self._silence_reported):
            self._silence_reported = silence
            warn(
                f"no batch has come back for {silence:,.0f} seconds: "
                f"{trouble or 'the executor is busy or stuck, or the replicates are slow'}. The "
                "sweep keeps waiting. If you stop it, the same call with `out` resumes."
            )

    def _seconds(self) -> float:
        return min(max(SHORTEST_SECONDS, (time.monotonic() - self._started) / 100), LONGEST_SECONDS)

    def _hand_out(self) -> None:
        experiment = self._folder.experiment
        with _executor_faults():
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
            with _executor_faults():
                future = self._pool.submit(Batch(experiment, ledger.files.point, *work))
                future.add_done_callback(lambda _: self._arrival.set())
            self._running[future] = ledger, span[:count]

    def _requeue(self, ledger: Ledger, span: range) -> None:
        if span:
            self._queue.appendleft((ledger, span))

    def _take_in(self, future: Any) -> None:
        ledger, span = self._running.pop(future)
        try:
            batch = self._pool.result(future)
        except BatchLost as loss:
            self._hand_back(ledger, span, loss)
            return
        except (BrokenExecutor, CancelledError) as error:
            raise _executor_stopped(error) from error
        except Exception as error:
            self._fail(ledger, error)
        self._heard_at, self._silence_reported = time.monotonic(), 0.0
        if ledger.files.index in self._folder.failures:
            self._left -= len(span)
            return
        if batch.versions not in self._folder.versions:
            self._folder.versions.append(batch.versions)
            self._folder.save()
        ledger.add(batch)
        self._left -= len(batch.span)
        self._requeue(ledger, span[len(batch.span) :])
        for message in batch.warnings:
            if message not in self._warned:
                self._warned.add(message)
                warn(message)

    def _hand_back(self, ledger: Ledger, span: range, loss: BatchLost) -> None:
        self._losses[ledger.files.index, span.start] += 1
        if self._losses[ledger.files.index, span.start] >= _MOST_LOSSES:
            raise _executor_stopped(f"it lost one batch {_MOST_LOSSES} times; {loss}") from loss
        self._requeue(ledger, span)

    def _fail(self, ledger: Ledger, error: Exception) -> None:
        failures, index = self._folder.failures, ledger.files.index
        if index not in failures:
            own = isinstance(error, EvosimError)
            failures[index] = str(error) if own else f"{type(error).__name__}: {error}"
            if isinstance(error, SimulationError):
                ledger.files.discard_unfinished()


@contextmanager
def _executor_faults() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _executor_stopped(error) from error


def _executor_stopped(cause: Exception | str) -> SimulationError:
    return SimulationError(
        f"the executor stopped working ({str(cause) or repr(cause)}). What had finished is saved, "
        "and the same call resumes from there."
    )

"""Where batches run: this process's threads, or the user's executor or Dask client."""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

from evosim.errors import UsageError
from evosim.stochastic.workers import available_cores
from evosim.studies.sweeps.batch import Batch, Finished, run_batch

_SPARE_SLOTS = 8  # keeps a cluster that grows on demand growing


class Pool(NamedTuple):
    submit: Callable[[Batch], Future[Finished]]
    slots: Callable[[], int]  # how many batches can run at once
    threads: int  # for each batch
    shrink: int = 1  # by which to divide the largest batch, where several share this memory


def require_executor(executor: object) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise UsageError(
            "executor must be a Dask Client or a concurrent.futures executor, not "
            f"{type(executor).__name__}."
        )


@contextmanager
def pool_for(executor: Any, workers: int | None) -> Iterator[Pool]:
    if executor is None:
        stop, count = threading.Event(), workers or available_cores()
        with ThreadPoolExecutor(count, thread_name_prefix="evosim-sweep") as threads:
            try:
                run = functools.partial(run_batch, stop=stop)
                yield Pool(
                    lambda batch: threads.submit(run, batch), lambda: count, 1, min(count, 4)
                )
            finally:
                stop.set()
        return
    if hasattr(executor, "get_executor"):
        slots, executor = _cluster_slots(executor), executor.get_executor(pure=False)
    else:
        slots = functools.partial(getattr, executor, "_max_workers", available_cores())
    yield Pool(functools.partial(executor.submit, run_batch), slots, workers or 1)


def _cluster_slots(client: Any) -> Callable[[], int]:
    @functools.lru_cache(maxsize=1)
    def counted(_second: int) -> int:
        return sum(client.nthreads().values()) or _SPARE_SLOTS

    return lambda: counted(int(time.monotonic()))

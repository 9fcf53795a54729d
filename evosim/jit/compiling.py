"""What surrounds a compilation: turns between processes, and Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
from numba.core import event

LONGEST_WAIT = 60.0  # seconds; by then the other process may be suspended, or on a dead node


@contextmanager
def taking_turns(lock_file: Path) -> Iterator[None]:
    """Let one process compile while the others wait for its result.

    That only saves work, so where no lock can be had the block runs without. A marker file is
    no substitute for `flock`, since it would outlive a holder that is killed.
    """
    lock = filelock.FileLock(lock_file, timeout=LONGEST_WAIT, fallback_to_soft=False)
    with suppress(OSError, NotImplementedError):  # a Timeout is an OSError
        lock.acquire()
    try:
        yield
    finally:
        with suppress(OSError):
            lock.release()


@contextmanager
def interruptible_between_passes() -> Iterator[None]:
    """Hold Ctrl-C until numba starts its next compiler pass, where it is prepared for errors.

    Elsewhere the interrupt can leave numba's registries half filled for the rest of the process,
    or be lost in a callback from LLVM.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held = _HeldInterrupt(handler)
    signal.signal(signal.SIGINT, held.hold)
    try:
        with event.install_listener("numba:run_pass", held):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        held.deliver()


class _HeldInterrupt(event.Listener):  # type: ignore[misc]
    def __init__(self, handler: Callable[..., Any]) -> None:
        self._handler, self._is_pending = handler, False

    def hold(self, *_: object) -> None:
        self._is_pending = True

    def deliver(self) -> None:
        if self._is_pending:
            self._is_pending = False
            self._handler(signal.SIGINT, None)

    def on_start(self, _: object) -> None:
        if threading.current_thread() is threading.main_thread():
            self.deliver()

    def on_end(self, _: object) -> None:
        """numba requires this of a listener."""

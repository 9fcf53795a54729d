"""Generated modules, each with a folder in the cache. docs/methods/cache.md describes it."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import platformdirs

from evosim._files import replacing
from evosim._lazy import without_collection
from evosim.errors import StorageError, UsageError
from evosim.jit.cache_key import cache_key
from evosim.jit.compiling import interruptible_between_passes, taking_turns

_entries: dict[str, Any] = {}
_loading = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A child that was forked during another thread's compilation would find numba locked for ever.
    os.register_at_fork(
        before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release
    )


def compiled_entry(source: str, *, warm_up: tuple[Any, ...] | None = None) -> Any:
    """The function `entry` of the module with this source, compiled or from the cache.

    A lazily compiled function needs `warm_up`, arguments of the types that it will get.
    """
    if numba.config.DISABLE_JIT:
        raise UsageError(
            "stochastic runs need numba's compiler, which NUMBA_DISABLE_JIT switches off. Unset "
            "that variable, and start Python again."
        )
    with _loading:
        key = cache_key(source)
        if key not in _entries:
            _entries[key] = _load(cache_directory() / f"evosim_kernel_{key}", source, warm_up)
        return _entries[key]


def cache_directory() -> Path:
    """The first that can be written to. If none can, the preferred one may still be read."""
    for directory in _candidate_directories():
        with suppress(OSError):
            directory.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=directory):
                return directory
    return next(_candidate_directories())


def _candidate_directories() -> Iterator[Path]:
    chosen = os.environ.get("EVOSIM_CACHE_DIR")
    yield Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("evosim")
    if hasattr(os, "getuid"):
        # Code is run from here, so it must be a folder that no other user can have written to.
        with suppress(OSError):
            private = Path(tempfile.gettempdir()) / f"evosim-{os.getuid()}"
            private.mkdir(mode=0o700, exist_ok=True)
            found = private.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & 0o077:
                yield private


def _load(folder: Path, source: str, warm_up: tuple[Any, ...] | None) -> Any:
    path, marker = folder / f"{folder.name}.py", folder / "compiled"
    if os.path.exists(marker):  # then processes that start together need not queue
        return _import(path, source, warm_up)
    with taking_turns(folder.with_suffix(".lock")):
        entry = _import(path, source, warm_up)
        with suppress(OSError):
            marker.touch()
    return entry


def _import(path: Path, source: str, warm_up: tuple[Any, ...] | None) -> Any:
    _keep_readable_copy(path, source)
    module = ModuleType(path.stem)
    module.__file__ = str(path)
    sys.modules[path.stem] = module  # numba finds cached functions' globals by module name
    with interruptible_between_passes(), without_collection():
        exec(compile(source, path, "exec"), module.__dict__)
        if warm_up is not None:
            module.entry.compile(tuple(map(numba.typeof, warm_up)))
    return module.entry


def _keep_readable_copy(path: Path, source: str) -> None:
    """For people and tracebacks. It is never run."""
    with suppress(OSError, StorageError):
        if not path.exists() or path.read_bytes() != source.encode():
            with replacing(path) as scratch:
                scratch.write_bytes(source.encode())

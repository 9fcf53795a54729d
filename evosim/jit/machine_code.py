"""Compiling the functions of a generated module, whose machine code is kept in files beside it.

numba's own files have no checksum, go wherever NUMBA_CACHE_DIR says, and raise on a full disk.
"""

import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from evosim._files import replacing
from evosim.errors import warn
from evosim.jit.bundles import layout
from evosim.jit.pipeline import KernelCompiler
from evosim.jit.primitives import CALLEE_OPTIONS, JIT_OPTIONS

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cached_cfunc(signature: Any) -> Callable[[Any], Any]:
    """`numba.cfunc` with the options of all kernels, for a function in a generated module."""

    def compiled(function: Any) -> Any:
        kinds = normalize_signature(signature)
        cfunc: Any = CFunc(function, kinds, {}, dict(JIT_OPTIONS), KernelCompiler)
        cfunc._cache = _CheckedFiles(function.__globals__["__file__"], function.__name__)
        cfunc.compile()
        return cfunc

    return compiled


def cached_beside(path: str, kernel: Any) -> Any:
    """A kernel for calls from Python threads, with its machine code beside the module at `path`."""
    options = CALLEE_OPTIONS | {"nogil": True, "no_cpython_wrapper": False}
    dispatcher: Any = numba.njit(**options)(kernel.py_func)
    dispatcher._cache = _CheckedFiles(path, kernel.__name__)
    return dispatcher


class _CheckedFiles(NullCache):  # type: ignore[misc]
    """A file for each signature of one function: a checksum, and then what numba compiled.

    Each file is complete in itself and is replaced atomically, so writers need no lock.
    """

    def __init__(self, module_path: str, function: str) -> None:
        self._folder, self._function = Path(module_path).parent, function

    def load_overload(self, signature: Any, context: Any) -> Any:
        # All that machine code needs. `context.refresh()` would import the rest of the compiler.
        rtsys.initialize(context)
        path = self._path(signature)
        try:
            content = path.read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum != _checksum(path, code):
                return None
            return CompileResult._rebuild(context, *pickle.loads(code))
        except Exception:  # whatever keeps it from loading, it can be compiled again
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        path = self._path(signature)
        try:
            code = dumps(compiled._reduce())
            with replacing(path) as scratch:
                scratch.write_bytes(_checksum(path, code) + code)
        except Exception as error:
            cause = getattr(error.__cause__, "strerror", None) or error
            warn(
                f"compiled code cannot be kept in {self._folder.parent} ({cause}), so each process "
                "will compile it again. Set EVOSIM_CACHE_DIR to a folder with room to write."
            )

    def _path(self, signature: Any) -> Path:
        arguments, _ = normalize_signature(signature)
        digest = hashlib.sha256(" ".join(map(layout, arguments)).encode()).hexdigest()
        return self._folder / f"{self._function}-{digest[:12]}.nbc"


def _checksum(path: Path, code: bytes) -> bytes:
    """It covers the name too, so that one function's code cannot pass for another's."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + code).digest()

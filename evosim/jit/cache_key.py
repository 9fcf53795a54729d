"""The name of a generated module in the cache: a hash of everything that shapes its machine code.

numba's own cache looks only at the file of the cached function, and misses edits to its callees.
"""

import functools
import hashlib
import re
import secrets
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

from evosim._version import IMPORTED_AT

_INSTALLATION = Path(__file__).parents[2]

# Only unindented imports, since numba compiles no import and reads only a module's globals.
# Parsing the files would take twenty times as long.
_IMPORT = re.compile(
    r"^(?:from (?P<package>evosim[\w.]*) import (?P<names>\([^)]*\)|.*)"
    r"|import (?P<module>evosim[\w.]*))",
    re.MULTILINE,
)
_NUMBA_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
)


@functools.lru_cache(maxsize=256)
def cache_key(source: str) -> str:
    parts = [_toolchain(), source, *map(_text, imported_files(source))]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:24]


def imported_files(source: str) -> list[Path]:
    """The files of the evosim modules that `source` imports, directly or through others."""
    found: set[Path] = set()
    pending = list(_direct_imports(source))
    while pending:
        path = pending.pop()
        if path not in found:
            found.add(path)
            pending += _imports_of_file(path)
    return sorted(found)


def _direct_imports(source: str) -> Iterator[Path]:
    for statement in _IMPORT.finditer(source):
        if statement["module"]:
            modules = [statement["module"]]
        else:
            # An imported name may be a submodule.
            package, names = statement["package"], re.findall(r"\w+", statement["names"])
            modules = [package, *(f"{package}.{name}" for name in names)]
        yield from filter(None, map(_file_of_module, modules))


@functools.cache
def _imports_of_file(path: Path) -> tuple[Path, ...]:
    return tuple(_direct_imports(_text(path)))


@functools.cache
def _file_of_module(module: str) -> Path | None:
    stem = _INSTALLATION.joinpath(*module.split("."))
    return next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)


@functools.cache
def _text(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if IMPORTED_AT < path.stat().st_mtime <= time.time():
        # Upgraded or edited under a running process, whose old code must not get the new key.
        return f"{text}\n# {secrets.token_hex()}"
    return text


@functools.cache
def _toolchain() -> str:
    return "\n".join(
        [
            f"{sys.version} {numba.__version__} {llvmlite.__version__} {np.__version__}",
            str(numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()),
            str(numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()),
            *(str(getattr(numba.config, setting, None)) for setting in _NUMBA_SETTINGS),
        ]
    )

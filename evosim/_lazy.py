"""A package's public names, each imported when it is first used."""

import ast
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec
from typing import Any


def public_names(
    package: ModuleSpec,
) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """Its `__all__`, `__getattr__` and `__dir__`, from each `from module import x as x` in it.

    That is the form in which type checkers take an import to be public.
    """
    loader: Any = package.loader
    modules = {
        alias.name: str(statement.module)
        for statement in ast.walk(ast.parse(loader.get_source(package.name)))
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
        if alias.asname == alias.name
    }
    names = sorted(modules)

    def attribute(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package.name!r} has no attribute {name!r}")
        with without_collection():
            return getattr(import_module(modules[name]), name)

    return names, attribute, names.copy


@contextmanager
def without_collection() -> Iterator[None]:
    """Imports and numba make so many objects that seeking garbage takes a tenth of their time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()

"""What every command shares: plain messages, exit statuses and the encoding of its output."""

import atexit
import gc
import io
import os
import sys
import warnings
from contextlib import suppress
from typing import Any

import click

import evosim
from evosim.cli import output


class Program(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        _keep_every_letter(sys.stdout)
        atexit.register(gc.freeze)  # Python would search all that is loaded for garbage as it exits
        try:
            return super().main(*args, **kwargs)
        except OSError as error:  # named files raise StorageError, so this is mostly the output
            subject = error.filename or "cannot write the output"
            with suppress(OSError):
                output.note(f"Error: {subject}: {error.strerror or error}.")
            _drop_unwritten_output()
            sys.exit(1)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", evosim.EvosimWarning)
            warnings.showwarning = lambda message, *_, **__: output.note(f"Warning: {message}")
            try:
                return super().invoke(ctx)
            except evosim.EvosimError as error:
                raise click.ClickException(str(error)) from None
            except MemoryError:
                raise click.ClickException(
                    "out of memory. Ask for fewer replicates or points, or use `evosim sweep`."
                ) from None
            except KeyboardInterrupt:
                output.note("\nInterrupted.")
                ctx.exit(130)


def _keep_every_letter(stream: object) -> None:
    """Windows gives redirected output a code page, which has no γ. A terminal keeps its own."""
    if isinstance(stream, io.TextIOWrapper):
        encoding = stream.encoding if stream.isatty() else "utf-8"
        stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _drop_unwritten_output() -> None:
    """Python would try it again on exit, and print a second error."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

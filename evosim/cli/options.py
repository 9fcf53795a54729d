"""Options that several commands share."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import evosim

Command = Callable[..., None]


def _stacked(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda f, d: d(f), reversed(decorators), command)


def _assignments(_context: object, _option: object, texts: tuple[str, ...]) -> dict[str, float]:
    values = {}
    for text in texts:
        name, _, number = text.partition("=")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            raise click.BadParameter(
                f"expected NAME=NUMBER, as in gamma=0.5, not {text!r}."
            ) from None
    return values


def takes_model(command: Command) -> Command:
    """Turn MODEL, --scenario and --set into the argument `model`."""

    @click.argument("model")
    @click.option("--scenario", metavar="NAME", help="A named set of values from the model.")
    @click.option(
        "--set",
        "values",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_assignments,
        help="A parameter or an initial density. May be repeated.",
    )
    @functools.wraps(command)
    def loading(model: str, scenario: str | None, values: dict[str, float], **rest: Any) -> None:
        command(evosim.load(model, scenario).with_values(**values), **rest)

    return loading


def _output_file(flag: str, suffixes: tuple[str, ...], what: str) -> Callable[[Any], Any]:
    def check(_context: object, _option: object, path: Path | None) -> Path | None:
        """Before the simulation, so that none is run for nothing."""
        if path is None:
            return None
        if path.suffix.lower() not in suffixes:
            raise click.BadParameter(f"{path} must end in {' or '.join(suffixes)}.")
        folder = next(p for p in path.expanduser().absolute().parents if os.path.exists(p))
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise click.BadParameter(f"{folder} is not a folder that can be written to.")
        return path

    kind = click.Path(dir_okay=False, path_type=Path)
    return click.option(flag, type=kind, callback=check, help=f"{what}: {', '.join(suffixes)}.")


takes_times = _stacked(
    click.option("--t-end", type=float, help="The horizon.  [default: the model's]"),
    click.option("--points", type=int, help="How many times to record.  [default: 101]"),
)

takes_ensemble = _stacked(
    click.option("--replicates", type=int, default=100, show_default=True, help="How many runs."),
    click.option("--seed", type=int, help="Makes the runs repeatable.  [default: drawn and shown]"),
    click.option(
        "--method", type=click.Choice(["exact", "tau"]), default="exact", show_default=True
    ),
    click.option("--tolerance", type=float, help="For tau: the error to accept.  [default: 0.01]"),
    click.option("--dt", type=float, help="For tau: a fixed step."),
    click.option("--size", type=float, help="Individuals per unit of density."),
    click.option("--workers", type=int, help="Threads.  [default: all cores]"),
)

takes_outputs = _stacked(
    _output_file("--out", (".csv", ".parquet"), "Write the full result"),
    _output_file("--plot", (".png", ".svg", ".pdf"), "Write a figure"),
    click.option("--phase", nargs=2, metavar="X Y", help="Make the figure a phase plane."),
)

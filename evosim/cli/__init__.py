"""The command line. Heavy libraries are imported by the commands that need them."""

from evosim.cli.commands import main

__all__ = ["main"]

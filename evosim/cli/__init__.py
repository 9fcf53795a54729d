"""The command line. Heavy libraries are imported by the commands that need them."""

from evosim.cli.commands import main
from evosim.cli.sweep import sweep

main.add_command(sweep)

__all__ = ["main"]

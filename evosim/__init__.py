"""Individual-based stochastic simulation of ecological models, beside their ODE limit.

The names listed here are the public interface; the subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from evosim._version import __version__
from evosim.errors import (
    EvosimError,
    EvosimWarning,
    ModelError,
    SimulationError,
    StorageError,
    UsageError,
)

if TYPE_CHECKING:
    from evosim.deterministic.ode import ode
    from evosim.model.catalog import load, models
    from evosim.model.model import Model
    from evosim.plots.phase import phase_plane
    from evosim.results.runs import Runs, read
    from evosim.results.sweeps.sweep import Sweep, read_sweep
    from evosim.stochastic.simulate import simulate
    from evosim.studies.comparison import Comparison, compare
    from evosim.studies.convergence import Convergence, convergence
    from evosim.studies.sweeps.sweep import sweep

# Imported on first use, so that `evosim --help` does not wait for numba and pandas.
_HOMES = {
    "Comparison": "studies.comparison",
    "Convergence": "studies.convergence",
    "Model": "model.model",
    "Runs": "results.runs",
    "Sweep": "results.sweeps.sweep",
    "compare": "studies.comparison",
    "convergence": "studies.convergence",
    "load": "model.catalog",
    "models": "model.catalog",
    "ode": "deterministic.ode",
    "phase_plane": "plots.phase",
    "read": "results.runs",
    "read_sweep": "results.sweeps.sweep",
    "simulate": "stochastic.simulate",
    "sweep": "studies.sweeps.sweep",
}

__all__ = [
    "Comparison",
    "Convergence",
    "EvosimError",
    "EvosimWarning",
    "Model",
    "ModelError",
    "Runs",
    "SimulationError",
    "StorageError",
    "Sweep",
    "UsageError",
    "__version__",
    "compare",
    "convergence",
    "load",
    "models",
    "ode",
    "phase_plane",
    "read",
    "read_sweep",
    "simulate",
    "sweep",
]

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'evosim' has no attribute {name!r}")
        return getattr(import_module(f"evosim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""`ode`: the deterministic limit as a table."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evosim._arguments import positive_number
from evosim.deterministic.integrator import Solution, integrate
from evosim.errors import UsageError, warn
from evosim.model.evaluate import Floats, variables
from evosim.model.model import Model, require_model
from evosim.results.times import output_times

DEFAULT_RTOL = 1e-9


def ode(
    model: Model,
    t_end: float | None = None,
    *,
    points: int | None = None,
    times: ArrayLike | None = None,
    rtol: float = DEFAULT_RTOL,
) -> pd.DataFrame:
    """Solve the model's limit for large size: a row per time, with populations and derived values.

    `t_end`, `points` and `times` are as in `simulate`; `rtol` is the relative accuracy aimed for.
    The table's `attrs` hold `status` and `end_time`. A solution that passes the model's ceiling or
    blows up has the status "escaped", and NaN from then on.
    """
    require_model(model)
    grid = output_times(model, t_end, points, times)
    if not 1e-13 <= positive_number("rtol", rtol) <= 1e-2:
        raise UsageError(f"rtol must lie between 1e-13 and 0.01, not {rtol:g}.")
    for name, density in model.populations.items():
        if model.ceiling is not None and density > model.ceiling:
            raise UsageError(f"{name} = {density:g} starts above the ceiling of {model.ceiling:g}.")
    table = quiet_ode(model, grid, rtol)
    if table.attrs["status"] == "escaped":
        warn(
            f"the ODE escaped at t = {table.attrs['end_time']:.6g}: a population passed the "
            "ceiling or blew up. Later values are NaN."
        )
    return table


def quiet_ode(model: Model, times: Floats, rtol: float = DEFAULT_RTOL) -> pd.DataFrame:
    """The same table for checked arguments, with no warning of an escape."""
    solution = integrate(model, times, rtol)
    table = pd.DataFrame({"time": times, **_columns(model, times, solution)})
    table.attrs = {
        "status": "escaped" if solution.escaped else "completed",
        "end_time": solution.end_time,
    }
    return table


def _columns(model: Model, times: Floats, solution: Solution) -> dict[str, Floats]:
    columns = variables(model, solution.states, times)
    for row, regime in enumerate(solution.regimes):
        if regime.sliding and model.derived:
            # A value that jumps at the surface takes its time average, as the ensemble mean does.
            with np.errstate(all="ignore"):
                shares, states = map(
                    np.array, zip(*regime.mixture(solution.states[row]), strict=True)
                )
            corners = variables(model, states, times[row])
            for name in model.derived:
                if not np.allclose(corners[name], columns[name][row], rtol=1e-9, atol=1e-11):
                    columns[name][row] = shares @ corners[name]
    return columns

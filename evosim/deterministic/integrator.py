"""Integration regime by regime, with each change of regime located to rounding error."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA
from scipy.optimize import brentq

from evosim.deterministic.field import Field
from evosim.deterministic.regime import Regime, first_regime
from evosim.errors import SimulationError
from evosim.model.evaluate import Floats, describe_state
from evosim.model.model import Model

# Errors are controlled relative to each density, down to this floor.
_FLOOR = 1e-200
# A density that starts from zero has no size of its own yet, so it borrows this share of the
# largest until it has outgrown that by the factor below.
_FROM_ZERO, _OUTGROWN = 1e-20, 1e10
DEFAULT_CEILING = 1e100
# Switches are checked at the ends of steps, so a step must not be long enough to hide a visit.
_FEWEST_STEPS = 1000
_RESTARTS_PER_CHECK = 1000

Path = Callable[[float], Floats]


@dataclass
class Solution:
    states: Floats  # a row per output time; NaN after an escape
    regimes: list[Regime]  # of each output time that was reached
    escaped_at: float | None


def integrate(model: Model, times: Floats, rtol: float) -> Solution:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # its failures are raised as errors below
        return _Integration(model, times, rtol).run()


class _Integration:
    def __init__(self, model: Model, times: Floats, rtol: float) -> None:
        self._field = Field(model)
        self._times = times
        # Local errors add up, so each step gets a small part of what the result may have.
        self._rtol = max(rtol / 100, 3e-14)
        self._ceiling = model.ceiling or DEFAULT_CEILING
        self._time = 0.0
        self._state = np.array(list(model.populations.values()))
        self._states = np.full((len(times), len(self._state)), np.nan)
        self._regimes: list[Regime] = []
        self._escaped = False

    def run(self) -> Solution:
        try:
            self._follow_regimes()
        except SimulationError as error:
            raise SimulationError(f"the ODE stopped at t = {self._time:.6g}: {error}.") from None
        return Solution(self._states, self._regimes, self._time if self._escaped else None)

    def _follow_regimes(self) -> None:
        regime = first_regime(self._field, self._state)
        self._record(regime, 0.0, lambda _: self._state)
        restarts, checked_at = 0, 0.0
        while len(self._regimes) < len(self._times):
            ended = self._follow(regime)
            if self._escaped or len(self._regimes) == len(self._times):
                return
            regime = regime.successor(self._state, ended)
            restarts += 1
            if restarts % _RESTARTS_PER_CHECK == 0:
                if self._time - checked_at < 1e-3 * self._time:
                    raise SimulationError(f"its switches come ever faster, where {self._where()}")
                checked_at = self._time

    def _follow(self, regime: Regime) -> list[int]:
        """Integrate until the regime or the horizon ends. Returns the switches that ended it."""
        start, switches = self._time, len(regime.sides)
        solver, outgrown = self._solver(regime)

        def margins(state: Floats) -> Floats:
            return np.append(regime.margins(state), self._ceiling - state.max())

        while True:
            before = solver.t
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise SimulationError(
                    f"the solver could not keep its accuracy, where {self._where()}"
                )
            elapsed, state = solver.t, solver.y
            crossed = np.flatnonzero(margins(state) < 0).tolist()
            if crossed:
                path = solver.dense_output()
                elapsed = min(_crossing(margins, index, path, before, elapsed) for index in crossed)
                state = state if elapsed == solver.t else path(elapsed)
                crossed = np.flatnonzero(margins(state) < 0).tolist()
            finished = solver.status == "finished" and elapsed == solver.t
            self._time = float(self._times[-1]) if finished else start + elapsed
            self._state = np.maximum(state, 0.0)
            if self._times[len(self._regimes)] <= self._time:
                self._record(regime, start, solver.dense_output())
            if len(self._regimes) == len(self._times):
                break
            if crossed:
                self._escaped = bool(state.max() > self._ceiling)
                return [index for index in crossed if index < switches]
            if elapsed - before <= 1e-12 * elapsed and self._resolves_singularity(regime):
                break
            if (state > outgrown).any():
                break
        return []

    def _solver(self, regime: Regime) -> tuple[LSODA, Floats]:
        """A solver whose clock starts at zero, and the densities at which to renew it."""
        state, remaining = self._state, float(self._times[-1]) - self._time
        velocity = regime.velocity(state)
        borrowed = _FROM_ZERO * (state.max() or 1.0)
        from_zero = state == 0
        if self._time == 0:
            from_zero &= velocity == 0  # an inflow from the start is no rounding noise
        atol = np.where(from_zero, max(borrowed, _FLOOR), _FLOOR)
        # LSODA's own first step overflows at tolerances this small.
        safe = np.sqrt(self._rtol) * ((state + atol) / np.abs(velocity)).min()
        solver = LSODA(
            lambda _, y: regime.velocity(y),
            0.0,
            state,
            remaining,
            first_step=max(min(safe, 1e-7 * remaining), 1e-300),
            max_step=self._times[-1] / _FEWEST_STEPS if regime.sides.size else np.inf,
            rtol=self._rtol,
            atol=atol,
        )
        return solver, np.where(from_zero, _OUTGROWN * atol, np.inf)

    def _resolves_singularity(self, regime: Regime) -> bool:
        """Steps have stalled: see whether a density hits zero or infinity in finite time."""
        growth = np.nan_to_num(regime.velocity(self._state) / self._state, posinf=0.0, neginf=0.0)
        fastest = np.abs(growth).argmax()
        if abs(growth[fastest]) * self._time < 1e10:
            return False
        if growth[fastest] > 0:
            self._escaped = True
        else:
            self._state[fastest] = 0.0
        return True

    def _record(self, regime: Regime, start: float, path: Path) -> None:
        for index in range(len(self._regimes), np.searchsorted(self._times, self._time, "right")):
            self._states[index] = np.maximum(path(self._times[index] - start), 0.0)
            self._regimes.append(regime)

    def _where(self) -> str:
        return describe_state(self._field.model, self._state)


def _crossing(
    margins: Callable[[Floats], Floats], index: int, path: Path, start: float, end: float
) -> float:
    """The time within a step just after a margin turns negative."""

    def margin(time: float) -> float:
        return float(margins(path(time))[index]) or 1e-300  # zero is still inside

    if margin(end) > 0:
        return end
    precision = 4e-16 * end
    time = start
    if margin(start) > 0:
        time = brentq(margin, start, end, xtol=precision, maxiter=500, disp=False)
    while margin(time) > 0 or time == start:
        time, precision = min(end, time + precision), 2 * precision
    return time

"""From a model to its schedules, and to the truth of its conditions."""

import ctypes
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from evosim.jit.cache import compiled_entry
from evosim.model.appointments import APPOINTMENT_RECORD, appointments
from evosim.model.evaluate import Floats
from evosim.model.model import Model
from evosim.program.graph import ZERO
from evosim.results.provenance import Method
from evosim.stochastic.job import private_zeros
from evosim.stochastic.network import sweeps
from evosim.stochastic.network.preparation import tabulated_with_schedule
from evosim.stochastic.request import Request
from evosim.stochastic.state import States, last_alive_at_start
from evosim.stochastic.timed import windows
from evosim.stochastic.timed.action_tables import actions_of, with_own_scratch
from evosim.stochastic.timed.cells import (
    APPOINTMENT,
    ARRIVAL,
    END,
    SPAN,
    START,
    TIME,
    UNDRAWN,
    StateCells,
)
from evosim.stochastic.timed.program import TimedProgram, build_timed_program
from evosim.stochastic.timed.schedule import BOUNDS, Schedule
from evosim.stochastic.timed.source import state_functions_source


def schedules(request: Request, timed: TimedProgram, start: States) -> list[Schedule]:
    """One for each worker."""
    model, program = request.model, timed.program
    never = np.array([(np.inf, 0)], APPOINTMENT_RECORD)
    due = appointments(model, request.times_from_start, since=float(start.time.min()))
    due = np.concatenate([due, never])
    functions = _state_functions(timed)
    shared = Schedule(
        functions=tuple(function.address for function in functions),
        variation=windows.allowed_variation(request.method),
        waste=windows.allowed_waste(request.method),
        has_until=program.until is not None,
        clock=timed.cells.clock,
        first_held=timed.cells.held,
        first_alive=timed.cells.last_alive,
        state_length=timed.cells.length,
        starts=_vectors(start, timed.cells, due["time"]),
        parts=timed.bounds_cells,
        appointments=due,
        actions=actions_of(model, timed.cells),
        has_conditions=any(condition != ZERO for condition in program.conditions),
        faults=np.zeros(request.replicates, np.int64),
        bounds=np.zeros(timed.bounds_cells.length),
        values=np.zeros(len(program.rates)),
        pending=np.zeros(len(timed.conditions), np.int64),
    )
    return [
        shared._replace(
            actions=with_own_scratch(shared.actions),
            bounds=private_zeros(len(shared.bounds)),
            values=private_zeros(len(shared.values)),
            pending=private_zeros(len(shared.pending), np.int64),
        )
        for _ in range(request.workers)
    ]


def for_method(schedule: Schedule, method: Method) -> Schedule:
    """With the same replicates, and windows that suit this method."""
    return schedule._replace(
        variation=windows.allowed_variation(method), waste=windows.allowed_waste(method)
    )


def _state_functions(timed: TimedProgram) -> Any:
    """A large model's need the constants that `tabulated_with_schedule` gives it."""
    if not timed.is_large:
        return compiled_entry(state_functions_source(timed))
    return sweeps.compiled(sweeps.write_rates), sweeps.compiled(sweeps.write_bounds)


def _vectors(start: States, cells: StateCells, set_times: Floats) -> Floats:
    vectors = np.zeros((len(start.time), cells.length))
    vectors[:, : cells.parameters] = start.counts
    vectors[:, cells.parameters : cells.clock] = start.parameters
    vectors[:, cells.clock + TIME] = start.time
    vectors[:, cells.clock + SPAN] = np.inf
    side: Literal["left", "right"] = "right" if start.resumed else "left"
    vectors[:, cells.clock + APPOINTMENT] = np.searchsorted(set_times, start.time, side)
    has_weather = cells.occasions > cells.arrivals
    vectors[:, cells.clock + ARRIVAL] = UNDRAWN if has_weather else np.inf
    vectors[:, cells.arrivals : cells.occasions] = UNDRAWN
    vectors[:, cells.held : cells.held + start.held.shape[1]] = start.held
    vectors[:, cells.last_alive : cells.window_values] = last_alive_at_start(start)
    return vectors


def conditions_at(model: Model, size: float, time: float, values: Floats) -> NDArray[np.bool_]:
    """For each row of counts and set parameters, whether each intervention's condition holds.

    The kernels decide, since numpy can round differently at a threshold.
    """
    timed = build_timed_program(model)
    if timed.is_large:
        timed, _ = tabulated_with_schedule(timed)
    find_bounds = _state_functions(timed)[BOUNDS].ctypes
    clock, parts = timed.cells.clock, timed.bounds_cells
    state, bounds = np.zeros(timed.cells.length), np.zeros(parts.length)
    state[clock + TIME] = state[clock + START] = state[clock + END] = time
    state_at, constants_at, bounds_at = (
        array.ctypes.data_as(ctypes.POINTER(ctypes.c_double))
        for array in (state, timed.program.constants, bounds)
    )
    truths = np.zeros((len(values), len(timed.conditions)), bool)
    for row, cells in enumerate(values):
        state[:clock] = cells
        find_bounds(state_at, constants_at, size, bounds_at)
        truths[row] = bounds[parts.now : parts.always]
    return truths

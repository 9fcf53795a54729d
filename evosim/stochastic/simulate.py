"""`simulate`: from arguments to a job, and from the finished job to Runs."""

import math
import secrets
from types import ModuleType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from evosim._arguments import positive_number, whole_number
from evosim.codegen.cache import compiled_entry
from evosim.codegen.program import build_program
from evosim.codegen.random import seed_key
from evosim.codegen.sources import direct_source, rates_source, thinned_source
from evosim.errors import SimulationError, UsageError, unknown, warn
from evosim.model.evaluate import Floats, change_matrix, describe_state, event_rates
from evosim.model.model import Model, require_model
from evosim.results.ensemble import empty_ensemble
from evosim.results.provenance import Method, current_versions
from evosim.results.runs import Runs
from evosim.results.times import output_times
from evosim.stochastic import exact, leap_workspace, leaping
from evosim.stochastic.job import ESCAPED, FAILED, Job
from evosim.stochastic.workers import available_cores, run_job

MAX_COUNT = 1e12
DEFAULT_TOLERANCE = 0.01


def simulate(
    model: Model,
    t_end: float | None = None,
    *,
    points: int | None = None,
    times: ArrayLike | None = None,
    replicates: int = 100,
    seed: int | None = None,
    method: Literal["exact", "tau"] = "exact",
    tolerance: float | None = None,
    dt: float | None = None,
    size: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Runs:
    """Simulate independent replicates of a model, individual by individual.

    Args:
        model: from `evosim.load` or `Model.from_dict`.
        t_end: the horizon; by default the model's.
        points: how many evenly spaced times to record, 0 and `t_end` included; by default 101.
        times: the times to record, in place of `t_end` and `points`. Runs start at 0 regardless.
        replicates: how many runs.
        seed: replicate k depends only on this, k, the model and the options. If missing, one is
            drawn and kept as `runs.seed`.
        method: "exact" fires every event; "tau" leaps over many at once.
        tolerance: for "tau", roughly the relative error to accept; by default 0.01.
        dt: for "tau", a fixed step in place of adaptive ones.
        size: individuals per unit of density; by default the model's.
        workers: threads; by default one per core. It never changes the result.
        progress: whether to show a bar; by default, on terminals and in notebooks.
    """
    require_model(model)
    grid = output_times(model, t_end, points, times)
    replicates = whole_number("replicates", replicates, minimum=1)
    seed = secrets.randbits(48) if seed is None else whole_number("seed", seed, minimum=0)
    chosen = _method(method, tolerance, dt)
    size = model.size if size is None else positive_number("size", size)
    workers = available_cores() if workers is None else whole_number("workers", workers, minimum=1)

    job = _run(model, grid, replicates, seed, chosen, size, min(workers, replicates), progress)
    _raise_failure(model, job)
    if escaped := int((job.out.status == ESCAPED).sum()):
        warn(
            f"{escaped} of {replicates} replicates escaped: a population passed the ceiling of "
            f"{job.ceiling / size:g}. Their later values are NaN, and summaries leave them out."
        )
    return Runs(model, grid, size, seed, chosen, current_versions(), job.out)


def _method(name: str, tolerance: float | None, dt: float | None) -> Method:
    if name not in ("exact", "tau"):
        raise UsageError(unknown("method", name, ("exact", "tau")))
    if name == "exact":
        if tolerance is not None or dt is not None:
            raise UsageError("tolerance and dt apply only to the method 'tau'.")
        return Method(name)
    if dt is not None:
        if tolerance is not None:
            raise UsageError("give tolerance (adaptive steps) or dt (fixed steps), not both.")
        return Method(name, dt=positive_number("dt", dt))
    tolerance = DEFAULT_TOLERANCE if tolerance is None else positive_number("tolerance", tolerance)
    if tolerance > 0.1:
        raise UsageError(f"tolerance must be at most 0.1, not {tolerance:g}.")
    return Method(name, tolerance=tolerance)


def _run(
    model: Model,
    times: Floats,
    replicates: int,
    seed: int,
    method: Method,
    size: float,
    workers: int,
    progress: bool | None,
) -> Job:
    ceiling = _ceiling(model, size)
    initial = _initial_counts(model, size, ceiling)
    out = empty_ensemble(model, replicates, times)
    program = build_program(model)
    driver: ModuleType
    workspaces: list[Any]
    if method.name == "exact":
        driver, sources = exact, [direct_source(program), thinned_source(program)]
        width = math.ceil(replicates / workers)
        workspaces = [exact.workspace(program, width) for _ in range(workers)]
    else:
        driver, sources = leaping, [rates_source(program)]
        tolerance = method.tolerance or DEFAULT_TOLERANCE
        workspaces = [
            leap_workspace.workspace(program, tolerance, method.dt) for _ in range(workers)
        ]
    job = Job(
        kernels=tuple(compiled_entry(source).address for source in sources),
        constants=program.constants,
        size=size,
        ceiling=ceiling,
        initial=initial,
        times=times,
        key=seed_key(seed),
        first_replicate=0,
        queue=np.zeros(1, np.int64),
        recorded=np.zeros(replicates, np.int64),
        out=out,
    )
    run_job(driver, job, workspaces, progress)
    return job


def _ceiling(model: Model, size: float) -> float:
    if model.ceiling is None:
        return MAX_COUNT
    return min(MAX_COUNT, model.ceiling * size * (1 + 1e-15))  # 0.29 * 100 falls short of 29


def _initial_counts(model: Model, size: float, ceiling: float) -> Floats:
    counts = np.rint([density * size for density in model.populations.values()])
    for (name, density), count in zip(model.populations.items(), counts, strict=True):
        if count > ceiling:
            raise UsageError(
                f"{name} = {density:g} at size {size:g} starts above the ceiling of "
                f"{ceiling:g} individuals."
            )
        if abs(count - density * size) > 0.01 * density * size:
            warn(
                f"{name} = {density:g} rounds to {count:g} individuals at size {size:g}. "
                "Raise `size`, the individuals per unit of density, to start closer to it."
            )
    return counts


def _raise_failure(model: Model, job: Job) -> None:
    failed = np.flatnonzero(job.out.status == FAILED)
    if not failed.size:
        return
    replicate = failed[0]
    counts = job.out.counts[replicate, 0]
    where = (
        f"at t = {job.out.end_time[replicate]:.6g} in replicate {replicate}, "
        f"where {describe_state(model, counts / job.size)}"
    )
    possible = (counts + change_matrix(model) >= 0).all(axis=1)
    for (name, rate), can_fire in zip(
        event_rates(model, counts / job.size).items(), possible, strict=True
    ):
        if can_fire and not 0 <= float(rate) * job.size < math.inf:
            formula = model._definition.events[name].rate
            raise SimulationError(f"the rate of event {name!r}, {formula}, {_fault(rate, where)}")
    raise SimulationError(f"the rates add up to no valid number {where}.")


def _fault(rate: Floats, where: str) -> str:
    if rate < 0:
        return (
            f"is negative ({rate:.6g}) {where}. Individuals need separate birth and death events: "
            "write r*x*(1 - x/K) as births at r*x and deaths at r*x^2/K."
        )
    if np.isnan(rate):
        return f"is NaN {where}. Guard a 0/0 with a condition, as in 'x/total if total > 0 else 0'."
    return f"is infinite {where}."

"""An ensemble of a model without genotypes: from a request to a job, and the job to its end."""

import math
import threading
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from evosim.codegen.cache import compiled_entry
from evosim.codegen.program import build_program
from evosim.codegen.random import seed_key
from evosim.codegen.sources import direct_source, rates_source, thinned_source
from evosim.errors import SimulationError
from evosim.model.evaluate import change_matrix, describe_state, event_rates
from evosim.results.ensemble import Ensemble, empty_ensemble
from evosim.stochastic import exact, leap_workspace, leaping
from evosim.stochastic.faults import rate_fault
from evosim.stochastic.job import FAILED, FINISHED, Job
from evosim.stochastic.request import Request, whole_individuals
from evosim.stochastic.workers import compiled_driver, run_threads

_SLICE_SECONDS = 0.05
_FIRST_BUDGET = 1024
# The cost of a unit of work can rise, so a budget learnt on cheap units must not be unbounded.
_MOST_WORK = 20_000_000  # budget × events in the model


def run_without_genotypes(request: Request) -> Ensemble:
    model, method, workers = request.model, request.method, range(request.workers)
    initial = whole_individuals(request, model.populations)
    request.require_below_ceiling(initial)
    out = empty_ensemble(model, request.replicates, request.times)
    program = build_program(model)
    driver: ModuleType
    workspaces: list[Any]
    if method.name == "exact":
        driver, sources = exact, [direct_source(program), thinned_source(program)]
        width = math.ceil(request.replicates / request.workers)
        workspaces = [exact.workspace(program, width) for _ in workers]
    else:
        driver, sources = leaping, [rates_source(program)]
        workspaces = [
            leap_workspace.workspace(program, method.tolerance, method.dt) for _ in workers
        ]
    job = Job(
        kernels=tuple(compiled_entry(source).address for source in sources),
        constants=program.constants,
        size=request.size,
        ceiling=request.ceiling,
        initial=initial,
        times=request.times,
        key=seed_key(request.seed, request.first_replicate),
        queue=np.zeros(1, np.int64),
        recorded=np.zeros(request.replicates, np.int64),
        out=out,
    )
    drive = compiled_driver(driver, (job, workspaces[0], _FIRST_BUDGET))
    run_threads(
        lambda k, cancelled: _work(drive, job, workspaces[k], cancelled), request, job.recorded
    )
    _raise_failure(request, job)
    return out


def _work(drive: Callable[..., int], job: Job, work: Any, cancelled: threading.Event) -> None:
    """Call the driver in slices short enough for Ctrl-C."""
    budget, largest = _FIRST_BUDGET, max(1, _MOST_WORK // job.out.fired.shape[1])
    while not cancelled.is_set() and job.out.status.max() != FAILED:
        started = time.perf_counter()
        if drive(job, work, budget) == FINISHED:
            return
        ratio = _SLICE_SECONDS / max(time.perf_counter() - started, 1e-6)
        budget = max(1, min(int(budget * min(ratio, 4)), largest))


def _raise_failure(request: Request, job: Job) -> None:
    model = request.model
    failed = np.flatnonzero(job.out.status == FAILED)
    if not failed.size:
        return
    replicate = failed[0]
    counts = job.out.counts[replicate, 0]
    where = (
        f"at t = {job.out.end_time[replicate]:.6g} in replicate "
        f"{request.first_replicate + replicate}, where {describe_state(model, counts / job.size)}"
    )
    possible = (counts + change_matrix(model) >= 0).all(axis=1)
    rates = event_rates(model, counts / job.size)
    for (name, rate), can_fire in zip(rates.items(), possible, strict=True):
        if can_fire and not 0 <= float(rate) * job.size < math.inf:
            raise SimulationError(rate_fault(model, name, float(rate), where))
    raise SimulationError(f"the rates add up to no valid number {where}.")

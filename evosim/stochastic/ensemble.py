"""An ensemble of a model without genotypes: from a request to a job, and the job to its end."""

import math
import threading
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from evosim.codegen.block_source import block_source, build_block_program
from evosim.codegen.cache import compiled_entry
from evosim.codegen.program import Program, build_program
from evosim.codegen.random import seed_key
from evosim.codegen.sources import direct_source, rates_source
from evosim.codegen.timed_program import build_timed_program
from evosim.codegen.timed_sources import timed_lanes_source
from evosim.errors import SimulationError
from evosim.model.evaluate import Floats
from evosim.results.ensemble import Ensemble, empty_ensemble
from evosim.stochastic import exact, leap_workspace, leaping, timed
from evosim.stochastic.faults import failure
from evosim.stochastic.job import FAILED, FINISHED, NEEDS_KERNEL, Job
from evosim.stochastic.request import Request, whole_individuals
from evosim.stochastic.schedule import NO_FAULT, RATES, Schedule, schedules
from evosim.stochastic.workers import compiled_driver, run_threads

_SLICE_SECONDS = 0.05
_FIRST_BUDGET = 1024
# The cost of a unit of work can rise, so a budget learnt on cheap units must not be unbounded.
_MOST_WORK = 20_000_000  # budget × events in the model
# With more events, compiling the block kernel takes longer than most runs.
_MOST_IN_BLOCKS = 64


class _Engine(NamedTuple):
    driver: ModuleType
    program: Program
    kernels: tuple[int, ...]
    workspaces: list[Any]  # one for each worker
    schedule: Schedule | None = None


def run_without_genotypes(request: Request) -> Ensemble:
    model = request.model
    initial = whole_individuals(request, model.populations)
    request.require_below_ceiling(initial)
    out = empty_ensemble(model, request.replicates, request.times)
    engine = (_autonomous_engine if model._definition.is_autonomous else _timed_engine)(
        request, initial
    )
    job = Job(
        kernels=engine.kernels,
        constants=engine.program.constants,
        size=request.size,
        ceiling=request.ceiling,
        initial=initial,
        times=request.times,
        key=seed_key(request.seed, request.first_replicate),
        queue=np.zeros(1, np.int64),
        recorded=np.zeros(request.replicates, np.int64),
        out=out,
    )
    variant = "" if engine.schedule is None else "with a schedule"
    drive = compiled_driver(engine.driver, (job, engine.workspaces[0], _FIRST_BUDGET), variant)
    if not _run(drive, job, engine, request):
        # Small populations never need this kernel. It is compiled here, where Ctrl-C can reach.
        block = build_block_program(model)
        kernels = (job.kernels[exact.DIRECT], *_addresses(block_source(block)))
        _run(
            drive, job._replace(kernels=kernels, constants=block.program.constants), engine, request
        )
    for replicate in np.flatnonzero(out.status == FAILED):
        fault = NO_FAULT if engine.schedule is None else engine.schedule.faults[replicate]
        raise SimulationError(failure(request, out, replicate, fault))
    return out


def _autonomous_engine(request: Request, initial: Floats) -> _Engine:
    program, workers = build_program(request.model), range(request.workers)
    if request.method.name == "tau":
        workspaces = [
            leap_workspace.workspace(program, request.method, initial, None) for _ in workers
        ]
        return _Engine(leaping, program, _addresses(rates_source(program)), workspaces)
    blocks = exact.KERNEL_TO_COME if len(program.rates) <= _MOST_IN_BLOCKS else exact.NO_KERNEL
    kernels = (*_addresses(direct_source(program)), blocks)
    return _Engine(
        exact, program, kernels, [exact.workspace(program, _width(request)) for _ in workers]
    )


def _timed_engine(request: Request, initial: Floats) -> _Engine:
    compiled = build_timed_program(request.model)
    program, each = compiled.program, schedules(request, compiled, initial)
    if request.method.name == "tau":
        leapers = [leap_workspace.workspace(program, request.method, initial, s) for s in each]
        return _Engine(leaping, program, (each[0].functions[RATES],), leapers, each[0])
    workspaces = [timed.workspace(s, len(program.rates), _width(request)) for s in each]
    return _Engine(timed, program, _addresses(timed_lanes_source(compiled)), workspaces, each[0])


def _addresses(*sources: str) -> tuple[int, ...]:
    return tuple(compiled_entry(source).address for source in sources)


def _width(request: Request) -> int:
    return math.ceil(request.replicates / request.workers)


def _run(drive: Callable[..., int], job: Job, engine: _Engine, request: Request) -> bool:
    """Returns False if the workers paused for want of a kernel."""
    paused = threading.Event()
    largest = max(1, _MOST_WORK // job.out.fired.shape[1])

    def work(worker: int, cancelled: threading.Event) -> None:
        """Call the driver in slices short enough for Ctrl-C."""
        budget = _FIRST_BUDGET
        while not (cancelled.is_set() or paused.is_set() or job.out.status.max() == FAILED):
            started = time.perf_counter()
            answer = drive(job, engine.workspaces[worker], budget)
            if answer == FINISHED:
                return
            if answer == NEEDS_KERNEL:
                paused.set()
            ratio = _SLICE_SECONDS / max(time.perf_counter() - started, 1e-6)
            budget = max(1, min(int(budget * min(ratio, 4)), largest))

    run_threads(work, request, job.recorded)
    return not paused.is_set()

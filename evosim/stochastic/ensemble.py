"""An ensemble of a model without genotypes: from a request to a job, and the job to its end."""

import threading
import time
from typing import Any

import numpy as np

from evosim.errors import SimulationError
from evosim.results.ensemble import Ensemble, empty_ensemble
from evosim.stochastic import relay
from evosim.stochastic.continuing import continued_states
from evosim.stochastic.engines import Engine, choose_engine, exact_engine_beside
from evosim.stochastic.faults import failure
from evosim.stochastic.job import FINISHED, NEEDS_KERNEL, Job
from evosim.stochastic.leaping.checks import warn_if_inaccurate
from evosim.stochastic.progress import Progress
from evosim.stochastic.request import Request, whole_individuals
from evosim.stochastic.state import (
    FAILED,
    States,
    fresh_states,
    outputs_behind,
    packed,
    with_own_rows,
)
from evosim.stochastic.timed.schedule import NO_FAULT
from evosim.stochastic.workers import compiled_drive, run_threads

_SLICE_SECONDS = 0.05
_FIRST_BUDGET = 1024
# The cost of a unit of work can rise, so a budget learnt on cheap units must not be unbounded.
_MOST_WORK = 4_000_000  # budget × events in the model


def run_without_genotypes(request: Request) -> Ensemble:
    model = request.model
    if request.start is not None:
        return run_from(continued_states(model, request.start), request)
    initial = whole_individuals(request, model.populations)
    request.require_below_ceiling(initial)
    return run_from(fresh_states(model, initial), request)


def run_from(start: States, request: Request) -> Ensemble:
    """Take each replicate from its own state and time to the last of the request's times."""
    model = request.model
    out = empty_ensemble(model, request.replicates, request.times)
    if is_relayed := relay.applies(request):
        start = with_own_rows(start, request.replicates)
    engine = choose_engine(request, start)
    job = Job(
        kernels=engine.kernels,
        constants=engine.constants,
        size=request.size,
        ceiling=request.ceiling,
        populations=len(model.populations),
        events=len(model.events),
        start=packed(start),
        times=request.times,
        key=request.key,
        queue=np.zeros(1, np.int64),
        recorded=outputs_behind(start, request.times, out),
        last_exact_event=np.zeros(0, np.int64),
        out=out,
    )
    with Progress(request, job.recorded) as progress:

        def runner(engine: Engine[Any]) -> relay.Run:
            return _Runner(engine, job, request, progress).run

        if is_relayed:
            relay.take_turns(
                job, runner(engine), lambda: runner(exact_engine_beside(engine, request))
            )
        else:
            runner(engine)(job)
    for replicate in np.flatnonzero(out.status == FAILED):
        fault = NO_FAULT if engine.faults is None else engine.faults[replicate]
        raise SimulationError(failure(request, out, int(replicate), fault))
    warn_if_inaccurate(request, engine.workspaces)
    return out


class _Runner:
    """An engine with its compiled driver, for jobs like this one."""

    def __init__(self, engine: Engine[Any], job: Job, request: Request, progress: Progress) -> None:
        self._engine, self._request, self._progress = engine, request, progress
        variant = "" if engine.faults is None else "with a schedule"
        self._drive = compiled_drive(engine.drive, self._own(job), engine.workspaces[0], variant)

    def run(self, job: Job) -> None:
        if not self._run_threads(self._own(job)):
            # Many runs never need this kernel. It is compiled here, where Ctrl-C can reach.
            self._engine = self._engine.with_second_kernel()
            self._run_threads(self._own(job))

    def _own(self, job: Job) -> Job:
        return job._replace(kernels=self._engine.kernels, constants=self._engine.constants)

    def _run_threads(self, job: Job) -> bool:
        """Returns False if the workers paused for want of a kernel."""
        paused = threading.Event()
        largest = max(1, _MOST_WORK // job.events)

        def work(worker: int, cancelled: threading.Event) -> None:
            """Call the driver in slices short enough for Ctrl-C."""
            budget = min(_FIRST_BUDGET, 1 + largest // 64)
            while not (cancelled.is_set() or paused.is_set() or job.out.status.max() == FAILED):
                started = time.perf_counter()
                answer = self._drive(job, self._engine.workspaces[worker], budget)
                if answer == FINISHED:
                    return
                if answer == NEEDS_KERNEL:
                    paused.set()
                ratio = _SLICE_SECONDS / max(time.perf_counter() - started, 1e-6)
                budget = max(1, min(int(budget * min(ratio, 4)), largest))

        run_threads(work, self._request, self._progress)
        return not paused.is_set()

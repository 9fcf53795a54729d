"""An ensemble of a model with genotypes or individuals. Each thread takes a replicate at a time."""

import functools
import threading
from collections.abc import Callable

import numba
import numpy as np

from evosim.jit.cache import compiled_entry
from evosim.results.ensemble import Ensemble, empty_ensemble
from evosim.results.evolution import Evolution
from evosim.stochastic.individuals.array_graph import ArrayGraph
from evosim.stochastic.individuals.beginnings import Beginnings, FromEarlierRuns, FromFounders
from evosim.stochastic.individuals.faults import require_chances, require_extent
from evosim.stochastic.individuals.gathering import Gathering
from evosim.stochastic.individuals.generated.source import individuals_source
from evosim.stochastic.individuals.interventions import Interventions
from evosim.stochastic.individuals.kernels import driver, world
from evosim.stochastic.individuals.layout import Layout
from evosim.stochastic.individuals.leaping.formulas import LeapFormulas
from evosim.stochastic.individuals.leaping.leaper import Leaper
from evosim.stochastic.individuals.plan import Plan
from evosim.stochastic.individuals.records import fixed_tables
from evosim.stochastic.individuals.replicate import Escaped, Replicate
from evosim.stochastic.individuals.workspace import Workspace
from evosim.stochastic.progress import Progress
from evosim.stochastic.request import Request
from evosim.stochastic.state import ESCAPED, STOPPED, outputs_behind
from evosim.stochastic.workers import compiled_driver, run_threads


def run_with_species(request: Request) -> tuple[Ensemble, Evolution]:
    engine = SpeciesEngine(request)
    beginnings = (
        FromEarlierRuns(request, engine.graph, request.start)
        if request.start
        else FromFounders(request, engine.graph)
    )
    out = empty_ensemble(request.model, request.replicates, request.times)
    gathering = Gathering(request, engine.layout, out)
    engine.run(request, beginnings, out, gathering.take)
    return out, gathering.evolution()


class SpeciesEngine:
    """All that follows from a request's model, size and method. It may run many times."""

    def __init__(self, request: Request) -> None:
        model = request.model
        require_extent(model)
        require_chances(model)
        self.layout = layout = Layout(Plan(model, request.size))
        self._source = individuals_source(layout)  # which may add constants
        self._constants = np.array(layout.plan.graph.constants)
        self._tables = fixed_tables(layout, self._constants)
        self.graph = ArrayGraph(model, layout, request.size)
        self._interventions = Interventions(model, self.graph)
        self._leaps = LeapFormulas(self.graph) if request.method.name == "tau" else None

    def run(
        self,
        request: Request,
        beginnings: Beginnings,
        out: Ensemble,
        take: Callable[[int, Replicate], None],
    ) -> None:
        """`take` gets each replicate's number, and the replicate as it ends."""
        layout, leaps, start = self.layout, self._leaps, beginnings.states
        recorded = outputs_behind(start, request.times, out)
        recorded[out.status == STOPPED] = 0  # those of earlier runs are loaded, for their census
        kernels = tuple(function.address for function in compiled_entry(self._source))
        drive = _compiled_driver()
        queue = iter(np.flatnonzero(recorded < len(request.times)).tolist())

        def work(_: int, cancelled: threading.Event) -> None:
            workspace = Workspace(layout, request, self._constants, kernels, self._tables)
            replicate = Replicate(request, layout, drive, workspace, cancelled)
            for number in queue:
                replicate.seed(number)
                replicate.progress = recorded[number : number + 1]
                replicate.load(beginnings.of(number, replicate.random))
                try:
                    leaper = Leaper(replicate, leaps) if leaps else None
                    is_over = out.status[number] == STOPPED
                    if is_over or _run(replicate, self._interventions, leaper, start.resumed):
                        out.status[number], out.end_time[number] = STOPPED, replicate.time
                        replicate.stop()
                except Escaped:
                    out.status[number], out.end_time[number] = ESCAPED, replicate.time
                take(number, replicate)
                recorded[number] = len(request.times)

        with Progress(request, recorded) as progress:
            run_threads(work, request, progress)


@functools.cache
def _compiled_driver() -> Callable[..., int]:
    """Straight to the machine code: finding the arguments' types would cost more than a call."""
    example = (np.zeros(1, world.WORLD), 0, 0)
    drive: Callable[..., int] = compiled_driver(driver, example).get_overload(
        tuple(map(numba.typeof, example))
    )
    return drive


def _run(
    replicate: Replicate, interventions: Interventions, leaper: Leaper | None, resumed: bool
) -> bool:
    """Returns whether it met `until`."""
    agenda = interventions.agenda(replicate, resumed)
    answer = world.INTERVENTION_DUE
    while answer != world.FINISHED:
        if answer == world.INTERVENTION_DUE:
            interventions.carry_out(replicate, agenda)
            if replicate.meets_until():
                return True
        answer = leaper.advance() if leaper else replicate.advance(np.inf)
    return False

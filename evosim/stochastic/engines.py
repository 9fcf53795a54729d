"""Which driver and kernels run a model without genotypes. Its structure and the method decide."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, Self

from evosim.jit.cache import compiled_entry
from evosim.model.evaluate import Floats
from evosim.model.model import Model
from evosim.program.batches import is_large
from evosim.program.counts import build_program
from evosim.results.provenance import Method
from evosim.stochastic.job import KERNEL_TO_COME, NO_KERNEL, Drive, Integers, Workspace
from evosim.stochastic.lanes import driver as exact
from evosim.stochastic.lanes.blocks.program import build_block_program
from evosim.stochastic.lanes.blocks.source import block_source
from evosim.stochastic.lanes.source import direct_source
from evosim.stochastic.leaping import driver as leaping
from evosim.stochastic.leaping import workspace as leap_workspace
from evosim.stochastic.leaping.in_lanes.source import trial_source
from evosim.stochastic.network import driver as network
from evosim.stochastic.network import sweeps
from evosim.stochastic.network.preparation import networks, tabulated, tabulated_with_schedule
from evosim.stochastic.rates import rates_source
from evosim.stochastic.request import Request
from evosim.stochastic.state import States
from evosim.stochastic.timed import driver as timed
from evosim.stochastic.timed.preparation import for_method, schedules
from evosim.stochastic.timed.program import TimedProgram, build_timed_program
from evosim.stochastic.timed.schedule import RATES, Schedule
from evosim.stochastic.timed.source import timed_lanes_source

# For blocks and for leaps in lanes, in events plus populations. The time to compile a kernel grows
# with its square.
_LARGEST_IN_BLOCKS = 80
# Leaping needs the slope of each rate in each population that it uses. Beyond this, nothing leaps.
_MOST_SLOPES = 2_000_000


@dataclass(frozen=True)
class Engine(Generic[Workspace]):
    drive: Drive[Workspace]
    workspaces: Sequence[Workspace]  # one for each worker
    kernels: tuple[int, ...]
    constants: Floats
    faults: Integers | None = None  # by replicate, for a model with a schedule
    # For a KERNEL_TO_COME: its source, and constants that serve both kernels.
    second_kernel: Callable[[], tuple[str, Floats]] | None = None

    def with_second_kernel(self) -> Self:
        assert self.second_kernel
        source, constants = self.second_kernel()
        return replace(self, kernels=(self.kernels[0], _address(source)), constants=constants)


def choose_engine(request: Request, start: States) -> Engine[Any]:
    model, is_exact = request.model, request.method.name == "exact"
    if is_large(model):
        return _large_engine(request, start)
    if not (model._definition.needs_schedule or (model.until and not is_exact)):
        return _exact_engine(request) if is_exact else _leaping_engine(request)
    compiled = build_timed_program(model)
    each = schedules(request, compiled, start)
    if is_exact:
        return _timed_engine(request, compiled, each)
    leapers = leap_workspace.workspaces(compiled.program, request.method, each)
    kernels = each[0].functions[RATES], NO_KERNEL
    return Engine(leaping.drive, leapers, kernels, compiled.program.constants, each[0].faults)


def exact_engine_beside(leaper: Engine[leap_workspace.Workspace], request: Request) -> Engine[Any]:
    """One that takes turns with it on the same replicates; see `relay`."""
    each = [for_method(w.schedule, Method("exact")) for w in leaper.workspaces if w.schedule]
    if not each:
        return _exact_engine(request)
    return _timed_engine(request, build_timed_program(request.model), each)


def _exact_engine(request: Request) -> Engine[Any]:
    program = build_program(request.model)
    pools = [exact.workspace(program, _width(request)) for _ in range(request.workers)]
    kernels = _address(direct_source(program)), _second_address(request.model)
    blocks = partial(_block_kernel, request.model, is_timed=False)
    return Engine(exact.drive, pools, kernels, program.constants, second_kernel=blocks)


def _timed_engine(request: Request, compiled: TimedProgram, each: list[Schedule]) -> Engine[Any]:
    program = compiled.program
    workspaces = [timed.workspace(schedule, program, _width(request)) for schedule in each]
    kernels = _address(timed_lanes_source(compiled)), _second_address(request.model)
    blocks = partial(_block_kernel, request.model, is_timed=True)
    return Engine(timed.drive, workspaces, kernels, program.constants, each[0].faults, blocks)


def _leaping_engine(request: Request) -> Engine[Any]:
    program, second = build_program(request.model), _second_address(request.model)
    width = 0 if second == NO_KERNEL else _width(request)
    leapers = leap_workspace.workspaces(
        program, request.method, [None] * request.workers, lanes=width
    )
    return Engine(
        leaping.drive,
        leapers,
        (_address(rates_source(program)), second),
        program.constants,
        second_kernel=lambda: (trial_source(program), program.constants),
    )


def _large_engine(request: Request, start: States) -> Engine[Any]:
    model, definition = request.model, request.model._definition
    each: Sequence[Schedule | None] = [None] * request.workers
    first_held, faults = 0, None
    if definition.is_autonomous and not definition.until:
        program, tables = tabulated(build_program(model))
    else:
        compiled, tables = tabulated_with_schedule(build_timed_program(model))
        program, each = compiled.program, schedules(request, compiled, start)
        first_held, faults = each[0].first_held, each[0].faults
    exact_methods = networks(request, program, tables, first_held)
    if (
        request.method.name == "tau"
        and tables.shaped.count_uses(program.populations) <= _MOST_SLOPES
    ):
        uses = tables.shaped.dependence(program.populations)[: len(program.rates)]
        large = leap_workspace.Large(exact_methods, uses)
        leapers = leap_workspace.workspaces(program, request.method, each, large)
        kernels = int(sweeps.compiled(sweeps.write_rates).address), NO_KERNEL
        return Engine(leaping.drive, leapers, kernels, program.constants, faults)
    workspaces = [
        network.workspace(method, program.populations, schedule)
        for method, schedule in zip(exact_methods, each, strict=True)
    ]
    return Engine(network.drive, workspaces, (NO_KERNEL,), program.constants, faults)


def _width(request: Request) -> int:
    """The most replicates that a worker should hold, so that the others get some too."""
    return math.ceil(request.replicates / request.workers)


def _second_address(model: Model) -> int:
    extent = len(model.events) + len(model.populations)
    return KERNEL_TO_COME if extent <= _LARGEST_IN_BLOCKS else NO_KERNEL


def _block_kernel(model: Model, *, is_timed: bool) -> tuple[str, Floats]:
    block = build_block_program(model, is_timed)
    return block_source(block), block.program.constants


def _address(source: str) -> int:
    return int(compiled_entry(source).address)

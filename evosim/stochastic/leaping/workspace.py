"""The memory of one leaping worker."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from evosim._memory import require_memory
from evosim.jit.bundles import bundle
from evosim.jit.primitives import call_address, inline_kernel
from evosim.model.evaluate import Floats
from evosim.program.counts import Program
from evosim.results.provenance import Method
from evosim.stochastic.job import NO_REPLICATE, Changes, Job, private_zeros, sparse_changes
from evosim.stochastic.leaping.in_lanes.layout import Pool, empty_pool
from evosim.stochastic.leaping.limits import RARE as RARE
from evosim.stochastic.leaping.quick_poisson import STREAM_LENGTH
from evosim.stochastic.leaping.slopes import Slopes, colours, dependence, slopes
from evosim.stochastic.leaping.watch import Watch, watches
from evosim.stochastic.leaping.watch_source import terms_may_cancel
from evosim.stochastic.network.handle import NO_NETWORK, Network
from evosim.stochastic.timed.schedule import Schedule
from evosim.stochastic.timed.windows import allowed_variation

Flags = NDArray[np.bool_]

# Where a replicate stands. It is kept in memory so that a driver can return at any event.
_CURSOR = np.dtype(
    [
        ("replicate", np.int64),
        ("phase", np.int64),
        ("time", np.float64),
        ("step_start", np.float64),
        ("step_end", np.float64),
        ("half_step", np.float64),  # not from those two, since a step may be too brief to part them
        ("burst", np.int64),  # the length of the latest run of exact events
        ("burst_left", np.int64),
        ("held_event", np.int64),  # the surprise that ends this step, if it waits for the leap
        ("has_allowances", np.int64),  # whether `allowed` is set for this half of the step
        ("credit", np.float64),  # see `ledger`
        # The latest plan.
        ("longest", np.float64),
        ("planned_until", np.float64),
        ("saved_rate", np.float64),  # of exact events
        ("all_leap", np.int64),
        ("is_too_long", np.int64),  # only a fixed step can be
        # Over all of this worker's replicates.
        ("leaps", np.int64),
        ("leaps_too_long", np.int64),
        ("leaps_astray", np.int64),
    ]
)

_POPULATION = np.dtype(
    [
        ("rare_below", np.float64),
        ("largest_jump", np.float64),  # the most that one event changes it
        ("colour", np.int64),  # see `slopes`
        # The latest plan.
        ("planned_count", np.float64),
        ("drift", np.float64),
        ("drift_range", np.float64),  # by how much time alone may change the drift in the window
        ("spread", np.float64),  # the variance gained per unit time
        ("noise", np.float64),  # how far chance may plausibly move it within a step
        ("feedback", np.float64),  # how far the changes in the rates may move it
        ("below", np.float64),  # how far the box reaches on each side of the count
        ("above", np.float64),
        ("rare", np.bool_),
    ],
    align=True,
)


@bundle
class Workspace(NamedTuple):
    tolerance: float
    checked_tolerance: float  # what a step is held to, or a fixed step is checked against
    dt: float  # 0 for adaptive steps
    variation: float  # the share by which a leaped rate may vary with time in a window
    terms_may_cancel: bool
    step_cost: float  # in exact events of a burst
    surcharge: float  # in the same: how much more an exact event costs beside a leap
    network: Network  # fires the bursts of a large model
    changes: Changes
    watch: Watch
    schedule: Schedule | None  # None if the model is autonomous
    pool: Pool | None  # the replicates that leap in lanes; None with a schedule
    # The replicate in hand.
    cursor: NDArray[Any]
    populations: NDArray[Any]
    stream: Floats
    state: Floats  # the counts, and with a schedule all that stochastic.timed.program lists
    counts: Floats  # a view
    rates: Floats  # at `state`, by event
    least: Floats  # by event: bounds over the window, which without a schedule are the rates
    greatest: Floats
    emptied_at: Floats
    # By event. Loops over records would be slower here.
    fired: Floats
    leaped: Flags  # in this step
    second_stage: Floats  # its firings in the second half of the latest leap
    planned_rates: Floats
    least_allowed: Floats  # a rate beyond these is a surprise
    most_allowed: Floats
    # Scratch.
    trial_state: Floats
    trial_rates: Floats
    trial_fired: Floats
    slopes: Slopes
    vectors: Floats


# With fixed steps, plans and surprises follow the first tolerance. Steps are checked against the
# second, at which they would be twice as long as at the loosest that users may ask for.
_FIXED_STEP_TOLERANCE, _PLAINLY_INACCURATE = 0.01, 0.4


# A step's cost, in exact events, is about this much per event and population of the model.
_COST = 2.0
# What a pass over the rates or their slopes costs for each, in the exact events of a large model.
_COST_OF_A_RATE, _COST_OF_A_SLOPE = 0.25, 0.03
_BYTES_PER_SLOPE = 100


class Large(NamedTuple):
    """What leaping needs of a model that has no code written out for it."""

    networks: Sequence[Network]  # by worker
    uses: "scipy.sparse.csr_array"  # by event: the populations that its rate depends on


def workspaces(
    program: Program,
    method: Method,
    schedules: Sequence[Schedule | None],
    large: Large | None = None,
    lanes: int = 0,
) -> list[Workspace]:
    """One for each of the workers' schedules. Each may hold so many replicates in `lanes`."""
    settings = 0 if schedules[0] is None else schedules[0].clock - program.populations
    uses = large.uses if large else dependence(program)
    require_memory(
        _BYTES_PER_SLOPE * uses.nnz * len(schedules),
        "leaping in this model",
        "Use fewer workers, or the exact method.",
    )
    traits = _Traits(uses, colours(uses), terms_may_cancel(program))
    networks = large.networks if large else [NO_NETWORK] * len(schedules)
    each = watches(program, settings, len(schedules), is_large=large is not None)
    return [
        _workspace(program, method, traits, lanes, *own)
        for own in zip(schedules, networks, each, strict=True)
    ]


class _Traits(NamedTuple):
    uses: "scipy.sparse.csr_array"
    colours: NDArray[np.intp]
    terms_may_cancel: bool


def _workspace(
    program: Program,
    method: Method,
    traits: _Traits,
    lanes: int,
    schedule: Schedule | None,
    network: Network,
    watch: Watch,
) -> Workspace:
    change = program.change_matrix
    events, populations = change.shape
    colour_count = int(traits.colours.max()) + 1
    pass_cost = (
        0.0
        if network is NO_NETWORK
        else _COST_OF_A_RATE * events + _COST_OF_A_SLOPE * traits.uses.nnz
    )
    cursor = private_zeros(1, _CURSOR)
    cursor["replicate"] = NO_REPLICATE
    state = private_zeros(populations if schedule is None else schedule.state_length)
    rates = private_zeros(events)
    emptied_at = private_zeros(populations) if schedule is None else state[schedule.first_alive :]
    tolerance = _FIXED_STEP_TOLERANCE if method.dt else method.tolerance or 0.0
    by_population = private_zeros(populations, _POPULATION)
    by_population["rare_below"] = RARE * np.maximum(1.0, -change.min(axis=0).toarray().ravel())
    by_population["largest_jump"] = abs(change).max(axis=0).toarray().ravel()
    by_population["colour"] = traits.colours
    return Workspace(
        tolerance=tolerance,
        checked_tolerance=_PLAINLY_INACCURATE if method.dt else tolerance,
        dt=method.dt or 0.0,
        variation=allowed_variation(method),
        terms_may_cancel=traits.terms_may_cancel,
        step_cost=_COST * (events + populations) + colour_count * pass_cost,
        surcharge=pass_cost,
        network=network,
        changes=sparse_changes(change),
        watch=watch,
        schedule=schedule,
        pool=empty_pool(populations, events, lanes) if schedule is None else None,
        cursor=cursor,
        populations=by_population,
        stream=private_zeros(STREAM_LENGTH),
        state=state,
        counts=state[:populations],
        rates=rates,
        least=rates if schedule is None else schedule.bounds[events:],
        greatest=rates if schedule is None else schedule.bounds,
        emptied_at=emptied_at,
        fired=private_zeros(events),
        leaped=private_zeros(events, bool),
        second_stage=private_zeros(events),
        planned_rates=private_zeros(events),
        least_allowed=private_zeros(events),
        most_allowed=private_zeros(events),
        trial_state=private_zeros(len(state)),
        trial_rates=private_zeros(events),
        trial_fired=private_zeros(events),
        slopes=slopes(traits.uses, change, colour_count),
        vectors=private_zeros((5, populations)),
    )


@inline_kernel
def evaluate_rates(job: Job, state: Floats, rates: Floats, events: int) -> bool:
    """Fill in `rates`, and return whether all are finite and not negative."""
    call_address(job.kernels[0], (state, job.constants, job.size, rates))
    total, negative = 0.0, False
    for event in range(events):
        total += rates[event]
        negative |= rates[event] < 0
    return total < np.inf and not negative

"""Whether leaping pays for a replicate. If not, it goes to the exact engine: see stochastic.relay.

The credit is the events that the replicate has got through, less what that has cost, both in events
of the exact engine. It is counted and never timed, so that a seed always gives the same result.
"""

from typing import Any

from evosim.jit.primitives import inline_kernel
from evosim.stochastic.job import Job

# From the built-in models, against an event in blocks: those run wherever leaps may nearly pay.
# Both sides grow alike with the size of a model.
EXACT_EVENT, PLAN, LOOK_AHEAD, LEAP, LEAP_IN_LANES = 32.0, 450.0, 210.0, 500.0, 40.0

# The first lets a rare population get going, and the second bounds what past gains can excuse.
FIRST_CREDIT, _MOST_CREDIT = 1200.0, 20_000.0


@inline_kernel
def note_exact_event(cursor: Any) -> None:
    cursor.credit += 1 - EXACT_EVENT


@inline_kernel
def note_leaps(cursor: Any, dt: float, events: float, cost: float) -> None:
    """Steps of a length that the user asked for are not held against leaping."""
    cursor.credit = min(cursor.credit + events - (cost if dt == 0 else 0.0), _MOST_CREDIT)


@inline_kernel
def prefers_exact_engine(job: Job, cursor: Any, step: float) -> bool:
    """`step` is the one just planned, which may be long enough to clear a debt."""
    prospect = cursor.saved_rate * step if step > 0 else 0.0
    return len(job.last_exact_event) > 0 and bool(cursor.credit + prospect < 0)

"""The memory of leaping lanes: rows as in evosim.jit.lanes, which begin with the same streams."""

from typing import NamedTuple

import numpy as np

from evosim.jit.bundles import bundle
from evosim.jit.lanes import LANES, STREAM, rows
from evosim.model.evaluate import Floats
from evosim.stochastic.job import Integers, private_zeros

STREAM_END = STREAM + 4 * LANES
(
    REPLICATE,
    TIME,  # at the start of the step
    STEP_END,
    HALF_STEP,  # 0 in a lane that is not in use, which therefore fires nothing
    STOP,  # the next output time
    FAULTS,  # stages of the step that were not sound
    DEPARTURES,  # counts and rates that have left the plan
    PARKED_AT,
    LEAPS,  # since then
    # As in the driver's cursor.
    LONGEST,
    PLANNED_UNTIL,
    SAVED_RATE,
    IS_TOO_LONG,
    CREDIT,
    FIRST_POPULATION,
) = rows(STREAM_END, 15)

# Each population has these rows, and each event the next ones, from where its own part starts.
COUNT, TRIAL_COUNT, PLANNED_COUNT, EMPTIED_AT, BOX_LOW, BOX_HIGH, POPULATION_LENGTH = rows(0, 7)
(
    RATE,  # at which it fires in the coming stage
    TRIAL_RATE,
    PLANNED_RATE,
    DRAWN,  # its firings in this step
    FIRED,  # in the steps before
    EVENT_LENGTH,
) = rows(0, 6)

# The parts of `scratch`: two rows of normal numbers, and a list of the counts with small means.
NORMALS, LIST_LENGTH = 0, 4 * LANES
MEAN, REMAINING, TERM, SMALL_COUNT, CELL, SCRATCH_LENGTH = (
    2 * LANES + column * LIST_LENGTH for column in range(6)
)


def population_part(population: int) -> int:
    return FIRST_POPULATION + population * POPULATION_LENGTH


def event_part(populations: int, event: int) -> int:
    return FIRST_POPULATION + populations * POPULATION_LENGTH + event * EVENT_LENGTH


# Lanes in use come first, and among them those that have leapt and wait to be served. One of the
# others may be a GAP, which the next replicate to be parked fills.
ACTIVE, UNSERVED, GAP = range(3)
NO_GAP = -1


@bundle
class Pool(NamedTuple):
    lanes: Floats
    scratch: Floats
    numbers: Integers  # ACTIVE, UNSERVED, GAP
    width: int  # the most replicates to hold


def empty_pool(populations: int, events: int, width: int) -> Pool:
    """With a width of 0, nothing leaps in lanes."""
    lanes = private_zeros(event_part(populations, events) if width else 0)
    numbers = private_zeros(3, np.int64)
    numbers[GAP] = NO_GAP
    return Pool(lanes, private_zeros(SCRATCH_LENGTH), numbers, min(width, LANES))

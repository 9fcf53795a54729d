"""The memory of one worker of the exact method: a record that holds the address of each array."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from evosim.jit.lanes import LANES, rows
from evosim.jit.pointers import records_of
from evosim.program.counts import Program
from evosim.stochastic.network.memory import Zeros, fields, packed_record
from evosim.stochastic.network.tables import Tables

CLASSES = 112

# The rows of `draws`, after those of the generators. Each has an entry for each candidate of a
# batch: an exponential and two uniform numbers, its stratum, and the rate above which it fires.
WAIT, PICK, HEIGHT, RANK, LEVEL = rows(4 * LANES, 5)

# Why `firing.advance` returned. HALTED: a rate is bad or has no useful bound, a condition may have
# changed, or a count has passed the ceiling.
PAUSED, REACHED_END, HALTED = range(3)

# What `advance` must do first: nothing, take up a changed state or window, or forget the past too.
GO_ON, NEW_STATE, NEW_REPLICATE = range(3)

_MANY_USERS, _MANY_INPUTS = 64, 256  # either makes a hub
_MOST_TO_OUTDATE = 16  # of the shared values that use one place


EVENT = np.dtype(
    [
        *fields(np.float64, "least", "greatest", "fired"),
        ("evaluate", np.int64),  # its shape's function, or 0 if shared values must come first
        *fields(np.int32, "row", "first_change", "end_of_changes"),
        ("population", np.int32),  # the first that it changes
        *fields(np.int64, "rate_class", "position"),
    ]
)
CHANGE = np.dtype(fields(np.int32, "population", "amount"))
# A class with members: where its share of the total starts, and where those are in `members`.
STRATUM = np.dtype(
    [*fields(np.float64, "start", "rate", "inverse_rate"), *fields(np.int64, "first", "last")]
)
# The range of a count. `has_shared_users` says whether a change outdates any kept value.
BOX = np.dtype([*fields(np.float64, "low", "high"), ("has_shared_users", np.bool_)], align=True)
PLACE = np.dtype(
    [
        ("slack", np.float64),  # from 0 to 1: the share of the usual width that its box gets
        ("evaluated_at", np.int64),  # the number of the evaluation; 0 if it is out of date
        ("visited_at", np.int64),  # the number of the latest narrowing that came by
        *fields(np.int32, "batch", "row", "first_operand", "end_of_operands"),
        # Its users, of which those that a change in it outdates come first.
        *fields(np.int32, "first_user", "end_of_outdated", "end_of_users"),
        ("is_queued", np.bool_),
        ("is_hub", np.bool_),  # to narrow its bounds takes long
        ("is_padded", np.bool_),  # its bounds have room to spare, as so many formulas use them
        ("is_volatile", np.bool_),  # nothing outdates it, so its value serves one evaluation
    ]
)

_ARRAYS = (
    *("constants", "batches", "rows", "operands", "users", "order", "changes"),
    *("events", "boxes", "places", "values", "bounds"),
    *("members", "class_sizes", "class_rates", "strata", "draws", "chosen"),
    *("queue", "stale_outputs", "stack"),
)
WORLD = np.dtype(
    [
        *fields(np.int64, *_ARRAYS),
        *fields(np.int64, "populations", "inputs", "event_count", "first_shared", "place_count"),
        ("uses_time", np.int64),
        ("first_held", np.int64),  # the cell of the state with the truth of the first condition
        *fields(np.float64, "size", "inverse_size", "inverse_size_error", "ceiling"),
        # Set by the driver.
        *fields(np.float64, "time", "end"),
        ("beginning", np.int64),
        ("may_dip", np.int64),  # whether a lower bound may be negative in this window
        ("work_left", np.int64),  # in candidates and formulas
        # The addresses of the replicate's arrays.
        *fields(np.int64, "state", "last_alive"),
        # For `candidates`. A run is of those that came since the bounds last changed.
        *fields(np.int64, "next", "looked_up", "lookahead", "run"),
        ("usual_run", np.float64),
        ("latest", np.float64),  # the time of the latest one
        # For `classes`.
        ("total", np.float64),
        *fields(np.int64, "lowest_key", "top_class", "has_overflowed"),
        # For `boxes` and `values`.
        *fields(np.int64, "queue_head", "queued", "stale_count"),
        *fields(np.int64, "evaluations", "narrowings", "wasted"),
    ]
)

event_at, change_at, stratum_at, box_at, place_at, world_at = map(
    records_of, (EVENT, CHANGE, STRATUM, BOX, PLACE, WORLD)
)


def worlds(program: Program, tables: Tables, workers: int, **numbers: float) -> list[NDArray[Any]]:
    """One for each worker. The outputs of the tables are the rates, and then the conditions."""
    shaped, matrix = tables.shaped, program.change_matrix
    event_count, populations = matrix.shape
    changes = np.zeros(matrix.nnz, CHANGE)
    changes["population"], changes["amount"] = matrix.indices, matrix.data
    operands = _operands_and_guards(program, tables)
    places, users = _places(tables, operands, populations)
    boxes = np.zeros(populations, BOX)
    boxes["has_shared_users"] = (places["end_of_outdated"] > places["first_user"])[:populations]
    arrays: dict[str, NDArray[Any] | Zeros] = {
        "constants": shaped.constants,
        "batches": tables.batches,
        "rows": tables.rows,
        "operands": operands.indices.astype(np.int32),
        "users": users,
        "order": np.concatenate([batch.places for batch in shaped.batches]).astype(np.int32),
        "changes": changes,
        "events": _events(matrix, tables, operands),
        "boxes": boxes,
        "places": places,
        "values": Zeros(shaped.places, float),
        "bounds": Zeros(2 * shaped.places, float),
        "members": Zeros(CLASSES * event_count, np.int32),
        "class_sizes": Zeros(CLASSES, np.int64),
        "class_rates": Zeros(CLASSES, float),
        "strata": Zeros(CLASSES, STRATUM),
        "draws": Zeros(LEVEL + LANES, float),
        "chosen": Zeros(LANES, np.int32),
        "queue": Zeros(shaped.places, np.int32),
        "stale_outputs": Zeros(shaped.outputs, np.int32),
        "stack": Zeros(operands.nnz + shaped.places, np.int32),
    }
    numbers |= {
        "uses_time": program.uses_time,
        "populations": populations,
        "inputs": shaped.inputs,
        "event_count": event_count,
        "first_shared": shaped.first_shared,
        "place_count": shaped.places,
    }
    return [packed_record(WORLD, arrays, **numbers) for _ in range(workers)]


def _operands_and_guards(program: Program, tables: Tables) -> "scipy.sparse.csr_array":
    """A rate also depends on each population that its event could take below zero."""
    operands, changes = tables.shaped.operand_matrix(), program.change_matrix.tocoo()
    removes = changes.data < 0
    guards = tables.shaped.inputs + changes.row[removes], changes.col[removes]
    return scipy.sparse.csr_array(
        operands + scipy.sparse.csr_array((np.ones(removes.sum()), guards), shape=operands.shape)
    )


def _events(
    changes: "scipy.sparse.csr_array", tables: Tables, operands: "scipy.sparse.csr_array"
) -> NDArray[np.void]:
    shaped, events = tables.shaped, np.zeros(changes.shape[0], EVENT)
    rates = slice(shaped.inputs, shaped.inputs + len(events))
    needs_shared = np.diff(operands[rates, shaped.first_shared :].indptr) > 0
    events["evaluate"] = np.where(
        needs_shared, 0, tables.batches["evaluate"][tables.batch_of[rates]]
    )
    events["row"] = tables.row_of[rates]
    events["first_change"], events["end_of_changes"] = changes.indptr[:-1], changes.indptr[1:]
    events["population"] = np.append(changes.indices, 0)[changes.indptr[:-1]]
    return events


def _places(
    tables: Tables, operands: "scipy.sparse.csr_array", populations: int
) -> tuple[NDArray[np.void], NDArray[np.int32]]:
    """The records, and the lists of users end to end."""
    shaped = tables.shaped
    number = np.arange(shaped.places)
    is_shared = number >= shaped.first_shared
    user, used = operands.nonzero()
    user_counts = np.bincount(used, minlength=shaped.places)
    count_uses = shaped.accumulated(number < populations)

    # To outdate the users of a restless place would cost more than to evaluate them when needed.
    is_restless = np.bincount(used[is_shared[user]], minlength=shaped.places) > _MOST_TO_OUTDATE
    is_restless &= count_uses > 0
    is_restless[shaped.inputs - 1] = True  # the time
    is_volatile = (shaped.accumulated(is_restless) > is_restless) | ~is_shared
    is_outdated = ~is_volatile[user]

    places = np.zeros(shaped.places, PLACE)
    places["batch"], places["row"] = tables.batch_of, tables.row_of
    places["first_operand"], places["end_of_operands"] = operands.indptr[:-1], operands.indptr[1:]
    places["end_of_users"] = np.cumsum(user_counts)
    places["first_user"] = places["end_of_users"] - user_counts
    outdated_counts = np.bincount(used[is_outdated], minlength=shaped.places)
    places["end_of_outdated"] = places["first_user"] + outdated_counts
    places["is_hub"] = (user_counts > _MANY_USERS) | (count_uses > _MANY_INPUTS)
    places["is_padded"] = is_shared & (user_counts > _MANY_USERS) & (count_uses > 0)
    places["is_volatile"] = is_volatile
    return places, user[np.lexsort((~is_outdated, used))].astype(np.int32)

"""A model's values at given states, with numpy, for tables and messages."""

from collections.abc import Collection
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from evosim.language.evaluation import Floats as Floats
from evosim.language.evaluation import apply as apply
from evosim.language.evaluation import evaluate as evaluate
from evosim.language.expressions import TIME
from evosim.model.model import Model

_MOST_DESCRIBED = 18


def scope_at(model: Model, densities: Floats, time: ArrayLike) -> dict[str, ArrayLike]:
    """The value of every name. Parameters that interventions change may follow the densities."""
    scope: dict[str, ArrayLike] = {TIME: time, **model.parameters}
    names = [*model.populations, *model._definition.changed_parameters]
    scope.update(zip(names[: densities.shape[-1]], np.moveaxis(densities, -1, 0), strict=True))
    for name in model._definition.derived_order:
        scope[name] = evaluate(model._definition.derived[name].tree, scope)
    return scope


def variables(model: Model, densities: Floats, time: ArrayLike) -> dict[str, Floats]:
    """Populations and derived values, for states along the last axis. A NaN state gives NaN."""
    scope = scope_at(model, densities, time)
    missing = np.isnan(densities[..., 0])
    return {name: np.where(missing, np.nan, scope[name]) for name in model._definition.variables}


def event_rates(model: Model, densities: Floats, time: float = 0.0) -> dict[str, Floats]:
    """Each rate as written, whether or not the event could fire."""
    scope = scope_at(model, densities, time)
    return {
        name: np.broadcast_to(evaluate(event.rate.tree, scope), densities.shape[:-1])
        for name, event in model._definition.events.items()
    }


def change_matrix(model: Model) -> Floats:
    """What each event (a row) adds to each population (a column)."""
    amounts, places, shape = _changes(model)
    matrix = np.zeros(shape)
    matrix[places] = amounts
    return matrix


def sparse_change_matrix(model: Model) -> "scipy.sparse.csr_array":
    amounts, places, shape = _changes(model)
    return scipy.sparse.csr_array((amounts, places), shape=shape)


def _changes(model: Model) -> tuple[Floats, tuple[Any, Any], tuple[int, int]]:
    events = model._definition.events
    columns = {name: column for column, name in enumerate(model._definition.populations)}
    entries = [
        (amount, row, columns[name])
        for row, event in enumerate(events.values())
        for name, amount in event.change.items()
        if amount
    ]
    amounts, rows, populations = np.array(entries, dtype=np.int64).reshape(-1, 3).T
    return amounts.astype(float), (rows, populations), (len(events), len(columns))


def describe_state(model: Model, densities: Floats, first: Collection[str] = ()) -> str:
    """Of a large model only a few values, with those named in `first` before others."""
    names = [*model.populations, *model._definition.changed_parameters]
    pairs = list(zip(names[: len(densities)], densities, strict=True))
    rest = ""
    if len(pairs) > _MOST_DESCRIBED:
        pairs = sorted(pairs, key=lambda pair: pair[0] not in first)[: _MOST_DESCRIBED // 3]
        rest = ", …"
    return ", ".join(f"{name} = {density:.6g}" for name, density in pairs) + rest

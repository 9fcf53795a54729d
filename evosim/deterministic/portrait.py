"""The vector field and the switches, sampled on a plane of two populations."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from evosim.deterministic.field import Field
from evosim.errors import SimulationError
from evosim.model.evaluate import Floats
from evosim.model.model import Model


class Portrait(NamedTuple):
    """Grids, indexed [y, x], whose zero contours are the curves."""

    isoclines: dict[str, Floats]
    switches: list[Floats]


def portrait(model: Model, x: str, y: str, xs: Floats, ys: Floats) -> Portrait:
    """Curves that move with a third population or with time are left out: no plane shows them."""
    field = Field(model)
    if field.program.uses_time or model._definition.changed_parameters:
        return Portrait({}, [])
    axes = [list(model.populations).index(name) for name in (x, y)]
    levels = [0.1, 10.0] if len(model.populations) > 2 else [1.0]
    with np.errstate(all="ignore"):
        samples = [_sample(field, axes, xs, ys, level * xs.mean()) for level in levels]
    agree = np.sign(samples[0]) == np.sign(samples[-1])
    fixed = (agree | np.isnan(samples[0])).all(axis=(0, 1))
    grids = np.moveaxis(samples[0], -1, 0)

    # A velocity that changes sign by a jump has no zero there.
    straddles = np.zeros(grids[0].shape, dtype=bool)
    jumps = [s for s in range(len(field.is_floor)) if field.program.jumps_at(s)]
    outer = field.program.downstream_of(jumps)  # their signs may change by a jump too
    switches = []
    for index, values in enumerate(grids[2:]):
        if fixed[2 + index] and index not in outer:
            switches.append(np.sin(np.pi * values) if field.is_floor[index] else values)
            if index in jumps:
                sides = np.sign(switches[-1])
                straddles[:-1] |= np.diff(sides, axis=0) != 0
                straddles[:, :-1] |= np.diff(sides, axis=1) != 0
    isoclines = {
        name: np.where(straddles, np.nan, grids[i]) for i, name in enumerate((x, y)) if fixed[i]
    }
    return Portrait(isoclines, switches)


def _sample(field: Field, axes: list[int], xs: Floats, ys: Floats, others: float) -> Floats:
    """[y, x]: the two velocities, then each switch's value."""
    switches = len(field.is_floor)
    samples = np.full((len(ys), len(xs), 2 + switches), np.nan)
    state = np.full(len(field.model.populations), others)
    none_empty = np.empty(0, dtype=np.intp)
    for row, column in np.ndindex(len(ys), len(xs)):
        state[axes] = xs[column], ys[row]
        sides = field.actual_sides(state, np.zeros(switches), range(switches))
        samples[row, column, 2:] = field.switch_values(state, sides)
        with suppress(SimulationError):  # the rates need not be defined all over the plane
            samples[row, column, :2] = field.velocity(state, sides, none_empty)[axes]
    return samples

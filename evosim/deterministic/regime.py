"""A regime: a stretch of a solution along which the vector field is smooth.

Within one, every switch stays on its side or is slid along, and every empty population stays empty.
Its margins say how far each of those is from ending.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evosim.deterministic.field import Field, Indices
from evosim.errors import SimulationError
from evosim.model.evaluate import Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """Where a switch changes side, along with any others that change there too."""

    members: list[int]  # the first gives the orientation
    level: float  # the first member's value on the surface
    lower: Floats  # the members' sides below it
    upper: Floats
    downstream: list[int]  # switches whose values jump across it


@dataclass(frozen=True, eq=False)
class Regime:
    field: Field
    sides: Floats
    sliding: tuple[Surface, ...]
    empty: Indices

    def velocity(self, state: Floats) -> Floats:
        velocity = self._velocity(np.maximum(state, 0.0), self.sides, self.sliding)
        velocity[self.empty] = 0.0
        return velocity

    def margins(self, state: Floats) -> Floats:
        """By switch, then by population. The regime ends where one turns negative."""
        by_population = state.copy()
        state = np.maximum(state, 0.0)
        if self.empty.size:
            by_population[self.empty] = -self._velocity(state, self.sides, self.sliding)[self.empty]
        if not self.sides.size:
            return by_population
        values, sides = self.field.switch_values(state, self.sides), self.sides
        by_switch = np.where(sides == 0, -np.abs(values), sides * values)
        if self.field.is_floor.any():
            by_floor = np.minimum(values - sides, sides + 1 - values)
            by_switch = np.where(self.field.is_floor, by_floor, by_switch)
        if np.isnan(by_switch.sum()):  # it ends when a value becomes, or stops being, undefined
            changed = np.isnan(values) != np.isnan(sides)
            by_switch = np.where(changed, -1.0, np.nan_to_num(by_switch, nan=1.0))
        for surface in self.sliding:
            below, above = self._approach(state, surface)
            by_switch[surface.members + surface.downstream] = 1.0
            by_switch[surface.members[0]] = min(below, -above)
        return np.concatenate([by_switch, by_population])

    def mixture(self, state: Floats) -> list[tuple[float, Floats]]:
        """States just off each side of the sliding surfaces, with the share of time spent there."""
        if not self.sliding:
            return [(1.0, state)]
        leaders = [surface.members[0] for surface in self.sliding]
        scale = np.where(state > 0, state, 1e-100)
        gradients = self.field.switch_gradients(state, self.sides)[leaders] * scale
        levels = np.array([surface.level for surface in self.sliding])
        offsets = self.field.switch_values(state, self.sides)[leaders] - levels
        nudges = 1e-12 * np.abs(gradients).sum(axis=1)
        below, above = np.array([self._approach(state, surface) for surface in self.sliding]).T
        upper_share = below / (below - above)
        corners = []
        for signs in map(np.array, itertools.product((-1, 1), repeat=len(leaders))):
            shift = np.linalg.lstsq(gradients, signs * nudges - offsets, rcond=None)[0]
            share = np.where(signs > 0, upper_share, 1 - upper_share).prod()
            corners.append((float(share), state + shift * scale))
        return corners

    def successor(self, state: Floats, ended: Sequence[int]) -> "Regime":
        """The regime that follows at `state`, just past where the switches `ended` changed."""
        field = self.field
        before = field.switch_values(state, self.sides)
        slid = {member for surface in self.sliding for member in surface.members}
        sides = field.actual_sides(state, self.sides, sorted(set(range(len(before))) - slid))
        # A switch whose value jumped, because an inner one changed side, is not on its surface.
        stayed = field.switch_values(state, sides) == before
        surfaces = [surface for surface in self.sliding if stayed[surface.members[0]]]
        for switch in ended:
            is_new = all(switch not in surface.members for surface in surfaces)
            if is_new and stayed[switch] and field.program.jumps_at(switch):
                surfaces.append(_surface_at(field, state, sides, switch))

        trial = Regime(field, sides, tuple(surfaces), np.flatnonzero(state == 0))
        for surface in reversed(surfaces):
            below, above = trial._approach(state, surface)
            if not (above <= 0 <= below and above != below):
                trial = replace(trial, sliding=tuple(s for s in trial.sliding if s is not surface))
        slid = {member for surface in trial.sliding for member in surface.members}
        sides = field.actual_sides(state, sides, sorted(set(range(len(sides))) - slid))
        trial = replace(trial, sides=sides)
        trial._require_independent_surfaces(state)
        return trial._releasing_the_supplied(state)

    def _releasing_the_supplied(self, state: Floats) -> "Regime":
        velocity = self._velocity(state, self.sides, self.sliding)
        return replace(self, empty=self.empty[velocity[self.empty] <= 0])

    def _velocity(self, state: Floats, sides: Floats, sliding: Sequence[Surface]) -> Floats:
        """Filippov's field: the mixture of the two sides that stays on the surface."""
        if not sliding:
            return self.field.velocity(state, sides, self.empty)
        (lower, below), (upper, above) = self._either_side(state, sides, sliding[0], sliding[1:])
        if below == above:
            return lower
        velocity = (below * upper - above * lower) / (below - above)
        velocity[np.abs(velocity) < 1e-15 * (np.abs(lower) + np.abs(upper))] = 0.0  # only rounding
        return velocity

    def _either_side(
        self, state: Floats, sides: Floats, surface: Surface, others: Sequence[Surface]
    ) -> list[tuple[Floats, float]]:
        """Below the surface and above it: the velocity, and its component across the surface."""
        found = []
        for chosen in (surface.lower, surface.upper):
            placed = self.placed(state, sides, surface, chosen)
            velocity = self._velocity(state, placed, others)
            across = self.field.switch_slopes(state, placed, velocity)[surface.members[0]]
            found.append((velocity, float(across)))
        return found

    def placed(self, state: Floats, sides: Floats, surface: Surface, chosen: Floats) -> Floats:
        sides = sides.copy()
        sides[surface.members] = chosen
        return self.field.actual_sides(state, sides, surface.downstream)

    def _approach(self, state: Floats, surface: Surface) -> tuple[float, float]:
        others = [other for other in self.sliding if other is not surface]
        (_, below), (_, above) = self._either_side(state, self.sides, surface, others)
        return below, above

    def _require_independent_surfaces(self, state: Floats) -> None:
        for first, second in itertools.combinations(self.sliding, 2):
            corners = []
            for a, b in itertools.product((first.lower, first.upper), (second.lower, second.upper)):
                sides = self.placed(state, self.placed(state, self.sides, first, a), second, b)
                corners.append(self.field.velocity(state, sides, self.empty))
            interaction = np.array([1, -1, -1, 1]) @ corners
            if (np.abs(interaction) > 1e-9 * np.abs(corners).sum(axis=0)).any():
                raise SimulationError(
                    "the solution is held on two thresholds whose effects interact, so the rates "
                    "alone do not determine its limit, where " + self.field.describe(state)
                )


def first_regime(field: Field, state: Floats) -> Regime:
    """A switch that starts exactly on its surface gets the side 0: the expression as written."""
    switches = len(field.is_floor)
    sides = field.actual_sides(state, np.zeros(switches), range(switches))
    return Regime(field, sides, (), np.flatnonzero(state == 0))._releasing_the_supplied(state)


def _surface_at(field: Field, state: Floats, sides: Floats, switch: int) -> Surface:
    values = field.switch_values(state, sides)
    levels = np.where(field.is_floor, np.rint(values), 0.0)
    gradients = field.switch_gradients(state, sides)
    normals = gradients / np.linalg.norm(gradients, axis=1, keepdims=True)
    alignment = normals @ normals[switch]
    # The same threshold may be written twice in different ways, as x > c and x/c > 1.
    coincides = np.abs(values - levels) <= 1e-9 * (np.abs(gradients) @ state)
    coincides &= np.abs(alignment) > 1 - 1e-12
    members = [switch, *(int(other) for other in np.flatnonzero(coincides) if other != switch)]
    same_way = ~(alignment[members] < 0)
    low = np.where(field.is_floor, levels - 1, -1.0)[members]
    high = np.where(field.is_floor, levels, 1.0)[members]
    return Surface(
        members=members,
        level=levels[switch],
        lower=np.where(same_way, low, high),
        upper=np.where(same_way, high, low),
        downstream=[s for s in field.program.downstream_of(members) if s not in members],
    )

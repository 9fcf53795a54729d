"""The equations of an equilibrium, for one set of present populations in one piece of the field.

The unknowns are the logarithms of the present densities, the shares on any held thresholds, and
last the varied parameters. Every equation is relative, so units and scales do not matter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from evosim.deterministic.field import Indices
from evosim.errors import SimulationError
from evosim.model.evaluate import Floats
from evosim.theory.pieces import Piece
from evosim.theory.system import TRACE

Complexes = NDArray[np.complex128]

# Relative to the fastest rate, a real part below this counts as zero.
_ZERO = 1e-10
# Below this singular value, an equilibrium may be one of a continuum.
SINGULAR = 1e-9


class Balance:
    def __init__(self, piece: Piece, present: Indices, samples: Floats) -> None:
        """`samples` are states at which to see which events could fire."""
        self.piece, self.system, self.present = piece, piece.system, present
        self.absent = np.setdiff1d(np.arange(self.system.count), present)
        self.key = (piece.key, present.tobytes())
        self.unknowns = len(present) + len(piece.held)
        rarer = samples.copy()
        rarer[:, self.absent] *= 1e-25
        rates, fainter = (
            np.vstack([self.system.rates(0, states, sides) for sides in piece.corners])
            for states in (samples, rarer)
        )
        # The events whose rates do not vanish along with the absent populations.
        self.lasting = np.asarray((np.abs(fainter) > 0.1 * np.abs(rates)).any(axis=0))
        self.sampled_rates = rates * self.lasting
        # An event that would take a count below zero cannot fire.
        self.blocked = self.lasting & (self.system.change[:, self.absent] < 0).any(axis=1)
        self.change = self.system.change * (self.lasting & ~self.blocked)[:, np.newaxis]

    def state(self, point: Floats) -> Floats:
        parameters = point[..., self.unknowns :]
        densities = np.full((*point.shape[:-1], self.system.count), TRACE)
        densities[..., self.present] = np.exp(point[..., : len(self.present)])
        return np.concatenate([densities, parameters], axis=-1)

    def shares(self, point: Floats) -> Floats:
        return point[..., len(self.present) : self.unknowns]

    def point(self, state: Floats, shares: Floats) -> Floats:
        parts = np.log(state[..., self.present]), shares, state[..., self.system.count :]
        return np.concatenate(parts, axis=-1)

    def equations(self, points: Floats, as_ratio: bool = False) -> tuple[Floats, Floats]:
        """Residuals and their Jacobians, for a row of points each.

        A population's equation is its growth per head or, `as_ratio`, log(gains/losses). The two
        lead Newton's method along different paths.
        """
        system, piece, present = self.system, self.piece, self.present
        states, shares = self.state(points), self.shares(points)
        densities = states[:, np.newaxis, present]

        def by_unknown(slopes: Floats, by_share: Floats | None = None) -> Floats:
            if by_share is None:
                by_share = np.zeros((*slopes.shape[:-1], len(piece.held)))
            parts = slopes[..., present] * densities, by_share, slopes[..., system.count :]
            return np.concatenate(parts, axis=-1)

        rates, jumps = piece.rates(0, states, shares), None
        if piece.held:
            corners = np.stack([system.rates(0, states, sides) for sides in piece.corners], axis=-1)
            jumps = corners[..., 1:] - corners[..., :1]
        slopes = by_unknown(piece.rates(1, states, shares), jumps)
        change = self.change[:, present].T
        flows = rates[:, np.newaxis, :] * change
        gains, losses = np.maximum(flows, 0).sum(axis=-1), np.maximum(-flows, 0).sum(axis=-1)
        net_slopes = change @ slopes
        weights = gains + losses + np.abs(net_slopes[..., : self.unknowns]).sum(axis=-1) + 1e-300
        residuals = (gains - losses) / weights
        own = np.eye(len(present), slopes.shape[-1])
        jacobians = net_slopes / weights[..., np.newaxis] - own * residuals[..., np.newaxis]
        if as_ratio:
            both = (gains > 0) & (losses > 0)
            totals = np.where(flows > 0, gains[..., np.newaxis], losses[..., np.newaxis])
            residuals = np.where(both, np.log(gains / losses), residuals)
            jacobians = np.where(both[..., np.newaxis], (change / totals) @ slopes, jacobians)

        rows = [(residuals, jacobians)]
        if piece.held:
            rows.append(_relative(piece.offsets(states), by_unknown(piece.normals(states)), self))
        if len(system.laws):
            laws = np.pad(system.laws, ((0, 0), (0, len(system.varied))))
            excess = states[:, present] @ laws[:, present].T - laws @ system.start
            every = np.broadcast_to(laws, (len(states), *laws.shape))
            rows.append(_relative(excess, by_unknown(every), self))
        return np.hstack([row[0] for row in rows]), np.hstack([row[1] for row in rows])

    def stays_absent(self, state: Floats) -> bool:
        """Whether, by the rates as written, nothing brings an absent population back."""
        for near in self.piece.beside(state) if self.absent.size else ():
            exact = near.copy()
            exact[self.absent] = 0.0
            try:
                sides = self.system.sides_at(exact)
                supply = self.system.field.velocity(exact, sides, self.absent)
            except SimulationError:
                supply = self.piece.rates(0, state, self.piece.shares(state)) @ self.change
            if not (supply[self.absent] <= 0).all():
                return False
        return True


def _relative(values: Floats, slopes: Floats, balance: Balance) -> tuple[Floats, Floats]:
    weights = np.abs(slopes[..., : balance.unknowns]).sum(axis=-1) + np.abs(values) + 1e-300
    return values / weights, slopes / weights[..., np.newaxis]


@dataclass(frozen=True, eq=False)
class Rest:
    """A solution of a balance."""

    balance: Balance
    point: Floats

    @cached_property
    def state(self) -> Floats:
        """With a trace of each absent population."""
        return self.balance.state(self.point)

    @property
    def densities(self) -> Floats:
        densities = self.state[: self.balance.system.count].copy()
        densities[self.balance.absent] = 0.0
        return densities

    def variables(self) -> dict[str, float]:
        exact = np.concatenate([self.densities, self.point[self.balance.unknowns :]])
        columns = self.balance.piece.variables(exact[np.newaxis])
        return {name: float(column[0]) for name, column in columns.items()}

    def margins(self) -> Floats:
        """By switch, how far inside its piece it lies, and last whether the absent stay so."""
        balance, piece = self.balance, self.balance.piece
        margins = piece.margins(self.state, balance.shares(self.point))
        if piece.watched.size:
            slopes = balance.system.switches(1, self.state, piece.sides)
            reach = np.nan_to_num(np.abs(slopes) @ np.abs(self.state))
            margins[piece.watched] /= np.where(reach > 0, reach, 1.0)[piece.watched]
        return np.append(margins, 1.0 if balance.stays_absent(self.state) else -1.0)

    @cached_property
    def pulls(self) -> Floats:
        """For each held threshold, a relative measure that is negative if it attracts."""
        piece = self.balance.piece
        if not piece.held:
            return np.empty(0)
        normals, (_, jumps) = piece.normals(self.state), piece.jumps(self.state)
        turnover = sum(np.abs(piece.system.rates(0, self.state, sides)) for sides in piece.corners)
        reach = np.abs(normals) @ (turnover @ np.abs(piece.system.change))
        return np.asarray(np.diag(normals @ jumps) / reach)

    @cached_property
    def jacobian(self) -> Floats:
        """Of the populations. It is NaN where it depends on the direction of approach."""
        balance, count = self.balance, self.balance.system.count
        jacobian = self._jacobian_at(balance.piece, self.state)
        if len(balance.absent) > 1 and not balance.piece.held:
            other = self.state.copy()
            other[balance.absent] *= 3.0 ** np.arange(len(balance.absent))
            second = self._jacobian_at(Piece.around(balance.system, other), other)
            block = np.ix_(balance.absent, balance.absent)
            if np.abs(jacobian - second)[block].max() > 1e-8 * np.abs(jacobian[block]).max():
                return np.full((count, count), np.nan)
        return jacobian

    def _jacobian_at(self, piece: Piece, state: Floats) -> Floats:
        count = piece.system.count
        if piece.held:
            return piece.motion(state)[1][:count, :count]
        change = piece.system.change.T * ~self.balance.blocked
        return (change @ piece.system.rates(1, state, piece.sides))[:count, :count]

    @cached_property
    def spectrum(self) -> tuple[Complexes, float]:
        """The eigenvalues along the directions that are free to move, and their accuracy."""
        balance, system = self.balance, self.balance.system
        count, shares = system.count, balance.shares(self.point)
        rates = balance.piece.rates(0, self.state, shares) * balance.lasting
        flows = (rates @ system.change)[balance.absent]
        emptied = np.eye(count)[balance.absent[flows < 0]]  # these return to zero at once
        normals = balance.piece.normals(self.state)[:, :count] if shares.size else emptied[:0]
        scale = np.where(self.densities > 0, self.densities, system.typical)
        fixed = np.vstack([system.laws, emptied, normals]) * scale
        matrix = self.jacobian * scale / scale[:, np.newaxis]
        if len(fixed):
            free = null_space(fixed / np.linalg.norm(fixed, axis=1, keepdims=True))
            matrix = free.T @ matrix @ free
        if not np.isfinite(matrix).all() or (flows > 0).any():
            return np.full(len(matrix), np.nan + 0j), 0.0
        slopes = np.abs(balance.piece.rates(1, self.state, shares) * system.change)
        turnover = (
            slopes.sum(axis=0)[:count] + (np.abs(rates) @ np.abs(system.change))[:count] / scale
        )
        fastest = turnover[turnover < 1e15].max(initial=1e-30)  # sqrt(x) has no rate at zero
        values = np.sort(np.linalg.eigvals(matrix).astype(complex))
        accuracy = _ZERO
        if (np.abs(values) < 1e-6 * fastest).any():  # at a fold, rounding moves the root itself
            weakest = self.strengths[self.strengths > SINGULAR].min(initial=1.0)
            accuracy = max(_ZERO, min(1e-14 / weakest, 1e-6))
        return values, accuracy * fastest

    @cached_property
    def strengths(self) -> Floats:
        """The singular values of its equations."""
        unknowns = self.balance.unknowns
        jacobian = self.balance.equations(self.point[np.newaxis])[1][0, :, :unknowns]
        return np.asarray(np.linalg.svd(jacobian, compute_uv=False) if unknowns else [], float)

    @property
    def nullity(self) -> int:
        """In how many directions the equations leave it free, to first order."""
        return self.balance.unknowns - int((self.strengths > SINGULAR).sum())

    @property
    def eigenvalues(self) -> Complexes:
        return self.spectrum[0]

    @property
    def stability(self) -> str:
        return self.stability_with(self.eigenvalues)

    def stability_with(self, values: Complexes) -> str:
        accuracy = self.spectrum[1]
        if np.isnan(values).any():
            return "undetermined"
        growth = np.concatenate([values.real, np.sign(self.pulls) * np.inf])
        if (growth > accuracy).any():
            return "saddle" if (growth < -accuracy).any() else "unstable"
        is_frozen = len(self.balance.system.laws) == self.balance.system.count
        return "stable" if (growth < -accuracy).all() and not is_frozen else "neutral"

"""A player's guess of its active bounds and local constraints, and its Newton step on them.

The guess is a projected gradient step in the metric of the player's curvature. For a separable
quadratic cost, that is its best reply to the present w.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.games.stacks import diagonal, times, transposed_times
from solvers.methods.elimination.blocks import Blocks, Estimate, Tangent
from solvers.methods.elimination.local import LocalSystem, compressed_rows, plain
from solvers.methods.elimination.regularisation import PRIMAL_DAMPING
from solvers.methods.newton.scales import Scales
from solvers.players.own_set import OwnSet

# A cost whose curvature adds less than this share to its slope, across its bounds, is linear.
_LINEAR = 1e-8
# An auxiliary variable's metric, as a share of what its rows lend it. More would blur the guess.
_AUXILIARY_SHARE = 1e-3
# With more variables than this, a player's projections take longer than interior-point steps.
_MOST_VARIABLES = 256


class Guess:
    """`has_jumps` marks the players whose loads jump with a price. The step is then of no use."""

    def __init__(self, blocks: Blocks, now: Estimate, scales: Scales | None) -> None:
        self.blocks = blocks
        self.now = now
        own = blocks.own
        self.tangent = tangent = blocks.tangent(now._replace(own=0 * now.own))
        gradient = self._priced_gradient(scales)
        unprojected = now.x - gradient / self.metric
        self.projected = np.minimum(np.maximum(unprojected, blocks.lower), blocks.upper)
        self._unprojected = unprojected
        move = self.projected - now.x
        own_excess = own.excess(now.x)
        of_rows = complementarity_errors(own_excess, self.prices, own.floor, self.own_weight)
        self.squared_error = squared_norm(self.metric, move) + of_rows.sum(axis=1)
        self.free = (blocks.lower < unprojected) & (unprojected < blocks.upper)
        self.binds = self.prices > own.floor
        self.system = self.system_on(self.free, self.binds)
        self._to_bounds = move = move * ~self.free
        self._primal_residual = own_excess + own.load(move)
        self._dual_side = -gradient - times(tangent.D, move)

    def _priced_gradient(self, scales: Scales | None) -> Array:
        """Price the local constraints by a projected step, and return the gradient with those.

        Without `scales`, it also finds the metric, and whether a load jumps with its prices.
        """
        blocks = self.blocks
        own = blocks.own
        tangent = self.tangent
        gradient = tangent.lagrangian_gradient
        self.prices = self.now.own
        self.has_jumps: Any = np.zeros(len(gradient), bool)
        if scales:
            self.metric = scales.metric
            self.own_weight = scales.own_weight
        else:
            self.metric, is_auxiliary = _first_metric(blocks, tangent)
            self.own_weight = own.weight(self.metric)
            self.has_jumps = (_is_linear(blocks, tangent, 0.0) & ~is_auxiliary).any(axis=1)
        if self.now.own.size and not self.has_jumps.any():
            slope = gradient - self.metric * self.now.x
            self.prices = own_prices(own, self.metric, slope, self.now.own)
            gradient = gradient + own.charge(self.prices)
        if not scales:
            self.has_jumps |= (_is_linear(blocks, tangent, gradient) & ~is_auxiliary).any(axis=1)
        return gradient

    def system_on(self, free: Array, binds: Array) -> LocalSystem:
        """Return the players' KKT systems, with these variables free and these
        local rows binding.
        """
        free = free & ~self.has_jumps[:, None]  # Their systems would be singular, and slow.
        dual_diagonal = np.where(binds, PRIMAL_DAMPING, np.inf) * self.own_weight
        # An auxiliary variable may not be unique, and then rounding alone would move it far.
        proximal = (
            PRIMAL_DAMPING * self.metric / np.where(self.tangent.curvature, 1, _AUXILIARY_SHARE)
        )
        return LocalSystem(
            self.tangent.D, proximal, free, self.blocks.local_structure, dual_diagonal
        )

    def clipped_off(self) -> Array:
        """Return how far two bounds, or local inequalities, hold each variable from where it would
        go.
        """
        blocks = self.blocks
        own = self.blocks.own
        by_bounds = np.abs(self._unprojected - self.projected) * blocks.is_boxed
        if not self.prices.size:
            return np.asarray(by_bounds)
        # In squares, since the two rows of an `abs` cancel.
        by_rows = np.sqrt(own.normal_diagonal((self.prices * (own.floor == 0)) ** 2)) / self.metric
        return np.asarray(by_bounds + by_rows)

    def move(self) -> Array:
        """Return u_i: the step if w stays as it is."""
        dx, _ = self.system.solve(self._dual_side, self._primal_residual)
        return np.asarray(self._to_bounds + dx)

    def following(self, dw: Array) -> Estimate:
        """Return the next estimate. Where a gradient was undefined, an entry stays as it was."""
        blocks = self.blocks
        now = self.now
        side = self._dual_side - transposed_times(self.tangent.Ht, blocks.at_slots(dw))
        dx, d_own = self.system.solve(side, self._primal_residual)
        x = np.where(self.free, now.x + dx, self.projected)
        moved = Estimate(x, (self.prices + d_own) * self.binds, now.w + dw)
        return blocks.projected(moved).where_finite(now)


def own_prices(own: OwnSet, metric: Array, slope: Array, guess: Array) -> Array:
    """Return the multipliers that `own.minimise(metric, slope)` would, from a `guess` of them."""
    from solvers.methods.newton.projection import OwnSets, projected_prices

    if guess.shape[1] == 1:  # One row has a closed form, however many bounds hold.
        return own.minimise(metric, slope)[1]
    data = plain(own.limits), own.floor < 0, plain(own.lower), plain(own.upper)
    sets = OwnSets(*compressed_rows(own.stack.tall), *data)
    return projected_prices(sets, plain(metric), plain(slope), plain(guess))


def _first_metric(blocks: Blocks, tangent: Tangent) -> tuple[Array, Array]:
    """Return the curvature, and which variables are auxiliary: flat, but in no load and tied to
    others.

    One that stands for `abs(x)` is an example. It leaves the loads continuous in the prices, and
    takes its metric from the variables that share its local constraints.
    """
    own = blocks.own
    metric = tangent.curvature
    is_auxiliary = np.zeros(metric.shape, bool)
    if not metric.all():
        is_open = (metric == 0) & (blocks.column_sizes() == 0)
        is_open &= (blocks.lower < blocks.upper) & (blocks.layout.dims <= _MOST_VARIABLES)[:, None]
        while is_open.any():
            weight = own.weight(np.where(metric > 0, metric, np.inf))
            lent = is_open * own.normal_diagonal(1 / np.where(weight > 0, weight, np.inf))
            is_reached = lent > 0
            if not is_reached.any():
                break
            metric = metric + lent
            is_open = is_open & ~is_reached
            is_auxiliary |= is_reached
    metric = np.where(is_auxiliary, _AUXILIARY_SHARE * metric, metric)
    return np.where(metric, metric, 1.0), is_auxiliary


def _is_linear(blocks: Blocks, tangent: Tangent, gradient: Array | float) -> Array:
    width = blocks.upper - blocks.lower
    curvature = np.abs(diagonal(tangent.D))
    gain = np.where(curvature > 0, curvature * width, 0.0)
    return np.asarray((width > 0) & (gain <= _LINEAR * np.abs(gradient)))


def squared_norm(metric: Array, x: Array) -> Array:
    """Return the squared norm (players,) of each player's row of `x`, in its row of `metric`."""
    return np.asarray(np.einsum("ij,ij,ij->i", metric, x, x))


def complementarity_errors(excess: Array, multipliers: Array, floor: Array, weight: Array) -> Array:
    """Return the squared error of each row's complementarity."""
    return np.asarray(np.maximum(excess, (floor - multipliers) * weight) ** 2 / weight)

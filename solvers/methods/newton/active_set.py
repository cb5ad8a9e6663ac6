"""A damped semismooth Newton step, for a w that all players hold.

Each player guesses which of its bounds and local constraints are active, and sends the
slope of its load in w.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.stacks import Stack, diagonal, times
from solvers.methods.elimination.blocks import Blocks, Estimate
from solvers.methods.elimination.local import LocalSystem
from solvers.methods.elimination.pivoting import solve_with_signs
from solvers.methods.elimination.regularisation import (
    DUAL_DAMPING,
    PINNED,
    PRIMAL_DAMPING,
    ROUNDING_DAMPING,
)
from solvers.methods.newton.scales import Scales
from solvers.methods.tree import SpanningTree, as_parts, as_rows
from solvers.steps import Steps

_PIVOTS = 40
# A cost whose curvature adds less than this share to its slope, across its bounds, is linear.
_LINEAR = 1e-8


class Constants(NamedTuple):
    """What is summed once. `steepest` is the loads' slope with no variable on a bound."""

    scales: Scales
    steepest: Array


class Step(NamedTuple):
    """The error and size of an estimate, in the metric of `Scales`, and the next estimate."""

    error: float
    size: float
    following: Estimate
    constants: Constants
    has_linear_costs: bool


class _Guess:
    """The active sets that a projected gradient step suggests, and the Newton step on them."""

    def __init__(self, blocks: Blocks, now: Estimate, scales: Scales | None) -> None:
        self.blocks, self.now, own = blocks, now, blocks.own
        self.tangent = tangent = blocks.tangent(now._replace(own=0 * now.own))
        self.metric = scales.metric if scales else np.where(tangent.curvature, tangent.curvature, 1)
        self.own_weight = scales.own_weight if scales else own.weight(self.metric)
        gradient, self.prices = tangent.lagrangian_gradient, now.own
        # The projection needs curvature. Without it, the interior-point steps take over anyway.
        if now.own.size and (scales or not _has_linear_cost(blocks, tangent.D, 0 * gradient).any()):
            _, self.prices = own.minimise(self.metric, gradient - self.metric * now.x)
            gradient = gradient + own.charge(self.prices)
        unprojected = now.x - gradient / self.metric
        self.projected = np.minimum(np.maximum(unprojected, blocks.lower), blocks.upper)
        self.clipped_off = np.abs(unprojected - self.projected)
        move, own_excess = self.projected - now.x, own.excess(now.x)
        self.squared_error = _squared_norm(self.metric, move) + _complementarity_error(
            own_excess, self.prices, own.floor, self.own_weight
        )
        self.is_linear: Any = np.zeros(len(move), bool)
        if not scales:
            self.is_linear = _has_linear_cost(blocks, tangent.D, gradient).any(axis=1)
        self.free = (blocks.lower < unprojected) & (unprojected < blocks.upper)
        self.binds = self.prices + own_excess / self.own_weight > own.floor
        self.system = self.system_on(self.free, self.binds)
        self._to_bounds = move = move * ~self.free
        released = -PINNED * self.own_weight * self.prices
        self._primal_residual = np.where(self.binds, own_excess + own.load(move), released)
        self._dual_side = -gradient - times(tangent.D, move)

    def system_on(self, free: Array, binds: Array) -> LocalSystem:
        """The players' KKT systems, with these variables free and these local rows binding."""
        dual_diagonal = np.where(binds, DUAL_DAMPING, PINNED) * self.own_weight
        proximal = PRIMAL_DAMPING * self.metric
        return LocalSystem(self.tangent.D, proximal, free, self.blocks.own, dual_diagonal)

    def move(self) -> Array:
        """u_i: the step if w stays as it is."""
        dx, _ = self.system.solve(self._dual_side, self._primal_residual)
        return np.asarray(self._to_bounds + dx)

    def following(self, dw: Array) -> Estimate:
        """The next estimate. Where a gradient was undefined, an entry stays as it was."""
        blocks, now = self.blocks, self.now
        side = self._dual_side - times(self.tangent.H, blocks.at_slots(dw))
        dx, d_own = self.system.solve(side, self._primal_residual)
        x = np.where(self.free, now.x + dx, self.projected)
        moved = (
            np.minimum(np.maximum(x, blocks.lower), blocks.upper),
            np.maximum(self.prices + d_own, blocks.own.floor) * self.binds,
            np.maximum(now.w + dw, blocks.floor),
        )
        return Estimate(*(np.where(np.isfinite(a), a, b) for a, b in zip(moved, now, strict=True)))


def active_set_step(
    blocks: Blocks,
    tree: SpanningTree,
    now: Estimate,
    known: Constants | None,
    is_damped: bool,
    best_error: float,
) -> Steps[Step]:
    """One sum. The first, when nothing is `known`, also asks whether any cost is linear."""
    guess, k = _Guess(blocks, now, known and known.scales), blocks.k
    steepest = known.steepest if known else np.zeros(0)
    systems = {"slope": guess.system}
    loads = {"load": blocks.load(now.x), "move": blocks.load(guess.move())}
    numbers = {"error": guess.squared_error, "size": _squared_norm(guess.metric, now.x)}
    if is_damped:
        loads["clipped off"] = times(blocks.magnitudes, guess.clipped_off * blocks.is_boxed)
    if is_damped and not (steepest.size and blocks.players.is_affine):
        systems["steepest"] = guess.system_on(blocks.lower < blocks.upper, blocks.own.floor < 0)
    if not known:
        loads["weight"], numbers["linear"] = blocks.weight(guess.metric), guess.is_linear

    def rows_of(who: Array | slice) -> Array:
        squares = [system.schur(blocks.G, guess.tangent.H, who) for system in systems.values()]
        return as_rows([*squares, *(part[who] for part in (loads | numbers).values())])

    shapes = [(k, k)] * len(systems) + [(k,)] * len(loads) + [()] * len(numbers)
    parts = as_parts((yield from tree.total(rows_of, width=sum(map(math.prod, shapes)))), shapes)
    total = dict(zip(systems | loads | numbers, parts, strict=True))

    scales = known.scales if known else Scales.of(blocks, guess.metric, total["weight"])
    steepest, slope = total.get("steepest", steepest), total["slope"]
    excess = blocks.excess(total["load"], now.w)
    squared = total["error"] + _complementarity_error(excess, now.w, blocks.floor, scales.weight)
    error, excess = float(np.sqrt(squared)), excess + total["move"]
    if is_damped:
        progress = error / best_error if error < best_error < np.inf else 1.0
        slope = slope + _damping(excess, total["clipped off"], progress) * (steepest - slope)
    following = guess.following(_price_step(blocks, slope, excess, now.w, scales.weight))
    size, constants = float(np.sqrt(total["size"])), Constants(scales, steepest)
    return Step(error, size, following, constants, bool(total.get("linear")))


def _damping(excess: Array, clipped_off: Array, progress: float) -> Array:
    """How far each row's slope moves towards the slope that it has when no bound is active.

    Far from the answer, nearly all variables with two bounds lie on one, and the loads seem not
    to respond to prices. The damping is a row's excess divided by the load that the projection
    clips off. It vanishes with the excess, so the last steps are Newton's. It also shrinks with
    the square of the last step's `progress`, as Eisenstat and Walker's forcing term does.
    """
    share = np.where(clipped_off > 0, np.abs(excess) / clipped_off, 0.0)
    return np.asarray(np.minimum(share * progress**2, 1.0)[:, None])


def _price_step(blocks: Blocks, slope: Array, excess: Array, w: Array, weight: Array) -> Array:
    """The dw that removes the excess, and leaves the multipliers their signs."""
    dual_diagonal = np.where(blocks.is_aggregate, 1.0, DUAL_DAMPING * weight)
    matrix = slope + np.diag(ROUNDING_DAMPING * np.abs(slope.diagonal()) + dual_diagonal)
    signed = blocks.floor[None] == 0
    sides, least, binding = excess[None], -w[None], ~signed | (w > 0)
    return np.asarray(solve_with_signs(matrix[None], sides, least, binding, signed, _PIVOTS)[0])


def _has_linear_cost(blocks: Blocks, D: Stack, gradient: Array) -> Array:
    """The variables whose response to a price is a jump."""
    width = blocks.upper - blocks.lower
    curvature = np.abs(diagonal(D))
    gain = np.where(curvature > 0, curvature * width, 0.0)
    return np.asarray((width > 0) & (gain <= _LINEAR * np.abs(gradient)))


def _squared_norm(metric: Array, x: Array) -> Array:
    return np.asarray(np.einsum("ij,ij,ij->i", metric, x, x))


def _complementarity_error(excess: Array, multipliers: Array, floor: Array, weight: Array) -> Array:
    """The squared error of the rows' complementarity, added along the last axis."""
    return np.asarray((np.maximum(excess, (floor - multipliers) * weight) ** 2 / weight).sum(-1))

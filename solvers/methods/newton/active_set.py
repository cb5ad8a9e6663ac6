"""A damped semismooth Newton step, for a w that all players hold.

Each player guesses which of its bounds and own rows hold, and sends the slope of its load in w.
"""

from __future__ import annotations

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
# A cost whose curvature adds less than this share to its slope, across its bounds, is flat.
_FLAT = 1e-8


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
    has_flat_costs: bool
    has_boxes: bool


def active_set_step(
    blocks: Blocks, tree: SpanningTree, now: Estimate, known: Constants | None, is_damped: bool
) -> Steps[Step]:
    """One sum. Only the first asks whether any variable is flat, or has two bounds.

    Far from the answer, nearly all variables with two bounds lie on one, and the loads seem not
    to respond to prices. So a damped step mixes each entry's slope with the slope that it has when
    no bound is active. The weight of that is the entry's excess, divided by the load that the
    bounds clip off. It vanishes with the excess, so the last steps are Newton's.
    """
    own, k, tangent = blocks.own, blocks.k, blocks.tangent(now._replace(own=0 * now.own))
    metric = known.scales.metric if known else np.where(tangent.curvature, tangent.curvature, 1)
    own_weight = known.scales.own_weight if known else own.weight(metric)
    steepest = known.steepest if known else np.zeros(0)
    gradient, prices = tangent.lagrangian_gradient, now.own
    # A projection knows best which own rows hold. With a linear cost the step is never taken.
    if prices.size and (known or not _is_flat(blocks, tangent.D, 0 * gradient).any()):
        _, prices = own.minimise(metric, gradient - metric * now.x)
        gradient = gradient + own.charge(prices)
    unprojected = now.x - gradient / metric
    nearest = unprojected.clip(blocks.lower, blocks.upper)
    free, move = (blocks.lower < unprojected) & (unprojected < blocks.upper), nearest - now.x
    own_excess = own.excess(now.x)
    binds = prices + own_excess / own_weight > own.floor
    has_flat_cost: Any = (
        np.zeros(len(free), bool) if known else _is_flat(blocks, tangent.D, gradient).any(axis=1)
    )
    # Such a player sends all to the interior steps, so it spares itself a singular system.
    free[has_flat_cost], binds[has_flat_cost] = False, False
    errors = _squared_norm(metric, move) + _complementarity_error(
        own_excess, prices, own.floor, own_weight
    )
    numbers: dict[str, Array] = {"error": errors, "size": _squared_norm(metric, now.x)}

    def system_of(free: Array, binds: Array) -> LocalSystem:
        dual_diagonal = np.where(binds, DUAL_DAMPING, PINNED) * own_weight
        return LocalSystem(tangent.D, PRIMAL_DAMPING * metric, free, own, dual_diagonal)

    slopes = {"slope": (local := system_of(free, binds))}
    move[free] = 0.0
    primal_residual = np.where(binds, own_excess + own.load(move), -PINNED * own_weight * prices)
    side = -gradient - times(tangent.D, move)
    move += local.solve(side, primal_residual)[0]
    loads = {"load": blocks.load(now.x), "move": blocks.load(move)}
    if is_damped:
        loads["held"] = times(blocks.magnitudes, np.abs(unprojected - nearest) * blocks.is_boxed)
    if is_damped and not (steepest.size and blocks.players.is_affine):
        slopes["steepest"] = system_of(blocks.lower < blocks.upper, own.floor < 0)
    if not known:
        loads["weight"] = blocks.weight(metric)
        numbers["flat"] = has_flat_cost
        numbers["boxed"] = np.asarray(blocks.is_boxed.any(axis=1))
    del move, unprojected, gradient  # At a million players, each such array counts.

    def rows_of(who: Array) -> Array:
        squares = [system.schur(blocks.G, tangent.H, who) for system in slopes.values()]
        return as_rows([*squares, *(part[who] for part in (loads | numbers).values())])

    shapes = [(k, k)] * len(slopes) + [(k,)] * len(loads) + [()] * len(numbers)
    parts = as_parts((yield from tree.total(rows_of)), shapes)
    total = dict(zip(slopes | loads | numbers, parts, strict=True))

    scales = known.scales if known else Scales.of(blocks, metric, total["weight"])
    slope, excess = total["slope"], blocks.excess(total["load"], now.w)
    steepest = total.get("steepest", steepest)
    if is_damped:
        share = np.where(total["held"] > 0, np.abs(excess + total["move"]) / total["held"], 0.0)
        slope = slope + np.minimum(share, 1.0)[:, None] * (steepest - slope)
    dw = _price_step(blocks, slope, excess + total["move"], now.w, scales.weight)
    dx, d_own = local.solve(side - times(tangent.H, blocks.at_slots(dw)), primal_residual)
    moved = (
        np.where(free, now.x + dx, nearest).clip(blocks.lower, blocks.upper),
        np.maximum(prices + d_own, own.floor) * binds,
        np.maximum(now.w + dw, blocks.floor),
    )
    following = Estimate(*(np.where(np.isfinite(a), a, b) for a, b in zip(moved, now, strict=True)))
    error = np.sqrt(
        total["error"] + _complementarity_error(excess, now.w, blocks.floor, scales.weight)
    )
    size, kinds = np.sqrt(total["size"]), (bool(total.get(kind)) for kind in ("flat", "boxed"))
    return Step(float(error), float(size), following, Constants(scales, steepest), *kinds)


def _price_step(blocks: Blocks, slope: Array, excess: Array, w: Array, weight: Array) -> Array:
    """The dw that removes the excess, and leaves the multipliers their signs."""
    dual_diagonal = np.where(blocks.is_aggregate, 1.0, DUAL_DAMPING * weight)
    matrix = slope + np.diag(ROUNDING_DAMPING * np.abs(slope.diagonal()) + dual_diagonal)
    signed = blocks.floor[None] == 0
    sides, least, binding = excess[None], -w[None], ~signed | (w > 0)
    return np.asarray(solve_with_signs(matrix[None], sides, least, binding, signed, _PIVOTS)[0])


def _is_flat(blocks: Blocks, D: Stack, gradient: Array) -> Array:
    """The variables whose response to a price is a jump."""
    width = blocks.upper - blocks.lower
    curvature = np.abs(diagonal(D))
    gain = np.where(curvature > 0, curvature * width, 0.0)
    return np.asarray((width > 0) & (gain <= _FLAT * np.abs(gradient)))


def _squared_norm(metric: Array, x: Array) -> Array:
    return np.asarray(np.einsum("ij,ij,ij->i", metric, x, x))


def _complementarity_error(excess: Array, multipliers: Array, floor: Array, weight: Array) -> Array:
    """The squared error of the rows' complementarity, added along the last axis."""
    return np.asarray((np.maximum(excess, (floor - multipliers) * weight) ** 2 / weight).sum(-1))

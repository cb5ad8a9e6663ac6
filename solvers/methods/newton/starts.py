"""Where the interior-point steps start: from afar, or near an earlier answer."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.methods.elimination.blocks import Estimate
from solvers.methods.newton.point import (
    BOUNDS,
    OWN,
    SHARED,
    SIDES,
    Point,
    barrier_weights,
    complementary_pairs,
)
from solvers.methods.newton.scales import Scales, Sizing
from solvers.methods.newton.system import System, Terms
from solvers.steps import Steps

# Less room than this share of a generous slack would jam the first steps.
_LEAST_ROOM = 1e-4
# A warm start's complementary products, as a share of a typical cost. They grow if a step jams.
_WARM_PRODUCT = 1e-3


def centre(system: System, sizing: Sizing, scales: Scales, working: Array) -> Steps[Point]:
    """A start well away from every limit, with all complementary products equal."""
    blocks, own = system.blocks, system.blocks.own
    distance = sizing.distance * np.sqrt(sizing.cost)
    margin = np.minimum(distance / np.sqrt(scales.metric), (blocks.upper - blocks.lower) / 2)
    x, load = yield from _inside(system, sizing, margin)

    def first_slack(room: Array, weight: Array) -> Array:
        """A row whose slack is its room stays unbroken, and a cost may have a pole on it."""
        generous = distance * np.sqrt(weight)
        return np.where(room > _LEAST_ROOM * generous, room, generous)

    slacks = (
        np.stack([x - blocks.lower, blocks.upper - x], axis=1),
        first_slack(-own.excess(x), scales.own_weight),
        first_slack(blocks.limits - load, scales.weight * blocks.reach),
    )
    exists = complementary_pairs(blocks, working)
    gaps, own_slack, slack = (np.where(on, s, 1.0) for on, s in zip(exists, slacks, strict=True))
    z, prices, w = (
        weight * distance**2 / s
        for weight, s in zip(barrier_weights(blocks, exists), (gaps, own_slack, slack), strict=True)
    )
    return Point(x, prices, np.where(blocks.is_aggregate, load, w), gaps, z, own_slack, slack)


def _inside(system: System, sizing: Sizing, margin: Array) -> Steps[tuple[Array, Array]]:
    """The origin, moved by up to `margin` from its bounds; and the loads there.

    Far from the origin a nonlinear cost may be undefined. A variable goes the whole way only if a
    local equality is far from holding, and comes back if a cost or a coupling constraint fails.
    """
    blocks, own, origin = system.blocks, system.blocks.own, sizing.origin
    near = far = margin
    if not blocks.players.is_affine:
        near = np.minimum(margin, np.where(origin, sizing.distance * np.abs(origin), margin))
        terms = np.sqrt(own.weight(np.maximum(near, np.abs(origin)) ** -2.0))
        is_far_off = (own.floor < 0) & (np.abs(own.excess(origin)) > terms)
        far = np.where(own.normal_diagonal(1.0 * is_far_off) > 0, margin, near)
    for tried in (far, near):
        x = np.clip(origin, blocks.lower + tried, blocks.upper - tried)
        has_gone_far = [] if blocks.players.is_affine else [np.asarray((tried > near).any(axis=1))]
        reply = yield from system.combine(Terms([blocks.load(x)], sums=has_gone_far))
        (load,) = reply.loads
        if not reply.sums.any():
            break
        tangent = blocks.tangent(Estimate(x, 0 * own.limits, load * blocks.is_aggregate))
        fails = blocks.at_slots((load > blocks.limits) & (blocks.floor == 0)).any(axis=1)
        fails |= ~np.isfinite(tangent.lagrangian_gradient).all(axis=1)
        if not (yield from system.tree.totals(np.asarray(fails, float)))[0]:
            break
    return x, load


def warm_centre(
    system: System, warm: Estimate, sizing: Sizing, scales: Scales, working: Array
) -> Steps[Point]:
    """A start near a point that is thought to be near the answer, with all products equal.

    Each pair of a slack and its multiplier keeps its difference, and moves to the product `mu`.
    That is the smoothed minimum of Chen, Harker, Kanzow and Smale.
    """
    blocks, exists = system.blocks, complementary_pairs(system.blocks, working)
    mu = _WARM_PRODUCT * sizing.cost * sizing.distance**2

    def smoothed(room: Array, price: Array, weight: Array, mu: Array | float = mu) -> Array:
        apart = np.maximum(room, 0) - weight * price
        larger = (np.abs(apart) + np.sqrt(apart**2 + 4 * weight * mu)) / 2
        return np.asarray(np.where(apart > 0, larger, weight * mu / larger))

    weight = 1 / scales.metric[:, None]
    bound_multipliers = SIDES * blocks.tangent(warm).lagrangian_gradient[:, None]
    margins = smoothed(0 * bound_multipliers, np.maximum(bound_multipliers, 0), weight)
    margins = np.minimum(margins, (blocks.upper - blocks.lower)[:, None] / 2)
    x = np.clip(warm.x, blocks.lower + margins[:, 0], blocks.upper - margins[:, 1])
    (load,) = (yield from system.combine(Terms(loads=[blocks.load(x)]))).loads
    slacks = (
        np.stack([x - blocks.lower, blocks.upper - x], axis=1),
        smoothed(-blocks.own.excess(x), warm.own, scales.own_weight),
        smoothed(blocks.limits - load, warm.w, scales.weight, mu * blocks.reach),
    )
    gaps, own_slack, slack = (np.where(on, s, 1.0) for on, s in zip(exists, slacks, strict=True))
    z, own = exists[BOUNDS] * mu / gaps, np.where(exists[OWN], mu / own_slack, warm.own)
    w = np.where(
        exists[SHARED],
        mu * blocks.reach / slack,
        np.where(blocks.is_aggregate, load, warm.w * working),
    )
    return Point(x, own, w, gaps, z, own_slack, slack)

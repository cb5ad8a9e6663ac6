"""Where the interior-point steps start."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.methods.elimination.blocks import Estimate
from solvers.methods.newton.point import Point, barrier_weights, complementary_pairs
from solvers.methods.newton.scales import Scales, SizingPoint
from solvers.methods.newton.system import System, Terms
from solvers.steps import Steps


def centre(system: System, sizing: SizingPoint, scales: Scales, working: Array) -> Steps[Point]:
    """Return a start well away from every limit, with all complementary products equal."""
    blocks = system.blocks
    own = system.blocks.own
    distance = np.sqrt(sizing.cost)
    margin = np.minimum(distance / np.sqrt(scales.metric), (blocks.upper - blocks.lower) / 2)
    x, load = yield from _inside(system, sizing, margin)

    slacks = (
        np.stack([x - blocks.lower, blocks.upper - x], axis=1),
        np.maximum(-own.excess(x), distance * np.sqrt(scales.own_weight)),
        np.maximum(blocks.limits - load, distance * np.sqrt(scales.weight * blocks.reach)),
    )
    exists = complementary_pairs(blocks, working)
    gaps, own_slack, slack = (np.where(on, s, 1.0) for on, s in zip(exists, slacks, strict=True))
    z, prices, w = (
        weight * sizing.cost / s
        for weight, s in zip(barrier_weights(blocks, exists), (gaps, own_slack, slack), strict=True)
    )
    return Point(x, prices, np.where(blocks.is_aggregate, load, w), gaps, z, own_slack, slack)


def _inside(system: System, sizing: SizingPoint, margin: Array) -> Steps[tuple[Array, Array]]:
    """Return the origin, moved by up to `margin` from its bounds; and the loads there.

    Far from the origin a nonlinear cost may be undefined. A variable goes the whole way only if a
    local equality is far from holding, and comes back if a cost or a coupling constraint fails.
    """
    blocks = system.blocks
    own = system.blocks.own
    origin = sizing.origin
    near = far = margin
    if not blocks.players.is_affine:
        near = np.minimum(margin, np.where(origin, np.abs(origin), margin))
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

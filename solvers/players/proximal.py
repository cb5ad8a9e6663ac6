"""A proximal step over each player's own set, for a cost that is known by its gradient."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers.arrays import Array
from solvers.players.own_set import OwnSet

_MAX_NEWTON_STEPS = 60
_MAX_HALVINGS = 40
# A Newton step this small beside the point leaves an error near rounding.
_SETTLED = 1e-11
_DIFFERENCE = 1e-7


def proximal_point(
    own: OwnSet,
    cost_gradient: Callable[[Array], Array],
    centre: Array,
    step: Array | float,
    hessian: Array | None = None,
) -> tuple[Array, Array]:
    """Return the y with `y = project(centre - step * cost_gradient(y))`, and its multipliers.

    `cost_gradient` is that of each player's convex cost, at flat decisions. A constant `hessian`,
    one row a player if diagonal, makes this one quadratic program. Without one, Newton's method
    takes differences. Each player stops by itself, so the rest of its block does not matter.
    """
    layout = own.layout
    weight = layout.pad(np.ones(len(centre)) / step, 1.0)
    anchor = layout.pad(centre)

    def gradient(y: Array) -> Array:
        return np.asarray(layout.pad(cost_gradient(layout.unpad(y))) + weight * (y - anchor))

    if hessian is None:
        y, multipliers = _by_newton(own, gradient, weight, anchor)
    elif hessian.ndim == 2:
        H = hessian + weight
        y, multipliers = own.minimise(H, layout.pad(cost_gradient(centre)) - H * anchor)
    else:
        H = hessian + weight[..., None] * np.eye(layout.width)
        y, multipliers = _model_minimum(own, anchor, gradient(anchor), H)
    return layout.unpad(y), multipliers


def _model_minimum(own: OwnSet, y: Array, slope: Array, H: Array) -> tuple[Array, Array]:
    """Minimise the quadratic with this `slope` (players, width) and Hessian `H` at `y`."""
    H = (H + H.mT) / 2
    return own.minimise(H, slope - np.einsum("ijk,ik->ij", H, y))


def _by_newton(
    own: OwnSet, gradient: Callable[[Array], Array], weight: Array, anchor: Array
) -> tuple[Array, Array]:
    """Take Newton steps with differenced Hessians. All arrays are (players, width)."""
    y, multipliers = own.minimise(weight, -weight * anchor)
    slope = gradient(y)
    moving = np.ones((len(y), 1), dtype=bool)
    for _ in range(_MAX_NEWTON_STEPS):
        size = np.maximum(np.abs(y), np.abs(slope) / weight).max(axis=1, keepdims=True)
        shift = _DIFFERENCE * np.where(size > 0, size, 1.0) * np.where(y < own.upper, 1.0, -1.0)
        units = enumerate(np.eye(own.layout.width))
        columns = [(gradient(y + shift * e) - slope) / shift[:, [j]] for j, e in units]
        target, prices = _model_minimum(own, y, slope, np.nan_to_num(np.stack(columns, axis=2)))
        move = (target - y) * moving
        multipliers = np.where(moving, prices, multipliers)
        moving = moving & (np.abs(move).max(axis=1, keepdims=True) > _SETTLED * size)
        # Halve a step that climbs at its end as steeply as half its fall at the start.
        for _ in range(_MAX_HALVINGS):
            ahead = gradient(y + move)
            curving = ((ahead - slope) * move).sum(axis=1, keepdims=True)
            fall = -((slope + own.charge(multipliers)) * move).sum(axis=1, keepdims=True)
            overshot = moving & ~(curving <= 1.5 * fall)
            if not overshot.any():
                break
            move = np.where(overshot, move / 2, move)
        y = y + move
        slope = ahead
        if not moving.any():
            break
    return y, multipliers

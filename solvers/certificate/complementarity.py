"""The conditions of a variational inequality on a box, as equations."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array


def fischer_burmeister(
    point: Array, value: Array, lower: Array, upper: Array
) -> tuple[Array, Array, Array]:
    """Return a residual of the box's complementarity conditions whose square is
    smooth; its slopes.
    """
    inner, inner_by_gap, inner_by_value = _soft_minimum(upper - point, -value)
    outer, by_gap, by_inner = _soft_minimum(point - lower, -inner)
    return outer, by_gap + by_inner * inner_by_gap, by_inner * inner_by_value


def _soft_minimum(gap: Array, value: Array) -> tuple[Array, Array, Array]:
    """Return `gap + value - hypot(gap, value)` and its two slopes; `value` itself if gap is
    infinite.
    """
    bounded = np.isfinite(gap)
    gap = np.where(bounded, gap, 1.0)
    length = np.maximum(np.hypot(gap, value), 1e-300)
    total = gap + value
    stable = np.where(total > 0, 2 * gap * value / (np.abs(total) + length), total - length)
    return (
        np.where(bounded, stable, value),
        np.where(bounded, 1 - gap / length, 0.0),
        np.where(bounded, 1 - value / length, 1.0),
    )

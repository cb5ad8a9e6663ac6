"""Derivatives that stay within the bounds: by differences, and as limits from inside."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from solvers.arrays import Array


def differentiate(
    function: Callable[[Array], Array], x: Array, lower: Array, upper: Array
) -> Array:
    """The Jacobian by finite differences that stay within the bounds."""
    value = function(x)
    jacobian = np.zeros((len(value), len(x)))
    typical = float(np.abs(x).max(initial=0.0)) or 1.0
    # Many gradients ignore an argument altogether, which one long, uneven move shows.
    if len(x) > 4:
        reach = typical * np.sqrt(np.arange(2, len(x) + 2))
        far = np.where(
            upper - x >= x - lower,
            np.minimum(x + reach, (x + upper) / 2),
            np.maximum(x - reach, (x + lower) / 2),
        )
        with suppress(ArithmeticError, ValueError):
            if (function(far) == value).all() and (function((x + far) / 2) == value).all():
                return jacobian
    for j in np.flatnonzero(lower < upper):
        step = 1e-5 * max(abs(x[j]), 1e-2 * typical)
        # A step that rounding swallows, as near x = 0 under a large offset, is tried again wider.
        for _ in range(4):
            ahead, behind = x.copy(), x.copy()
            ahead[j] = min(x[j] + step, (x[j] + upper[j]) / 2)
            behind[j] = max(x[j] - step, (x[j] + lower[j]) / 2)
            if ahead[j] <= behind[j]:
                break
            after, before = function(ahead), function(behind)
            if np.isfinite(before).all() and not np.isfinite(after).all():
                ahead, after = x, value  # at the edge of where the function is defined
            elif np.isfinite(after).all() and not np.isfinite(before).all():
                behind, before = x, value
            change = after - before
            if not np.isfinite(change).all() and jacobian[:, j].any():
                break
            jacobian[:, j] = change / (ahead[j] - behind[j])
            if (np.abs(change) > 1e-9 * np.abs(value)).any() or not np.isfinite(change).all():
                break
            step *= 1e3
    return np.where(np.isfinite(jacobian) | ~np.isfinite(value)[:, None], jacobian, 0.0)


def inward_move(x: Array, lower: Array, upper: Array) -> Array:
    """A tiny move off the bounds that `x` is on."""
    side = 1.0 * (x == lower) - (x == upper)
    if not side.any():
        return np.asarray(side)
    return np.asarray(side * np.minimum(1e-12 * np.maximum(np.abs(x), 1), (upper - lower) / 4))


def from_inside(on_bound: Array, moved: Callable[[int], Array]) -> Array:
    """A derivative's limit from inside the bounds. `moved(k)` is its value after k inward moves.

    On a bound, JAX halves the slope of `maximum` and `clip`, and a formula may give 0 / 0.
    """
    near = moved(1)
    jump = np.abs(near - on_bound)
    if (jump <= 1e-9 * np.abs(on_bound).max()).all():
        return on_bound
    drift = moved(2) - near
    has_limit = np.isnan(on_bound) & (np.abs(drift) <= 1e-3 * np.abs(near).max())
    return np.where(
        has_limit | (np.isfinite(jump) & (jump > 100 * np.abs(drift))), near - drift, on_bound
    )

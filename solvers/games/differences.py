"""Derivatives that stay within the bounds: by differences, and as limits from inside."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import combinations, count, islice
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.games.stacks import as_dense, is_large

# Up to this many entries, the test for a diagonal Jacobian would save little.
_FEW = 8


def differentiate(
    function: Callable[[Array], Array], x: Array, lower: Array, upper: Array
) -> Array:
    """Return the Jacobian by finite differences that stay within the bounds."""
    return as_dense(jacobian_of(function, x, lower, upper))


def jacobian_of(
    function: Callable[[Array], Array], x: Array, lower: Array, upper: Array
) -> Array | Sparse:
    """Return the Jacobian by finite differences, sparse if it is large and either
    zero or diagonal.
    """
    value = function(x)
    shape = (len(value), len(x))
    typical = float(np.abs(x).max(initial=0.0)) or 1.0
    steps = 1e-5 * np.maximum(np.abs(x), 1e-2 * typical)
    is_diagonal = False
    # Many gradients ignore an argument, or read one entry each. A few long, uneven moves show it.
    if len(x) > 4:
        reach = typical * np.sqrt(np.arange(2, len(x) + 2))
        far = np.where(
            upper - x >= x - lower,
            np.minimum(x + reach, (x + upper) / 2),
            np.maximum(x - reach, (x + lower) / 2),
        )
        with suppress(ArithmeticError, ValueError):
            at_far = function(far)
            if (at_far == value).all() and (function((x + far) / 2) == value).all():
                return sparse.csr_array(shape) if is_large(shape) else np.zeros(shape)
            is_square = len(value) == len(x) > _FEW
            is_diagonal = is_square and _acts_by_entry(function, x, far, value, at_far)

    def slopes(group: Array | int) -> Array:
        found = _slopes(function, x, value, group, steps, lower, upper)
        return np.where(np.isfinite(found) | ~np.isfinite(value), found, 0.0)

    if is_diagonal:
        each = np.arange(len(x))
        diagonal = slopes(each)
        parts = diagonal, each, np.arange(len(x) + 1)
        return sparse.csr_array(parts, shape) if is_large(shape) else np.diag(diagonal)
    jacobian = np.zeros(shape)
    for column in np.flatnonzero(lower < upper).tolist():
        jacobian[:, column] = slopes(column)
    return jacobian


def _acts_by_entry(
    function: Callable[[Array], Array], x: Array, far: Array, value: Array, at_far: Array
) -> bool:
    """Return whether each value follows its own entry of x alone, as some entries move to `far`."""
    return all(
        (function(np.where(moves, far, x)) == np.where(moves, at_far, value)).all()
        for moves in _separating_moves(len(x))
    )


@cache
def _separating_moves(size: int) -> Array:
    """Return the fewest sets of entries in which each entry moves once without any given other.

    Each entry takes part in its own choice of half of the moves (a Sperner family).
    """
    moves = next(k for k in count(2) if math.comb(k, k // 2) >= size)
    chosen = np.array(list(islice(combinations(range(moves), moves // 2), size)))
    return np.asarray((chosen == np.arange(moves)[:, None, None]).any(axis=2))


def _slopes(
    function: Callable[[Array], Array],
    x: Array,
    value: Array,
    group: Array | int,
    steps: Array,
    lower: Array,
    upper: Array,
) -> Array:
    """Return each value's slope in one entry of x; or, for a group of all entries, in its own."""
    anywhere: Callable[[Any], Any] = np.asarray if np.ndim(group) else np.ndarray.any
    at = x[group]
    step = steps[group]
    slopes = np.zeros(len(value))
    is_open = np.True_
    top = (at + upper[group]) / 2
    bottom = (at + lower[group]) / 2
    # A step that rounding swallows, as near x = 0 under a large offset, is tried again wider.
    for _ in range(4):
        ahead = x.copy()
        behind = x.copy()
        ahead[group] = high = np.minimum(at + step, top)
        behind[group] = low = np.maximum(at - step, bottom)
        is_open = is_open & (high > low)
        if not is_open.any():
            break
        after = function(ahead)
        before = function(behind)
        change = after - before
        if not np.isfinite(change).all():  # At the edge of its domain, a function has one side.
            lost_ahead, lost_behind = (anywhere(~np.isfinite(end)) for end in (after, before))
            after = np.where(lost_ahead & ~lost_behind, value, after)
            before = np.where(lost_behind & ~lost_ahead, value, before)
            high = np.where(lost_ahead, at, high)
            low = np.where(lost_behind, at, low)
            change = after - before
            is_open = is_open & ~(anywhere(~np.isfinite(change)) & anywhere(slopes != 0))
        np.divide(change, high - low, out=slopes, where=is_open)
        is_open = is_open & ~anywhere(~(np.abs(change) <= 1e-9 * np.abs(value)))
        if not is_open.any():
            break
        step = np.where(is_open, 1e3 * step, step)
    return slopes


def inward_move(x: Array, lower: Array, upper: Array) -> Array:
    """Return a tiny move off the bounds that `x` is on."""
    side = 1.0 * (x == lower) - (x == upper)
    if not side.any():
        return np.asarray(side)
    return np.asarray(side * np.minimum(1e-12 * np.maximum(np.abs(x), 1), (upper - lower) / 4))


def from_inside(on_bound: Array, moved: Callable[[int], Array]) -> Array:
    """Return a derivative's limit from inside the bounds.

    `moved(k)` is its value after k inward moves.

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

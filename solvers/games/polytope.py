"""Sets of linear constraints: quadratic programs by DAQP, and large projections by Clarabel."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import daqp
import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, qr

from solvers.arrays import Array, Sparse
from solvers.conic.cones import Cones
from solvers.conic.program import Program
from solvers.games.stacks import is_large

_DAQP_EQUALITY = 5
_DAQP_INFINITY = 1e30
# DAQP's tolerances, on a problem of unit size. Rounding can make it miss the tighter ones.
_TOLERANCES = (1e-14, 1e-11, 1e-8)
# It compares squared pivots with these. The first takes rows that agree to five digits for one.
_SINGULAR = (3.7e-11, 1e-15)
# What Clarabel is asked for. It nearly finds the active set, so a few steps then suffice.
_ROUGH = 1e-9
_MOST_POLISHES = 8


def minimise_quadratic(
    H: Array, f: Array, rows: Array, lower: Array, upper: Array, is_equality: Array
) -> tuple[Array, Array]:
    """Return the least of `x' H x / 2 + f' x` and its multipliers; NaN if none is found.

    The last three arguments and the multipliers have the variables' entries before the rows'.
    """
    upper = np.minimum(upper, _DAQP_INFINITY)
    lower = np.maximum(lower, -_DAQP_INFINITY)
    for tolerance in _TOLERANCES:
        for singular in _SINGULAR:
            sense = (_DAQP_EQUALITY * is_equality).astype(np.intc)
            x, _, flag, info = daqp.solve(
                H, f, rows, upper, lower, sense, primal_tol=tolerance, sing_tol=singular
            )
            if flag > 0:
                return x, info["lam"]
    return np.full(len(f), np.nan), np.full(len(upper), np.nan)


def independent_rows(rows: Array) -> Array:
    """Return which rows to keep, so that none follows from the others: DAQP needs that of
    equalities.
    """
    for axis in (1, 0, 1):
        rows = rows / np.maximum(np.abs(rows).max(axis=axis, keepdims=True), 1e-300)
    R, order = qr(rows.T, mode="r", pivoting=True)
    return np.isin(np.arange(len(rows)), order[: np.count_nonzero(np.abs(np.diag(R)) > 1e-11)])


@dataclass(frozen=True)
class Polytope:
    """`rows @ x <= limits`, with equality where it says so, and `lower <= x <= upper`."""

    rows: Array
    limits: Array
    is_equality: Array
    lower: Array
    upper: Array

    def cut(self, rows: Array, limits: Array) -> Polytope:
        """Return the polytope with more inequalities, which come last."""
        return replace(
            self,
            rows=np.vstack([self.rows, rows]),
            limits=np.append(self.limits, limits),
            is_equality=np.append(self.is_equality, np.zeros(len(limits), bool)),
        )

    @cached_property
    def _kept(self) -> Array:
        movable = self.rows * (self.lower < self.upper)
        kept = np.count_nonzero(movable, axis=1) > 0
        equal = kept & self.is_equality
        if np.count_nonzero(equal) > 1:
            kept[equal] = independent_rows(movable[equal])
        return np.asarray(kept)

    def nearest(self, point: Array) -> tuple[Array, Array]:
        """Return the projection of `point`, and the rows' multipliers. NaN if the set is empty."""
        x = np.clip(point, self.lower, self.upper)
        kept = self._kept
        prices = 0 * self.limits
        excess = (self.rows @ x - self.limits)[kept]
        equal = self.is_equality[kept]
        unmet = np.where(equal, np.abs(excess), np.maximum(excess, 0))
        if not unmet.any():
            return x, prices
        length = self._lengths
        size = max(np.abs(point).max(), (unmet / length).max())
        limits = self.limits[kept] / length
        box = self.lower / size, self.upper / size
        x, found = self._projection(point / size, limits / size, equal, *box)
        prices[kept] = found[len(x) :] * size / length
        pressed = found[: len(x)]
        x = np.clip(x * size, self.lower, self.upper)
        return np.where(pressed > 0, self.upper, np.where(pressed < 0, self.lower, x)), prices

    @cached_property
    def _lengths(self) -> Array:
        return np.asarray(np.linalg.norm(self.rows[self._kept], axis=1))

    @cached_property
    def _unit_rows(self) -> Array | Sparse:
        rows = self.rows[self._kept] / self._lengths[:, None]
        return sparse.csr_array(rows) if is_large(rows.shape) else rows

    def _projection(
        self, point: Array, limits: Array, equal: Array, lower: Array, upper: Array
    ) -> tuple[Array, Array]:
        """Return the projection of `point`, as `minimise_quadratic` gives it.

        DAQP's dense pivots are slow on hundreds of rows.
        """
        rows = self._unit_rows
        if sparse.issparse(rows):
            return _sparse_projection(point, rows, limits, equal, lower, upper)
        sides = np.append(lower, np.where(equal, limits, -np.inf)), np.append(upper, limits)
        is_equality = np.append(np.zeros(len(point), bool), equal)
        return minimise_quadratic(np.eye(len(point)), -point, rows, *sides, is_equality)


def _sparse_projection(
    point: Array, rows: Sparse, limits: Array, equal: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Return Clarabel's answer, polished to rounding by semismooth Newton steps on
    the multipliers.
    """
    order = np.argsort(~equal, kind="stable")
    identity = sparse.eye_array(len(point), format="csr")
    above = np.isfinite(upper)
    below = np.isfinite(lower)
    A = sparse.vstack([rows[order], identity[above], -identity[below]], format="csr")
    b = np.concatenate([limits[order], upper[above], -lower[below]])
    found = Program(identity, -point, A, b, int(equal.sum()), Cones()).solve(accuracy=_ROUGH)
    if not found.error <= _ROUGH**0.5:
        return np.full(len(point), np.nan), np.full(len(point) + len(limits), np.nan)
    return _polished(point, rows, limits, equal, lower, upper, found.multipliers[order.argsort()])


def _polished(
    point: Array,
    rows: Sparse,
    limits: Array,
    equal: Array,
    lower: Array,
    upper: Array,
    prices: Array,
) -> tuple[Array, Array]:
    """Return the best of some Newton steps from these prices: `x`, and its multipliers."""
    columns = rows.T.tocsr()
    best = np.inf, point, prices
    for _ in range(_MOST_POLISHES):
        unclipped = point - columns @ prices
        x = np.clip(unclipped, lower, upper)
        excess = rows @ x - limits
        is_active = equal | (prices + excess > 0)
        residual = np.where(is_active, excess, -prices)
        error = np.abs(residual).max()
        if error < best[0]:
            best = error, x, np.append(unclipped - x, prices)
        if error <= _TOLERANCES[0]:
            break
        moving = rows[:, x == unclipped].multiply(is_active[:, None])
        matrix = (moving @ moving.T).toarray() + np.diag(np.where(is_active, _ROUGH, 1.0))
        prices = prices + cho_solve(cho_factor(matrix), residual)
    return best[1:]

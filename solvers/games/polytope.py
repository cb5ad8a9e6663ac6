"""Small dense sets of linear constraints, and quadratic programs on them by DAQP."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import daqp
import numpy as np
from scipy.linalg import qr

from solvers.arrays import Array

_DAQP_EQUALITY, _DAQP_INFINITY = 5, 1e30
# DAQP's tolerances, on a problem of unit size. Rounding can make it miss the tighter ones.
_TOLERANCES = (1e-14, 1e-11, 1e-8)
# It compares squared pivots with these. The first takes rows that agree to five digits for one.
_SINGULAR = (3.7e-11, 1e-15)


def minimise_quadratic(
    H: Array, f: Array, rows: Array, lower: Array, upper: Array, is_equality: Array
) -> tuple[Array, Array]:
    """The least of `x' H x / 2 + f' x` and its multipliers; NaN if none is found.

    The last three arguments and the multipliers have the variables' entries before the rows'.
    """
    upper, lower = np.minimum(upper, _DAQP_INFINITY), np.maximum(lower, -_DAQP_INFINITY)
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
    """Which rows to keep, so that none follows from the others: DAQP needs that of equalities."""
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
        """With more inequalities, which come last."""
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
        if np.count_nonzero(equal := kept & self.is_equality) > 1:
            kept[equal] = independent_rows(movable[equal])
        return np.asarray(kept)

    def nearest(self, point: Array) -> tuple[Array, Array]:
        """The projection of `point`, and the rows' multipliers. NaN if the set is empty."""
        x, kept, prices = np.clip(point, self.lower, self.upper), self._kept, 0 * self.limits
        excess = (self.rows @ x - self.limits)[kept]
        equal = self.is_equality[kept]
        if not (unmet := np.where(equal, np.abs(excess), np.maximum(excess, 0))).any():
            return x, prices
        length = np.linalg.norm(self.rows[kept], axis=1)
        size, limits = max(np.abs(point).max(), (unmet / length).max()), self.limits[kept] / length
        x, found = minimise_quadratic(
            np.eye(len(x)),
            -point / size,
            self.rows[kept] / length[:, None],
            np.append(self.lower, np.where(equal, limits, -np.inf)) / size,
            np.append(self.upper, limits) / size,
            np.append(np.zeros(len(x), bool), equal),
        )
        prices[kept], pressed = found[len(x) :] * size / length, found[: len(x)]
        x = np.clip(x * size, self.lower, self.upper)
        return np.where(pressed > 0, self.upper, np.where(pressed < 0, self.lower, x)), prices

"""Each player's own feasible set: its bounds, and the rows that touch no other player."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.games.polytope import independent_rows, minimise_quadratic
from solvers.games.stacks import SparseStack
from solvers.players.rows import Rows

# A row that is missed by more than this share of its terms cannot be met.
_MOST_MISSED = 1e-8


class OwnSet:
    """The local constraints of a block, padded to as many as any player has.

    `index` holds each row's number in the game, and `present` is false for padding. A padded
    variable is fixed at zero.
    """

    def __init__(self, rows: Rows, lower: Array, upper: Array, most_rows: int) -> None:
        self.layout = layout = rows.layout
        self.lower = layout.pad(lower)
        self.upper = layout.pad(upper)
        own = rows.where(rows.reach == 1)
        pieces, row, owner = _by_owner(own)
        # Sorting the rows by their owners gives the players' blocks.
        order = np.argsort(owner, kind="stable")
        mine = row[order]
        counts = np.bincount(owner, minlength=layout.count)
        self.present: Array = np.arange(most_rows) < counts[:, None]
        self.index = np.zeros(self.present.shape, dtype=int)
        self.index[self.present] = own.index[mine]

        self.columns: Sparse = pieces[order]
        lengths = np.zeros(self.present.shape, int)
        lengths[self.present] = np.diff(self.columns.indptr)
        starts = np.append(0, np.cumsum(lengths))
        cells = layout.cells.take(self.columns.indices)
        self._padded = as_csr(
            sparse.csr_array(
                (self.columns.data, cells, starts), (self.present.size, self.lower.size)
            )
        )
        self._transposed = self._padded.T
        self.limits, self.floor = np.zeros((2, *self.present.shape))
        self.limits[self.present] = own.limits[mine]
        self.floor[self.present] = own.floor[mine]

    def pad(self, by_row: Array) -> Array:
        """Turn one value for each row of the game into (players, local constraints)."""
        return np.where(self.present, by_row[self.index], 0.0)

    @cached_property
    def stack(self) -> SparseStack:
        """Return the rows as (players, local constraints, padded variables)."""
        padded = self._padded
        width = self.layout.width
        parts = padded.data, padded.indices % width, padded.indptr
        tall = sparse.csr_array(parts, (self.present.size, width))
        return SparseStack(tall, (self.layout.count, self.present.shape[1], width))

    @cached_property
    def rows(self) -> Array:
        """Return the rows as a dense array (players, local constraints, padded variables)."""
        return np.asarray(self.stack)

    def taken_from(self, multipliers: Array) -> Array:
        """Return the local constraints' multipliers, picked from each player's row of all
        multipliers.
        """
        return np.asarray(
            np.maximum(np.take_along_axis(multipliers, self.index, 1), self.floor) * self.present
        )

    def listed(self, multipliers: Array) -> tuple[Array, Array]:
        """Return the local constraints' numbers and their multipliers, as `Iterate.private` takes
        them.
        """
        return self.index[self.present], multipliers[self.present]

    def load(self, x: Array) -> Array:
        """Return each local constraint's, at padded decisions."""
        if not self.present.size:  # Even an empty product costs SciPy's overhead.
            return np.zeros(self.present.shape)
        return np.asarray(self._padded @ x.ravel()).reshape(self.present.shape)

    def excess(self, x: Array) -> Array:
        """Return each local constraint's load less its limit."""
        return np.asarray(self.load(x) - self.limits)

    def charge(self, multipliers: Array) -> Array:
        """Return the local constraints' part of the Lagrangian's gradient, padded
        like a decision.
        """
        return np.asarray(self._transposed @ multipliers.ravel()).reshape(self.lower.shape)

    def weight(self, curvature: Array) -> Array:
        """Return how far a unit price moves each local constraint; 1 for padding."""
        weight = (self._squares @ (1 / curvature).ravel()).reshape(self.present.shape)
        return np.where(self.present, weight, 1.0)

    def normal_diagonal(self, weights: Array) -> Array:
        """Return the diagonal of `B' diag(weights) B`, for the local constraints B."""
        return np.asarray(self._squares.T @ weights.ravel()).reshape(self.lower.shape)

    @cached_property
    def _squares(self) -> Sparse:
        return self._padded.power(2)

    def minimise(self, hessian: Array, slope: Array) -> tuple[Array, Array]:
        """Return the least of `x' hessian x / 2 + slope' x` over each own set, and its multipliers.

        `hessian` is positive definite: one row a player if diagonal, else one block. A player
        whose set is empty gets NaN.
        """
        diagonal = hessian if hessian.ndim == 2 else np.einsum("ijj->ij", hessian)
        root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        x = (-slope / root**2).clip(self.lower, self.upper)
        multipliers = np.zeros(self.floor.shape)
        is_diagonal = hessian.ndim == 2 or np.count_nonzero(hessian) == np.count_nonzero(diagonal)
        if is_diagonal and not multipliers.size:
            return x, multipliers
        excess = self.excess(x)
        unsettled = np.where(self.floor < 0, excess != 0, excess > 0).any(axis=1)
        if not is_diagonal:
            unsettled |= np.count_nonzero(hessian, axis=(1, 2)) > np.count_nonzero(diagonal, axis=1)
        hard = np.flatnonzero(unsettled & np.isfinite(x).all(axis=1))
        free = hard[self._is_free[hard]]
        if not is_diagonal and free.size:
            with suppress(np.linalg.LinAlgError):
                x[free] = np.linalg.solve(hessian[free], -slope[free, :, None])[..., 0]
                hard = hard[~self._is_free[hard]]
        if hard.size and hessian.ndim == 2 and self.present.shape[1] == 1:
            x[hard], multipliers[hard, 0] = self._along_one_row(hard, root[hard] ** 2, slope[hard])
        elif hard.size:
            root = root[hard]
            H = np.eye(x.shape[1]) * np.ones_like(root)[:, None]
            if hessian.ndim == 3:
                H = np.where(H, 1.0, hessian[hard] / (root[:, :, None] * root[:, None, :]))
            x[hard], multipliers[hard] = self._by_daqp(hard, H, slope[hard], root, x[hard])
        return x, multipliers

    def _along_one_row(self, who: Array, curvature: Array, slope: Array) -> tuple[Array, Array]:
        """Return a budget, a simplex or an energy need, for all these players at once.

        The row's load is piecewise linear in its price, and breaks where a variable meets a bound.
        """
        row = self.rows[who, 0]
        limit = self.limits[who]
        lower = self.lower[who]
        upper = self.upper[who]
        rate = row / curvature

        unprojected = -slope / curvature

        def at(price: Array) -> tuple[Array, Array]:
            x = np.minimum(np.maximum(unprojected - price * rate, lower), upper)
            return x, np.einsum("ij,ij->i", row, x)[:, None] - limit

        with np.errstate(all="ignore"):
            breakpoints = np.concatenate(
                [(unprojected - lower) / rate, (unprojected - upper) / rate], axis=1
            )
        breakpoints = np.sort(np.where(np.isfinite(breakpoints), breakpoints, 0.0), axis=1)
        left, right, beyond = _segment_of_root(breakpoints, lambda price: at(price)[1])
        inside, _ = at((left + right) / 2 + beyond)
        steepness = (row * rate * ((lower < inside) & (inside < upper))).sum(axis=1, keepdims=True)
        price = np.where(np.abs(left) < np.abs(right), left, right)
        price = price + at(price)[1] / np.where(steepness > 0, steepness, np.inf)
        x, excess = at(price)
        terms = np.abs(limit) + (np.abs(row) * (np.abs(x) + np.abs(price * rate))).sum(
            1, keepdims=True
        )
        return np.where(np.abs(excess) <= _MOST_MISSED * terms, x, np.nan), price[:, 0]

    def _by_daqp(
        self, who: Array, H: Array, slope: Array, root: Array, near: Array
    ) -> tuple[Array, Array]:
        """Solve these players' programs by DAQP, in units of unit curvature, unit rows and unit
        size.
        """
        rows = self.rows[who]
        kept = self._independent[who]
        width = near.shape[1]
        rows /= root[:, None]
        length = np.where(kept, np.sqrt(np.einsum("ijk,ijk->ij", rows, rows)), 1.0)
        rows /= length[..., None]
        limits = self.limits[who] / length
        equal = kept & (self.floor[who] < 0)
        violation = np.einsum("ijk,ik->ij", rows, near * root) - limits
        sizes = np.hstack(
            [near * root, slope / root, np.where(equal, violation, np.maximum(violation, 0))]
        )
        size = np.maximum(np.abs(sizes).max(axis=1, keepdims=True), 1e-300)
        upper = np.hstack([self.upper[who] * root, np.where(kept, limits, np.inf)]) / size
        lower = np.hstack([self.lower[who] * root, np.where(equal, limits, -np.inf)]) / size
        is_equality = np.hstack([np.zeros(near.shape, bool), equal])
        f = slope / root / size
        x = np.empty(near.shape)
        prices = np.empty(upper.shape)
        for k in range(len(who)):
            x[k], prices[k] = minimise_quadratic(
                H[k], f[k], rows[k], lower[k], upper[k], is_equality[k]
            )
        x = np.clip(x * size / root, self.lower[who], self.upper[who])
        x = np.where(prices[:, :width] > 0, self.upper[who], x)
        x = np.where(prices[:, :width] < 0, self.lower[who], x)
        return x, np.maximum(prices[:, width:] * size / length, self.floor[who])

    @cached_property
    def _is_free(self) -> Array:
        """Return the players with no bound, no row and no padding."""
        is_unbounded = (np.isinf(self.lower) & np.isinf(self.upper)).all(axis=1)
        return np.asarray(is_unbounded & ~self.present.any(axis=1))

    @cached_property
    def _independent(self) -> Array:
        """Return the local constraints, without the dependent equalities, which
        DAQP cannot take.
        """
        kept = self.present.copy()
        equal = self.floor < 0
        for k in np.flatnonzero(equal.sum(axis=1) > 1):
            slots = np.flatnonzero(equal[k])
            kept[k, slots] = independent_rows(self.rows[k, slots])
        return kept


def _by_owner(own: Rows) -> tuple[Sparse, Array, Array]:
    """Return the rows that this block's players own, each one's place in `own`, and its owner.

    A block may hold a player several times over, and then has the row once for each.
    """
    columns = own.columns if own.columns.has_sorted_indices else own.columns.sorted_indices()
    pieces, row = own.layout.parts(columns)
    return pieces, row, own.layout.owner[pieces.indices[pieces.indptr[:-1]]]


def _segment_of_root(
    breakpoints: Array, excess_at: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """Bisect each player's sorted breakpoints (players, k) for the two around its root.

    The excess falls with the price. Return the `left` and the `right` one as columns, and a shift
    of their middle that is not zero only where the root lies beyond all breakpoints.
    """
    each = np.arange(len(breakpoints))[:, None]
    last = breakpoints.shape[1] - 1
    low = np.full(each.shape, -1)  # the last breakpoint at which the load is still too high
    for bit in reversed(range(breakpoints.shape[1].bit_length())):
        ahead = np.minimum(low + (1 << bit), last)
        low = np.where(excess_at(breakpoints[each, ahead]) > 0, ahead, low)
    left = breakpoints[each, np.maximum(low, 0)]
    right = breakpoints[each, np.minimum(low + 1, last)]
    return left, right, (1 + np.abs(left)) * (1.0 * (low == last) - (low < 0))

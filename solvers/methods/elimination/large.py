"""The KKT system of one large player, whose matrices stay sparse.

The symbols are those of `local.py`, and `diagonal` is that of `D + extra`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from solvers.arrays import Array, Sparse, with_entries
from solvers.games.stacks import as_dense, product
from solvers.methods.elimination.regularisation import ROUNDING_DAMPING
from solvers.methods.ordering import Ordering

# With more local constraints, a dense Schur complement is slower than sparse factors.
_MOST_ROWS = 1000


class Factor:
    """The LU factors of `matrix + diag(diagonal)`, scaled by its diagonal. NaN if singular."""

    def __init__(self, matrix: Array, diagonal: Array) -> None:
        size = np.maximum(np.abs(matrix.diagonal() + diagonal), diagonal)
        self.scale = 1 / np.sqrt(np.maximum(size, 1e-300))[:, None]
        scaled = np.multiply(matrix, self.scale, order="F")
        scaled *= self.scale.T
        np.einsum("ii->i", scaled)[:] += diagonal * self.scale[:, 0] ** 2
        self.lu = dgetrf(scaled, overwrite_a=True)[:2] if len(matrix) else None

    def solve(self, sides: Array) -> Array:
        """For a matrix of right sides."""
        if self.lu is None or not sides.size:
            return np.zeros(sides.shape)
        return np.asarray(self.scale * dgetrs(*self.lu, self.scale * sides)[0])


class LargePlayer(ABC):
    """A factorised system. One that is singular gives NaN."""

    _n_rows: int

    @abstractmethod
    def _solved(self, dual_side: Array, excess: Array) -> tuple[Array, Array]: ...

    def solve(self, dual_side: Array, excess: Array) -> tuple[Array, Array]:
        """dx and dnu."""
        dx, dnu = self._solved(dual_side[:, None], excess[:, None])
        return dx[:, 0], dnu[:, 0]

    def response(self, H: Array) -> Array:
        """P H."""
        return self._solved(H, np.zeros((self._n_rows, H.shape[1])))[0]

    def schur(self, G: Sparse, H: Sparse) -> Array:
        """G P H."""
        return np.asarray(product(G, self.response(H.toarray())))


def factorised(
    D: Array | Sparse,
    diagonal: Array,
    free: Array,
    B: Array | Sparse,
    dual_diagonal: Array,
    ordering: Ordering | None = None,
) -> LargePlayer:
    """`D` may be a vector, which stands for a diagonal matrix. `ordering` lasts between steps."""
    whole, coupling = sparse.csr_array(B), sparse.coo_array(D if D.ndim == 2 else (len(free),) * 2)
    row, column = coupling.coords
    kept = (row != column) & free[row] & free[column] & (coupling.data != 0)
    rows = with_entries(whole, whole.data * free[whole.indices])
    # With more constraints than variables, the Schur complement is singular but for its diagonal.
    if not kept.any() and rows.shape[0] <= min(len(free), _MOST_ROWS):
        return _RangeSpace(diagonal, free, rows, dual_diagonal)
    off_diagonal = coupling.data[kept], row[kept], column[kept]
    places = ordering.places(coupling, whole) if ordering else None
    return _FullSpace(off_diagonal, diagonal, free, rows, dual_diagonal, places)


class _RangeSpace(LargePlayer):
    """For a diagonal D, the Schur-complement method. Only that complement is dense."""

    def __init__(self, diagonal: Array, free: Array, B: Sparse, dual_diagonal: Array) -> None:
        self._B, self._n_rows, self._inverse = B, B.shape[0], np.where(free, 1 / diagonal, 0.0)
        self._scaled_transpose = with_entries(B, B.data * self._inverse[B.indices]).T.tocsr()
        complement = as_dense(product(B, self._scaled_transpose))
        rounding = ROUNDING_DAMPING * complement.diagonal()
        self._complement = Factor(complement, dual_diagonal + rounding)

    def _solved(self, dual_side: Array, excess: Array) -> tuple[Array, Array]:
        dx = self._inverse[:, None] * dual_side
        dnu = self._complement.solve(self._B @ dx + excess)
        return dx - self._scaled_transpose @ dnu, dnu

    def schur(self, G: Sparse, H: Sparse) -> Array:
        unconstrained = with_entries(H, H.data * self._inverse.repeat(np.diff(H.indptr)))
        dnu = self._complement.solve(as_dense(product(self._B, unconstrained)))
        square = np.asarray(product(-product(G, self._scaled_transpose), dnu))
        if isinstance(direct := product(G, unconstrained), np.ndarray):
            return np.asarray(square + direct)
        entries = direct.tocoo()  # SciPy's sum would copy the square.
        square[entries.coords] += entries.data
        return square


class _FullSpace(LargePlayer):
    """For any D, the sparse LU factors of the whole KKT matrix."""

    def __init__(
        self,
        off_diagonal: tuple[Array, Array, Array],
        diagonal: Array,
        free: Array,
        B: Sparse,
        dual_diagonal: Array,
        places: Array | None,
    ) -> None:
        self._free, self._n_rows, self._factors = free[:, None], B.shape[0], None
        dual = with_entries(B, B.data**2) @ (1 / np.abs(diagonal))
        scale = 1 / np.sqrt(np.append(np.abs(diagonal), dual + dual_diagonal))
        entries, each, is_kept = B.tocoo(), np.arange(len(scale)), B.data != 0
        slope, limit, variable = entries.data[is_kept], *(at[is_kept] for at in entries.coords)
        parts = (
            off_diagonal,
            (slope, variable, len(free) + limit),
            (-slope, len(free) + limit, variable),
            (np.append(diagonal, dual_diagonal + ROUNDING_DAMPING * dual), each, each),
        )
        values, row, column = map(np.concatenate, zip(*parts, strict=True))
        values, self._scale = values * (scale[row] * scale[column]), scale[:, None]
        self._places: Array = each if places is None else places
        if np.isfinite(values).all():
            with suppress(RuntimeError):
                matrix = sparse.csc_array((values, (row, self._places[column])))
                self._factors = splu(matrix, "COLAMD" if places is None else "NATURAL")

    def _solved(self, dual_side: Array, excess: Array) -> tuple[Array, Array]:
        sides = self._scale * np.vstack([np.where(self._free, dual_side, 0), excess])
        both = self._scale * (
            self._factors.solve(sides)[self._places] if self._factors else sides * np.nan
        )
        dx, dnu = np.vsplit(both, [len(dual_side)])
        return dx, dnu

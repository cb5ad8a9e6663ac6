"""Eigenvalue questions about `D + E C`, answered without forming it when it is large."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from solvers.arrays import Array, Sparse, with_entries
from solvers.kept import kept
from solvers.limits import require_memory

DENSE_UP_TO = 400
# Right sides are made dense this many at a time.
_AT_ONCE = 64


def dense_symmetric_part(D: Sparse, E: Sparse, C: Sparse) -> Array:
    """Return sym(D + E C) as a dense matrix."""
    matrix = D.toarray() + E.toarray() @ C.toarray()
    return np.asarray((matrix + matrix.T) / 2)


def exceeds(D: Sparse, E: Sparse, C: Sparse, floor: Array) -> bool:
    """Return whether sym(D + E C) - diag(floor) is positive definite."""

    def key() -> list[Array]:
        parts = (each for m in (D, E, C) for each in (m.data, m.indices, m.indptr))
        return [np.array(E.shape), floor, *parts]

    return kept("definiteness", key, lambda: _exceeds(D, E, C, floor))


def _exceeds(D: Sparse, E: Sparse, C: Sparse, floor: Array) -> bool:
    # An entry of the aggregate that no cost reads would leave an eigenvalue's sign to rounding.
    is_read = np.bincount(E.indices, E.data != 0, E.shape[1]) > 0
    if not is_read.all():
        E = E[:, is_read]
        C = C[is_read]
    size, rank = E.shape
    if size <= DENSE_UP_TO or (D.nnz > 0.2 * size**2 and not rank):
        try:
            np.linalg.cholesky(dense_symmetric_part(D, E, C) - np.diag(floor))
        except np.linalg.LinAlgError:
            return False
        return True
    shifted = sparse.csc_array((D + D.T) / 2 - sparse.diags_array(floor))
    pivots = shifted.diagonal()
    factor = None
    if np.count_nonzero(pivots) < max(size, shifted.nnz):
        try:
            # Without row pivoting this is L D L', whose pivots carry the eigenvalues' signs.
            factor = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        if (factor.perm_r != factor.perm_c).any():
            return False
        pivots = factor.U.diagonal()
    negative = int((pivots < 0).sum())
    if not rank or negative > rank:
        return negative == 0
    return bool(negative + _positive_in_core(E, C, pivots, factor) == rank)


def _positive_in_core(E: Sparse, C: Sparse, pivots: Array, factor: Any) -> int:
    """Count the positive eigenvalues of `inv(J) + U' inv(S) U`, for Haynsworth's inertia formula.

    Here sym(E C) = U J U', with J = [[0, I], [I, 0]] / 2. The rest, S, has these `pivots`, and is
    diagonal if it has no `factor`.
    """
    rank = E.shape[1]
    what = f"testing the monotonicity of a game whose aggregate has {rank:,} entries"
    require_memory(4 * (2.0 * rank) ** 2, what, "Use fewer prices, such as a shorter horizon.")
    U = sparse.hstack([E.tocsc(), C.T], format="csc")
    if factor is None:
        core = (U.T @ with_entries(U.T, U.data / pivots[U.indices]).T).toarray()
    else:
        parts = (U[:, first : first + _AT_ONCE] for first in range(0, 2 * rank, _AT_ONCE))
        core = np.hstack([U.T @ factor.solve(part.toarray()) for part in parts])
    core += 2 * np.roll(np.eye(2 * rank), rank, axis=0)
    balance = np.sqrt(np.where(np.diag(core) == 0, 1.0, np.abs(np.diag(core))))
    return int((np.linalg.eigvalsh(core / np.outer(balance, balance)) > 0).sum())


def smallest_eigenvalue(D: Sparse, E: Sparse, C: Sparse) -> float:
    """Return the smallest eigenvalue of sym(D + E C)."""
    size = D.shape[0]
    if size <= DENSE_UP_TO or D.nnz > 0.2 * size**2:
        return float(np.linalg.eigvalsh(dense_symmetric_part(D, E, C))[0])
    ones = np.ones(size)
    reach = (
        abs(D) @ ones + abs(D).T @ ones + abs(E) @ (abs(C) @ ones) + abs(C).T @ (abs(E).T @ ones)
    )
    high = float(reach.max())
    low = -high
    resolution = 1e-15 * high
    while high - low > max(resolution, 1e-13 * abs(high)):
        middle = (low + high) / 2
        low, high = (middle, high) if exceeds(D, E, C, middle * ones) else (low, middle)
    return low

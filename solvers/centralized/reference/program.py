"""The KKT system of an affine game as a convex program, solved by CVXPY."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.centralized.scaling import ScaledGame
from solvers.conic.panics import PanicError, panics_as_errors

cp: Any = cvxpy  # Its atoms carry no annotations.
_DENSE_UP_TO = 3000
_DENSE_ROW = 100
# Finite differences blur the structure of a Jacobian by this share. The polish sees the true one.
_NOISE = 1e-7


def solve_program(game: ScaledGame, tolerance: float) -> tuple[Array, Array] | None:
    """Return an approximate `x` (n,) and multipliers (m,), or None if Clarabel finds none.

    A symmetric game minimises its potential. Any other minimises the complementarity gap,

        x' sym(M) x + q'x + b'lam - lower'z_l + upper'z_u,

    subject to stationarity and feasibility; the optimum is zero at the equilibrium.
    """
    form = _convex_form(game)
    if form is None:
        return None
    D, _, _, K = form
    x = cp.Variable(len(game.q))
    curvature, gradient, constraints = _in_cvxpy(x, game.q, *form)
    sides = _sides(game)
    limits = [side.A @ x == side.b if side.is_equality else side.A @ x <= side.b for side in sides]
    if _is_symmetric(D) and _is_symmetric(K):
        objective = curvature / 2 + game.q @ x
        prices = [limit.dual_variables[0] for limit in limits]
    else:
        prices = [cp.Variable(len(side.b), nonneg=not side.is_equality) for side in sides]
        paid = list(zip(sides, prices, strict=True))
        objective = curvature + game.q @ x + sum(side.b @ price for side, price in paid)
        constraints.append(gradient + sum(side.A.T @ price for side, price in paid) == 0)

    _try_clarabel(cp.Problem(cp.Minimize(objective), constraints + limits), D, tolerance)
    if x.value is None:
        return None
    multipliers = np.zeros(len(game.limits))
    for side, price in zip(sides, prices, strict=True):
        if side.rows is not None:
            multipliers[side.rows] = price.value
    return x.value, multipliers


def _in_cvxpy(
    x: Any, q: Array, D: Sparse, E: Sparse, C: Sparse, K: Sparse
) -> tuple[Any, Any, list[Any]]:
    """Return `x' M x` and `M x + q` for `M = D + E C`, and the constraints that they need."""
    curvature = _quadratic(x, D)
    gradient = D @ x + q
    if not C.shape[0]:
        return curvature, gradient, []
    # With the totals as variables the model stays sparse at any number of players.
    total = cp.Variable(C.shape[0])
    return curvature + _quadratic(total, K), gradient + E @ total, [C @ x == total]


def _try_clarabel(problem: Any, D: Sparse, tolerance: float) -> None:
    """Solve a program. If Clarabel fails, its variables are left with no values."""
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    # Clarabel turns to its supernodal factoriser early, which is slower unless the costs are dense.
    factoriser = "auto" if D.nnz > _DENSE_ROW * D.shape[0] else "qdldl"
    # The caller polishes and certifies the answer, so no warning of its accuracy is needed.
    with (
        warnings.catch_warnings(action="ignore"),
        suppress(cp.SolverError, PanicError),
        panics_as_errors(),
    ):
        problem.solve(cp.CLARABEL, direct_solve_method=factoriser, **tolerances)


def solve_by_simplex(game: ScaledGame) -> tuple[Array, Array] | None:
    """Return the best vertex for the costs' linear part, by HiGHS, if there is one."""
    from scipy.optimize import linprog  # Slow to import.

    kinds = [np.flatnonzero(np.isfinite(game.limits) & (game.floor == f)) for f in (0, -np.inf)]
    rows = [part for kind in kinds for part in (game.rows[kind], game.limits[kind])]
    found = linprog(game.q, *rows, np.column_stack([game.lower, game.upper]))
    if not found.success:
        return None
    multipliers = np.zeros(len(game.limits))
    multipliers[np.concatenate(kinds)] = -np.append(found.ineqlin.marginals, found.eqlin.marginals)
    return found.x, multipliers


class _Side(NamedTuple):
    """Constraints `A x <= b`, or `= b`. `rows` numbers them in the game, and is None for bounds."""

    A: Sparse
    b: Array
    is_equality: bool
    rows: Array | None


def _sides(game: ScaledGame) -> list[_Side]:
    """Return the groups of constraints that are not empty: rows of each kind, and bounds."""
    identity = sparse.eye_array(len(game.q), format="csr")
    is_filled = np.diff(game.rows.indptr) > 0
    is_fixed = game.lower == game.upper

    def side(A: Sparse, b: Array, is_wanted: Array, is_equality: bool = False) -> _Side:
        # A limit this far from a unit-sized solution cannot bind, but wrecks the solver's scaling.
        kept = np.flatnonzero(is_wanted & (is_equality | (b < 1e7)))
        return _Side(A[kept], b[kept], is_equality, kept if A is game.rows else None)

    sides = [
        side(game.rows, game.limits, is_filled & (game.floor == 0)),
        side(game.rows, game.limits, is_filled & (game.floor < 0), is_equality=True),
        side(-identity, -game.lower, np.isfinite(game.lower) & ~is_fixed),
        side(identity, game.upper, np.isfinite(game.upper) & ~is_fixed),
        side(identity, game.upper, is_fixed, is_equality=True),
    ]
    return [each for each in sides if each.b.size]


def _convex_form(game: ScaledGame) -> tuple[Sparse, Sparse, Sparse, Sparse] | None:
    """Return D, E, C and K with E = C' K and both D and K monotone; or all of M in D."""
    size, rank = game.E.shape
    if not rank:
        return game.D, game.E, game.C, sparse.csr_array((0, 0))
    K = np.linalg.lstsq((game.C @ game.C.T).toarray(), (game.C @ game.E).toarray())[0]
    K[np.abs(K) < 1e-14 * np.abs(K).max()] = 0
    priced = abs(game.C.T @ sparse.csr_array(K) - game.E).max() <= _NOISE * abs(game.E).max()
    if priced and np.linalg.eigvalsh(K + K.T)[0] >= -1e-12 * np.abs(K).max() and size > 100:
        return game.D, game.E, game.C, sparse.csr_array(K)
    if size > _DENSE_UP_TO:
        return None
    return game.D + game.E @ game.C, game.E[:, :0], game.C[:0], sparse.csr_array((0, 0))


def _quadratic(variable: Any, matrix: Sparse) -> Any:
    return cp.quad_form(variable, sparse.csc_array((matrix + matrix.T) / 2), assume_PSD=True)


def _is_symmetric(matrix: Sparse) -> bool:
    return not matrix.nnz or bool(abs(matrix - matrix.T).max() <= _NOISE * abs(matrix).max())

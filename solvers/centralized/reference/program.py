"""The KKT system of an affine game as a convex program, solved by CVXPY."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy
import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.centralized.scaling import ScaledGame
from solvers.conic.panics import PanicError, panics_as_errors

cp: Any = cvxpy  # Its atoms carry no annotations.
_DENSE_UP_TO, _DENSE_ROW = 3000, 100
# Finite differences blur the structure of a Jacobian by this share. The polish sees the true one.
_NOISE = 1e-7


def solve_program(game: ScaledGame, tolerance: float) -> tuple[Array, Array] | None:
    """An approximate `x` and multipliers, or None if the solver finds none.

    A symmetric game minimises its potential. Any other minimises the complementarity gap,

        x' sym(M) x + q'x + b'lam - lower'z_l + upper'z_u,

    subject to stationarity and feasibility; the optimum is zero at the equilibrium.
    """
    form = _convex_form(game)
    if form is None:
        return None
    D, E, C, K = form
    x = cp.Variable(len(game.q))
    curvature, gradient, constraints = _quadratic(x, D), D @ x + game.q, []
    if C.shape[0]:
        # With the totals as variables the model stays sparse at any number of players.
        total = cp.Variable(C.shape[0])
        curvature, gradient = curvature + _quadratic(total, K), gradient + E @ total
        constraints.append(C @ x == total)

    sides = _sides(game)
    limits = [a @ x == b if equal else a @ x <= b for a, b, equal, _ in sides]
    if _is_symmetric(D) and _is_symmetric(K):
        objective, prices = curvature / 2 + game.q @ x, None
    else:
        prices = [cp.Variable(len(b), nonneg=not equal) for _, b, equal, _ in sides]
        paid = list(zip(sides, prices, strict=True))
        objective = curvature + game.q @ x + sum(side[1] @ price for side, price in paid)
        constraints.append(gradient + sum(side[0].T @ price for side, price in paid) == 0)

    problem = cp.Problem(cp.Minimize(objective), constraints + limits)
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    # Clarabel turns to its supernodal factoriser early, which is slower unless the costs are dense.
    factoriser = "auto" if D.nnz > _DENSE_ROW * D.shape[0] else "qdldl"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The caller polishes and certifies the answer.
        try:
            with panics_as_errors():
                problem.solve(cp.CLARABEL, direct_solve_method=factoriser, **tolerances)
        except (cp.SolverError, PanicError):
            return None
    if x.value is None:
        return None
    multipliers = np.zeros(len(game.limits))
    values = [limit.dual_value for limit in limits] if prices is None else [p.value for p in prices]
    for (_, _, _, rows), value in zip(sides, values, strict=True):
        if rows is not None:
            multipliers[rows] = value
    return x.value, multipliers


def solve_by_simplex(game: ScaledGame) -> tuple[Array, Array] | None:
    """The best vertex for the costs' linear part, by HiGHS, if there is one."""
    from scipy.optimize import linprog  # Slow to import.

    kinds = [np.flatnonzero(np.isfinite(game.limits) & (game.floor == f)) for f in (0, -np.inf)]
    rows = [part for kind in kinds for part in (game.rows[kind], game.limits[kind])]
    found = linprog(game.q, *rows, np.column_stack([game.lower, game.upper]))
    if not found.success:
        return None
    multipliers = np.zeros(len(game.limits))
    multipliers[np.concatenate(kinds)] = -np.append(found.ineqlin.marginals, found.eqlin.marginals)
    return found.x, multipliers


def _sides(game: ScaledGame) -> list[tuple[Sparse, Array, bool, Array | None]]:
    """Each group of constraints: matrix, limit, whether equalities, and its rows in the game."""
    identity = sparse.eye_array(len(game.q), format="csr")
    filled, fixed = np.diff(game.rows.indptr) > 0, game.lower == game.upper
    groups = [
        (game.rows, game.limits, False, filled & (game.floor == 0), True),
        (game.rows, game.limits, True, filled & (game.floor < 0), True),
        (-identity, -game.lower, False, np.isfinite(game.lower) & ~fixed, False),
        (identity, game.upper, False, np.isfinite(game.upper) & ~fixed, False),
        (identity, game.upper, True, fixed, False),
    ]
    # A limit this far from a unit-sized solution cannot bind, but does wreck the solver's scaling.
    kept = [
        (a, b, eq, np.flatnonzero(on & (eq | (b < 1e7))), shared) for a, b, eq, on, shared in groups
    ]
    return [(a[on], b[on], eq, on if shared else None) for a, b, eq, on, shared in kept if on.size]


def _convex_form(game: ScaledGame) -> tuple[Sparse, Sparse, Sparse, Sparse] | None:
    """D, E, C and K with E = C' K and both D and K monotone; or all of M in D."""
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

"""Equations (4) and (5) of Meng and Li as one CVXPY program, with no potential and no polish."""

from __future__ import annotations

from typing import Any

import cvxpy

from solvers.arrays import Array, Sparse
from solvers.conic.panics import PanicError, panics_as_errors
from solvers.errors import NotSolvedError

cp: Any = cvxpy  # Its atoms carry no annotations.
_TOLERANCES = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)


def solve_kkt(M: Sparse, q: Array, A: Sparse, b: Array, is_equality: Array) -> tuple[Array, Array]:
    """Return the variational equilibrium x (n,) and its multipliers lam (m,), as CVXPY returns
    them.

    The pseudo-gradient is F(x) = M x + q, with M (n, n) monotone. The players share A x <= b,
    with A (m, n). With one multiplier for all players, the paper asks for

        (4)  F(x) + A' lam = 0
        (5)  A x <= b,  lam >= 0,  lam' (b - A x) = 0.

    Only the last condition is not convex. By the others, its left side is never negative and
    equals x' M x + q' x + b' lam, which is convex. So this gap is minimised, and reaches zero.
    A row that `is_equality` (m,) holds exactly, and its multiplier may have either sign.
    """
    x = cp.Variable(len(q))
    lam = cp.Variable(len(b))
    slack = b - A @ x

    equation_4 = [M @ x + q + A.T @ lam == 0]
    equation_5 = [slack[~is_equality] >= 0, lam[~is_equality] >= 0, slack[is_equality] == 0]
    gap = cp.quad_form(x, (M + M.T) / 2, assume_PSD=True) + q @ x + b @ lam

    problem = cp.Problem(cp.Minimize(gap), equation_4 + equation_5)
    try:
        with panics_as_errors():
            problem.solve(cp.CLARABEL, **_TOLERANCES)
    except (cp.SolverError, PanicError) as error:
        raise NotSolvedError(f"CVXPY did not solve the KKT program: {error}") from None
    if x.value is None:
        raise NotSolvedError(f"CVXPY did not solve the KKT program: it ended as {problem.status}")
    return x.value, lam.value

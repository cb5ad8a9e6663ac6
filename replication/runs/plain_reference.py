"""The polished reference against CVXPY's own answer to the KKT conditions."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse

import solvers
from solvers.arrays import Array, norm
from solvers.centralized.reference.kkt import solve_kkt
from solvers.centralized.scaling import unit_rows
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.theory import Condition
from solvers.theory.linearised import active_set

# Unpolished, an interior-point answer is only about the square root of its tolerance from a
# constraint that barely binds.
TOLERANCE = 1e-5
_CHECK = "reference"


class Comparison(NamedTuple):
    """How far CVXPY's `x` and multipliers are from the reference's, relative to their size.

    A distance is None where the answer need not be unique, or CVXPY has none.
    """

    distance: float | None
    multiplier_distance: float | None
    check: Condition


def compare_with_cvxpy(game: BaseGame, exact: solvers.Equilibrium) -> Comparison:
    """Solve the plain KKT program, and check that its answer is `exact`."""
    if not isinstance(game, AffineGame) or not game.is_monotone(1e-9):
        detail = "CVXPY's KKT program needs a strongly monotone quadratic game."
        return Comparison(None, None, Condition(_CHECK, None, detail))
    try:
        x, multipliers = _plain_answer(game)
    except solvers.NotSolvedError as error:
        return Comparison(None, None, Condition(_CHECK, False, str(error)))

    # An answer near zero is measured by the move that the costs alone would ask for.
    size = max(norm(exact.x), 1e-3 * norm(game.offset / game.curvature)) or 1.0
    distance = norm(x - exact.x) / size
    detail = f"CVXPY's own KKT answer is {distance:.0e} from the polished one"

    multiplier_distance = None
    if not active_set(game, exact).caveat:
        # A multiplier counts by its effect on the gradients, so that each row's unit drops out.
        lengths = unit_rows(game.rows)[1]
        size = max(norm(lengths * exact.multipliers), norm(game.offset)) or 1.0
        multiplier_distance = norm(lengths * (multipliers - exact.multipliers)) / size
        detail += f", and its multipliers are {multiplier_distance:.0e}"

    agrees = distance <= TOLERANCE and (multiplier_distance or 0.0) <= TOLERANCE
    detail += f". They {'agree' if agrees else 'DO NOT AGREE'} to {TOLERANCE:.0e}."
    return Comparison(distance, multiplier_distance, Condition(_CHECK, agrees, detail))


def _plain_answer(game: AffineGame) -> tuple[Array, Array]:
    """Return CVXPY's x (n,) and multipliers (m,). The bounds on x join the rows of A."""
    identity = sparse.eye_array(game.n_variables)
    A = sparse.vstack([game.rows, -identity, identity], format="csr")
    b = np.concatenate([game.limits, -game.lower, game.upper])
    is_equality = np.append(game.multiplier_floor < 0, np.zeros(2 * game.n_variables, bool))

    # Clarabel needs numbers near one: a unit diagonal in M, rows of length one, and a unit size.
    M = game.D + game.E @ game.C
    columns = sparse.diags_array(M.diagonal() ** -0.5)
    q = columns @ game.offset
    A, lengths = unit_rows(A @ columns)
    b = b / lengths
    forced = np.where(is_equality, np.abs(b), np.maximum(-b, 0))
    size = max(np.abs(q).max(), forced.max()) or 1.0
    kept = np.flatnonzero(b < 1e7 * size)  # A limit further out cannot be told from none.

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The comparison shows how accurate the answer is.
        x, prices = solve_kkt(
            columns @ M @ columns, q / size, A[kept], b[kept] / size, is_equality[kept]
        )
    multipliers = np.zeros(len(b))
    multipliers[kept] = size * prices / lengths[kept]
    return size * (columns @ x), multipliers[: game.n_constraints]

"""The moves through which the search for a better reply sends its rays."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np
from scipy.linalg import null_space

from solvers.arrays import Array
from solvers.centralized.replies.own_problem import OwnProblem
from solvers.games.differences import differentiate

_DESCENT_STEPS = 30


def prices_of(problem: OwnProblem, multipliers: Array | None) -> tuple[Array, Array]:
    """Return the multipliers of the player's rows, and those of `g`."""
    game = problem.profile.game
    multipliers = np.zeros(game.n_constraints) if multipliers is None else multipliers
    return multipliers[problem.row_numbers], multipliers[len(game.limits) :] * problem.is_bound


def lagrangian_gradient(problem: OwnProblem, move: Array, g_prices: Array) -> Array:
    """Return the gradient of the cost plus the priced `g`."""
    gradient = problem.at(move)[1] if move.any() else problem.gradient
    return gradient + g_prices @ problem.g_slopes(move) if g_prices.any() else gradient


def directions(
    problem: OwnProblem, multipliers: Array | None, calls: float, suspects: list[Array]
) -> Iterator[Array]:
    """Yield both ways for one variable.

    For more, until the calls are spent: the move of most negative curvature, coordinates and seeded
    moves, and where descents from the suspects end.
    """
    dim = len(problem.x)
    rng = np.random.default_rng(problem.player)
    if dim == 1:
        yield from np.array([[-1.0], [1.0]])
        return

    feasible = partial(_projected, problem)
    for concave_move in _negative_curvature(problem, multipliers):
        yield _descended(problem, feasible(concave_move / 100), calls)
        yield feasible(concave_move)
    yield feasible(-problem.x / problem.size)  # The player stays out.
    coordinates = rng.permutation(2 * dim)
    for attempt in count():
        if problem.evaluations >= calls:
            return
        if attempt < 2 * dim:
            side, variable = divmod(coordinates[attempt], dim)
            yield feasible((2.0 * side - 1) * (np.arange(dim) == variable))
        start = feasible(rng.standard_normal(dim) * 10 ** rng.uniform(-1, 1))
        yield start
        if suspects or attempt % 4 == 0:
            yield _descended(problem, suspects.pop() if suspects else start, calls)


def _negative_curvature(problem: OwnProblem, multipliers: Array | None) -> list[Array]:
    """Return both signs of the move that bends the Lagrangian down most, and keeps what has a
    price.
    """
    moves = problem.moves
    prices, g_prices = prices_of(problem, multipliers)
    still = 0 * problem.x
    dual_residual = lagrangian_gradient(problem, still, g_prices) + prices @ moves.rows
    is_pressed = np.abs(dual_residual) > 1e-6 * np.abs(problem.gradient)
    free = ~(is_pressed & (np.where(dual_residual > 0, -moves.lower, moves.upper) < 1e-6))
    free &= moves.lower < moves.upper
    rows = np.vstack([moves.rows, problem.g_slopes(still)])
    paid = np.abs(np.append(prices, g_prices)) * np.abs(rows).max(axis=1)
    is_held = paid > 1e-6 * np.abs(problem.gradient).max()
    is_held[: len(prices)] |= moves.is_equality
    if not free.any() or not np.isfinite(rows).all():
        return []
    basis = np.eye(len(still))[:, free] @ null_space(rows[is_held][:, free])
    if not basis.size:
        return []
    hessian = differentiate(
        lambda along: lagrangian_gradient(problem, basis @ (along - 1), g_prices) @ basis,
        np.ones(basis.shape[1]),
        *np.array([[-np.inf], [np.inf]]).repeat(basis.shape[1], axis=1),
    )
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.T))
    concave_move = basis @ vectors[:, 0]
    return [concave_move, -concave_move] if values[0] < -1e-8 * np.abs(values).max() else []


def _descended(problem: OwnProblem, move: Array, calls: float) -> Array:
    """Return projected gradient steps of Barzilai and Borwein's length, within the
    tangents of `g`.
    """
    before = 0 * move
    old_gradient = None
    first = min(np.abs(move).max(), 1.0)
    step = 0.0
    g_prices = 0 * problem.profile.g_allowed
    old_slopes = None
    for _ in range(_DESCENT_STEPS):
        if problem.evaluations >= calls or not np.isfinite(move).all():
            break
        gradient = problem.at(move)[1]
        if not np.isfinite(gradient).all():
            move = (move + before) / 2
            continue
        slopes = problem.g_slopes(move) if g_prices.any() else None
        if old_gradient is None:
            step = min(0.1 * np.abs(move).max(), 0.03) / max(np.abs(gradient).max(), 1e-300)
        else:
            change = gradient - old_gradient
            if slopes is not None:
                change = change + g_prices @ (slopes - old_slopes)
            step = min(_barzilai_borwein(move - before, change), 4 * step)
        following = _projected(problem, move - step * gradient)
        g_prices = 0 * g_prices
        if not (problem.g(following) <= 0).all():
            slopes = problem.g_slopes(move) if slopes is None else slopes
            limits = _tangent_limits(problem, move, slopes)
            if not np.isfinite(limits).all():
                break
            following, prices = problem.moves.cut(slopes, limits).nearest(move - step * gradient)
            g_prices = prices[-len(limits) :] / step
        if not np.abs(following - move).max() > 1e-5 * np.abs(move).max():
            break
        before = move
        old_gradient = gradient
        old_slopes = slopes
        move = following
        if np.abs(move).max() < 1e-2 * first:  # It is coming back.
            return 0 * move
    return move


def _barzilai_borwein(stride: Array, change: Array) -> float:
    """Return the step length that fits a `change` of the gradient over the last `stride`."""
    curvature = stride @ change
    return float(stride @ stride / curvature) if curvature > 0 else np.inf


def _tangent_limits(problem: OwnProblem, move: Array, slopes: Array) -> Array:
    """Return `b` in the tangents `slopes @ y <= b` of `g` at a move, a little on the safe side."""
    margin = 1e-9 * np.abs(slopes) @ np.abs(move)  # Else rounding leaves the end infeasible.
    return np.asarray(slopes @ move - problem.g(move) - margin)


def _projected(problem: OwnProblem, move: Array) -> Array:
    problem.evaluations += 1 + len(move) // 4  # about what a projection takes
    return problem.moves.nearest(move)[0]

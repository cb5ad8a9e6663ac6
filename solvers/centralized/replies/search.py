"""The search for a better reply. A KKT point is a best reply only where the problem is convex."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.centralized.replies.directions import directions, lagrangian_gradient, prices_of
from solvers.centralized.replies.own_problem import OwnProblem, Profile
from solvers.centralized.replies.rays import Find, Span, along
from solvers.centralized.replies.screening import screened
from solvers.certificate.residuals import Certifier
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame

# Calls of the user's functions: for all searches together, at least for each variable, and at most
# for a player with one. They do not depend on the run, so `reference` gives the same verdict.
_CALLS = 6000
_LEAST_CALLS = 12
_MOST_CALLS = 400
# With more players than this, all are probed, and only this many and the suspects are searched.
_SEARCHED = 12
_LEAST_PROBES = 4
_LEAST_POINTS = 6
_MOST_POINTS = 200
_TINY_POINTS = 12
# A gain below this share of what the cost rose and fell on the way is no gain.
_PRECISION = 1e-9
# The longest move, in natural sizes. A cost that still falls there counts as unbounded.
_FARTHEST = 1e4


class Reply(NamedTuple):
    """A decision that costs a player `gain` less, with the others held still."""

    player: int
    decision: Array
    gain: float
    is_unbounded: bool = False

    def worded(self, game: BaseGame) -> str:
        """Say in a sentence who gains what by this reply."""
        name = game.player_name(self.player).replace("player ", "Player ", 1)
        shown = np.array2string(self.decision, precision=6, threshold=8, separator=", ")
        further = ", and more the further it goes" if self.is_unbounded else ""
        return f"{name} gains {self.gain:.6g} by moving alone to {shown}{further}."


def is_known_convex(game: BaseGame) -> bool:
    """Return whether each player's problem is convex for certain: a quadratic
    one's, or a model's.
    """
    if game.is_convex_for_each:
        return True
    return isinstance(game, AffineGame) and (game.is_monotone() or not game.concave_players().size)


def better_reply(
    certifier: Certifier, x: Array, multipliers: Array, residual: float
) -> Reply | None:
    """Return the first of the certifier's players who gains more than a KKT residual explains."""
    if is_known_convex(certifier.game):
        return None
    game = certifier.game
    layout = certifier.portion.layout
    players = _PlayersAtPoint(certifier, x)
    precision = max(10 * residual, _PRECISION)
    chosen = np.arange(layout.count)
    if game.n_players > _SEARCHED and not game.constraints.nonlinear:
        charge = layout.own(multipliers @ game.rows)
        probes = max(_CALLS // game.n_players, _LEAST_PROBES)
        falls, concavity = screened(
            players.profile, layout, players.size, charge, probes, precision
        )
        chosen = np.union1d(
            np.flatnonzero(falls), np.argsort(-concavity, kind="stable")[:_SEARCHED]
        )
    calls = _CALLS / max(len(chosen), min(game.n_players, _SEARCHED))
    replies = (_best(players.problem(k), calls, multipliers, precision) for k in chosen.tolist())
    return next(filter(None, replies), None)


def own_problems(certifier: Certifier, x: Array) -> Iterator[OwnProblem]:
    """Return the problem of each of the certifier's players."""
    return map(_PlayersAtPoint(certifier, x).problem, range(certifier.portion.layout.count))


def best_reply(problem: OwnProblem) -> Reply | None:
    """Return the best move that the search finds from any point, if one gains."""
    return _best(problem, _CALLS / min(problem.profile.game.n_players, _SEARCHED), None, _PRECISION)


def after_replies(certifier: Certifier, x: Array, first: Reply) -> Array:
    """Return `x` after one player's reply, and then that of each of the next few in turn."""
    game = certifier.game
    x = x.copy()
    x[game.layout.owner == first.player] = first.decision
    for player in (first.player + np.arange(1, min(game.n_players, _SEARCHED))) % game.n_players:
        reply = best_reply(_PlayersAtPoint(certifier, x).problem(int(player)))
        if reply and not reply.is_unbounded:
            x[game.layout.owner == player] = reply.decision
    return x


class _PlayersAtPoint:
    """A certifier's players at one point, with a size for each variable."""

    def __init__(self, certifier: Certifier, x: Array) -> None:
        game = certifier.game
        self._layout = certifier.portion.layout
        self.profile = Profile(game, game.project(x))
        self._gradient = certifier.portion.gradient(self.profile.x)
        self._ends = np.cumsum(self._layout.dims)
        size = np.maximum(certifier.units.size, np.abs(self._layout.own(x)))
        width = self._layout.own(game.upper - game.lower)
        self.size = np.where((width > 0) & (width < 100 * np.maximum(size, 1)), width / 4, size)

    def problem(self, k: int) -> OwnProblem:
        own = slice(self._ends[k] - self._layout.dims[k], self._ends[k])
        return OwnProblem(
            self.profile, int(self._layout.ids[k]), self.size[own], self._gradient[own]
        )


def _best(
    problem: OwnProblem, calls: float, multipliers: Array | None, precision: float
) -> Reply | None:
    """Return the best move found along rays.

    With `multipliers`, only one that they do not explain.
    """
    dim = len(problem.x)
    calls = min(max(calls, _LEAST_CALLS * dim), _MOST_CALLS * dim**3)
    span = _span(problem, calls, precision)
    best: Find | None = None
    suspects: list[Array] = []
    for direction in directions(problem, multipliers, calls, suspects):
        if np.isfinite(direction).all() and np.abs(direction).max() > span.near:
            for find in along(problem, direction, span, precision, suspects):
                is_best = best is None or find.gain.amount > best.gain.amount
                if is_best and _counts(problem, find, multipliers, precision):
                    best = find
    if best is None:
        return None
    return Reply(problem.player, problem.decision(best.move), best.gain.amount, best.is_unbounded)


def _span(problem: OwnProblem, calls: float, precision: float) -> Span:
    dim = len(problem.x)
    size = problem.size.max()
    # Natural sizes can be far off for a nonlinear cost, so the rays also cover moves of about 1.
    unit = max(np.abs(problem.x).max(), 1.0) / size
    near = min(max(10 * precision, 1e-7 * min(unit, 1.0)), 1e-2)
    # Where all bid next to nothing, next to nothing wins a contest.
    least = problem.profile.least_entry / size
    is_tiny = least < near and np.abs(problem.x).min() < near * size
    tiny = (
        np.geomspace(max(least / 3, 1e-100), near, _TINY_POINTS, endpoint=False)
        if is_tiny
        else np.zeros(0)
    )
    points = min(max(calls / (2 if dim == 1 else 100 * dim), _LEAST_POINTS), _MOST_POINTS)
    return Span(near, _FARTHEST * max(unit, 1.0), int(points), tiny)


def _counts(problem: OwnProblem, find: Find, multipliers: Array | None, precision: float) -> bool:
    """Return whether a gain is more than rounding, and than the certificate's own
    tolerance allows.
    """
    gain = find.gain.amount
    cost_terms = np.abs(problem.gradient) @ np.abs(problem.x / problem.size)
    if not gain > find.gain.error + precision * find.variation + 1e-13 * cost_terms:
        return False
    if multipliers is None:
        return True
    # A convex problem gains at most its dual residual, plus the slack that is paid for.
    prices, g_prices = prices_of(problem, multipliers)
    priced_slack = prices @ problem.moves.limits - g_prices @ problem.g(0 * find.move)
    dual_residual = (
        lagrangian_gradient(problem, 0 * find.move, g_prices) + prices @ problem.moves.rows
    )
    if gain > 2 * (max(-dual_residual @ find.move, 0.0) + abs(priced_slack)):
        return bool(gain > precision * cost_terms)
    # Next to a pole, a huge curvature makes a huge gradient look small. Little of it then lasts.
    return bool(
        gain < -(problem.gradient @ find.move) / 100
        and np.abs(find.move).max() > np.sqrt(precision)
    )

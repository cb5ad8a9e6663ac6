"""Tests a game for monotonicity, and says what its absence means."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.errors import NotMonotoneError
from solvers.games.affine import AffineGame, tangent_game
from solvers.games.base import BaseGame
from solvers.text import first_few

# What a message about monotonicity ends with.
TRY_ANYWAY = "Pass check=False to look for a KKT point anyway."
MERELY_MONOTONE = "The game is not strongly monotone: x may not be unique."
# Finite differences leave this much of each curvature uncertain.
_DIFFERENCING_ERROR = 1e-5


def require_monotone(game: BaseGame) -> None:
    """Refuse an affine game that is not monotone, even along its equalities."""
    if isinstance(game, AffineGame) and not game.is_monotone_on_equalities():
        raise NotMonotoneError(
            f"the game is not monotone: the symmetric part of M has the eigenvalue {game.mu:.3g}. "
            f"Check the signs (players minimise), or add curvature to the costs. {TRY_ANYWAY}"
        )


def is_monotone_near(game: BaseGame, x: Array) -> bool:
    """Return whether the Jacobian at `x` is monotone in the variables that are off their bounds."""
    is_free = (game.lower < x) & (x < game.upper)
    if _is_one_sided(game) or not is_free.any() or not game.is_defined_at(game.project(x)):
        return True
    return tangent_game(game, game.project(x)).is_monotone(-_DIFFERENCING_ERROR, is_free)


def _is_one_sided(game: BaseGame) -> bool:
    """Return whether some shared row does not bind every player who is in it.

    Then monotone costs promise nothing, and their absence explains nothing.
    """
    return bool(game.constraints.nonlinear and game.constraints.nonlinear.is_one_sided)


def _movable(game: BaseGame) -> Array:
    """Return the variables that neither their bounds nor an equality of their own fix."""
    is_single = (np.diff(game.rows.indptr) == 1) & (game.multiplier_floor[: len(game.limits)] < 0)
    movable = game.lower < game.upper
    movable[game.rows.indices[game.rows.indptr[:-1][is_single]]] = False
    return movable


def caveat(game: BaseGame, x: Array) -> str:
    """Return what must be said of the KKT point `x` if the game is not strongly monotone there."""
    if _is_one_sided(game):
        return "x may not be unique: not all players allow for the same slopes of a constraint."
    tangent = tangent_game(game, x)
    margin = -1e-9 if game.is_affine else -_DIFFERENCING_ERROR
    movable = _movable(game)
    if tangent.is_monotone_on_equalities(margin, movable):
        # A variable that a model's compiler added need not be unique.
        written = movable if game.is_written is None else movable & game.is_written
        is_strong = tangent.is_monotone_on_equalities(1e-9 if game.is_affine else 1e-6, written)
        return "" if is_strong else MERELY_MONOTONE
    concave = np.zeros(0, dtype=int) if game.is_convex_for_each else tangent.concave_players(margin)
    opening = "The game is not monotone: x may not be unique."
    if not concave.size:
        return f"{opening} Each player's cost is convex in its own variables at x."
    names = first_few([game.player_name(player) for player in concave])
    return f"{opening} The cost of {names} is not convex in its own variables at x."

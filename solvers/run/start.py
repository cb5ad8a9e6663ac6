"""Where a run begins."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.arrays import Array, as_floats, as_matrix, as_vector
from solvers.games.base import BaseGame
from solvers.methods.base import Method, Start
from solvers.players.players import Players


def starting_point(
    game: BaseGame, method: Method[Any], start: Any, start_multipliers: Any
) -> Start:
    """Return the checked start: one row that all players share, or one row each."""
    x = method.default_start(game) if start is None else start
    prices = np.zeros(game.n_constraints) if start_multipliers is None else start_multipliers
    return Start(
        _rows("start", x, game.n_players, game.n_variables),
        _rows("start_multipliers", prices, game.n_players, game.n_constraints),
    )


def start_of(players: Players, everyone: Start) -> Start:
    """Return a block's rows of the start. A common row is broadcast, so it takes no memory."""
    own = (rows if len(rows) == 1 else rows[players.ids] for rows in everyone)
    return Start(*(np.broadcast_to(rows, (players.count, rows.shape[1])) for rows in own))


def _rows(name: str, value: Any, players: int, length: int) -> Array:
    array = as_floats(name, value)
    if array.size == length or array.ndim < 2:
        return as_vector(name, array, length)[None]
    return as_matrix(name, array, players, length)

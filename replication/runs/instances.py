"""Games and graphs that the replication derives from a configured one."""

from __future__ import annotations

import numpy as np
from scipy import sparse

import solvers
from replication.runs.measure import solution_of
from solvers.arrays import Array
from solvers.errors import suggestion
from solvers.games.affine import AffineGame, affine_game
from solvers.games.base import BaseGame
from solvers.games.constraints import Constraints


def with_equalities(game: AffineGame) -> AffineGame:
    """Return the game with every shared constraint an equality."""
    equalities = Constraints.parse(
        game.n_variables, None, None, game.rows, game.limits, game.lower, game.upper
    )
    return affine_game(game.factors, game.offset, game.dims, equalities)


def without_constraints(game: AffineGame) -> AffineGame:
    """Return the game with only its bounds."""
    bounds = Constraints.parse(game.n_variables, None, None, None, None, game.lower, game.upper)
    return affine_game(game.factors, game.offset, game.dims, bounds)


def count_binding(game: BaseGame) -> int:
    """Return how many shared constraints are equalities, or have a price at the equilibrium."""
    has_price = solution_of(game).multipliers > 0
    return int(np.count_nonzero(has_price | (game.multiplier_floor < 0)))


def with_some_binding(game: AffineGame, cut: float) -> AffineGame:
    """Return the game itself if a constraint binds.

    Else every other limit is lowered until it does.

    The new limit lies below the load at the equilibrium by the share `cut` of that load.
    """
    if not cut or count_binding(game):
        return game
    load = game.rows @ solution_of(game).x
    limits = game.limits.copy()
    limits[::2] = (load - cut * np.abs(load))[::2]
    tighter = Constraints.parse(
        game.n_variables, game.rows, limits, None, None, game.lower, game.upper
    )
    return affine_game(game.factors, game.offset, game.dims, tighter)


def with_shares(game: AffineGame, fractions: Array) -> tuple[AffineGame, Array]:
    """Return a game whose runs are those of `game` with the shares b_i = fractions[i] b, and its
    shift.

    The library always takes b_i = b / N. Let the shift d (n,) have A_i d_i = b_i - b / N. Then
    A_i x_i - b_i = A_i (x_i - d_i) - b / N, so other shares only move the origin of x to d.
    `fractions` (N,) sum to one. The game has no bounds, and each A_i has full row rank.
    """
    if game.has_bounds:
        raise ValueError("other shares of b need a game with no bounds on x")
    columns = game.split(np.arange(game.n_variables))
    excesses = np.outer(fractions - 1 / game.n_players, game.limits)
    parts = [
        np.linalg.lstsq(game.rows[:, own].toarray(), excess)[0]
        for own, excess in zip(columns, excesses, strict=True)
    ]
    shift = np.concatenate(parts)
    offset = game.pseudo_gradient(shift)
    return affine_game(game.factors, offset, game.dims, game.constraints), shift


def with_weights(network: solvers.Network, rule: str) -> solvers.Network:
    """Return the graph with Metropolis weights, half of them (`lazy`), or 1 / (1 + the
    `max_degree`).
    """
    identity = sparse.eye_array(network.n_players)
    degrees = network.adjacency.sum(axis=1)
    laplacian = sparse.diags_array(degrees) - network.adjacency
    weights = {
        "metropolis": network.W,
        "lazy": (identity + network.W) / 2,
        "max_degree": identity - laplacian / (1 + degrees.max()),
    }
    if rule not in weights:
        raise ValueError(f"unknown weights {rule!r}. {suggestion(str(rule), weights)}")
    if rule == "metropolis":
        return network
    return solvers.Network(network.graph, weights[rule])

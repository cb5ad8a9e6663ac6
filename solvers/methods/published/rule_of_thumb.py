"""Steps for Algorithm 1 where the caller gives none. They were found by trial, with no proof."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.affine import tangent_game
from solvers.games.base import BaseGame
from solvers.network.graph import Network
from solvers.players.players import Players

_LARGEST_GAMMA = 0.5


class _ScaledJacobian(NamedTuple):
    """A game's Jacobian M, in units in which each variable's `curvature` (n,) is one.

    `rotation` is the norm of M's skew part, `reach` that of its longest row, and `mu` the least
    eigenvalue of its symmetric part.
    """

    curvature: Array
    rotation: float
    reach: float
    mu: float


class Rule:
    """The steps for one game and graph. It reads the whole Jacobian and the graph's spectrum."""

    def __init__(self, game: BaseGame, network: Network) -> None:
        self._game = game
        self._network = network

    def alpha(self) -> Array:
        """Return a step (n,) for each variable: below the edge of stability, and short if M
        rotates.
        """
        shape = self._shape
        room = (1 + self._network.eigenvalue_range[0]) / (2 * shape.reach)
        # Estimates lag by about 1 / gap steps, in which the rotation must not undo mu's pull.
        slowdown = shape.rotation**2 / (shape.mu * self._gap)
        return np.asarray(self._shortened(room, slowdown) / shape.curvature)

    def _shortened(self, room: float, slowdown: float) -> float:
        return room / (1 + room * slowdown)

    def beta(self, alpha: float | Array) -> Array:
        """Return a step (m,) for each row, which keeps beta ||A_i alpha A_i'|| small for every
        player.
        """
        game = self._game
        Pi = abs(Players(game, game.layout.ids).Pi)
        weight = (Pi.power(2) @ (alpha * np.ones(game.n_variables))).reshape(game.n_players, -1)
        scale = 1 / np.sqrt(np.where(weight.any(axis=0), weight.max(axis=0), 1.0))
        spread = np.tile(scale, game.n_players)
        crowding = np.max(spread * (Pi @ (alpha * (Pi.T @ spread))), initial=1.0)
        return np.asarray(0.1 * np.sqrt(self._gap) * scale**2 / crowding)

    def gamma(self) -> float:
        """Return on a directed graph, the gamma at which the multipliers' slowest mode falls
        fastest.

        For each eigenvalue c of (I - W) / 2, a row that binds has the modes z with
        z^2 - (2 - c - gamma c) z + 1 - c = 0. They grow if c is complex and gamma is large.
        """
        if not self._network.is_directed:
            return _LARGEST_GAMMA
        c = (1 - self._eigenvalues) / 2
        gammas = _LARGEST_GAMMA * 0.8 ** np.arange(120)
        half_trace = 1 - c * (1 + gammas[:, None]) / 2
        root = np.sqrt(half_trace**2 - (1 - c))
        moduli = np.maximum(np.abs(half_trace + root), np.abs(half_trace - root))
        return float(gammas[moduli.max(axis=1).argmin()])

    @cached_property
    def _eigenvalues(self) -> Array:
        """Return the eigenvalues of a directed graph's W (N - 1,), without the one at 1."""
        values = np.linalg.eigvals(self._network.W.toarray()).astype(complex)
        return np.delete(values, np.abs(values - 1).argmin())

    @cached_property
    def _gap(self) -> float:
        if not self._network.is_directed:
            return self._network.spectral_gap
        return float(1 - np.abs(self._eigenvalues).max())

    @cached_property
    def _shape(self) -> _ScaledJacobian:
        game = self._game
        tangent = tangent_game(game, game.project(game.default_start()))
        root = np.sqrt(tangent.curvature)
        M = (tangent.D + tangent.E @ tangent.C).toarray() / np.outer(root, root)
        return _ScaledJacobian(
            curvature=root**2,
            rotation=np.linalg.norm(M - M.T, 2) / 2,
            reach=max(1.0, float(np.linalg.norm(M, axis=1).max())),
            mu=max(float(np.linalg.eigvalsh(M + M.T)[0]) / 2, 1e-3),
        )


class EarlierRule(Rule):
    """The rule of earlier releases. It serves only to recognise their checkpoints."""

    def _shortened(self, room: float, slowdown: float) -> float:
        return room / (1 + slowdown)

    def gamma(self) -> float:
        return _LARGEST_GAMMA

    @cached_property
    def _gap(self) -> float:
        return self._network.spectral_gap

"""A rate of Algorithm 1 that is proved, from every start, for one game, graph and set of steps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, qr
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components

from solvers.arrays import Array, Sparse
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.limits import TooLargeError, require_memory
from solvers.methods.published.primal_dual import PrimalDual
from solvers.network.graph import Network
from solvers.run.setup import require_matching
from solvers.theory.bounds import given_steps, require_undirected
from solvers.theory.linearised import iteration_matrix
from solvers.theory.small_gain import FeedbackLoop, proves, riccati

_LARGEST_STATE = 6000
# The least 1 - rate that is tried, and how closely the best is bracketed.
_LEAST_GAP = 1e-10
_BRACKET = 1.01
# Disagreements that show less than this in the outputs are left out: to search, and to prove.
_COARSE = 1e-4
_FINE = 1e-13
# The share of 1 - rate given up, and the strictness that this buys, each tried in turn.
_ATTEMPTS = [(share, strict) for share in (0.99, 0.9, 0.6, 0.2) for strict in (1e-6, 1e-8, 1e-10)]


def global_rate(game: BaseGame, network: Network, method: PrimalDual) -> float:
    """Return a proved `rho`: from every start, whichever rows bind, the distance is at most `c
    rho^k`.

    The game must be quadratic and have no bounds. The distance covers all estimates and
    multipliers, and `c` is proportional to the first error of the whole state. That includes `y`,
    so `c` need not be zero for a start at the equilibrium. Raises `ValueError`, with the reason,
    if no proof is found. That does not show that the method diverges.
    """
    require_matching(game, network)
    steps = given_steps(method)
    require_undirected(network)
    if not isinstance(game, AffineGame):
        raise ValueError("global_rate needs a quadratic game: the proof rests on the matrix M")
    if game.has_bounds:
        raise ValueError(
            "global_rate needs a game without bounds on x. With them, a distant price falls by at "
            "most a fixed amount a step, so no rate need hold from every start."
        )
    coupled = (
        (game.D + game.E @ game.C).nnz if game.n_variables < _LARGEST_STATE else game.n_variables**2
    )
    mixed = (
        network.W.nnz + game.n_players
    ) * game.n_variables + game.n_players**2 * game.n_constraints
    require_memory(20.0 * (coupled + mixed), "the iteration's matrix", "Use a smaller game.")
    parts = list(_parts(game, network, steps))
    widest = min(part.linear_gap() for part in parts)
    for part in parts:
        widest = part.widest_gap(widest)
    return max(part.proved_rate(widest) for part in parts)


def _parts(
    game: AffineGame, network: Network, steps: tuple[float, float, float]
) -> Iterator[_Part]:
    """Yield the game's independent parts.

    Markets that share no cost or constraint are separate, much smaller, problems.
    """
    N = game.n_players
    n = game.n_variables
    m = game.n_constraints
    alpha, beta, _ = steps
    matrix = iteration_matrix(game, network, np.ones(n, bool), np.ones(m, bool), *steps)
    # As in E, estimates weigh beta / alpha times as much as prices. A power of two is exact.
    scale = np.append(np.full(N * n, 2.0 ** round(math.log2(beta / alpha) / 2)), np.ones(2 * N * m))
    matrix = sparse.csr_array(sparse.diags_array(scale) @ matrix @ sparse.diags_array(1 / scale))
    is_projected = np.zeros(len(scale), bool)
    is_projected[N * n : N * (n + m)] = np.tile(game.multiplier_floor == 0, N)
    count, part = connected_components(matrix, directed=False)
    largest = np.bincount(part).max()
    if largest > _LARGEST_STATE:
        raise TooLargeError(
            f"{largest:,} entries of the state are coupled, but global_rate takes at most "
            f"{_LARGEST_STATE:,}. Use local_rate."
        )
    for members in (np.flatnonzero(part == index) for index in range(count)):
        variables = members[members < n]
        own = game.layout.owner[variables] * len(variables) + np.arange(len(variables))
        yield _Part(
            matrix[members][:, members], np.flatnonzero(is_projected[members]), own, network
        )


class _Reduced(NamedTuple):
    """The loop in an orthonormal basis of fewer states, and the squared norm of its outputs."""

    basis: Array
    A: Array
    G: Array
    K: Array
    positive: Array


class _Part:
    """Some variables and rows. With lam~ = (v~ + w) / 2, the projection gives |w| <= |v~|."""

    def __init__(self, matrix: Sparse, channels: Array, own: Array, network: Network) -> None:
        halved = np.ones(matrix.shape[0])
        halved[channels] = 0.5
        self.loop = FeedbackLoop(
            matrix @ sparse.diags_array(halved), matrix[:, channels] / 2, channels
        )
        self._matrix = matrix
        self._own = own
        self._estimates = network.n_players * len(own)
        self._values, self._modes = np.linalg.eigh(network.W.toarray())
        self._decay = 1 - np.abs(self._values[:-1]).max(initial=0.0)  # of disagreement
        mixed = (
            sparse.kron(network.W, sparse.eye_array(len(own)), format="csr")[own]
            if len(own)
            else sparse.csr_array((0, 0))
        )
        # All that the rest of the iteration reads of the estimates.
        outputs = sparse.vstack([mixed, matrix[own][:, : self._estimates] - mixed]).toarray()
        self._outputs = outputs / np.maximum(np.linalg.norm(outputs, axis=1, keepdims=True), 1e-300)

    def _basis(self, least: float) -> Array:
        """Return the mean estimate, the prices, and the disagreements that the outputs can show."""
        N = len(self._values)
        n = len(self._own)
        seen = np.einsum("oij,ik->okj", self._outputs.reshape(2 * n, N, n), self._modes[:, :-1])
        seen = seen.reshape(2 * n, (N - 1) * n)
        decay = np.repeat(self._values[:-1], n)
        kept = np.zeros((len(decay), 0))
        if len(decay):
            factor, order, rank, _ = dpstrf(
                seen.T @ seen / (1 - np.outer(decay, decay)), least, lower=True
            )
            kept = qr(np.tril(factor[:, :rank]), mode="economic")[0][np.argsort(order)]
        modal = block_diag(kept, np.eye(n))
        estimates = (self._modes @ modal.reshape(N, n * modal.shape[1])).reshape(modal.shape)
        return np.asarray(block_diag(estimates, np.eye(self._matrix.shape[0] - self._estimates)))

    def _reduced(self, least: float) -> _Reduced:
        basis = self._basis(least)
        A, G, channels = self.loop
        N = len(self._values)
        n = len(self._own)
        estimates, prices = np.vsplit(basis, [self._estimates])
        mean = estimates.reshape(N, n, basis.shape[1]).sum(axis=0) / math.sqrt(N)
        outputs = np.vstack([self._outputs @ estimates, mean, prices])
        return _Reduced(
            basis, basis.T @ (A @ basis), (G.T @ basis).T, basis[channels], outputs.T @ outputs
        )

    @cached_property
    def _coarse(self) -> _Reduced:
        return self._reduced(_COARSE)

    def linear_gap(self) -> float:
        """Return 1 - rate if all rows bind, or if none does. No rate from every start is better."""
        _, A, G, K, _ = self._coarse
        gap = min(self._decay, 0.99)
        for side, when in ((1, "all rows bind"), (-1, "no row binds")):
            radius = np.abs(np.linalg.eigvals(A + side * G @ K)).max()
            if radius > 1 + _LEAST_GAP:
                raise ValueError(
                    f"no rate is proved: these steps are unstable. When {when}, errors grow by "
                    f"{radius:.6g} a step."
                )
            if radius > 1 - 2 * _LEAST_GAP:
                raise ValueError(
                    f"no rate is proved: when {when}, some error hardly shrinks. Rows may be "
                    "dependent, a cost flat, or the steps tiny."
                )
            gap = min(gap, 1 - radius)
        return float(gap / _BRACKET)

    def widest_gap(self, most: float) -> float:
        """Estimate the largest 1 - rho, up to `most`, for which the Riccati
        equation is solvable.
        """
        _, A, G, K, positive = self._coarse

        def is_solvable(gap: float) -> bool:
            return (
                riccati(A / (1 - gap), G / (1 - gap), K.T @ K + 1e-13 * positive, 1.0) is not None
            )

        least = most
        ratio = _BRACKET
        while not is_solvable(least):
            most = least
            least = least / ratio
            ratio = ratio**3
            if least < _LEAST_GAP:
                raise ValueError(
                    "no rate is proved: the iteration is stable when all rows bind and when none "
                    "does, but no quadratic form was found that shrinks under every mixture of "
                    "the two. Smaller steps may have one."
                )
        while most > 1.001 * _BRACKET * least:
            middle = math.sqrt(least * most)
            least, most = (middle, most) if is_solvable(middle) else (least, middle)
        return least

    def proved_rate(self, widest: float) -> float:
        """Return a rate a little above `1 - widest`, whose proof is verified on the whole state."""
        basis, A, G, K, positive = self._reduced(_FINE)
        N = len(self._values)
        n = len(self._own)
        # Disagreement decays by itself, so a small weight covers what the basis leaves out.
        apart = np.kron(np.eye(N) - 1 / N, np.eye(n))
        for share, strict in _ATTEMPTS:
            rho = 1 - share * widest
            found = riccati(A / rho, G / rho, K.T @ K + strict * positive, 1 - strict)
            if found is not None:
                P = basis @ found @ basis.T
                P[: len(apart), : len(apart)] += strict * self._decay / 4 * apart
                if proves(P, self.loop, rho):
                    return rho
        raise ValueError(
            f"no rate is proved: 1 - rate seems to be about {widest:.1e}, but no proof of it "
            "stands clear of rounding. Larger steps, or rows of like size, would help."
        )

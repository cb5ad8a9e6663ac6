"""Moves a method's state into and out of the kernels' layout."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.games.affine import AffineGame
from solvers.methods.base import Method
from solvers.methods.published.forward_backward import ForwardBackward
from solvers.methods.published.primal_dual import PrimalDual
from solvers.network.exchange import Exchange
from solvers.network.graph import Network
from solvers.run.compiled import kernels
from solvers.run.compiled.kernels import NARROW, WIDE, Problem, Rows
from solvers.run.observer import Observer
from solvers.run.stepping import Stepper


def compiled_stepper(
    method: Method[Any], network: Network, exchange: Exchange, observer: Observer, every: int
) -> Stepper | None:
    """The compiled loop for this run, or None. A subclass may change `step`, so it gets none."""
    game = observer.game
    if not isinstance(game, AffineGame) or numba.config.DISABLE_JIT:
        return None
    N = game.n_players
    n = game.n_variables
    m = game.n_constraints
    kernel: Callable[..., None]
    if type(method) is PrimalDual:
        kernel = kernels.primal_dual
        rounds = 1
        extra = method.gamma
        problem = _problem(game, network, observer, network.W, method.alpha, method.beta)
    elif type(method) is ForwardBackward:
        kernel = kernels.forward_backward
        rounds = 2
        extra = method.nu
        pull = method.tau * method.c
        mixing = (1 - pull) * sparse.eye_array(N) + pull * network.W
        problem = _problem(game, network, observer, mixing, method.tau, method.sigma)
    else:
        return None
    width = len(problem.reference)
    tile = N * WIDE
    buffer = _aligned(N * width + tile)
    C_transposed = game.C.T.toarray()

    def advance(state: Any, first: int, last: int) -> tuple[Any, Array]:
        # Mixing is linear, so each player's totals ride along as columns. Computing them
        # afresh here keeps rounding from building up.
        buffer[:-tile] = _tiled(np.hstack([state[0], state[0] @ C_transposed]), WIDE)
        duals = np.array([_tiled(part, NARROW) for part in state[1:]])
        done = np.arange(last - first)
        recorded = ((first + done) % every == 0) & (done > 0)
        squares = np.where(recorded & (observer.reference is not None), 0.0, np.nan)
        kernel(problem, buffer, duals, float(extra or 0), squares)
        estimates = _untiled(buffer[len(done) % 2 * tile :][: N * width], N, n, WIDE)

        floats = (n + rounds * m) * 2 * network.n_edges
        counts = [
            first + done,
            exchange.rounds + rounds * done,
            exchange.floats_sent + floats * done,
        ]
        observer.players.evaluations += N * len(done)
        exchange.count_each([n + m, m][:rounds] * len(done))
        log = np.column_stack([*counts, np.full(len(done), np.nan), squares])[recorded]
        return type(state)(estimates, *(_untiled(part, N, m, NARROW) for part in duals)), log

    return advance


def _problem(
    game: AffineGame, network: Network, observer: Observer, mixing: Sparse, primal: Any, dual: Any
) -> Problem:
    N = game.n_players
    n = game.n_variables
    m = game.n_constraints
    owner = game.layout.owner

    def position(player: Array, column: Array, lanes: int) -> Array:
        return np.asarray((column // lanes * N + player) * lanes + column % lanes, dtype=np.uint64)

    def in_owners_row(matrix: Sparse, shift: int = 0, lanes: int = WIDE) -> Rows:
        starts, columns, values = _rows(matrix)
        players = np.repeat(owner, np.diff(matrix.indptr))
        return Rows(starts, position(players, columns.astype(np.int64) + shift, lanes), values)

    def for_each_player(values: Any) -> Array:
        return _tiled(np.broadcast_to(values, (N, m)), NARROW)

    reference = np.zeros(_round_up(n + game.C.shape[0], WIDE))
    reference[:n] = 0.0 if observer.reference is None else observer.reference
    return Problem(
        mixing=_rows(mixing),
        weights=_rows(network.W),
        gradient=in_owners_row(sparse.hstack([game.D, game.E], format="csr")),
        totals=in_owners_row(game.C.T.tocsr(), shift=n),
        constraints=in_owners_row(game.rows.T.tocsr(), lanes=NARROW),
        own=position(owner, np.arange(n), WIDE),
        offset=game.offset.copy(),
        lower=game.lower.copy(),
        upper=game.upper.copy(),
        floor=for_each_player(game.multiplier_floor),
        share=for_each_player(observer.players.share),
        primal_step=primal * np.ones(n),
        dual_step=for_each_player(dual),
        reference=reference,
        counted=(np.arange(len(reference)) < n).astype(float),
    )


def _rows(matrix: Sparse) -> Rows:
    csr = sparse.csr_array(matrix)
    return Rows(csr.indptr.astype(np.uint64), csr.indices.astype(np.uint64), csr.data.astype(float))


def _round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def _tiled(rows: Array, lanes: int) -> Array:
    """One row a player, padded with zeros and stored as tiles of `lanes` columns."""
    padded = np.zeros((len(rows), _round_up(rows.shape[1], lanes)))
    padded[:, : rows.shape[1]] = rows
    return padded.reshape(len(rows), -1, lanes).swapaxes(0, 1).ravel()


def _untiled(tiles: Array, players: int, columns: int, lanes: int) -> Array:
    return tiles.reshape(-1, players, lanes).swapaxes(0, 1).reshape(players, -1)[:, :columns].copy()


def _aligned(size: int) -> Array:
    """Zeros from a cache-line boundary on, so that no vector load straddles two lines."""
    spare = np.zeros(size + 8)
    return spare[-(spare.ctypes.data // 8) % 8 :][:size]

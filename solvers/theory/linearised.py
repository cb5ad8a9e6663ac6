"""The exact local rate of Algorithm 1: the spectral radius of its Jacobian at the solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from solvers.arrays import Array, Sparse
from solvers.centralized.reference.affine import Equilibrium
from solvers.games.affine import AffineGame, tangent_game
from solvers.games.base import BaseGame
from solvers.methods.base import Method
from solvers.methods.published.primal_dual import PrimalDual
from solvers.network.graph import Network
from solvers.players.players import Players
from solvers.theory import spectrum
from solvers.theory.bounds import given_steps

CROWDED = "it meets rounding while other modes still show beside the slowest"
# A run that differs from the local rate by more than this share of 1 - rate gets a caveat.
AGREEMENT = 0.018
# A mode whose 1 - rate is larger by less than this share may still show at the end of a run.
_CLOSE = 0.5


@dataclass(frozen=True)
class LocalRate:
    """The factor by which errors shrink an iteration near the solution; above 1 if unstable.

    `decision_rate` is what a distance shows. For Algorithm 1's exact Jacobian, `rate` also covers
    the stable modes of slack constraints, which never reach x or the multipliers. Otherwise the
    two are equal. `caveat` says why they are NaN, or why a run may not show them.
    """

    rate: float
    decision_rate: float
    caveat: str = ""

    @property
    def reliable(self) -> bool:
        """Return whether the figures are those of the limit, though a run may end before it shows
        them.
        """
        return not self.caveat or self.caveat.endswith(CROWDED)


def crowding(moduli: Array, rate: float) -> str:
    """Return a caveat if one of the `moduli` (k,) would outlast the transient of a
    run; or nothing.
    """
    leads = (rate - moduli) / (1 - rate) if rate < 1 else np.zeros(0)
    close = leads[(leads > AGREEMENT) & (leads < _CLOSE)]
    if not close.size:
        return ""
    return f"the next mode is {close.min():.0%} faster. A run may be faster too, if {CROWDED}"


def has_exact_jacobian(method: Method[Any], network: Network) -> bool:
    """Return whether this is the paper's iteration. A subclass may have another `step`."""
    if type(method) is not PrimalDual or network.is_directed:
        return False
    steps = method.alpha, method.beta, method.gamma
    return all(step is not None and not np.ndim(step) for step in steps)


def exact_local_rate(
    game: BaseGame, network: Network, method: Method[Any], solution: Equilibrium
) -> LocalRate:
    """Return the local rate at any steps, however short or unstable."""
    alpha, beta, gamma = given_steps(method)
    tangent = tangent_game(game, solution.x)
    free, binding, caveat = active_set(tangent, solution)
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = iteration_matrix(tangent, network, free, binding, alpha, beta, gamma)
    matrix, slow = _ordered(matrix, tangent, free, int(binding.sum()))

    # Markets that share no cost or constraint are separate, much smaller, problems.
    parts, part = connected_components(matrix, directed=False)
    members = (np.flatnonzero(part == index) for index in range(parts))
    moduli = np.concatenate(
        [_largest_moduli(matrix[rows][:, rows], int(slow[rows].sum())) for rows in members]
    )
    visible = float(moduli.max())
    if np.isnan(visible):
        caveat = "the eigenvalue solver did not converge"
    hidden = 0.0
    if not binding.all() and game.n_players > 1:
        hidden = max(abs(1 - gamma * (1 - value) / 2) for value in network.eigenvalue_range)
    shown = max(visible, hidden * (hidden >= 1))
    return LocalRate(max(visible, hidden), shown, caveat or crowding(moduli, shown))


class ActiveSet(NamedTuple):
    """Which variables are `free` (n,) of their bounds, and which rows are `binding` (m,).

    `caveat` says why the set is degenerate, if it is.
    """

    free: Array
    binding: Array
    caveat: str


def active_set(game: AffineGame, solution: Equilibrium) -> ActiveSet:
    """Return the active set at a solution. A row binds if it has a price, or is an equality."""
    x = solution.x
    root = np.sqrt(game.curvature)
    small = 1e-8 * (np.abs(root * x).max() or 1.0)
    length = np.sqrt(game.rows.power(2) @ root**-2)
    price = solution.multipliers * length
    slack = game.limits - game.rows @ x
    binding = ((game.multiplier_floor < 0) | (price > small)) & (length > 0)
    push = np.abs(game.pseudo_gradient(x) + game.rows.T @ solution.multipliers) / root
    resting = np.minimum(x - game.lower, game.upper - x) * root <= small
    free = ~resting | ((push <= small) & (game.lower < game.upper))
    if (~binding & (slack <= small * length) & (length > 0)).any() or (resting & free).any():
        caveat = "degenerate active set: a constraint or bound is tight at no price"
        return ActiveSet(free, binding, caveat)
    rows = game.rows[np.flatnonzero(binding)][:, np.flatnonzero(free)].toarray()
    if len(rows) and (
        not rows.size or np.linalg.matrix_rank(rows / length[binding, None]) < len(rows)
    ):
        caveat = "degenerate active set: the binding constraints are dependent"
        return ActiveSet(free, binding, caveat)
    return ActiveSet(free, binding, "")


def iteration_matrix(
    game: AffineGame,
    network: Network,
    free: Array,
    binding: Array,
    alpha: float,
    beta: float,
    gamma: float,
) -> Sparse:
    """Return iteration (7), from the errors of (estimates, lam, B y) to those of (estimates, v, B
    y).

    It has the `binding` rows, and moves the `free` variables. Each part goes player by player.
    """
    N = game.n_players
    n = game.n_variables
    m = int(binding.sum())
    owner = game.layout.owner
    own = owner * n + np.arange(n)
    R = sparse.csr_array((np.ones(n), (np.arange(n), own)), shape=(n, N * n))
    M = sparse.coo_array(game.D + game.E @ game.C)
    F = sparse.csr_array((M.data, (M.row, owner[M.row] * n + M.col)), shape=(n, N * n))
    Pi = Players(game, game.layout.ids).Pi[np.flatnonzero(np.tile(binding, N))]
    moving = np.ones(N * n)
    moving[own[~free]] = 0

    identity = sparse.eye_array(N * m)
    zero = sparse.csr_array((N * m, N * n))
    C = (identity - sparse.kron(network.W, sparse.eye_array(m))) / 2
    mixing = sparse.kron(network.W, sparse.eye_array(n), format="csr")
    step = [mixing - alpha * R.T @ F, -alpha * R.T @ Pi.T, zero.T]
    estimates = sparse.diags_array(moving) @ sparse.hstack(step)
    v = beta * Pi @ R @ estimates + sparse.hstack([zero, identity - C, identity])
    # The mean of B y never changes; without this its eigenvalue 1 would hide the rate.
    centred = sparse.kron(np.eye(N) - 1 / N, sparse.eye_array(m))
    By = sparse.hstack([zero, 0 * identity, centred]) - gamma * C @ v
    matrix = sparse.csr_array(sparse.vstack([estimates, v, By]))
    matrix.eliminate_zeros()
    return matrix


def _ordered(matrix: Sparse, game: AffineGame, free: Array, m: int) -> tuple[Sparse, Array]:
    """Return the matrix in an order that factorises well, and a mark for each slow mode."""
    N = game.n_players
    n = game.n_variables
    own = game.layout.owner * n + np.arange(n)
    slow = np.zeros(matrix.shape[0], dtype=bool)
    slow[own[free]] = True
    slow[N * n : N * n + m] = True
    # The copies of one variable together, and own entries last: an order with little fill.
    group = np.append(np.tile(np.arange(n), N), np.full(2 * N * m, n))
    group[own] = n
    order = np.argsort(group, kind="stable")
    return matrix[order][:, order], slow[order]


def _largest_moduli(matrix: Sparse, slow_modes: int) -> Array:
    """Return some moduli (k,) of the eigenvalues, with the largest; or NaN if that is not found."""
    size = matrix.shape[0]
    if not np.abs(matrix.data).max(initial=0) < spectrum.LARGEST_ENTRY:
        # The radius is at least the mean of the eigenvalues, which the diagonal gives.
        return np.array([np.nan if abs((matrix.diagonal() / size).sum()) <= 1 else np.inf])
    if size <= max(spectrum.DENSE_UP_TO, 4 * slow_modes):
        return np.asarray(np.abs(spectrum.all_modes(matrix).values))
    largest = spectrum.largest_modes(matrix, 4)
    if largest.are_all:
        return np.asarray(np.abs(largest.values))
    # Short steps crowd one mode for each variable and price against 1.
    near = spectrum.modes_near_one(matrix, max(slow_modes, 4), "NATURAL").values
    return np.asarray(np.abs(np.append(near if len(near) else np.nan, largest.values)))

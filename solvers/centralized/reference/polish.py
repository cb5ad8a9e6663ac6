"""Takes an approximate KKT point to rounding error, by Newton steps on its active set."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from solvers.arrays import Array
from solvers.centralized.scaling import ScaledGame

# A proximal term: it copes with repeated rows and linear costs, and vanishes at the solution.
_DAMPING = 1e-9
# A path cannot be thrown off by long steps, so it takes less, and converges in fewer.
_PATH_DAMPING = 1e-13
# Up to this many unknowns, the fill that pivoting can cause is affordable.
_PIVOTED_UP_TO = 5000
# A path that crosses more faces than this did not start near its end.
_MAX_CROSSINGS = 600


def polish(game: ScaledGame, x: Array, multipliers: Array) -> Iterator[tuple[Array, Array]]:
    """Yield full Newton steps, each on the active set that the last point suggests.

    They need few factorisations, but one wrong guess in a linear program throws them far off.
    """
    system = _KKTOperator(game, _DAMPING)
    z = np.append(x, multipliers)
    while True:
        unprojected = z - system.value(z)
        z = system.project(unprojected)
        step = system.step(
            (system.lower < unprojected) & (unprojected < system.upper), system.value(z)
        )
        if step is None:
            return
        z = z + step
        yield system.split(system.project(z))


def follow(game: ScaledGame, x: Array, multipliers: Array) -> Iterator[tuple[Array, Array]]:
    """Yield proximal steps, each by a path that changes the active set one member at a time.

    With z = project(w), the residual value(z) + damping (z - centre) + w - z is piecewise linear
    in w. The path shrinks it in proportion, so in a monotone game it cannot stray.
    """
    system = _KKTOperator(game, _PATH_DAMPING)
    centre = np.append(x, multipliers)
    lower = system.lower
    upper = system.upper
    w = centre - system.value(centre)
    free = (lower < w) & (w < upper)
    for _ in range(_MAX_CROSSINGS):
        z = system.project(w)
        residual = system.value(z) + _PATH_DAMPING * (z - centre) + (w - z)
        step = system.step(free, residual)
        if step is None:
            return
        step = np.where(free, step, -residual - system.change(step))
        ahead = np.where(step > 0, upper, lower)
        behind = np.where(step > 0, lower, upper)
        turns = free | ((lower < upper) & ((z == lower) == (step > 0)))
        reach = (np.where(free, ahead, behind) - w) / step
        reach = np.where(turns & (step != 0), reach, np.inf)
        first = int(np.argmin(reach))
        if reach[first] < 1:
            w = w + max(reach[first], 0.0) * step
            free[first] = not free[first]
            w[first] = (behind if free[first] else ahead)[first]
        else:
            w = w + step
            centre = system.project(w)
            yield system.split(centre)


class _KKTOperator:
    """The KKT operator of z = (x, multipliers), and its damped Newton steps."""

    def __init__(self, game: ScaledGame, damping: float) -> None:
        self.game = game
        self.damping = damping
        self.n = len(game.q)
        self.lower = np.append(game.lower, game.floor)
        self.upper = np.append(game.upper, np.full(len(game.floor), np.inf))
        self._shortest_first = np.argsort(np.diff(game.rows.indptr), kind="stable")
        self._matrix = _kkt_matrix(game, damping)
        self._free = np.zeros(0, dtype=bool)
        self._factor: Any = None

    def split(self, z: Array) -> tuple[Array, Array]:
        return z[: self.n], z[self.n :]

    def project(self, z: Array) -> Array:
        return np.asarray(np.clip(z, self.lower, self.upper))

    def change(self, z: Array) -> Array:
        game = self.game
        x, multipliers = self.split(z)
        gradient = game.D @ x + game.E @ (game.C @ x) + game.rows.T @ multipliers
        return np.append(gradient, -(game.rows @ x))

    def value(self, z: Array) -> Array:
        return np.asarray(self.change(z) + np.append(self.game.q, self.game.limits))

    def step(self, free: Array, residual: Array) -> Array | None:
        """Return the move of the free entries that cancels their residual; None if singular."""
        variables, binding = self.split(free)
        F = np.flatnonzero(variables)
        B = self._shortest_first[binding[self._shortest_first]]
        order = np.append(F, self.n + B)
        totals = np.arange(len(free), self._matrix.shape[0])
        if self._factor is None or (self._free != free).any():
            kept = np.append(order, totals)
            try:
                self._factor = _factorised(self._matrix[:, kept][kept], len(totals))
            except RuntimeError:
                return None
            self._free = free.copy()
        step = np.zeros(len(free))
        side = np.append(-residual[order], np.zeros(len(totals)))
        step[order] = self._factor.solve(side)[: len(order)]
        return step


def _kkt_matrix(game: ScaledGame, damping: float) -> sparse.csc_array:
    """Return the damped KKT matrix in all variables, all rows' multipliers and the totals."""
    A = game.rows
    return sparse.block_array(
        [
            [game.D + damping * _identity(A.shape[1]), A.T, game.E],
            [-A, damping * _identity(A.shape[0]), None],
            [-game.C, None, _identity(game.C.shape[0])],
        ],
        format="csc",
    )


def _factorised(matrix: sparse.csc_array, rank: int) -> Any:
    """Return the LU factors of a part of that matrix, whose last `rank` unknowns are the totals."""
    size = matrix.shape[0]
    if size <= _PIVOTED_UP_TO or np.diff(matrix.indptr).max() <= 10 * np.sqrt(size):
        return splu(matrix)
    # Long rows cause no fill if they are eliminated last and unpivoted.
    return splu(matrix, "NATURAL" if rank else "MMD_AT_PLUS_A", 0.0)


def _identity(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")

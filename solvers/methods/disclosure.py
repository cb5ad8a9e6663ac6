"""A player's part of a quadratic game as one row of numbers, and the game that all rows make."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from solvers.arrays import Sparse, as_csr
from solvers.games.affine import AffineGame, affine_game
from solvers.games.base import Factors
from solvers.games.constraints import Constraints
from solvers.games.layout import Layout


class Disclosure:
    """Each own variable adds its rows of D and E, columns of C and A, offset and finite bounds.

    The limits of own rows come last. Only sizes and the limits of shared rows are known to all.
    """

    def __init__(self, game: AffineGame, layout: Layout) -> None:
        self._game, self._layout, n = game, layout, game.n_variables
        self._ends = np.cumsum([n, *game.C.shape[:1] * 2, len(game.limits), 1, 1, 1, 1, 1])
        self._own_rows = np.flatnonzero(game.row_reach == 1)
        self._limits_from = int(layout.width * self._ends[-1])
        self.width = self._limits_from + len(self._own_rows)

    def disclosed(self) -> Sparse:
        """One row a player."""
        game, layout = self._game, self._layout
        sides = np.column_stack([game.lower, game.upper])
        numbers = np.column_stack(
            [game.offset, np.isfinite(sides), np.nan_to_num(sides, posinf=0, neginf=0)]
        )
        parts = game.D, game.E, game.C.T, game.rows.T, sparse.csr_array(numbers)
        entries = layout.own_rows(as_csr(sparse.hstack(parts))).tocoo()
        places = layout.slot[entries.row] * self._ends[-1] + entries.col
        variables = sparse.csr_array(
            (entries.data, (layout.owner[entries.row], places)), (layout.count, self._limits_from)
        )
        own = layout.own_columns(game.rows[self._own_rows]).tocoo()
        limits = np.zeros((layout.count, len(self._own_rows)))
        limits[layout.owner[own.col], own.row] = game.limits[self._own_rows[own.row]]
        return as_csr(sparse.hstack([variables, sparse.csr_array(limits)]))

    def game_of(self, rows: Sparse) -> AffineGame:
        """The game that these rows, one from every player, describe."""
        dims, limits = self._game.dims, self._game.limits.copy()
        limits[self._own_rows] = rows[:, self._limits_from :].sum(axis=0)
        entries = rows[:, : self._limits_from].tocoo()
        slot, column = np.divmod(entries.col, self._ends[-1])
        variable = (np.cumsum(dims) - dims)[entries.row] + slot
        table = sparse.csr_array((entries.data, (variable, column)), (dims.sum(), self._ends[-1]))
        D, E, C, A = (table[:, a:b] for a, b in zip([0, *self._ends], self._ends[:4], strict=False))
        offset, has_lower, has_upper, lower, upper = table[:, self._ends[3] :].toarray().T
        A, cut = as_csr(A.T), self._game.n_inequalities
        constraints = Constraints(
            A[:cut],
            limits[:cut],
            A[cut:],
            limits[cut:],
            np.where(has_lower, lower, -np.inf),
            np.where(has_upper, upper, np.inf),
        )
        return affine_game(Factors(D, E, as_csr(C.T)), offset, dims, constraints)

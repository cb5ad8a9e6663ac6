"""A player's part of a quadratic game as one row of numbers, and the game that all rows make."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from solvers.arrays import Sparse, as_csr
from solvers.games.affine import AffineGame, affine_game
from solvers.games.affine_costs import AffineCosts
from solvers.games.base import Factors
from solvers.games.constraints import Constraints
from solvers.players.block import Block


class Disclosure:
    """Each own variable adds its rows of D and E, columns of C and A, offset and finite bounds.

    The limits of local constraints come last.
    Only sizes and the limits of coupling constraints are known to all.
    """

    def __init__(self, block: Block) -> None:
        assert isinstance(block.costs, AffineCosts)
        self._block = block
        self._costs = block.costs.rows
        layout = block.costs.layout
        sizes = len(block.start), *self._costs.C.shape[:1] * 2, block.rows.count
        self._ends = np.cumsum([*sizes, 1, 1, 1, 1, 1])
        self._own_rows = np.flatnonzero(block.rows.reach == 1)
        self._limits_from = int(layout.width * self._ends[-1])
        self.width = self._limits_from + len(self._own_rows)

    def disclosed(self) -> Sparse:
        """Return one row a player."""
        costs = self._costs
        rows = self._block.rows
        layout = self._costs.layout
        sides = np.column_stack([self._block.lower, self._block.upper])
        numbers = np.column_stack(
            [costs.offset, np.isfinite(sides), np.nan_to_num(sides, posinf=0, neginf=0)]
        )
        parts = costs.D, costs.E, layout.own_columns(costs.C).T, rows.columns.T
        entries = as_csr(sparse.hstack([*parts, sparse.csr_array(numbers)])).tocoo()
        places = layout.slot[entries.row] * self._ends[-1] + entries.col
        variables = sparse.csr_array(
            (entries.data, (layout.owner[entries.row], places)), (layout.count, self._limits_from)
        )
        own = rows.columns[self._own_rows].tocoo()
        limits = np.zeros((layout.count, len(self._own_rows)))
        limits[layout.owner[own.col], own.row] = rows.limits[self._own_rows[own.row]]
        return as_csr(sparse.hstack([variables, sparse.csr_array(limits)]))

    def game_of(self, rows: Sparse) -> AffineGame:
        """Return the game that these rows, one from every player, describe."""
        dims = self._block.dims
        limits = self._block.rows.limits.copy()
        limits[self._own_rows] = rows[:, self._limits_from :].sum(axis=0)
        entries = rows[:, : self._limits_from].tocoo()
        slot, column = np.divmod(entries.col, self._ends[-1])
        variable = (np.cumsum(dims) - dims)[entries.row] + slot
        table = sparse.csr_array((entries.data, (variable, column)), (dims.sum(), self._ends[-1]))
        D, E, C, A = (table[:, a:b] for a, b in zip([0, *self._ends], self._ends[:4], strict=False))
        offset, has_lower, has_upper, lower, upper = table[:, self._ends[3] :].toarray().T
        A = as_csr(A.T)
        cut = np.count_nonzero(self._block.rows.floor == 0)
        constraints = Constraints(
            A[:cut],
            limits[:cut],
            A[cut:],
            limits[cut:],
            np.where(has_lower, lower, -np.inf),
            np.where(has_upper, upper, np.inf),
        )
        return affine_game(Factors(D, E, as_csr(C.T)), offset, dims, constraints)

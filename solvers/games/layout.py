"""Where each player's variables sit in a flat vector."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.games.stacks import Stack, from_entries


class Layout:
    """Some players of a game, and conversions between flat and one-row-a-player arrays.

    Rows are padded to the game's widest player, so a player's arithmetic is the same
    whichever players share its block. `ids` may list all players several times over.
    """

    def __init__(self, all_dims: Array, ids: Array) -> None:
        self.ids = ids
        self.count = len(ids)
        self.n_players = len(all_dims)
        self.dims: Array = all_dims[ids]
        self.width = int(all_dims.max())
        self.owner: Array = np.repeat(np.arange(self.count), self.dims)
        self.size = len(self.owner)
        self.slot: Array = np.arange(self.size) - (np.cumsum(self.dims) - self.dims)[self.owner]
        self.variables: Array = (np.cumsum(all_dims) - all_dims)[ids][self.owner] + self.slot
        self._whole = self.count == len(all_dims)

    @cached_property
    def cells(self) -> Array:
        """Return where each variable lies in a flat array (players, width)."""
        return np.asarray(self.owner * self.width + self.slot)

    def pad(self, flat: Array, fill: float = 0.0) -> Array:
        """Turn a vector (variables,) into rows (players, width)."""
        if self.size == self.count * self.width:
            return flat.reshape(self.count, self.width)
        rows = np.full(self.count * self.width, fill)
        rows[self.cells] = flat
        return rows.reshape(self.count, self.width)

    def unpad(self, rows: Array) -> Array:
        """Turn rows (players, width) into a vector (variables,)."""
        return rows.ravel() if rows.size == self.size else rows.ravel()[self.cells]

    def split(self, flat: Array) -> list[Array]:
        """Split a vector (variables,) into one array a player."""
        return np.split(flat, np.cumsum(self.dims)[:-1])

    def parts(self, matrix: Sparse) -> tuple[Sparse, Array]:
        """Cut each row of a canonical CSR matrix of these players' columns where the owner changes.

        Return a matrix with a row for each part, and the row that each part came from.
        """
        owners = self._narrow_owner.take(matrix.indices)
        is_first = np.ones(matrix.nnz + 1, bool)
        np.not_equal(owners[1:], owners[:-1], out=is_first[1:-1])
        is_first[matrix.indptr] = True
        starts = np.flatnonzero(is_first).astype(matrix.indptr.dtype)
        counts = np.diff(starts.searchsorted(matrix.indptr))
        shape = len(starts) - 1, matrix.shape[1]
        parts = sparse.csr_array((matrix.data, matrix.indices, starts), shape)
        return parts, np.arange(len(counts)).repeat(counts)

    @cached_property
    def _narrow_owner(self) -> Array:
        return self.owner.astype(np.min_scalar_type(self.count))

    def reach(self, matrix: Sparse) -> Array:
        """Return how many of these players each row of such a matrix touches."""
        return np.bincount(self.parts(matrix)[1], minlength=matrix.shape[0])

    def own(self, vector: Array) -> Array:
        """Return the entries of a whole-game vector that belong to these players.

        It may be no copy.
        """
        return vector if self._whole else np.asarray(vector[self.variables])

    def own_entries(self, x: Array) -> Array:
        """Return their decisions, from one whole `x` or from one row of estimates each."""
        return self.own(x) if x.ndim == 1 else np.asarray(x[self.owner, self.variables])

    def own_rows(self, matrix: Sparse) -> Sparse:
        """Return the rows of a whole-game matrix that belong to these players."""
        return matrix if self._whole else matrix[self.variables]

    def own_columns(self, matrix: Sparse) -> Sparse:
        """Return the columns of a whole-game matrix that belong to these players."""
        return matrix if self._whole else matrix[:, self.variables]

    def column_blocks(self, matrix: Sparse) -> Array:
        """Return each player's columns of a whole-game matrix, as (players, rows, width)."""
        return self.blocks_of(self.own_columns(matrix))

    def blocks_of(self, columns: Sparse) -> Array:
        """Return each player's columns (players, rows, width) of a matrix that has only theirs."""
        return np.asarray(self.stack_of(columns))

    def stack_of(self, columns: Sparse) -> Stack:
        """Return what `blocks_of` does, but sparse if the players are large."""
        entries = columns.tocoo()
        places = self.owner[entries.col], entries.row, self.slot[entries.col]
        return from_entries(places, entries.data, (self.count, columns.shape[0], self.width))

    def diagonal_blocks(self, matrix: Sparse) -> Array:
        """Return each player's diagonal block of a matrix, as (players, width, width)."""
        return np.asarray(self.diagonal_stack_of(self.own_rows(matrix)))

    def diagonal_stack_of(self, rows: Sparse) -> Stack:
        """Return each player's diagonal block of a matrix that has only these players' rows.

        Large blocks are sparse.
        """
        entries = rows.tocoo()
        owner = self.owner[entries.row]
        slot = self.slot[entries.row]
        column = entries.col - (self.variables[entries.row] - slot)
        own = (column >= 0) & (column < self.dims[owner])
        shape = self.count, self.width, self.width
        return from_entries((owner[own], slot[own], column[own]), entries.data[own], shape)

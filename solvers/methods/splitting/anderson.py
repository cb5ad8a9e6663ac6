"""Anderson acceleration of a fixed-point iteration, from inner products that the network sums."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array

DEPTH = 30
# The Tikhonov term, relative to each change.
_RIDGE = 1e-10


class Memory(NamedTuple):
    """Recent changes of `w + step` and of the step, oldest first; and the latter's Gram matrix."""

    moves: Array
    changes: Array
    gram: Array

    @classmethod
    def empty(cls, size: int) -> Memory:
        """Return an empty memory for vectors of this size."""
        return cls(np.zeros((0, size)), np.zeros((0, size)), np.zeros((0, 0)))

    def with_change(self, move: Array, change: Array) -> Memory:
        """Return the memory with one more move and its change.

        The last row and column of `gram` are left to `with_products`.
        """
        kept = slice(len(self.gram) >= DEPTH, None)
        moves = np.vstack([self.moves[kept], move])
        changes = np.vstack([self.changes[kept], change])
        return Memory(moves, changes, np.pad(self.gram[kept, kept], (0, 1)))

    def with_products(self, products: Array) -> Memory:
        """Return the memory with the products of the newest change with each."""
        gram = self.gram.copy()
        gram[-1:] = products
        gram[:, -1:] = products[:, None]
        return self._replace(gram=gram)

    def correction(self, products: Array) -> Array:
        """Return what to take from `w + step`, given the step's products with the changes."""
        scale = np.sqrt(self.gram.diagonal()) + 1e-150
        ridge = _RIDGE * np.eye(len(scale))
        weights = (
            np.linalg.solve(self.gram / np.outer(scale, scale) + ridge, products / scale) / scale
        )
        return np.asarray((weights[:, None] * self.moves).sum(axis=0))

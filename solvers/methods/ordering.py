"""The symbolic work of a player's sparse KKT factors, done once for all steps."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from solvers.arrays import Array, Sparse


class Ordering:
    """An order of the columns that keeps the factors sparse, whichever variables are free."""

    def __init__(self) -> None:
        self._hessian_pattern, self._places = np.zeros((0, 0), int), np.zeros(0, int)

    def places(self, hessian: sparse.coo_array, B: Sparse) -> Array:
        """Each column's place. The local constraints B are the same at every call."""
        if not np.array_equal(pattern := np.array(hessian.coords), self._hessian_pattern):
            entries = sparse.block_array([[hessian, B.T], [B, None]], format="csc")
            entries.data[:] = 1.0
            size = entries.shape[0]
            # SuperLU gives its order only with factors, which a dominant diagonal ensures.
            dominant = entries + (size + 1) * sparse.eye_array(size, format="csc")
            self._hessian_pattern, self._places = pattern, splu(dominant).perm_c.copy()
        return self._places

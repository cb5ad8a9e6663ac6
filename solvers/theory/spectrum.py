"""The slowest modes of a linear iteration, from a large sparse matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from solvers.arrays import Array, Sparse

DENSE_UP_TO = 500
# With larger entries, a power of the matrix may overflow.
LARGEST_ENTRY = 1e15


class Modes(NamedTuple):
    """Eigenvalues (k,) with unit eigenvectors (size, k), and whether all k asked for were found."""

    values: Array
    vectors: Array
    are_all: bool = True


def all_modes(matrix: Sparse) -> Modes:
    """Return every mode of a small matrix."""
    return Modes(*np.linalg.eig(matrix.toarray()))


def largest_modes(matrix: Sparse, count: int, power: int = 16) -> Modes:
    """Return the `count` modes of largest modulus, by Arnoldi's method on a power of the matrix.

    It often fails where short steps crowd many modes against 1.
    """

    def apply(vector: Array) -> Array:
        for _ in range(power):
            vector = matrix @ vector
        return vector

    options = {"ncv": max(40, 3 * count), "tol": 1e-11, "maxiter": 12}
    powers, vectors, are_all = _arnoldi(apply, matrix.shape[0], count, **options)
    # The root of a power has the more exact modulus, but not the angle.
    angles = np.angle(np.einsum("ij,ij->j", vectors.conj(), matrix @ vectors))
    return Modes(np.abs(powers) ** (1 / power) * np.exp(1j * angles), vectors, are_all)


def modes_near_one(matrix: Sparse, count: int, ordering: str, distance: float = 1e-9) -> Modes:
    """Return the `count` modes nearest to 1 + `distance`, which inversion about that point spreads
    out.

    `ordering` is SuperLU's name for the order of the columns.
    """
    shifted = matrix - (1 + distance) * sparse.eye_array(matrix.shape[0])
    factor = splu(sparse.csc_array(shifted), ordering, 0.001)
    inverted = _arnoldi(factor.solve, matrix.shape[0], count, tol=1e-9, maxiter=30)
    return inverted._replace(values=1 + distance + 1 / inverted.values)


def _arnoldi(apply: Callable[[Array], Array], size: int, count: int, **options: float) -> Modes:
    """Return the `count` modes of largest modulus of a linear function on vectors (size,)."""
    operator = LinearOperator((size, size), apply, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    try:
        return Modes(*eigs(operator, count, v0=start, **options))
    except ArpackNoConvergence as partial:
        vectors = partial.eigenvectors.reshape(size, len(partial.eigenvalues))
        return Modes(partial.eigenvalues, vectors, are_all=False)

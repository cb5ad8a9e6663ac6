"""One matrix a player, all of one shape: a dense array if they are small, and else sparse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, with_entries

# Up to this many rows or columns, batched dense arithmetic beats SciPy's overhead.
_MOST_DENSE = 128
# Above this share of entries, a product is faster by BLAS.
_SPARSE_SHARE = 0.05


def is_large(shape: Sequence[int]) -> bool:
    """Whether matrices of this shape are kept sparse. No entry has a say, so all blocks agree."""
    return min(shape[-2:]) > _MOST_DENSE


@dataclass(frozen=True, eq=False)
class SparseStack:
    """`tall` has the players' matrices one below another. `np.asarray` makes the stack dense."""

    tall: Sparse
    shape: tuple[int, int, int]

    ndim: ClassVar[int] = 3

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.tall.toarray().reshape(self.shape))

    def __getitem__(self, who: Any) -> Any:
        """One player's matrix, or the stack of several."""
        height = self.shape[1]
        if isinstance(who, int | np.integer):
            tall, starts = self.tall, self.tall.indptr[who * height : (who + 1) * height + 1]
            own = slice(starts[0], starts[-1])
            parts = tall.data[own], tall.indices[own], starts - starts[0]
            return sparse.csr_array(parts, self.shape[1:])
        players = np.arange(len(self))[who]
        rows = np.add.outer(players * height, np.arange(height)).ravel()
        return SparseStack(self.tall[rows], (len(players), *self.shape[1:]))

    def __abs__(self) -> SparseStack:
        return SparseStack(with_entries(self.tall, np.abs(self.tall.data)), self.shape)

    def __add__(self, other: SparseStack) -> SparseStack:
        return SparseStack(self.tall + other.tall, self.shape)

    @cached_property
    def mT(self) -> SparseStack:
        """Each matrix transposed."""
        (player, row, column), values = entries(self)
        count, height, width = self.shape
        return _sparse((player, column, row), values, (count, width, height))

    @cached_property
    def block_diagonal(self) -> Sparse:
        """The stack as one matrix."""
        (count, height, width), tall = self.shape, self.tall
        columns = tall.indices + (np.arange(count) * width).repeat(np.diff(tall.indptr[::height]))
        return sparse.csr_array((tall.data, columns, tall.indptr), (count * height, count * width))


Stack: TypeAlias = Array | SparseStack


def _sparse(places: Sequence[Array], values: Array, shape: tuple[int, int, int]) -> SparseStack:
    (player, row, column), (count, height, width) = places, shape
    tall = sparse.csr_array((values, (player * height + row, column)), (count * height, width))
    return SparseStack(tall, shape)


def from_entries(places: Sequence[Array], values: Array, shape: tuple[int, int, int]) -> Stack:
    """`places` has each value's player, row and column. No place comes twice."""
    if is_large(shape):
        return _sparse(places, values, shape)
    stack = np.zeros(shape)
    stack[tuple(places)] = values
    return stack


def from_matrices(matrices: Sequence[Array | Sparse], height: int, width: int) -> Stack:
    """Each is padded with zeros to this shape."""
    if is_large((height, width)):
        blocks = [sparse.csr_array(matrix, copy=True) for matrix in matrices]
        for block in blocks:
            block.resize(height, width)
        return SparseStack(sparse.vstack(blocks, format="csr"), (len(blocks), height, width))
    stack = np.zeros((len(matrices), height, width))
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: matrix.shape[0], : matrix.shape[1]] = as_dense(matrix)
    return stack


def entries(stack: Stack) -> tuple[tuple[Array, ...], Array]:
    """The arguments of `from_entries`."""
    if not isinstance(stack, SparseStack):
        return (places := np.nonzero(stack)), stack[places]
    found = stack.tall.tocoo()
    return (*np.divmod(found.row.astype(int), stack.shape[1]), found.col), found.data


def side_by_side(left: Stack, right: Stack) -> Stack:
    """Each player's two matrices as one."""
    shape = left.shape[0], left.shape[1], left.shape[2] + right.shape[2]
    if not is_large(shape):
        return np.concatenate([left, right], axis=2)
    halves = [
        part.tall if isinstance(part, SparseStack) else sparse.csr_array(np.vstack(list(part)))
        for part in (left, right)
    ]
    return SparseStack(sparse.hstack(halves, format="csr"), shape)


def times(stack: Stack, vectors: Array) -> Array:
    """Each player's matrix times its vector. One row a player stands for a diagonal matrix."""
    if isinstance(stack, SparseStack):
        return np.asarray(stack.block_diagonal @ vectors.ravel()).reshape(stack.shape[:2])
    return np.asarray(
        stack * vectors if stack.ndim == 2 else np.einsum("ijk,ik->ij", stack, vectors)
    )


def diagonal(stack: Stack) -> Array:
    """One row a player. That of dense matrices is a view, which can be written."""
    if isinstance(stack, SparseStack):
        return np.asarray(stack.block_diagonal.diagonal()).reshape(stack.shape[:2])
    return stack if stack.ndim == 2 else np.asarray(np.einsum("ijj->ij", stack))


def product_diagonal(left: Stack, weights: Array, right: Stack) -> Array:
    """The diagonal of each `left diag(weights) right`."""
    if isinstance(left, SparseStack) and isinstance(right, SparseStack):
        return times(SparseStack(left.tall.multiply(right.mT.tall), left.shape), weights)
    return np.asarray(np.einsum("ijk,ikj,ik->ij", left, right, weights))


def product(left: Array | Sparse, right: Array | Sparse) -> Array | Sparse:
    """Of one player's matrices, which may be full although they are kept sparse."""
    left, right = (
        as_dense(each) if each.size > _SPARSE_SHARE * np.prod(each.shape) else each
        for each in (left, right)
    )
    return left @ right


def as_dense(matrix: Any) -> Array:
    """One player's matrix."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)

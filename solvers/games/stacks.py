"""One matrix a player, all of one shape: a dense array if they are small, and else sparse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr, with_entries

# Up to this many rows or columns, batched dense arithmetic beats SciPy's overhead.
_MOST_DENSE = 128


def is_large(shape: Sequence[int]) -> bool:
    """Return whether matrices of this shape are kept sparse.

    No entry has a say, so all blocks agree.
    """
    return min(shape[-2:]) > _MOST_DENSE


@dataclass(frozen=True, eq=False)
class SparseStack:
    """`tall` has the players' matrices one below another. `np.asarray` makes the stack dense."""

    tall: Sparse
    shape: tuple[int, int, int]
    like: SparseStack | None = None  # a stack with the same pattern, whose indices are shared

    ndim: ClassVar[int] = 3

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.tall.toarray().reshape(self.shape))

    def __getitem__(self, who: Any) -> Any:
        """Return one player's matrix, or the stack of several."""
        height = self.shape[1]
        if isinstance(who, int | np.integer):
            tall = self.tall
            starts = self.tall.indptr[who * height : (who + 1) * height + 1]
            own = slice(starts[0], starts[-1])
            parts = tall.data[own], tall.indices[own], starts - starts[0]
            return sparse.csr_array(parts, self.shape[1:])
        players = np.arange(len(self))[who]
        rows = np.add.outer(players * height, np.arange(height)).ravel()
        return SparseStack(self.tall[rows], (len(players), *self.shape[1:]))

    def __abs__(self) -> SparseStack:
        return SparseStack(with_entries(self.tall, np.abs(self.tall.data)), self.shape, self)

    def __add__(self, other: SparseStack) -> SparseStack:
        return SparseStack(self.tall + other.tall, self.shape)

    def on_pattern_of(self, other: SparseStack) -> SparseStack:
        """Return this stack, which shares the other's indices if they are equal."""
        own = self.tall
        its = other.tall
        if np.array_equal(own.indptr, its.indptr) and np.array_equal(own.indices, its.indices):
            return SparseStack(with_entries(its, own.data), self.shape, other)
        return self

    @cached_property
    def block_diagonal(self) -> Sparse:
        """Return the stack as one matrix."""
        if self.like is not None:
            return with_entries(self.like.block_diagonal, self.tall.data)
        count, height, width = self.shape
        tall = self.tall
        firsts = tall.indptr[np.arange(count + 1) * height]
        columns = tall.indices + (np.arange(count) * width).repeat(np.diff(firsts))
        if count * width < 2**31:  # SciPy would else copy the row starts to wider integers.
            columns = columns.astype(tall.indptr.dtype)
        return sparse.csr_array((tall.data, columns, tall.indptr), (count * height, count * width))

    @cached_property
    def transposed_blocks(self) -> Sparse:
        """Return the transpose of `block_diagonal`, which shares its memory."""
        return self.block_diagonal.T


Stack: TypeAlias = Array | SparseStack


def sparse_stack(
    places: Sequence[Array], values: Array, shape: tuple[int, int, int]
) -> SparseStack:
    """Return what `from_entries` does, but sparse whatever the size."""
    player, row, column = places
    count, height, width = shape
    tall = sparse.csr_array((values, (player * height + row, column)), (count * height, width))
    return SparseStack(as_csr(tall), shape)


def from_entries(places: Sequence[Array], values: Array, shape: tuple[int, int, int]) -> Stack:
    """Make a stack of this shape from its entries.

    `places` has each value's player, row and column. No place comes twice.
    """
    if is_large(shape):
        return sparse_stack(places, values, shape)
    stack = np.zeros(shape)
    stack[tuple(places)] = values
    return stack


def from_matrices(matrices: Sequence[Array | Sparse], height: int, width: int) -> Stack:
    """Stack the matrices, each padded with zeros to this shape."""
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
    """Return the arguments of `from_entries`."""
    if not isinstance(stack, SparseStack):
        places = np.nonzero(stack)
        return places, stack[places]
    found = stack.tall.tocoo()
    return (*np.divmod(found.row.astype(int), max(stack.shape[1], 1)), found.col), found.data


def as_sparse(stack: Stack) -> SparseStack:
    """Return the same matrices, kept sparse whatever their size."""
    if isinstance(stack, SparseStack):
        return stack
    return sparse_stack(*entries(stack), stack.shape)


def times(stack: Stack, vectors: Array) -> Array:
    """Return each player's matrix times its vector.

    One row a player stands for a diagonal matrix.
    """
    if isinstance(stack, SparseStack):
        return np.asarray(stack.block_diagonal @ vectors.ravel()).reshape(stack.shape[:2])
    return np.asarray(
        stack * vectors if stack.ndim == 2 else np.einsum("ijk,ik->ij", stack, vectors)
    )


def diagonal(stack: Stack) -> Array:
    """Return one row a player. That of dense matrices is a view, which can be written."""
    if isinstance(stack, SparseStack):
        return np.asarray(stack.block_diagonal.diagonal()).reshape(stack.shape[:2])
    return stack if stack.ndim == 2 else np.asarray(np.einsum("ijj->ij", stack))


def transposed_times(stack: SparseStack, vectors: Array) -> Array:
    """Return each player's matrix, transposed, times its vector."""
    return np.asarray(stack.transposed_blocks @ vectors.ravel()).reshape(stack.shape[::2])


def entrywise(left: SparseStack, right: SparseStack) -> SparseStack:
    """Return the entrywise product of two stacks of one shape."""
    if right is left or right is left.like:
        product = with_entries(right.tall, left.tall.data * right.tall.data)
        return SparseStack(product, left.shape, right)
    return SparseStack(left.tall.multiply(right.tall), left.shape)


def as_dense(matrix: Any) -> Array:
    """Return one player's matrix."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)

"""All entries of the written expressions as a graph, whose edges hold the slopes at one point."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array


class Kind(IntEnum):
    """How an edge's head depends on its tail."""

    LINEAR = 0
    GIVEN = 1  # It follows the tail, but no player allows for that.
    PRODUCT = 2
    SMOOTH = 3  # a function of one number
    LARGEST = 4
    SMALLEST = 5
    NORM = 6
    CONE = 7
    OTHER = 8  # an atom that only CVXPY knows


class Edges(NamedTuple):
    """One entry an edge. `slope` is the derivative of the entry `head` by the entry `tail`.

    `width` is the magnitude that the slope can have nearby, as at a kink. `detail` is the other
    factor's entry for a product, the function's number for a smooth one, and the tail's sign in a
    largest or smallest. `group` is the same for the edges of one argument of one atom.
    """

    head: Array
    tail: Array
    slope: Array
    width: Array
    kind: Array
    detail: Array
    group: Array

    def take(self, index: Array) -> Edges:
        """Return the edges with these numbers."""
        return Edges(*(column.take(index) for column in self))


class Take(IntEnum):
    """What a sweep takes of each edge's factor. An array of those would take as long to make."""

    ITSELF = 0
    MAGNITUDE = 1
    SQUARE = 2


class Sweeps:
    """Carries numbers along edges, of which those of a tail come before those that lead to it."""

    def __init__(self, edges: Edges) -> None:
        from solvers.written.checks.final.kernels import sweep

        self._sweep = sweep
        self._head = edges.head.view(np.uint32)
        self._tail = edges.tail.view(np.uint32)

    def forward(
        self, found: Array, factor: Array, take: Take = Take.ITSELF, *, largest: bool = False
    ) -> Array:
        """Let each head add the `factor` times what its tails have come to, in place in `found`.

        With `largest`, it keeps the largest of those instead.
        """
        self._sweep(found, factor, self._tail, self._head, int(take), False, largest)
        return found

    def backward(
        self, found: Array, factor: Array, take: Take = Take.ITSELF, *, largest: bool = False
    ) -> Array:
        """Do what `forward` does, from heads to tails.

        With the slopes as factors, this gives a gradient.
        """
        self._sweep(found, factor, self._head, self._tail, int(take), True, largest)
        return found


class EntryBuilder:
    """Collects entries and edges. Entry 0 is the constant zero."""

    def __init__(self) -> None:
        self._values: list[Array] = [np.zeros(1)]
        self._constants: list[tuple[Array, Any]] = []
        self._edges: list[tuple[Any, ...]] = []
        self.count = 1

    def entries(self, values: Array) -> Array:
        """Return new entries with these values, numbered in an array of the same shape."""
        self._values.append(values.ravel())
        self.count += values.size
        return np.arange(self.count - values.size, self.count).reshape(values.shape)

    def add_constant(self, entries: Array, values: Any) -> None:
        """Note that these entries hold a constant term."""
        self._constants.append((entries, values))

    def connect(
        self,
        head: Array,
        tail: Array,
        slope: Any,
        kind: Kind = Kind.LINEAR,
        width: Any = np.nan,
        detail: Any = 0,
    ) -> None:
        """Add edges. The arrays are broadcast, and `width` is the slope's magnitude by default."""
        self._edges.append((head, tail, slope, width, kind, detail))

    def values(self) -> Array:
        """Return the value of each entry."""
        return np.concatenate(self._values)

    def constants(self) -> Array:
        """Return the magnitude of the finite constant term in each entry."""
        found = np.zeros(self.count)
        for entries, values in self._constants:
            found[entries] += values
        return np.where(np.isfinite(found), np.abs(found), 0.0)

    def edges(self) -> Edges:
        """Return all that were added, apart from linear ones with a slope of zero."""
        shapes = [np.broadcast(each[0], each[1]).shape for each in self._edges]
        counts = list(map(math.prod, shapes))
        types = np.int32, np.int32, float, float, np.int8, np.int32
        head, tail, slope, width, kind, detail = (
            _column([each[k] for each in self._edges], shapes, counts, dtype)
            for k, dtype in enumerate(types)
        )
        np.abs(slope, out=width, where=np.isnan(width))
        group = np.arange(len(counts), dtype=np.int32).repeat(counts)
        edges = Edges(head, tail, slope, width, kind, detail, group)
        is_kept = (kind != Kind.LINEAR) | (slope != 0)
        return edges if is_kept.all() else edges.take(np.flatnonzero(is_kept))


def _column(parts: list[Any], shapes: list[Any], counts: list[int], dtype: Any) -> Array:
    """Return the parts, each broadcast to its shape.

    Most are single numbers, which are set at once.
    """
    is_array = [isinstance(part, np.ndarray) for part in parts]
    numbers = [0 if is_whole else part for part, is_whole in zip(parts, is_array, strict=True)]
    column = np.array(numbers, dtype).repeat(counts)
    ends = np.cumsum(counts).tolist()
    for k in np.flatnonzero(is_array).tolist():
        column[ends[k] - counts[k] : ends[k]].reshape(shapes[k])[...] = parts[k]
    return column

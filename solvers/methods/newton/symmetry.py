"""How much of the players' terms G_i P_i H_i must be sent.

They are symmetric but for a common scale of their columns if each D_i is symmetric and
`H_i = G_i' diag(ratio)`, as where each price depends on its own total only. Half of `G_i P_i G_i'`
is then enough. A row of G that repeats an earlier one, as a market's capacity repeats its supply,
can be left out too. One sum tells the players all of this.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, with_entries
from solvers.games import stacks
from solvers.methods.elimination.blocks import Blocks, Tangent

# Numbers that differ by this share, or whose variance is this share of their square, are equal.
_ROUNDING = 1e-13


class Symmetry(NamedTuple):
    """The arrays are (k,). `ratio` is empty where the terms are not known to be symmetric.

    Row j of G is `sign[j]` times row `original[j]`. Only a common w has rows that are repeats.
    """

    ratio: Array
    original: Array
    sign: Array

    @classmethod
    def unknown(cls, k: int) -> Symmetry:
        """Return the symmetry of terms which are sent whole."""
        return cls(np.zeros(0), np.arange(k), np.ones(k))

    @classmethod
    def of(cls, blocks: Blocks, loads: Array) -> Symmetry:
        """Find the symmetry from the sums (4, k) of `symmetry_loads`, if no
        player's term is skew.
        """
        count, total, _, fingerprint = loads
        ratio = np.where(blocks.is_delayed, -1.0, total / np.maximum(count, 1))
        original = np.arange(blocks.k)
        if blocks.is_common:
            size = np.abs(fingerprint)
            _, firsts, group = np.unique(size, return_index=True, return_inverse=True)
            original = np.where(fingerprint != 0, firsts[group], original)
        return cls(ratio, original, np.where(fingerprint == fingerprint[original], 1.0, -1.0))

    def without_repeats(self, loads: Array) -> Array:
        """Return the columns of `loads` (players, k) that belong to the original rows."""
        return loads.take(np.unique(self.original), axis=1)

    def with_repeats(self, total: Array) -> Array:
        """Give each of the k rows the entry of `total` that belongs to its original."""
        return np.asarray(total[np.unique(self.original, return_inverse=True)[1]])


def symmetry_loads(blocks: Blocks, tangent: Tangent) -> tuple[list[Array], Array]:
    """Return four loads (players, slots), and whether each player's own term is skew.

    For each slot they are the count of its entries in G, the sums of their ratios and of those
    ratios' squares, and a fingerprint: its load at an irregular point.
    """
    G = blocks.G.tall
    ratios = tangent.Ht.tall.multiply(with_entries(G, 1 / G.data))
    ones = np.ones(G.shape[1])
    loads = np.diff(G.indptr), ratios @ ones, with_entries(ratios, ratios.data**2) @ ones
    beyond_G = np.diff(tangent.Ht.tall.indptr) > np.diff(ratios.indptr)
    is_skew = beyond_G.reshape(blocks.slots.shape).any(axis=1)
    if tangent.D.ndim == 3:
        D = stacks.as_sparse(tangent.D).block_diagonal
        rows, _ = (abs(D - D.T) > _ROUNDING * abs(D)).nonzero()
        is_skew[rows // blocks.layout.width] = True

    # Each variable adds a number of its own near 2, whatever its unit.
    column_size = blocks.column_sizes()
    slot = np.arange(blocks.layout.width)
    point = 2 + np.sin(np.outer(blocks.layout.ids + 1, np.sqrt(slot + 2)) + slot**2)
    fingerprint = blocks.load(point / np.where(column_size > 0, column_size, 1.0))
    return [*(each.reshape(blocks.slots.shape) for each in loads), fingerprint], is_skew


def ratios_differ(loads: Array) -> Array:
    """Return whether the ratios vary, for some entries of w, from the sums (4, entries) of those
    loads.
    """
    count, total, squares, _ = loads
    return np.asarray(count * squares - total**2 > _ROUNDING * total**2)

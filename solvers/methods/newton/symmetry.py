"""Whether the players' terms G_i P_i H_i are symmetric but for a common scale of their columns.

They are if each D_i is symmetric and `H_i = G_i' diag(ratio)`, as where each price depends on its
own total only. Half of `G_i P_i G_i'` is then all that a player needs to send.
"""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array, with_entries
from solvers.games import stacks
from solvers.methods.elimination.blocks import Blocks, Tangent

# Numbers that differ by this share, or whose variance is this share of their square, are equal.
_ROUNDING = 1e-13


def ratio_terms(blocks: Blocks, tangent: Tangent) -> tuple[list[Array], Array]:
    """Three loads (players, slots), and whether each player's own term cannot be symmetric.

    The loads are the count of a slot's entries in G, and the sums of their ratios and its squares.
    """
    G = blocks.G.tall
    ratios = tangent.Ht.tall.multiply(with_entries(G, 1 / G.data))
    loads = np.diff(G.indptr), ratios.sum(axis=1), ratios.power(2).sum(axis=1)
    beyond_G = np.diff(tangent.Ht.tall.indptr) > np.diff(ratios.indptr)
    is_skew = beyond_G.reshape(blocks.slots.shape).any(axis=1)
    if tangent.D.ndim == 3:
        D = stacks.as_sparse(tangent.D).block_diagonal
        rows, _ = (abs(D - D.T) > _ROUNDING * abs(D)).nonzero()
        is_skew[rows // blocks.layout.width] = True
    return [each.reshape(blocks.slots.shape) for each in loads], is_skew


def ratios_differ(count: Array, total: Array, squares: Array) -> Array:
    """Whether the ratios of each entry of w vary, from the three summed loads."""
    return np.asarray(count * squares - total**2 > _ROUNDING * total**2)


def common_ratio(blocks: Blocks, count: Array, total: Array) -> Array:
    """The ratio (k,) of each entry of w, from the first two summed loads."""
    return np.where(blocks.is_delayed, -1.0, total / np.maximum(count, 1))

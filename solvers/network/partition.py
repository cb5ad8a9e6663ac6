"""Splits the players into blocks with few edges between them."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from solvers.arrays import Array
from solvers.network.graph import Network

# Subtrees up to this share of a block stay whole, so blocks differ by about as much.
_WHOLE_SHARE = 0.01


def partition(network: Network, blocks: int) -> Array:
    """Return each player's block: the balanced candidate that cuts the fewest edges."""
    players = network.n_players
    in_order = np.arange(players) * blocks // players
    banded = np.empty(players, dtype=int)
    banded[reverse_cuthill_mckee(network.either_way, symmetric_mode=True)] = in_order
    candidates = [in_order, banded]
    # METIS leaves blocks empty when they are tiny.
    if blocks > 1 and players >= 8 * blocks:
        candidates += _by_metis(network, blocks)
    return min(candidates, key=lambda block_of: cut_edges(network, block_of))


def partition_tree(network: Network, blocks: int, root: int) -> Array:
    """Return each player's block, for a method that talks only along the breadth-first tree from
    `root`.

    The blocks are equal stretches of a depth-first walk, so few of the tree's edges are cut,
    even where the graph has no good cut.
    """
    players = network.n_players
    hops = network.hops_from(root)
    if players == 1:
        return np.zeros(1, dtype=int)
    parent = tree_parents(network, hops)
    levels = np.split(np.lexsort((parent, hops)), np.cumsum(np.bincount(hops))[:-1])[1:]
    size = np.ones(players, dtype=int)
    for level in reversed(levels):
        np.add.at(size, parent[level], size[level])
    place = np.zeros(players, dtype=int)
    for level in levels:
        above = parent[level]
        before = np.cumsum(size[level]) - size[level]
        after_siblings = 1 + before - before[np.searchsorted(above, above)]
        is_divided = size[above] > _WHOLE_SHARE * players / blocks
        place[level] = place[above] + is_divided * after_siblings
    return np.asarray(place * blocks // players)


def tree_parents(network: Network, hops: Array) -> Array:
    """Return each player's lowest neighbour among those that are fewer `hops` from the root."""
    links = network.adjacency.tocoo()
    parent = np.full(network.n_players, network.n_players)
    nearer = hops[links.col] < hops[links.row]
    np.minimum.at(parent, links.row[nearer], links.col[nearer])
    return parent


def cut_edges(network: Network, block_of: Array) -> int:
    """Return how many edges join different blocks."""
    ends = block_of[network.edges]
    return int((ends[:, 0] != ends[:, 1]).sum())


def _by_metis(network: Network, blocks: int) -> list[Array]:
    try:
        import pymetis
    except ImportError:
        return []
    graph = pymetis.CSRAdjacency(network.either_way.indptr, network.either_way.indices)
    block_of = np.asarray(pymetis.part_graph(blocks, graph)[1], dtype=int)
    sizes = np.bincount(block_of, minlength=blocks)
    return [block_of] if sizes.min() and sizes.max() <= 1.05 * sizes.mean() + 1 else []

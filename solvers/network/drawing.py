"""Random graphs, as one row of two node numbers an edge.

Up to `NETWORKX_UP_TO` nodes they are networkx's, so that a seed keeps its graph. Larger ones are
drawn with arrays, in a small share of the time and memory.
"""

from __future__ import annotations

from itertools import chain
from typing import Any

import networkx as nx
import numpy as np

from solvers.arrays import Array
from solvers.collector import without_collection

NETWORKX_UP_TO = 100_000


def _edges(graph: Any) -> Array:
    return np.fromiter(chain.from_iterable(graph.edges()), np.int64).reshape(-1, 2)


def _faulty(ends: Array, n: int) -> Array:
    """Return the edges that are loops, or repeat an earlier one."""
    keys = np.minimum(*ends.T) * n + np.maximum(*ends.T)
    ordered = np.sort(keys)
    repeated = np.flatnonzero(np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]]))
    firsts = repeated[np.unique(keys[repeated], return_index=True)[1]]
    return np.union1d(np.setdiff1d(repeated, firsts), np.flatnonzero(ends[:, 0] == ends[:, 1]))


def erdos_renyi(n: int, p: float, seed: int) -> Array:
    """Draw edges that join each pair with probability `p`."""
    if n <= NETWORKX_UP_TO:
        return _edges(nx.fast_gnp_random_graph(n, p, seed))
    rng = np.random.default_rng(seed)
    # Pairs drawn a Poisson number of times are each present independently.
    return np.asarray(rng.integers(n, size=(rng.poisson(-np.log1p(-p) * n * n / 2), 2)))


def regular(n: int, degree: int, seed: int) -> Array:
    """Draw edges by pairing every node's `degree` ends at random."""
    if n <= NETWORKX_UP_TO:
        with without_collection():
            return _edges(nx.random_regular_graph(degree, n, seed))
    rng = np.random.default_rng(seed)
    ends: Array = rng.permutation(np.repeat(np.arange(n), degree)).reshape(-1, 2)
    faulty = _faulty(ends, n)
    while faulty.size:
        again = np.union1d(faulty, rng.integers(len(ends), size=4 * len(faulty)))
        ends[again] = rng.permutation(ends[again].ravel()).reshape(-1, 2)
        faulty = _faulty(ends, n)
    return ends


def small_world(n: int, degree: int, p: float, seed: int) -> Array:
    """Return a ring of near neighbours, with one end of each edge moved with probability `p`."""
    if n <= NETWORKX_UP_TO:
        return _edges(nx.watts_strogatz_graph(n, degree, p, seed))
    rng = np.random.default_rng(seed)
    node = np.repeat(np.arange(n), degree // 2)
    ends = np.column_stack([node, (node + np.tile(np.arange(degree // 2), n) + 1) % n])
    moved: Array = np.flatnonzero(rng.random(len(ends)) < p)
    while moved.size:
        ends[moved, 1] = rng.integers(n, size=len(moved))
        moved = _faulty(ends, n)
    return ends

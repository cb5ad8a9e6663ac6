"""The compiled passes over the final test's graph. Numba is slow to import, so import this late.

Indices are unsigned where a kernel only follows them, which spares it a test for negative ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.jit import compiled

# As `derivatives.py` has them. Numba's cache watches only this file, so it imports no constants.
_NOBODY = -1
_SEVERAL = -2
# Players whose numbers differ by a multiple of this share a bit.
BITS = 63


@compiled
def sweep(
    found: Array,
    factor: Array,
    source: Array,
    target: Array,
    taken_as: int,
    is_reversed: bool,
    is_largest: bool,
) -> None:
    """Let each edge's target add `factor` times its source, or keep the larger of the two.

    The factor is `taken_as` it is (0), as its magnitude (1), or as its square (2).
    """
    last = len(factor) - 1
    for step in range(len(factor)):
        edge = np.uint64(last - step if is_reversed else step)
        weight = factor[edge]
        if taken_as:
            weight = abs(weight) if taken_as == 1 else weight * weight
        term = weight * found[source[edge]]
        if not is_largest:
            found[target[edge]] += term
        elif term > found[target[edge]] or np.isnan(term):
            found[target[edge]] = term


@compiled
def topological_order(first_edge: Array, tail: Array) -> Array:
    """Return the entries, each after its tails. Those of entry k begin at `first_edge[k]`."""
    count = len(first_edge) - 1
    order = np.empty(count, np.int32)
    path = np.empty(count, np.int32)
    next_edge = first_edge.copy()
    is_seen = np.zeros(count, np.bool_)
    n_done = 0
    for start in range(count):
        depth = -1 if is_seen[start] else 0
        path[0] = start
        is_seen[start] = True
        while depth >= 0:
            entry = path[depth]
            edge = next_edge[entry]
            while edge < first_edge[entry + 1] and is_seen[tail[edge]]:
                edge += 1
            if edge < first_edge[entry + 1]:
                next_edge[entry] = edge
                depth += 1
                path[depth] = tail[edge]
                is_seen[tail[edge]] = True
            else:
                order[n_done] = entry
                n_done += 1
                depth -= 1
    return order


@compiled
def spread_movers(mover: Array, head: Array, tail: Array, is_passed: Array) -> Array:
    """Give each head the `mover` of its tails, or `_SEVERAL`. Return a bit for each mover."""
    bits = np.zeros(len(mover), np.int64)
    for entry in range(len(mover)):
        if mover[entry] >= 0:
            bits[entry] = 1 << (mover[entry] % BITS)
    for edge in range(len(head)):
        below = mover[tail[edge]]
        if is_passed[edge] and below != _NOBODY:
            so_far = mover[head[edge]]
            mover[head[edge]] = below if so_far in (_NOBODY, below) else _SEVERAL
            bits[head[edge]] |= bits[tail[edge]]
    return bits


class MovedGraph(NamedTuple):
    """A graph's entries in topological `order`, its edges, and the result of `spread_movers`."""

    order: Array
    first_edge: Array
    n_edges: Array
    tail: Array
    is_passed: Array
    mover: Array
    bits: Array


class Links(NamedTuple):
    """The ways in which players reach entries: first the roots, and then the edges that they pass.

    A link joins the cell `head` to the cell `tail`, by the graph's edge `source`. Until its entry
    has its cells, `tail` holds the link's player, and `earlier` the entry's link before it, or -1.
    """

    head: Array
    tail: Array
    source: Array
    earlier: Array


@compiled
def find_cells(
    graph: MovedGraph, roots: Array, links: Links, entry_of: Array, player_of: Array, n_players: int
) -> tuple[int, int]:
    """Find the pairs of an entry and a player who reaches it from the `roots`, heads first.

    `links.tail` begins with the roots' players. An entry's cells are in the order of their players.
    Return how many links and cells were filled in, or zeros if the arrays are too short.
    """
    # Numba counts a reference each time that an array is sliced, or taken from its tuple.
    order, first_edge, n_edges, tails, is_passed, movers, bits = graph
    link_head, link_tail, source, earlier = links
    latest = np.full(len(order), -1, np.int32)
    for link in range(len(roots)):
        earlier[link] = latest[roots[link]]
        latest[roots[link]] = link
    n_links = len(roots)
    n_cells = 0
    cell_of = np.full(n_players, -1, np.int32)  # each player's latest cell
    for place in range(len(order) - 1, -1, -1):
        entry = order[place]
        first = n_cells
        link = latest[entry]
        while link >= 0:
            if cell_of[link_tail[link]] < first:
                cell_of[link_tail[link]] = n_cells
                entry_of[n_cells] = entry
                player_of[n_cells] = link_tail[link]
                n_cells += 1
            link = earlier[link]
        if n_cells - first > 1:
            _sort_cells(first, n_cells, player_of, cell_of)
        link = latest[entry]
        while link >= 0:
            link_tail[link] = cell_of[link_tail[link]]
            link = earlier[link]

        for edge in range(first_edge[entry] + n_edges[entry] - 1, first_edge[entry] - 1, -1):
            tail = tails[edge]
            mover = movers[tail]
            if mover == _NOBODY or not is_passed[edge]:
                continue
            # A sum may have a term of every player, so a term's one mover is looked up.
            low = first if mover == _SEVERAL else max(cell_of[mover], first)
            high = n_cells if mover == _SEVERAL else cell_of[mover] + 1
            for cell in range(low, high):
                if mover == _SEVERAL and not (bits[tail] >> (player_of[cell] % BITS)) & 1:
                    continue
                if n_links == len(source):
                    return 0, 0
                link_head[n_links] = cell
                link_tail[n_links] = player_of[cell]
                source[n_links] = edge
                earlier[n_links] = latest[tail]
                latest[tail] = n_links
                n_links += 1
    return n_links, n_cells


@compiled
def _sort_cells(first: int, end: int, player_of: Array, cell_of: Array) -> None:
    """Put one entry's cells in the order of their players."""
    player_of[first:end].sort()
    for cell in range(first, end):
        cell_of[player_of[cell]] = cell

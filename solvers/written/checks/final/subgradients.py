"""Chooses, at the kinks that an answer lies on, a subgradient that is likely to clear it."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.written.checks.final.graph import Kind, Take
from solvers.written.checks.final.views import Views

# A piece attains its atom's value if it is within this share of the error that is allowed.
_ATTAINED = 1e-3


def balanced_slopes(views: Views, lagrangian: Array, allowed: Array, unit: Array) -> Array:
    """Return the slopes of `views.edges`, mixed where both pieces of a convex kink attain it.

    Every mixture is a subgradient. Each kink takes the one that alone would leave the least
    gradient, so the choice is the best if no two kinks share a variable, as in `norm1(x)`.

    Args:
        lagrangian: (cells,), the weight of each cell in its player's Lagrangian.
        allowed: (decisions,), the error that each gradient may have.
        unit: (cells,), the error that each cell may have.
    """
    edges = views.edges
    graph = views.graph
    pieces = np.flatnonzero((edges.kind == Kind.LARGEST) | (edges.kind == Kind.SMALLEST))
    pieces = pieces[_is_on_kink(views, edges.head[pieces], unit)]
    if not pieces.size:
        return edges.slope
    kinks, kink = np.unique(edges.head[pieces], return_inverse=True)
    tail = edges.tail[pieces]
    adjoints = views.sweeps.backward(lagrangian.copy(), edges.slope)
    weight = adjoints[kinks]
    is_largest = graph.edges.kind[graph.first_edge[views.entry[kinks]]] == Kind.LARGEST
    is_convex = np.where(is_largest, weight > 0, weight < 0)

    # From the piece that has the slope to the other one, the gradient changes by `weight * d`.
    change = np.where(edges.slope[pieces] == 0, edges.detail[pieces], -edges.slope[pieces])
    scaled = views.at(views.decisions, adjoints[views.decisions] / allowed**2)
    along = np.bincount(kink, change * views.sweeps.forward(scaled, edges.slope)[tail])
    squares = views.sweeps.forward(
        views.at(views.decisions, allowed**-2.0), edges.slope, Take.SQUARE
    )
    length = np.bincount(kink, np.sqrt(squares[tail]))
    share = np.clip(np.nan_to_num(-along / (weight * length**2)), 0.0, 1.0)

    slope = edges.slope.copy()
    slope[pieces] += change * (share * is_convex)[kink]
    return slope


def _is_on_kink(views: Views, cells: Array, unit: Array) -> Array:
    """Return whether each of these largest or smallest has two pieces, which both attain it."""
    graph = views.graph
    entries = views.entry[cells]
    is_on = graph.n_edges[entries] == 2
    for piece in (0, 1):
        gaps = graph.gaps(graph.edges.take(graph.first_edge[entries] + piece * is_on))
        is_on &= gaps <= _ATTAINED * unit[cells]
    return np.asarray(is_on)

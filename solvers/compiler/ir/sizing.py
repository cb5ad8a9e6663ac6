"""A start and a size for each variable that the reductions add, from what it stands for.

The rules of `certificate/units.py` see only costs and linear rows, which say little of these.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Graph
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.tape import Tape

_MOVES = 8


class Sizing(NamedTuple):
    """The `start` (n,) and `size` (n,) of a graph's variables, and a typical one's `cost`."""

    start: Array
    size: Array
    cost: float

    @property
    def points(self) -> Array:
        """Return the start, and seeded points around it that stay on its side of zero, as (9, n).

        The moves come in opposite pairs, so that half of them are free even if the start is 1e-17.
        """
        rng = np.random.default_rng(0)
        shape = (_MOVES // 2, len(self.start))
        moves = rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape) * self.size
        moves = np.vstack([moves, -moves])
        half = np.abs(self.start) / 2
        moves = np.where(self.start * moves < 0, np.clip(moves, -half, half), moves)
        return np.vstack([self.start, self.start + moves])

    def spread(self, graph: Graph, forms: Forms) -> tuple[Array, Array]:
        """Return each form's value at the start, and how far it moves among the `points`."""
        tape = Tape(graph, forms)
        inputs = (graph.expansion @ self.points.T)[tape.input_nodes]
        values = np.array([tape.outputs @ tape.at(each).values for each in inputs.T])
        values = np.where(np.isfinite(values), values, np.nan)
        furthest = np.fmax.reduce(np.abs(values - values[0]))
        return np.nan_to_num(values[0]), np.nan_to_num(furthest)

    def extended(self, old: Graph, new: Graph, start: Array, size: Array) -> Sizing:
        """Return the sizing of a graph with more variables, listed in the order of their nodes."""
        order = extension_order(old, new)
        size = np.append(self.size, np.where(size > 0, size, 1.0))
        return Sizing(np.append(self.start, start)[order], size[order], self.cost)


def extension_order(old: Graph, new: Graph) -> Array:
    """Return the index that sorts the old `x`, followed by the added variables, into the new."""
    added = len(old) + np.flatnonzero(new.op[len(old) :] == Op.VARIABLE)
    order = np.empty(len(new.variables), int)
    order[new.places[np.append(old.variables, added)]] = np.arange(len(order))
    return order

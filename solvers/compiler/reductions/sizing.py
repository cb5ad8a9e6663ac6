"""A start and a size for each variable that the reductions add, from what it stands for.

The rules of `certificate/units.py` see only costs and linear rows, which say little of these.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.certificate.units import hints_of, units_of
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Graph
from solvers.compiler.ir.tape import Tape
from solvers.games.base import BaseGame

_MOVES = 8


class Sizing(NamedTuple):
    """One entry for each of a graph's variables, and the cost of a typical one at its size."""

    start: Array
    size: Array
    cost: float

    @classmethod
    def of(cls, game: BaseGame) -> Sizing:
        """For the variables as written. None is sized below its start, where costs may balance."""
        start, corner = game.default_start(), game.project(np.zeros(game.n_variables))
        size = np.maximum(units_of(game, hints_of(game)).size, np.abs(start - corner))
        points = game.project(cls(start, size, 1.0).points)
        worth = size * np.fmax.reduce(np.abs(list(map(game.pseudo_gradient, points))))
        worth = worth[np.isfinite(worth) & (worth > 0)]
        return cls(start, size, float(np.median(worth)) if worth.size else 1.0)

    @property
    def points(self) -> Array:
        """The start, and seeded points around it that stay on its side of zero.

        The moves come in opposite pairs, so that half of them are free even if the start is 1e-17.
        """
        rng, shape = np.random.default_rng(0), (_MOVES // 2, len(self.start))
        moves = rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape) * self.size
        moves, half = np.vstack([moves, -moves]), np.abs(self.start) / 2
        moves = np.where(self.start * moves < 0, np.clip(moves, -half, half), moves)
        return np.vstack([self.start, self.start + moves])

    def spread(self, graph: Graph, forms: Forms) -> tuple[Array, Array]:
        """Each form's value at the start, and how far it moves around there."""
        tape = Tape(graph, forms)
        inputs = (graph.expansion @ self.points.T)[tape.source[tape.inputs]]
        values = np.array([tape.outputs @ tape.at(each).values for each in inputs.T])
        values = np.where(np.isfinite(values), values, np.nan)
        return np.nan_to_num(values[0]), np.nan_to_num(np.fmax.reduce(np.abs(values - values[0])))

    def extended(self, old: Graph, new: Graph, start: Array, size: Array) -> Sizing:
        """For a graph with more variables, which `start` and `size` list in their nodes' order."""
        place = extension_order(old, new)
        size = np.append(self.size, np.where(size > 0, size, 1.0))
        return Sizing(np.append(self.start, start)[place], size[place], self.cost)


def extension_order(old: Graph, new: Graph) -> Array:
    """What sorts the old `x`, followed by the added variables, into the new `x`."""
    order = np.append(old.variables, np.setdiff1d(new.variables, old.variables))
    return np.asarray(order.argsort()[np.sort(order).searchsorted(new.variables)])

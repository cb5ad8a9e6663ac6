"""Makes a conic game of a `ConicProblem`, and reads the game's answer back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.compiler.emit.assembly import LinearRows, values_at_nodes, with_bounds_multipliers
from solvers.compiler.emit.game import ModelGame
from solvers.compiler.emit.gradients import Gradients
from solvers.compiler.ir.solution import Solution
from solvers.compiler.ir.tape import Tape
from solvers.compiler.reductions.cones import ConicProblem
from solvers.games.conic import ConicGame, Coupling
from solvers.games.constraints import ConeRows, Constraints


class ConicAssembly:
    """The `game` of a conic problem. Its multipliers are those of linear rows, and then of cones.

    `row` says which of the problem's rows each of the linear multipliers belongs to.
    """

    def __init__(self, problem: ConicProblem) -> None:
        self.problem = problem
        rows = LinearRows.of(problem, np.ones(len(problem.is_linear), bool))
        self.row = rows.numbers
        entries = problem.cone_entries
        constraints = replace(
            rows.constraints,
            cones=ConeRows(-problem.over_x(entries), entries.constants, problem.cones),
            linear_charges=problem.charges(rows.constraints.rows, self.row),
            names=lambda multiplier: problem.row_name(rows.numbers[multiplier]),
        )
        linear = problem.over_x(problem.linear).sum(axis=0)
        linear[problem.graph.places[problem.split.linear.nodes]] += problem.split.linear.weights
        curvature = problem.over_x(problem.curvature).sum(axis=0)
        dims = np.bincount(problem.owner)
        self.game = ConicGame(dims, constraints, curvature, linear, self._coupling())

    def _coupling(self) -> Coupling | None:
        """Return the game of the smooth terms, through which the players' costs meet."""
        smooth = self.problem.split.smooth
        if not len(smooth.costs.nodes) and not smooth.graph.totals.size:
            return None
        gradients = Gradients(smooth)
        n = len(smooth.owner)
        bounds = Constraints.parse(n, lower=smooth.bounds.lower, upper=smooth.bounds.upper)
        is_read = np.isin(np.arange(n), np.append(gradients.own.indices, gradients.C.indices))
        places = self.problem.graph.places[smooth.graph.variables]
        return Coupling(ModelGame(gradients, bounds), places, is_read, gradients.is_affine)

    def solution(self, x: Array, multipliers: Array) -> Solution:
        """Return the problem's solution at the game's `x` (n,) and `multipliers` (m,)."""
        problem = self.problem
        of_rows, of_cones = np.split(multipliers, [len(self.row)])
        prices = np.bincount(self.row, of_rows, len(problem.is_linear)).astype(float)
        cone_prices = {}
        for row, number in problem.cone_of_row.items():
            first = problem.cones.starts[number]
            cone_prices[row] = of_cones[first : first + problem.cones.sizes[number]]
            prices[row] = problem.cones.cones[number].direction @ cone_prices[row]
        residual = self.game.dual_residual(self._tightened(x), multipliers)
        residual *= self.game.is_judged(self.game.layout)
        prices = with_bounds_multipliers(problem, prices, residual)
        return Solution(values_at_nodes(problem, x), prices, cone_prices)

    def multipliers(self, prices: Array) -> Array:
        """Return the game's multipliers, from a price for each row. Those of cones are zero."""
        return np.pad(prices[self.row], (0, self.problem.cones.size))

    def _tightened(self, x: Array) -> Array:
        """Return `x` with each variable `t >= h` that a rival reads set to `h`.

        Where the rival's weight on it is zero, `t` may be slack, and would misprice that bound.
        """
        split = self.problem.split
        if not len(split.epigraphs):
            return x
        graph = split.smooth.graph
        rows = split.smooth.rows.forms.take(split.epigraphs)
        t = rows.only(graph.owner[rows.nodes] >= 0)
        tape = Tape(graph, rows)
        nodes = graph.expansion @ x[self.problem.graph.places[graph.variables]]
        excess = tape.outputs @ tape.at(nodes[tape.input_nodes]).values
        tight = x.copy()
        tight[self.problem.graph.places[t.nodes]] -= np.nan_to_num(excess) / t.weights
        return tight

    def rows_of(self, multipliers: Array) -> Array:
        """Return the problem's rows that these multipliers belong to. A cost's cone has none."""
        rows = np.append(self.row, self.problem.row_of_entry)[multipliers]
        return np.asarray(rows[rows >= 0])

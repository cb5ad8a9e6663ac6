"""Makes a smooth game of a `Problem`, and reads the game's answer back."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, Sparse
from solvers.compiler.emit.game import ModelGame, ModelLimits
from solvers.compiler.emit.gradients import Gradients
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.sizing import Sizing
from solvers.compiler.ir.solution import Solution
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame, Factors
from solvers.games.constraints import Constraints


class LinearRows(NamedTuple):
    """Some rows as a game's `constraints`. `numbers` has the row of each of their multipliers."""

    constraints: Constraints
    numbers: Array

    @classmethod
    def of(cls, problem: Problem, is_wanted: Array) -> LinearRows:
        """Sort the wanted rows into bounds, `A x <= b` and `A_eq x = b_eq`."""
        bounds = problem.bounds
        is_row = is_wanted.copy()
        is_row[bounds.rows] = False
        inequalities = np.flatnonzero(is_row & ~problem.rows.is_equality)
        equalities = np.flatnonzero(is_row & problem.rows.is_equality)
        A, b = _sides(problem, inequalities)
        A_eq, b_eq = _sides(problem, equalities)
        n = len(problem.owner)
        constraints = Constraints.parse(n, A, b, A_eq, b_eq, bounds.lower, bounds.upper)
        return cls(constraints, np.append(inequalities, equalities))


def _sides(problem: Problem, rows: Array) -> tuple[Sparse | None, Array | None]:
    if not rows.size:
        return None, None
    return problem.coefficients[rows], 0.0 - problem.rows.forms.constants[rows]


class Assembly:
    """The `game` of a smooth problem. Ordinary rows become bounds, `A` and `A_eq`, the rest `g`.

    `row` (m,) and `sign` (m,) say which of the problem's rows each multiplier belongs to. An
    equality in `g` has two multipliers, of opposite signs. `entries_of_g` says where those of `g`
    lie. `is_update` says that the game is quadratic, and has the Jacobian of an `earlier` one.
    """

    def __init__(
        self, problem: Problem, sizing: Sizing | None = None, earlier: Assembly | None = None
    ) -> None:
        self.problem = problem
        linear = LinearRows.of(problem, problem.is_ordinary)
        curved = np.flatnonzero(~problem.is_ordinary)
        mirrored = curved[problem.rows.is_equality[curved]]
        self.row = np.concatenate([linear.numbers, curved, mirrored])
        self.sign = np.append(np.ones(len(self.row) - len(mirrored)), -np.ones(len(mirrored)))
        self.entries_of_g = slice(len(linear.numbers), None)

        constraints = self._completed(linear.constraints)
        self._gradients: Gradients = Gradients(problem)
        self.game: BaseGame
        self.is_update = False
        if self._gradients.is_affine and not curved.size:
            jacobian = earlier._jacobian_for(self._gradients) if earlier else None
            self.game = self._gradients.as_game(constraints, jacobian)
            self.is_update = jacobian is not None
        else:
            self.game = ModelGame(self._gradients, constraints, sizing)
        if sizing:
            self.game.sizes = sizing.size, sizing.cost

    def _completed(self, linear: Constraints) -> Constraints:
        """Return the linear constraints with their names, an `Agent`'s charges, and `g`."""
        problem = self.problem
        # A method of this object would keep it, and all its arrays, until a garbage collection.
        row = self.row
        constraints = replace(linear, names=lambda multiplier: problem.row_name(row[multiplier]))
        if problem.graph.totals.size:
            charges = problem.charges(constraints.rows, self.row)
            constraints = replace(constraints, linear_charges=charges)
        if problem.is_ordinary.all():
            return constraints
        g = problem.rows.take(self.row[self.entries_of_g])
        limits = ModelLimits(problem, g.forms.scaled(self.sign[self.entries_of_g]), g.binds)
        return replace(constraints, nonlinear=limits)

    def _jacobian_for(self, gradients: Gradients) -> Factors | None:
        if isinstance(self.game, AffineGame) and gradients.has_jacobian_of(self._gradients):
            return self.game.factors
        return None

    def rows_of(self, multipliers: Array) -> Array:
        """Return the problem's rows that these multipliers belong to."""
        return np.asarray(self.row[multipliers])

    def solution(self, x: Array, multipliers: Array) -> Solution:
        """Return the problem's solution at the game's `x` (n,) and `multipliers` (m,)."""
        problem = self.problem
        game = self.game
        prices = np.bincount(self.row, self.sign * multipliers, len(problem.is_linear))
        with np.errstate(all="ignore"):
            residual = game.pseudo_gradient(x) + multipliers @ game.constraints.at(x).charges
        prices = with_bounds_multipliers(problem, prices.astype(float), residual)
        return Solution(values_at_nodes(problem, x), prices, {})

    def multipliers(self, prices: Array) -> Array:
        """Return the game's multipliers, from a price for each of the problem's rows."""
        return np.asarray(np.maximum(self.sign * prices[self.row], self.game.multiplier_floor))


def values_at_nodes(problem: Problem, x: Array) -> Array:
    """Return `Solution.values` (nodes,) for a game's `x` (n,)."""
    values = np.zeros(len(problem.graph))
    values[problem.graph.variables] = x
    return values


def with_bounds_multipliers(problem: Problem, prices: Array, residual: Array) -> Array:
    """Fill in the bounds' prices, which balance the `residual` (n,) of the Lagrangian's gradient.

    Of the rows that set one bound, the first gets its price.
    """
    bounds = problem.bounds
    needed = -residual[bounds.variables] / bounds.slopes
    limits = -problem.rows.forms.constants[bounds.rows] / bounds.slopes
    side = np.where(residual > 0, bounds.lower, bounds.upper)[bounds.variables]
    has_sign = problem.rows.is_equality[bounds.rows] | (needed > 0)
    able = np.flatnonzero(has_sign & np.isclose(limits, side, 1e-13, 0))
    first = able[np.unique(bounds.variables[able], return_index=True)[1]]
    prices[bounds.rows[first]] = needed[first]
    return prices

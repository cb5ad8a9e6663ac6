"""The last reduction: from a `Problem` to a game, and from its multipliers back to the rows'."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.arrays import Array, Sparse
from solvers.compiler.emit.game import ModelGame, ModelLimits
from solvers.compiler.emit.gradients import Gradients
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem, Rows
from solvers.compiler.reductions.sizing import Sizing
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame, Factors, Priced
from solvers.games.constraints import Constraints


class Assembly:
    """Ordinary rows become bounds, `A` and `A_eq`. The rest become `g`, an equality as two entries.

    `row` and `sign` say which of the problem's rows each of the game's multipliers belongs to.
    `is_update` says that the game is quadratic, and has the Jacobian of an `earlier` one.
    """

    def __init__(
        self, problem: Problem, sizing: Sizing | None = None, earlier: Assembly | None = None
    ) -> None:
        self.problem, rows, bounds = problem, problem.rows, problem.bounds
        is_row = problem.is_ordinary.copy()
        is_row[bounds.rows] = False
        kinds = [np.flatnonzero(is_row & (rows.is_equality == on)) for on in (False, True)]
        curved = np.flatnonzero(~problem.is_ordinary)
        mirrored = curved[rows.is_equality[curved]]
        self.row = np.concatenate([*kinds, curved, mirrored])
        self.sign = np.where(np.arange(len(self.row)) < len(self.row) - len(mirrored), 1.0, -1.0)

        (A, b), (A_eq, b_eq) = map(self._linear, kinds)
        constraints = Constraints.parse(len(problem.owner), A, b, A_eq, b_eq, *bounds[:2])
        constraints, entries = replace(constraints, names=self._name), slice(is_row.sum(), None)
        if problem.graph.totals.size:
            constraints = replace(
                constraints, linear_charges=problem.charges(constraints.rows, self.row)
            )
        if curved.size:
            g = rows.take(self.row[entries])
            limits = ModelLimits(problem, g.forms.scaled(self.sign[entries]), g.binds)
            constraints = replace(constraints, nonlinear=limits)
        self._gradients: Gradients = (gradients := Gradients(problem))
        self.game: BaseGame
        self.is_update = False
        if gradients.is_affine and not curved.size:
            jacobian = earlier._jacobian_for(gradients) if earlier else None
            self.game, self.is_update = gradients.as_game(constraints, jacobian), bool(jacobian)
        else:
            self.game = ModelGame(gradients, constraints, sizing)
        if sizing:
            self.game.sizes = sizing.size, sizing.cost
        self._curved, self._entries = curved, entries

    def _jacobian_for(self, gradients: Gradients) -> Factors | None:
        if isinstance(self.game, AffineGame) and gradients.has_jacobian_of(self._gradients):
            return self.game.factors
        return None

    def _linear(self, rows: Array) -> tuple[Sparse | None, Array | None]:
        problem = self.problem
        if not rows.size:
            return None, None
        return problem.coefficients[rows], 0.0 - problem.rows.forms.constants[rows]

    def _name(self, multiplier: int) -> str:
        return self.problem.row_name(self.row[multiplier])

    def rows_of(self, multipliers: Array) -> Array:
        """The problem's rows that these belong to."""
        return np.asarray(self.row[multipliers])

    def priced(self, sizing: Sizing) -> Priced:
        """Each multiplier of `g` as a variable, held by one of the players that it binds.

        That player's slope in it is -g, and all whom it binds pay it times g.
        """
        problem, build, N = self.problem, Builder(self.problem.graph), self.problem.n_players
        rows, curved, entries = problem.rows.take(self._curved), self._curved, self._entries
        holder = rows.binds.indices[rows.binds.indptr[:-1]].astype(int)
        price, g = build.variables(holder), build.with_sums(rows.forms)
        # Term by term, so that each player keeps only those that it can move.
        row, terms = g.form_of_term, Forms.of(g.nodes, g.weights)
        paid = build.products(build.nodes(Op.GIVEN, price).take(row), terms).added(row, len(g))
        row, payer = (part.astype(int) for part in rows.binds.nonzero())
        gain = build.products(price, build.nodes(Op.GIVEN, g))
        costs = problem.costs + paid.take(row).added(payer, N) - gain.added(holder, N)
        signed = np.flatnonzero(~rows.is_equality)
        floors = Rows.inequalities(-price, problem.just(holder), rows.origin).take(signed)
        kept = Rows.stacked([problem.rows.take(np.flatnonzero(problem.is_ordinary)), floors])
        priced = replace(problem, graph=build.graph(), costs=costs, rows=kept)

        place = priced.graph.places
        decisions, prices = place[problem.graph.variables], place[price.nodes]
        value, spread = sizing.spread(problem.graph, rows.forms)
        size = sizing.cost / np.where(spread + np.abs(value) > 0, spread + np.abs(value), 1.0)
        sizing = sizing.extended(problem.graph, priced.graph, size * ~rows.is_equality, size)
        of_entry = prices[curved.searchsorted(self.row[entries])]
        return Priced(Assembly(priced, sizing).game, decisions, of_entry, self.sign[entries])

    def row_multipliers(self, x: Array, multipliers: Array) -> Array:
        """One for each of the problem's rows."""
        problem, game = self.problem, self.game
        found = np.bincount(self.row, self.sign * multipliers, len(problem.is_linear)).astype(float)
        with np.errstate(all="ignore"):
            residual = game.pseudo_gradient(x) + multipliers @ game.constraints.at(x).charges
        return with_bounds_multipliers(problem, found, residual)


def with_bounds_multipliers(problem: Problem, found: Array, residual: Array) -> Array:
    """The multiplier of a bound balances what is left of the Lagrangian's gradient."""
    bounds = problem.bounds
    needed = -residual[bounds.variables] / bounds.slopes
    limits = -problem.rows.forms.constants[bounds.rows] / bounds.slopes
    side = np.where(residual > 0, bounds.lower, bounds.upper)[bounds.variables]
    has_sign = problem.rows.is_equality[bounds.rows] | (needed > 0)
    is_able = has_sign & np.isclose(limits, side, 1e-13, 0)
    first = np.flatnonzero(is_able)[np.unique(bounds.variables[is_able], return_index=True)[1]]
    found[bounds.rows[first]] = needed[first]
    return found

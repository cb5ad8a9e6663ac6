"""Tests the game against the values of the problem that it was made from.

`solvers.written` confirms those values. What is tested here came later: the variables that stand
for nonsmooth terms, the aggregate, every derivative, the bounds, and whom each row binds. Slopes
are compared with differences of values, so none of the code that made them is used.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.certificate.residuals import ErrorScales
from solvers.model.assembly import Assembly
from solvers.model.chain import Compiled
from solvers.model.claims import points_near
from solvers.model.forms import Forms
from solvers.model.operations import Op
from solvers.model.tape import Pass
from solvers.written.confirmation import STEP
from solvers.written.wording import shown

# Two numbers agree if they differ by this share of their terms' change, or of the terms.
_AGREEMENT, _ROUNDING = 1e-5, 1e-12
_RESIDUALS = 100.0


def game_mismatch(compiled: Compiled, x: Array, scales: ErrorScales, residual: float) -> str:
    """The first fault at the answer `x` or near it, with its player and expression; or nothing."""
    audit, near = _Audit(compiled, scales.variable), next(points_near(compiled, x, scales.variable))
    with np.errstate(all="ignore"):
        fault = audit.slack_variable(x, scales.dual_residual, residual) or audit.unwritten_bound()
        return fault or audit.other_slope(near)


class Moves:
    """What changes if only those move whom a function concerns: its player, or a row's listers."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.problem = compiled, compiled.distinct
        self.listers = self._listers()

    def _listers(self) -> Sparse:
        """Who listed a copy of each row. Bounds and domains have no list."""
        compiled, problem = self.compiled, self.problem
        number = {id(each): k for k, each in enumerate(compiled.constraints)}
        pairs = [(number[id(c)], i) for i, p in enumerate(problem.players) for c in p.constraints]
        rows, players = np.reshape(pairs, (-1, 2)).astype(int).T
        lists = Forms.from_terms(len(number), rows, players, np.ones(len(rows)))
        entries = np.arange(len(number)).repeat(compiled.sizes)
        implied = Forms.from_matrix(compiled.written.rows.binds[len(entries) :])
        lists = Forms.stacked([lists, implied])
        entries = np.append(entries, len(number) + np.arange(len(implied)))
        kept = np.flatnonzero(compiled.copies.row >= 0)
        entries, merged = entries[kept], compiled.copies.row[kept]
        # Either a list or a row's players can be as many as there are, so the fewer are read.
        touched = Forms.from_matrix(problem.touched(problem.rows.forms))
        is_short = lists.lengths[entries] <= touched.lengths[merged]
        reach, n = touched.take(merged[~is_short]), problem.n_players
        keys = entries[~is_short][reach.form_of_term] * n + reach.nodes
        listed = reach.only(np.isin(keys, lists.form_of_term * n + lists.nodes))
        found = Forms.stacked([lists.take(entries[is_short]), listed])
        targets = np.append(merged[is_short], merged[~is_short])
        return found.added(targets, len(touched)).matrix(n).sign()

    def of_inputs(self, move: Array) -> Array:
        """The change of each input of the tape, if only the players of its function move."""
        problem, graph, tape = self.problem, self.problem.graph, self.problem.tape
        everyone = problem.just(np.arange(problem.n_players))
        movers = as_csr(sparse.vstack([everyone, self.listers[problem.curved]]))
        parts = as_csr(graph.expansion @ sparse.diags_array(move) @ problem.just(problem.owner))
        source, function = tape.source[tape.inputs], tape.function[tape.inputs]
        shift, is_sum = np.zeros(len(source)), graph.op[source] == Op.SUM
        if (plain := np.flatnonzero(~is_sum)).size:
            moves = movers[function[plain], graph.owner[source[plain]]]
            shift[plain] = moves * move[graph.places[source[plain]]]
        who = Forms.from_matrix(movers).take(function[is_sum])
        if len(who.nodes):
            shift[is_sum] = who.totals(parts[source[is_sum][who.form_of_term], who.nodes])
        return shift

    def of_linear_rows(self, move: Array) -> Array:
        """The change of each row's linear part."""
        problem = self.problem
        moved = problem.coefficients @ sparse.diags_array(move) @ problem.just(problem.owner)
        return np.asarray(moved.multiply(self.listers).sum(axis=1))


class _Audit:
    def __init__(self, compiled: Compiled, size: Array) -> None:
        self.compiled, self.size, self.game = compiled, size, compiled.game
        self.problem, self.owner = compiled.distinct, compiled.problem.owner
        self.moves, self.rng = Moves(compiled), np.random.default_rng(1)

    def _by_player(self, values: Array) -> Array:
        return np.bincount(self.owner, values, self.problem.n_players)

    def _cost_fault(self, player: Any, cause: str) -> str:
        who = self.problem.players[player]
        return f"{who.name}: the objective {shown(who.objective)} was compiled wrongly: {cause}"

    def _row_fault(self, row: Any, cause: str) -> str:
        problem = self.compiled.problem
        return f"{problem.row_place(row)}: {problem.row_name(row)} was compiled wrongly: {cause}"

    def slack_variable(self, x: Array, dual_residual: Array, residual: float) -> str:
        """At the answer, the added variables must cost what the terms that they stand for do."""
        if self.compiled.problem.lift is None:
            return ""
        tight = self.compiled.lifted(x[self.compiled.decisions])
        gradient = self.game.pseudo_gradient(tight)
        gap = self._by_player(gradient * (tight - x))
        terms = self._by_player((np.abs(gradient) + dual_residual) * self.size)
        for i in np.flatnonzero(np.abs(gap) > (_AGREEMENT + _RESIDUALS * residual) * terms):
            return self._cost_fault(i, f"its nonsmooth terms are misstated by {gap[i]:.6g}")
        return ""

    def unwritten_bound(self) -> str:
        """Each bound of the game must be the limit of some row."""
        problem, bounds = self.compiled.problem, self.compiled.problem.bounds
        limits = -problem.rows.forms.constants[bounds.rows] / bounds.slopes
        for side in (self.game.lower, self.game.upper):
            is_open = np.isfinite(side) & (self.game.lower < self.game.upper)
            is_open[bounds.variables[np.isclose(limits, side[bounds.variables], _ROUNDING, 0)]] = (
                False
            )
            for j in np.flatnonzero(is_open):
                return f"{problem.names[self.owner[j]]}: the bound {side[j]:.6g} was never written"
        return ""

    def other_slope(self, decisions: Array) -> str:
        """Each player's gradient and each row, along a seeded move of those whom it concerns."""
        compiled, problem, game = self.compiled, self.problem, self.game
        room = np.minimum(
            decisions - game.lower[compiled.decisions], game.upper[compiled.decisions] - decisions
        )
        move = STEP * np.minimum(STEP * self.size[compiled.decisions], room)
        move *= self.rng.uniform(-1, 1, len(move))
        now, tape, n = compiled.evaluated(decisions), problem.tape, problem.n_players
        shift, inputs = self.moves.of_inputs(move), now.values[tape.inputs]
        ahead, behind = (tape.at(inputs + sign * shift, now) for sign in (1, -1))
        x = compiled.lifted(decisions, now)
        lifted_move = (
            compiled.lifted(decisions + move, ahead) - compiled.lifted(decisions - move, behind)
        ) / 2
        first, middle, last = (tape.outputs @ each.values for each in (behind, now, ahead))
        change = (last - first) / 2
        # For a convex function, the second difference bounds the error of the first.
        allowed = 2 * np.abs(first + last - 2 * middle) + self._rounding(decisions, now)

        gradient = game.pseudo_gradient(x)
        stated = self._by_player(gradient * lifted_move)
        terms = self._by_player(
            np.abs(gradient) * (_AGREEMENT * np.abs(lifted_move) + _ROUNDING * np.abs(x))
        )
        for i in np.flatnonzero(np.abs(stated - change[:n]) > allowed[:n] + terms):
            return self._cost_fault(
                i, f"a move changes it by {change[i]:.6g}, and its gradient says {stated[i]:.6g}"
            )

        # The same for the rows, whose values must agree too.
        values = compiled.values(decisions, now)[n:]
        changes, errors = self.moves.of_linear_rows(move), np.zeros(len(values))
        changes[problem.curved], errors[problem.curved] = change[n:], allowed[n:]
        if lift := compiled.problem.lift:  # A ball's row is r (|a|^2 / r^2 - 1) / 2.
            ratio = values[lift.balls] / -problem.rows.forms.constants[lift.balls]
            values[lift.balls] *= 1 + ratio / 2
            changes[lift.balls] *= 1 + ratio
            errors[lift.balls] *= 2 + ratio
        return self._other_row(x, lifted_move, values, changes, errors)

    def _other_row(
        self, x: Array, move: Array, values: Array, changes: Array, errors: Array
    ) -> str:
        """The rows that the lifting added have no values to match, and need only hold."""
        assembly, bounds = self.compiled.assembly, self.compiled.problem.bounds
        assert isinstance(assembly, Assembly)
        linear, constants = self.game.constraints.at(x), self.compiled.problem.rows.forms.constants
        single = Forms.of(bounds.variables, bounds.slopes).matrix(len(x))
        signs = sparse.diags_array(assembly.sign)
        rows, charges = (
            as_csr(sparse.vstack([signs @ part, single])) for part in (linear.rows, linear.charges)
        )
        limits = np.append(assembly.sign * linear.limits, -constants[bounds.rows])
        number = np.append(assembly.row, bounds.rows)
        for row in np.flatnonzero(np.bincount(number, minlength=len(constants)) == 0):
            return self._row_fault(row, "it is missing from the game")

        def padded(part: Array) -> Array:
            return np.append(part, np.zeros(len(constants) - len(part)))[number]

        is_added = number >= len(values)
        rounding = _ROUNDING * (abs(rows) @ (np.abs(x) + self.size) + np.abs(limits)) + padded(
            errors
        )
        gap = rows @ x - limits - padded(values)
        is_wrong = np.where(is_added, gap, np.abs(gap)) > rounding + _AGREEMENT * STEP * (
            abs(rows) @ self.size
        )
        for k in np.flatnonzero(is_wrong):
            return self._row_fault(number[k], f"the game's row is off by {gap[k]:.6g}")
        allowed = rounding + _AGREEMENT * (abs(rows) @ np.abs(move))
        for k in np.flatnonzero(~is_added & (np.abs(charges @ move - padded(changes)) > allowed)):
            return self._row_fault(number[k], "the game gives it other slopes, or other players")
        return ""

    def _rounding(self, decisions: Array, now: Pass) -> Array:
        """For each function, a share of all the terms that pass through its operations."""
        tape, leaves = self.problem.tape, abs(self.problem.graph.expansion) @ np.abs(decisions)
        terms = np.abs(now.values)
        terms[tape.inputs] = leaves[tape.source[tape.inputs]]
        for step in tape.steps:
            passed = np.abs(now.slopes[step.arguments]) * (abs(step.matrix) @ terms)
            node = tape.node_of_argument[step.arguments] - step.nodes.start
            terms[step.nodes] += np.bincount(node, passed)
        return np.asarray(_ROUNDING * (abs(tape.outputs) @ terms))

"""The reductions in their order, and the way back from a game's answer to CVXPY's values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.compiler.analysis.convexity import Convexity, convexity_of
from solvers.compiler.emit.assembly import Assembly
from solvers.compiler.emit.conic_assembly import ConicAssembly
from solvers.compiler.emit.smooth import Smooth, smooth
from solvers.compiler.ir.problem import Problem
from solvers.compiler.read.ownership import Ownership
from solvers.compiler.read.reading import Reading
from solvers.compiler.reductions.centring import Centre, centred
from solvers.compiler.reductions.domains import with_domains
from solvers.compiler.reductions.merging import Copies, merged
from solvers.games.start import inside_rows
from solvers.written.expressions.cones import expression_of, is_cone
from solvers.written.expressions.wording import shown

_POINTS_TRIED = 25


class Compiled:
    """A model's game, at its parameters' present values. `fault` says where it is not convex.

    `written` is the problem as it was read, `distinct` has its rows merged, and `problem` has
    variables in place of nonsmooth terms. `decisions` places the user's variables in the game's.

    `earlier` is the same model at other values. If only a quadratic game's offset and constraints
    have changed, its Jacobian and its proof of convexity are kept.

    With a `centre`, the game's variables are the user's less `origin`, which has one number for
    each owned entry.
    """

    def __init__(
        self,
        reading: Reading,
        ownership: Ownership,
        earlier: Compiled | None = None,
        centre: Centre | None = None,
    ) -> None:
        written, self.constraints, self.parameters, self.is_conic = reading
        self.ownership, players, is_conic = ownership, written.players, self.is_conic
        with np.errstate(all="ignore"):
            self.written = with_domains(written)
            self.distinct, self.copies = merged(self.written)
            self._bounds = self.distinct.bounds
            self._is_shared = _is_shared(self.distinct, self.copies, self.constraints)
            self.origin = centre.origin if centre else np.zeros(len(ownership.owner))
            if centre:
                self.distinct, self.copies = centred(self.distinct, self.copies, centre)
            before = earlier._smooth if earlier else None
            self._smooth: Smooth | None = None if is_conic else smooth(self.distinct, before)
            self.assembly = self._smooth.assembly if self._smooth else ConicAssembly(self.distinct)
            self.problem, self.game = self.assembly.problem, self.assembly.game
            self.decisions = self.problem.graph.places[self.distinct.graph.variables]
            is_kept = earlier is not None and self._is_as_convex_as(earlier)
            convexity = Convexity(True) if is_kept else self._convexity(None)
        self.game.is_convex_for_each, self.game.player_names = convexity.is_proved, written.names
        is_partial_sum = (self.distinct.graph.variables > len(self.origin)) & (not is_conic)
        decisions = self.decisions[~is_partial_sum]
        self.game.is_written = np.isin(np.arange(self.game.n_variables), decisions)
        self.game.has_stand_in = bool(written.graph.totals.size)
        self.fault = self._worded(convexity)
        self.sizes = [expression_of(each).size for each in self.constraints]
        self.weights = np.array([player.weight for player in players])
        binds = self.distinct.rows.binds
        is_own = np.diff(binds.indptr) == 1
        is_own[self.copies.row[self._is_shared & (self.copies.row >= 0)]] = False
        self._row_weights = np.where(is_own, self.weights[binds.indices[binds.indptr[:-1]]], 1.0)

    def _is_as_convex_as(self, earlier: Compiled) -> bool:
        """A cost may be concave in a variable that its bounds fix."""
        if not (self._smooth and self._smooth.assembly.is_update):
            return False
        is_free, was_free = (each.lower < each.upper for each in (self.game, earlier.game))
        return earlier.game.is_convex_for_each and bool((is_free <= was_free).all())

    def _convexity(self, x: Array | None) -> Convexity:
        if not isinstance(self.assembly, ConicAssembly):
            return convexity_of(self.problem, self._feasible_points(len(self.distinct.is_linear)))
        # All that went into cones is convex, and only the own squares can make up for the rest.
        rest, squares = self.assembly.split.smooth, self.assembly.split.own_squares
        if not len(rest.costs.nodes):
            return Convexity(True)
        rest = replace(rest, costs=rest.costs + squares, rows=rest.rows.take(rest.bounds.rows))
        return convexity_of(
            rest, [] if x is None else [x[self.problem.graph.places[rest.graph.variables]]]
        )

    def require_convex(self) -> None:
        """Refuse a model with a `fault`."""
        if self.fault:
            raise ValueError(f"{self.fault}. Pass check=False to look for an equilibrium anyway.")

    def fault_at(self, x: Array) -> str:
        """Where a conic game is not convex at `x`, if anywhere."""
        with np.errstate(all="ignore"):
            return self._worded(self._convexity(x))

    def _worded(self, convexity: Convexity) -> str:
        if not convexity.fault:
            return ""
        player, row = self.problem.players[convexity.fault[0]], convexity.fault[1]
        part = f"objective {shown(player.objective)}"
        part = f"constraint {self.problem.row_name(row)}" if row >= 0 else part
        doubt = ", or cannot be shown to be" * self.is_conic
        return f"{player.name}: the {part} is not convex in its own variables{doubt}"

    def _feasible_points(self, n_written: int) -> Iterator[Array]:
        """Points that meet the rows as written, but for equalities that are not ordinary."""
        game, rows = self.game, self.assembly.row
        counts = (rows < n_written) & ~self.problem.rows.is_equality[rows]
        start = game.default_start()
        inside = islice(inside_rows(game.constraints, start), _POINTS_TRIED)
        for point in chain([start] * (not len(game.b_eq)), inside):
            x = self.lifted(point[self.decisions])
            linear = game.constraints.at(x)
            is_met = (linear.rows @ x <= linear.limits)[counts].all()
            if is_met and (game.project(x) == x).all() and game.is_defined_at(x):
                yield x

    def lifted(self, decisions: Array) -> Array:
        """The game's `x`, in which each added variable has the value that it stands for."""
        if self.problem.lift is None:
            return decisions
        tape = self.distinct.tape
        inputs = (self.distinct.graph.expansion @ decisions)[tape.source[tape.inputs]]
        return self.problem.lift.point(decisions, tape.at(inputs))

    def owned(self, x: Array) -> Array:
        """The value of each owned entry at the game's `x`, in the order of `Ownership`."""
        return np.asarray(x[self.problem.graph.places[1 : 1 + len(self.origin)]] + self.origin)

    def values_at(self, x: Array) -> dict[Any, Array]:
        """Each CVXPY variable with its value at the game's `x`, within its bounds."""
        places = self.distinct.graph.places[1 : 1 + len(self.origin)]
        owned = np.clip(self.owned(x), self._bounds.lower[places], self._bounds.upper[places])
        return {
            each: owned[self.ownership.nodes_of(each) - 1].reshape(each.shape)
            for each in self.ownership.variables.values()
        }

    def places(self, variable: Any) -> Array:
        """Where a variable's entries lie in `x`."""
        nodes = self.ownership.nodes_of(variable)
        return np.asarray(self.problem.graph.places[nodes].reshape(variable.shape))

    def multipliers_of(self, duals: Array) -> Array:
        """The game's, from the constraints' dual values. A row that was added gets none."""
        counted = np.flatnonzero(self.copies.share[: len(duals)])
        prices = np.zeros(len(self.problem.is_linear))
        rows = self.copies.row[counted]
        prices[rows] = duals[counted] / self.copies.share[counted] * self._row_weights[rows]
        assert isinstance(self.assembly, Assembly)
        return np.asarray(
            np.maximum(self.assembly.sign * prices[self.assembly.row], self.game.multiplier_floor)
        )

    def write(self, x: Array, multipliers: Array) -> None:
        """Set each `.value` and `.dual_value`."""
        x = self.game.project(x)
        for variable, value in self.values_at(x).items():
            variable.save_value(value)
        prices = self.assembly.row_multipliers(x, multipliers)[: len(self._row_weights)]
        shares = self.copies.share / np.append(self._row_weights, 1.0)[self.copies.row]
        duals = np.append(prices, 0.0)[self.copies.row] * shares + 0.0
        ends = np.cumsum([0, *self.sizes])
        for k, constraint in enumerate(self.constraints):
            entries = slice(ends[k], ends[k + 1])
            if is_cone(constraint):
                self._write_cones(
                    constraint, self.copies.row[entries], shares[entries], multipliers
                )
            else:
                constraint.save_dual_value(duals[entries].reshape(constraint.shape))

    def _write_cones(self, constraint: Any, rows: Array, shares: Array, multipliers: Array) -> None:
        assert isinstance(self.assembly, ConicAssembly)
        split = expression_of(constraint).split
        found = np.zeros((len(rows), split.cones.sizes[0]))
        for k in np.flatnonzero(shares):
            found[k] = shares[k] * self.assembly.cone_multipliers(rows[k], multipliers)
        parts = np.split(
            found.ravel() @ split.matrix, np.cumsum([each.size for each in constraint.args])
        )
        for dual, part in zip(constraint.dual_variables, parts, strict=False):
            dual.save_value(part.reshape(dual.shape))


def _is_shared(problem: Problem, copies: Copies, constraints: list[Any]) -> Array:
    """For each row as written, whether several players list it or its copies.

    Such a row states the common price, even if only one of them has a variable in it.
    """
    listers: dict[int, set[int]] = {id(each): set() for each in constraints}
    for number, player in enumerate(problem.players):
        for each in player.constraints:
            listers[id(each)].add(number)
    sizes = [expression_of(each).size for each in constraints]
    rows = copies.row[: sum(sizes)]
    first = np.full(len(problem.rows.forms) + 1, problem.n_players)
    last = np.zeros(len(first), int)
    np.minimum.at(first, rows, np.array(list(map(min, listers.values())), int).repeat(sizes))
    np.maximum.at(last, rows, np.array(list(map(max, listers.values())), int).repeat(sizes))
    return np.asarray((first < last)[copies.row])

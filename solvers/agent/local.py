"""A process's own model: its players, the agreed shared constraints, and the stand-in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from solvers.agent.declaration import Agreement, Curved
from solvers.agent.shared import SharedConstraints, with_variables
from solvers.arrays import Array, Sparse, as_csr
from solvers.compiler.analysis.dependence import Dependence
from solvers.compiler.chain import Compiled
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem
from solvers.compiler.read.ownership import Ownership
from solvers.compiler.read.reading import Reading, read
from solvers.compiler.read.totals import Total, Totals
from solvers.compiler.reductions.centring import Centre, over_x
from solvers.written.expressions.evaluation import Evaluation, dense, parts_of
from solvers.written.expressions.player import Player


class DisagreementError(ValueError):
    """A mistake whose message holds only what is public, so that every process may be told it."""


class LocalModel:
    """`A @ totals <= b` are the agreed rows, with equality where `is_equality`.

    A shared constraint that is not linear becomes a local one of its holder, on new variables.
    Agreed rows tie those to the totals, and pass the constraint's price on to all players.
    """

    def __init__(
        self,
        players: list[Player],
        totals: dict[str, Total],
        shared: SharedConstraints,
        agreement: Agreement,
        rank: int,
    ) -> None:
        import cvxpy as cp

        self.agreement, self.rank, self.shared = agreement, rank, shared
        self.players = [
            p._replace(variables=[*p.variables], constraints=[*p.constraints]) for p in players
        ]
        self._named = {
            name: totals.get(name) or Total(name, shape) for name, shape in agreement.shapes.items()
        }
        self.totals = list(self._named.values())
        self.held: dict[str, tuple[Any, float]] = {}  # by key, the local constraint and its weight
        tied = [self._copies(curved) for curved in agreement.curved]
        self.totals = self.totals or [Total("nothing", ())]  # The stand-in needs a variable.
        for total in self.totals:
            total.settle()
        self._set_rows(tied)
        self.totals_origin = np.zeros(self.size)

        one, rests = cp.Variable(bounds=[1, 1], name="one"), [total.rest for total in self.totals]
        has_constants = self._has_constants()
        (self.players[0].variables if has_constants else rests).append(one)
        self._declared = Totals(self.totals, one)
        entries = cp.hstack([cp.vec(total.expression, order="C") for total in self.totals])
        self.agreed = []
        # The inequalities, the equalities, and then each curved constraint's copies.
        kinds = np.append(self.is_equality[: len(agreement.table)] - 2, self._curved_of_row)
        for kind in np.unique(kinds):
            level, limit = self.A[kinds == kind] @ entries, self.b[kinds == kind]
            self.agreed.append(level <= limit if kind == -2 else level == limit)
            # A linear row binds whoever wrote it. The copies' rows bind who wrote their constraint.
            for each in shared.curved.get(agreement.curved[kind].key, []) if kind >= 0 else ():
                for k in shared.listers[id(each)]:
                    self.players[k].constraints.append(self.agreed[-1])
        # It is 1 or -1 where no process's part can be positive, or negative.
        self._signs = cp.Parameter(self.size, value=np.zeros(self.size))
        rest = cp.hstack([cp.vec(total.rest, order="C") for total in self.totals])
        limits = [*self.agreed, cp.multiply(self._signs, rest) <= 0]
        self.players.append(Player(rests, cp.Minimize(0), limits, "the other processes", 1.0))
        self.ownership = Ownership()
        names = [player.name for player in self.players]
        for player in self.players:
            self.ownership.claim(player.variables, names)
        self._one = int(self.ownership.nodes_of(one)[0])

    @property
    def limits(self) -> Array:
        """`b`, for totals that are counted from `totals_origin`."""
        return np.asarray(self.b - self.A @ self.totals_origin)

    def with_stand_in(
        self, centre: Centre, solved: Compiled, x: Array, add_up: Callable[[Array], Array]
    ) -> Centre:
        """A centre of the own variables, completed by the others' parts of the totals.

        Their origin is that of the others' variables, which `add_up` finds by a sum.
        """
        point, step, origin = solved.owned(x), centre.step.copy(), centre.origin.copy()
        rests = np.concatenate([self.ownership.nodes_of(total.rest) - 1 for total in self.totals])
        step[rests] = step[self._one - 1] = np.inf
        origin[rests], origin[self._one - 1] = 0.0, 1.0
        graph = solved.written.graph
        own = graph.expansion[graph.totals] @ over_x(solved.written, origin)
        self.totals_origin = add_up(own)
        origin[rests] = self.totals_origin - own
        return Centre(point, step, origin)

    @property
    def shared_ids(self) -> set[int]:
        """Python's `id` of each constraint whose dual value is the common price."""
        return {*self.shared.listers, *map(id, self.agreed)}

    @property
    def size(self) -> int:
        """The number of entries of all totals."""
        return sum(total.rest.size for total in self.totals)

    def _copies(self, curved: Curved) -> Array:
        """Adds a copy of each total in the constraint, for its holder. Gives their entries."""
        import cvxpy as cp

        written = self.shared.curved.get(curved.key, [])
        for player in (self.players[k] for each in written for k in self.shared.listers[id(each)]):
            player.constraints[:] = [
                c for c in player.constraints if all(c is not w for w in written)
            ]
        variables = {}
        for name in curved.totals:
            self.totals.append(copy := Total(f"a copy of {name}", self.agreement.shapes[name]))
            if curved.holder == self.rank:
                copy.parts.append(cp.Variable(copy.shape, name=name))
                variables[id(self._named[name].expression)] = copy.parts[0]
        if variables:
            holder = self.players[self.shared.listers[id(written[0])][0]]
            holder.variables.extend(variables.values())
            holder.constraints.append(with_variables(self.shared.on_totals[curved.key], variables))
            self.held[curved.key] = holder.constraints[-1], holder.weight
        return np.concatenate([self.agreement.entries[name] for name in curved.totals])

    def _set_rows(self, tied: list[Array]) -> None:
        table, copied = self.agreement.table, np.concatenate([np.zeros(0, int), *tied])
        eye, width = sparse.eye_array(self.size, format="csr"), table.shape[1] - 2
        written = sparse.csr_array(np.pad(table[:, :width], ((0, 0), (0, self.size - width))))
        self.A = as_csr(sparse.vstack([written, eye[copied] - eye[width + np.arange(len(copied))]]))
        self.b = np.append(0.0 - table[:, -2], 0.0 * copied)
        self.is_equality = np.append(table[:, -1] > 0, copied >= 0)
        self._curved_of_row = np.arange(len(tied)).repeat(list(map(len, tied)))

    def _has_constants(self) -> bool:
        import cvxpy as cp

        if any(
            isinstance(node, cp.Parameter) for node in parts_of(t.expression for t in self.totals)
        ):
            return True
        evaluation = Evaluation()
        places = [evaluation.add(total.expression) for total in self.totals]
        variables = (evaluation.nodes[k] for k in evaluation.variables)
        values = evaluation.at({each.id: np.zeros(each.shape) for each in variables})
        return any(dense(values[k]).any() for k in places)

    def read(self, is_conic: bool) -> Reading:
        """With nothing known of the others' parts."""
        self._signs.value = np.zeros(self.size)
        reading = read(self.players, self.ownership, is_conic, self._declared)
        self._require_agreement(reading.problem)
        return reading

    def _require_agreement(self, problem: Problem) -> None:
        """Refuse a process that adds to another's shared constraint, and lists a different one."""
        agreement, graph, n_rows = self.agreement, problem.graph, len(self.agreement.table)
        is_own = (problem.owner < problem.n_players - 1) & (graph.variables != self._one)
        moves = abs(self.A @ graph.expansion[graph.totals]) @ is_own > 0
        is_moved = np.append(moves[:n_rows], np.bincount(self._curved_of_row, moves[n_rows:]) > 0)
        own, entries = agreement.lists[self.rank], agreement.involved
        for k in np.flatnonzero(is_moved.astype(bool) & ~own).tolist():
            rank, text = agreement.origin(k)
            for other in np.flatnonzero(
                own & ~agreement.lists[rank] & (entries @ entries[k])
            ).tolist():
                raise DisagreementError(
                    f"the shared constraints differ: {agreement.who(rank)} lists {text}, and "
                    f"{agreement.who(self.rank)} lists {agreement.origin(other)[1]} instead. "
                    f"{agreement.difference(k, other)}"
                )

    def own_signs(self, problem: Problem) -> Array:
        """For each entry of the totals, whether the own part may be negative, and positive."""
        parts = problem.graph.expansion[problem.graph.totals]
        is_own = problem.owner < problem.n_players - 1
        below, above = is_own & (problem.bounds.lower < 0), is_own & (problem.bounds.upper > 0)
        up, down = 1.0 * (parts > 0), 1.0 * (parts < 0)
        return np.array([up @ below + down @ above, up @ above + down @ below]) > 0

    def with_signs(self, reading: Reading, signs: Array) -> Reading:
        """With the bounds that all processes' `own_signs` put on the others' parts."""
        self._signs.value = weights = 1.0 * (signs[0] & ~signs[1]) - ~signs[0]
        problem, rests = reading.problem, [self.ownership.nodes_of(t.rest) for t in self.totals]
        rows, limit = problem.rows, self.players[-1].constraints[-1]
        number = next(k for k, origin in enumerate(problem.origins) if origin is limit)
        index = np.arange(len(rows.forms))
        index[rows.origin == number] = len(index) + np.arange(self.size)
        added = Forms.of(np.concatenate(rests)).scaled(weights)
        rows = rows._replace(forms=Forms.stacked([rows.forms, added]).take(index))
        return reading._replace(problem=replace(problem, rows=rows))

    def agreed_rows(self, compiled: Compiled) -> tuple[Array, Array]:
        """For each agreed row, the number of the game's multiplier, and its ratio to the price."""
        firsts = dict(
            zip(map(id, compiled.constraints), np.cumsum([0, *compiled.sizes]), strict=False)
        )
        written = np.concatenate(
            [np.zeros(0, int), *(firsts[id(c)] + np.arange(c.size) for c in self.agreed)]
        )
        numbers = np.zeros(len(compiled.problem.is_linear), int)
        numbers[compiled.assembly.row] = np.arange(len(compiled.assembly.row))
        return numbers[compiled.copies.row[written]], compiled.copies.scale[written]

    def rest_places(self, compiled: Compiled) -> Array:
        """Where the others' part of each entry of the totals lies in the game's `x`."""
        return np.concatenate([compiled.places(total.rest).ravel() for total in self.totals])


def own_parts(compiled: Compiled) -> Sparse:
    """The matrix that gives the process's parts of the totals, from its players' variables."""
    graph, game = compiled.problem.graph, compiled.game
    return as_csr(graph.expansion[graph.totals][:, : game.n_variables - game.dims[-1]])


def needs_signs(problem: Problem) -> bool:
    """Whether convexity or a domain may hang on the totals' signs: not in a quadratic problem."""
    if not np.isin(
        problem.graph.op, (Op.ONE, Op.VARIABLE, Op.SUM, Op.PRODUCT, Op.POWER, Op.GIVEN)
    ).all():
        return True
    return bool(Dependence(problem, problem.tape, problem.movers).degree.max() > 2)

"""The graph of all players' problems at the point that is judged."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array, ranges
from solvers.kept import kept
from solvers.written.checks.final.graph import Edges, EntryBuilder, Kind, Sweeps
from solvers.written.checks.final.slopes import Argument, Slopes
from solvers.written.checks.final.smooth import Smooth
from solvers.written.expressions.cones import is_cone
from solvers.written.expressions.evaluation import dense
from solvers.written.expressions.problems import Problems, ProblemValues

NOBODY = -1
SEVERAL = -2
# Rounding may change a value by this share of all the terms that went into it.
ROUNDING = 1e-14
# No slope counts as steeper than this, so that its square is finite.
_STEEPEST = 1e60


class _EdgeOrder(NamedTuple):
    """The `entries`, each after its tails; and the index that sorts the edges by those heads."""

    entries: Array
    first_edge: Array
    n_edges: Array
    by_head: Array

    @classmethod
    def of(cls, edges: Edges, count: int) -> _EdgeOrder:
        from solvers.written.checks.final.kernels import topological_order

        by_head = edges.head.argsort(kind="stable")
        n_edges = np.bincount(edges.head, minlength=count)
        starts = np.append(0, n_edges.cumsum())
        order = topological_order(starts, edges.tail.take(by_head))
        lengths = n_edges.take(order)
        first_edge = np.empty(count, int)
        first_edge[order] = lengths.cumsum() - lengths
        return cls(order, first_edge, n_edges, by_head[ranges(starts.take(order), lengths)])


class Derivatives:
    """The arrays have one number for each entry of the graph, unless they say otherwise.

    Attributes:
        of_node: the entries of each node of `problems.evaluation`; None for a constant.
        costs: the entry of each player's objective.
        rows: the entry of each of `point.excess`.
        variable: for an entry of a variable, that variable's node; else -1.
        owner: the player of an entry of a variable. It is `n_players` for another process.
        mover: the one player who can move an entry, or `NOBODY`, or `SEVERAL`.
        constant: the magnitude of the constant terms that went into an entry.
        rounding: how far rounding may have moved an entry's value.
        order: the entries, each after those that it depends on.
        edges: in that order of their heads. Those of a head begin at `first_edge`.
    """

    def __init__(self, problems: Problems, point: ProblemValues) -> None:
        self.problems = problems
        self.n_players = len(problems.players)
        build = EntryBuilder()
        slopes = Slopes(build)
        self.of_node = _entries_of_nodes(problems, point, slopes)
        self.costs = np.concatenate([self._entries(k).ravel() for k in problems.objectives])
        self.rows = self._add_rows(build, point)
        self.functions = list(slopes.functions)
        self.others = slopes.others
        self.value = build.values()
        self._set_owners()

        self._set_edges(build.edges())
        self._choose_pieces()
        self._price_cones()
        self._set_movers()
        self._set_rounding(build.constants())

    def _set_edges(self, edges: Edges) -> None:
        count = len(self.value)
        key = [np.array(count), edges.head, edges.tail]
        found = kept("order of the edges", lambda: key, lambda: _EdgeOrder.of(edges, count))
        self.order, self.first_edge, self.n_edges, of_edges = found
        self.edges = edges.take(of_edges)
        self.sweeps = Sweeps(self.edges)

    def _set_rounding(self, constant: Array) -> None:
        """Find how far rounding may have moved each entry, and the size of the constants in it."""
        terms = np.where(np.isfinite(self.value), np.abs(self.value), 0.0)
        terms += constant
        terms *= ROUNDING
        self.rounding = self.sweeps.forward(terms.copy(), self.edges.width)
        if self.keep_inside(self.edges, self.value, self.rounding):
            self.rounding = self.sweeps.forward(terms, self.edges.width)
        constant[constant < ROUNDING] = 0.0  # as 0.1 + 0.2 - 0.3 is meant to be
        self.constant = self.sweeps.forward(constant, self.edges.width)

    def _entries(self, place: int) -> Array:
        entries = self.of_node[place]
        return (
            np.zeros(self.problems.evaluation.nodes[place].shape, int)
            if entries is None
            else entries
        )

    def _add_rows(self, build: EntryBuilder, point: ProblemValues) -> Array:
        """Return an entry for each of `point.excess`.

        The difference of a constraint's two sides has them already, if no other row has taken it.
        """
        problems = self.problems
        taken = set()
        is_reused = []
        for number, limit in enumerate(problems.limits):
            is_difference = type(problems.evaluation.nodes[limit.place]).__name__ == "AddExpression"
            is_own = self.of_node[limit.place] is not None and limit.place not in taken
            is_listed = number < problems.n_listed
            is_reused.append(is_listed and is_difference and is_own and limit.sign > 0)
            taken.add(limit.place)
        parts = (self._entries(each.place).ravel() for each in problems.limits)
        rows = np.concatenate([np.zeros(0, int), *parts])
        has_value = build.values()[rows] == point.excess
        new = np.flatnonzero(
            ~(np.array(is_reused, bool).repeat(np.diff(problems.starts)) & has_value)
        )
        added = build.entries(point.excess[new])
        build.connect(added, rows[new], problems.signs[new])
        build.add_constant(added, problems.offsets[new])
        rows[new] = added
        return rows

    def _set_owners(self) -> None:
        self.variable = np.full(len(self.value), -1)
        for place in self.problems.evaluation.variables:
            self.variable[self._entries(place)] = place
        self.owner = np.where(self.variable >= 0, self.n_players, NOBODY)
        for (_, players), places in zip(self.problems.groups, self.problems.owned, strict=True):
            for place in places:
                rows = self._entries(place).reshape(len(players), -1)
                self.owner[rows] = np.arange(players.start, players.stop)[:, None]

    def _set_movers(self) -> None:
        from solvers.written.checks.final.kernels import spread_movers

        edges = self.edges
        self.mover = np.where(self.owner < self.n_players, self.owner, NOBODY)
        self.mover_bits = spread_movers(
            self.mover, edges.head, edges.tail, edges.kind != Kind.GIVEN
        )

    def may_move(self, entries: Array, players: Array) -> Array:
        """Return whether each player may move its entry.

        Players share bits, so only a no is sure.
        """
        from solvers.written.checks.final.kernels import BITS

        return np.asarray((self.mover_bits[entries] >> (players % BITS)) & 1 > 0)

    def gaps(self, edges: Edges) -> Array:
        """Return, for edges to the pieces of a largest or a smallest, how far each
        is from attaining it.
        """
        above = self.value[edges.head] - edges.detail * self.value[edges.tail]
        return np.asarray(np.where(edges.kind == Kind.LARGEST, above, -above))

    def _choose_pieces(self) -> None:
        """Give the slope to one piece that attains each value, which makes it a subgradient."""
        edges = self.edges
        pieces = np.flatnonzero((edges.kind == Kind.LARGEST) | (edges.kind == Kind.SMALLEST))
        attained = pieces[self.gaps(edges.take(pieces)) <= 0]
        chosen = attained[np.diff(edges.head[attained], prepend=-1) != 0]
        edges.slope[chosen] = edges.detail[chosen]
        for column in (edges.slope, edges.width):
            np.clip(column, -_STEEPEST, _STEEPEST, out=column)

    def cones(self, limits: range) -> Iterator[tuple[int, Any]]:
        """Yield the number and the `cone_excess` atom of those limits that are cones."""
        for number in limits:
            node = self.problems.evaluation.nodes[self.problems.limits[number].place]
            if type(node).__name__ == "cone_excess":
                yield number, node

    def _price_cones(self) -> None:
        """Give each listed cone the slopes of what its dual values charge."""
        for number, _ in self.cones(range(self.problems.n_listed)):
            limit = self.problems.limits[number]
            duals = np.nan_to_num(dual_entries(limit.source))
            for head in self._entries(limit.place).ravel():
                edges = self.edges_of(head)
                self.edges.slope[edges] = -duals[self.edges.detail[edges]]

    def edges_of(self, head: int) -> slice:
        """Return where the edges of one entry lie."""
        return slice(self.first_edge[head], self.first_edge[head] + self.n_edges[head])

    def smooth(self, edges: Edges) -> Iterator[tuple[Smooth, Array]]:
        """Yield each smooth function, with the numbers of its edges among these."""
        chosen = np.flatnonzero(edges.kind == Kind.SMOOTH)
        for number, function in enumerate(self.functions):
            yield function, chosen[edges.detail[chosen] == number]

    def keep_inside(self, edges: Edges, value: Array, margin: Array) -> bool:
        """Take slopes that are infinite at zero a `margin` away from it. Says if any changed."""
        has_changed = False
        for function, chosen in self.smooth(edges):
            tail = edges.tail[chosen]
            slope = function.slope(function.inside(value[tail], margin[tail]))
            slope = np.clip(slope, -_STEEPEST, _STEEPEST)
            has_changed |= bool((slope != edges.slope[chosen]).any())
            edges.slope[chosen] = slope
            edges.width[chosen] = np.abs(slope)
        return has_changed


def dual_entries(constraint: Any) -> Array:
    """Return a constraint's dual values in row-major order, argument after argument for a cone."""
    sides = constraint.args if is_cone(constraint) else [constraint]
    parts = [
        np.full(side.size, np.nan) if dual.value is None else np.ravel(dual.value)
        for side, dual in zip(sides, constraint.dual_variables, strict=True)
    ]
    return np.concatenate(parts, dtype=float)


def _entries_of_nodes(
    problems: Problems, point: ProblemValues, slopes: Slopes
) -> list[Array | None]:
    evaluation = problems.evaluation
    arguments = [Argument(value, None) for value in point.nodes]
    for place in evaluation.variables:
        node = evaluation.nodes[place]
        entries = slopes.build.entries(point.nodes[place])
        if any(map(node.attributes.get, ("symmetric", "PSD", "NSD"))):
            entries = np.maximum(entries, entries.swapaxes(-1, -2))
        arguments[place] = Argument(point.nodes[place], entries)
    for place in evaluation.atoms:
        value = dense(point.nodes[place])
        given = [arguments[k] for k in evaluation.arguments[place]]
        arguments[place] = Argument(value, slopes.of(evaluation.nodes[place], given, value))
    return [each.entries for each in arguments]

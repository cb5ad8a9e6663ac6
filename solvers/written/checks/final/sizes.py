"""What counts as a whole error in a player's problem, from its own terms at the answer.

A variable's size is a length. It begins as the variable's magnitude, and shrinks to the distances
that its own problem has: to a limit, a kink, or the least of a square. Those do not change with
the origin. The size of a gradient follows from the lengths.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, numbered
from solvers.written.checks.final.derivatives import ROUNDING
from solvers.written.checks.final.graph import Kind, Take
from solvers.written.checks.final.smooth import Smooth
from solvers.written.checks.final.views import Views

# The share of its size by which anything may be off.
_ALLOWED = 3e-5
# A looser `tol` allows this multiple of it.
_ALLOWED_PER_TOLERANCE = 100.0
# Distances below this share of a magnitude, or this multiple of `tol`, may be the solver's error.
RESOLVED = 1e-8
_RESOLVED_PER_TOLERANCE = 10.0
# A limit that is this many magnitudes away says nothing of a variable's size.
_FAR = 100.0
# Curvature is also measured over this share of a size.
_SHORT = 1e-3
# Narrow bounds leave a variable at least this share of its longest distance.
_OF_LONGEST = 1e-3
# In the user's units, terms below this are taken for what is left of a zero.
_ZERO = 1e-7
# An entry counts as at least this share of its variable's largest.
_OF_LEVEL = 0.1
# A variable below this share of its magnitude is at zero.
_IDLE = 1e-3
# A kink or a limit is near if it lies within this many times the allowed error.
NEAR = 3.0
# Each gradient counts as at least this share of a typical one of its player.
_OF_TYPICAL = 0.1
# Terms that cancel in a gradient count with this share.
_OF_CANCELLED = 1e-2
# A kink at the answer counts with this share.
_OF_KINK = 1e-3
# Prices count as at most this many times the costs, or runaway ones would excuse any gradient.
MOST_PRICED = 1e3


class Accuracy(NamedTuple):
    """`allowed` is the largest error, as a share of a size.

    A distance below the share `resolved` of a magnitude may be the solver's error, and is no size.
    """

    allowed: float
    resolved: float

    @classmethod
    def after(cls, tol: float) -> Accuracy:
        """Return what can be asked of a run with this tolerance."""
        allowed = max(_ALLOWED, _ALLOWED_PER_TOLERANCE * tol)
        return cls(allowed, max(RESOLVED, _RESOLVED_PER_TOLERANCE * tol))


class _Breakpoints(NamedTuple):
    """Cells at which a player's problem has a limit or bends, and how far away that is."""

    cell: Array
    distance: Array
    group: Array
    is_row: Array
    scale: Array  # the magnitude that an atom such as `log` gives its argument
    is_square: Array
    is_length: Array  # The residual of an equality is none, and nor is a factor of a product.


class Sizes:
    """Finding them also keeps the slopes of `views` finite at the edges of domains.

    Attributes:
        reach: for each cell, how far it changes if its player's variables move by their sizes.
        force: the size of the gradient, for each of `views.decisions`.
        allowed_in_gradient: the error that each of those may have.
        cost: for each player, the cost of a typical variable at its size.
        is_kink: for each cell, whether it is a largest, smallest or norm that is near its kink.
        magnitude: for each of `views.decisions`, its size before any distance has cut that.
    """

    def __init__(self, views: Views, paid: Array, accuracy: Accuracy) -> None:
        self._views = views
        self.accuracy = accuracy
        self._paid = np.abs(paid)
        decisions = views.decisions
        node = views.graph.variable[views.entry[decisions]]
        self._variable = numbered(node * views.graph.n_players + views.player[decisions])
        # Only these edges have slopes that change.
        self._bent = np.flatnonzero(views.edges.kind != Kind.LINEAR)
        bent = views.edges.take(self._bent)
        self._products = np.flatnonzero(bent.kind == Kind.PRODUCT)
        self._factors = bent.detail[self._products]
        self._bent_edges = bent
        self._level = _largest_of_group(np.abs(views.value[decisions]), self._variable)

        distances = self._distances()
        foreign = self._foreign(distances.cell)
        least = self._least_magnitude(distances, foreign)
        self.magnitude = np.maximum(np.abs(views.value[decisions]), _OF_LEVEL * self._level) + least
        self._resize(self.magnitude)
        self._cut_to(self._longest(distances, foreign))
        self._cut_to(self._by_curvature(least))
        self._set_forces()

    def _longest(self, distances: _Breakpoints, foreign: Array) -> Array:
        """Return each variable's longest distance, since any one may happen to be short."""
        reach = self.reach[distances.cell]
        distance = _largest_of_group(distances.distance, distances.group)
        counts = (distance > self.accuracy.resolved * reach) & (distance < _FAR * reach)
        # A row such as x >= 0, or a square such as x ** 2, only repeats the magnitude.
        counts &= distances.is_length & ((foreign > 0) | ~(distances.is_row | distances.is_square))
        longest = self._longest_move(distances.cell[counts], distance[counts])
        longest = _largest_of_group(longest, self._variable)
        # A limit beyond a variable's bounds cannot be reached.
        longest = np.clip(self._between_bounds(), _OF_LONGEST * longest, longest)
        # Near zero there is no origin to allow for, and all distances may be errors.
        return np.where((longest > 0) & (self._level > _IDLE * self.magnitude), longest, np.inf)

    def _between_bounds(self) -> Array:
        """Return each variable's widest range between inequalities that hold one entry and no
        other.
        """
        views = self._views
        graph = views.graph
        rows = views.entry[views.rows]
        is_variable = 1.0 * (graph.variable >= 0)
        count = graph.sweeps.forward(is_variable.copy(), np.ones(len(graph.edges.head)))[rows]
        slope = graph.sweeps.forward(is_variable, graph.edges.slope)[rows]
        is_bound = (count == 1) & ~graph.problems.is_equality[views.row_number]
        room = np.abs(views.value[views.rows])
        above, below = (
            self._shortest_move(views.rows[chosen], room[chosen])
            for chosen in (is_bound & (slope > 0), is_bound & (slope < 0))
        )
        width = np.where(above + below > 0, above + below, np.inf)
        return _largest_of_group(width, self._variable)

    def _by_curvature(self, least: Array) -> Array:
        """Return the move over which each variable's gradient changes by all of its terms."""
        decisions = self._views.decisions
        terms = self._terms()
        # Over a long move the slope of `log` or `1 / x` levels off, and hides how soon it bends.
        changes = np.maximum(self._own_slope_changes(1.0), self._own_slope_changes(_SHORT) / _SHORT)
        curvature = self._from_slope_changes(terms, changes)
        length = np.where(curvature > 0, terms[decisions] / curvature, 0.0) * self.reach[decisions]
        length = _largest_of_group(length, self._variable)
        is_resolved = length > self.accuracy.resolved * (self._level + np.minimum(least, 1.0))
        return np.where((curvature > 0) & is_resolved, length, np.inf)

    def _cut_to(self, lengths: Array) -> None:
        sizes = self.reach[self._views.decisions]
        if (lengths < sizes).any():
            self._resize(np.minimum(sizes, lengths))

    @cached_property
    def allowed_in_rows(self) -> Array:
        """Return the error that each of `views.rows` may have.

        A player who cannot move one has no say.
        """
        views = self._views
        reach = self.reach[views.rows]
        allowed = self.accuracy.allowed * reach + views.graph.rounding[views.entry[views.rows]]
        return np.where(reach > 0, allowed, np.inf)

    @cached_property
    def has_room(self) -> Array:
        """Return whether each of `views.rows` is slack by more than the error that it may have."""
        views = self._views
        return np.asarray(-views.value[views.rows] > self.allowed_in_rows)

    def _resize(self, sizes: Array) -> None:
        views = self._views
        self.reach = self._reach(sizes)
        if views.graph.keep_inside(views.edges, views.value, self.accuracy.allowed * self.reach):
            self.reach = self._reach(sizes)

    def _reach(self, sizes: Array) -> Array:
        """Return how far errors of these sizes in the variables move each cell.

        Errors in separate variables are taken to add up as independent ones do.
        """
        views = self._views
        squares = views.at(views.decisions, sizes**2)
        views.sweeps.forward(squares, views.edges.width, Take.SQUARE)
        return np.sqrt(squares, out=squares)

    def _distances(self) -> _Breakpoints:
        views = self._views
        graph = self._views.graph
        edges = self._bent_edges.take(np.flatnonzero(self._bent_edges.width > 0))
        distance = np.abs(views.value[edges.tail])
        scale = np.where(edges.kind == Kind.OTHER, distance, 0.0)
        is_square = np.zeros(len(distance), bool)
        for function, chosen in graph.smooth(edges):
            scale[chosen] = function.scale(views.value[edges.tail[chosen]])
            is_square[chosen] = function == Smooth("power", 2.0)
            distance[chosen] = function.length(views.value[edges.tail[chosen]])
        is_piece = (edges.kind == Kind.LARGEST) | (edges.kind == Kind.SMALLEST)
        in_graph = edges._replace(head=views.entry[edges.head], tail=views.entry[edges.tail])
        distance = np.where(is_piece, graph.gaps(in_graph), distance)

        cell = np.append(views.rows, edges.tail)
        distance = np.append(np.abs(views.value[views.rows]), distance)
        group = np.append(views.row_limit, len(graph.problems.limits) + edges.group)
        is_row = np.arange(len(cell)) < len(views.rows)
        scale = np.append(np.zeros(len(views.rows)), np.where(scale > _ZERO, scale, 0.0))
        is_square = np.append(np.zeros(len(views.rows), bool), is_square)
        is_equality = graph.problems.is_equality[views.row_number]
        is_length = np.append(~is_equality, edges.kind != Kind.PRODUCT)
        group = numbered(group * graph.n_players + views.player[cell])
        columns = cell, distance, group, is_row, scale, is_square, is_length
        if np.isfinite(distance).all():
            return _Breakpoints(*columns)
        finite = np.flatnonzero(np.isfinite(distance))
        return _Breakpoints(*(column[finite] for column in columns))

    def _foreign(self, cells: Array) -> Array:
        """Return the magnitude of the constants and of the other players' terms in these cells."""
        views = self._views
        graph = self._views.graph
        entries = views.entry[cells]
        magnitudes = np.where(graph.variable >= 0, np.abs(graph.value), 0.0)
        own = views.sweeps.forward(magnitudes[views.entry], views.edges.width)[cells]
        everyone = graph.sweeps.forward(magnitudes, graph.edges.width)[entries]
        others = everyone - own
        is_real = others > np.maximum(_ZERO, 1e3 * ROUNDING * everyone)
        return np.asarray(graph.constant[entries] + np.where(is_real, others, 0.0))

    def _least_magnitude(self, distances: _Breakpoints, foreign: Array) -> Array:
        """Return what a variable counts as even at zero: the least that it stands beside.

        A limit with room may stand for none, as 1e20 does, so it can only lower that. A variable
        that stands beside nothing counts as 1, in the user's units or in those of its atoms.
        """
        has_room = distances.is_row & (distances.distance > foreign / 2)
        foreign = _largest_of_group(
            np.where(distances.scale > 0, distances.scale, foreign), distances.group
        )
        beside, room = (
            self._shortest_move(distances.cell[chosen], foreign[chosen])
            for chosen in ((foreign > 0) & ~has_room, (foreign > 0) & has_room)
        )
        unit = np.minimum(self._shortest_move(distances.cell, np.ones(len(foreign))), 1.0)
        return np.minimum(np.where(np.isfinite(beside), beside, self._level + unit), room)

    def _longest_move(self, cells: Array, distances: Array) -> Array:
        """Return, for each decision, the longest move that takes one of the cells
        its distance, or zero.
        """
        views = self._views
        width = self._views.edges.width
        start = np.zeros(len(views))
        np.maximum.at(start, cells, distances)
        factor = np.divide(1, width, out=np.zeros(len(width)), where=width > 0)
        return np.asarray(views.sweeps.backward(start, factor, largest=True)[views.decisions])

    def _shortest_move(self, cells: Array, distances: Array) -> Array:
        """Return each decision's shortest such move, which is infinite if it is in no cell."""
        views = self._views
        if not len(cells):
            return np.full(len(views.decisions), np.inf)
        start = np.zeros(len(views))
        np.maximum.at(start, cells, 1 / distances)
        inverse = views.sweeps.backward(start, views.edges.width, largest=True)
        return np.asarray(1 / inverse[views.decisions])

    def _terms(self) -> Array:
        """Return, for each cell, the magnitudes of the terms in the Lagrangian's
        slope by it, added.
        """
        views = self._views
        weights = views.at(views.rows, self._paid)
        weights[views.costs] += 1.0
        return views.sweeps.backward(weights, views.edges.slope, Take.MAGNITUDE)

    def _slope_changes(self, of_tail: Array, of_factor: Array) -> Array:
        """Return how much the slope of each bent edge changes if its tail changes by that much.

        `of_factor` has the change of the other factor, for each edge of a product.
        """
        views = self._views
        edges = self._bent_edges
        change = np.zeros(len(edges.head))
        change[self._products] = of_factor
        for function, chosen in views.graph.smooth(edges):
            tail = edges.tail[chosen]
            inside = function.inside(views.value[tail], self.accuracy.allowed * self.reach[tail])
            change[chosen] = function.change(inside, of_tail[chosen])
        norms = np.flatnonzero(edges.kind == Kind.NORM)
        length = views.value[edges.head[norms]]
        is_smooth = length > NEAR * self.accuracy.allowed * self.reach[edges.head[norms]]
        change[norms] = np.where(is_smooth, of_tail[norms] / length, 0.0)
        # Any other atom is taken to bend as a power does. Else an entry whose slope is nearly zero,
        # as off the diagonal of a matrix, would have a size that is only the solver's error.
        others = np.flatnonzero((edges.kind == Kind.OTHER) & (edges.slope != 0))
        tail = edges.tail[others]
        group = numbered(edges.group[others])
        steepest = _largest_of_group(np.abs(edges.slope[others]), group)
        extent = _largest_of_group(np.abs(views.value[tail]) + self.reach[tail], group)
        change[others] = steepest * of_tail[others] / np.where(extent > 0, extent, np.inf)
        return change

    def _own_slope_changes(self, share: float) -> Array:
        """Return the change of each bent edge's slope, if its player's variables move by this share
        of their sizes.
        """
        cells = self._views.factor_cells
        of_factor = np.where(cells >= 0, self.reach[cells], 0.0)
        return self._slope_changes(
            share * self.reach.take(self._bent_edges.tail), share * of_factor
        )

    def _from_slope_changes(self, terms: Array, changes: Array) -> Array:
        """Return the change in each decision's gradient that these changes of the
        slopes can make.
        """
        views = self._views
        bent = self._bent_edges
        start = np.zeros(len(views))
        np.add.at(start, bent.tail, terms.take(bent.head) * changes)
        views.sweeps.backward(start, views.edges.slope, Take.MAGNITUDE)
        return np.asarray(start[views.decisions])

    def _kinks(self) -> Array:
        views = self._views
        graph = self._views.graph
        is_piece = (graph.edges.kind == Kind.LARGEST) | (graph.edges.kind == Kind.SMALLEST)
        unchosen = graph.edges.take(np.flatnonzero(is_piece & (graph.edges.slope == 0)))
        distance = np.full(len(graph.value), np.inf)
        np.minimum.at(distance, unchosen.head, graph.gaps(unchosen))
        norms = graph.edges.head[graph.edges.kind == Kind.NORM]
        distance[norms] = graph.value[norms]
        cells = self._bent_edges.head
        reach = self.reach[cells]
        is_near = distance[views.entry[cells]] <= NEAR * self.accuracy.allowed * reach
        is_kink = np.zeros(len(views), bool)
        is_kink[cells] = is_near & (reach > 0)
        return is_kink

    def _set_forces(self) -> None:
        views = self._views
        graph = self._views.graph
        decisions = self._views.decisions
        size = self.reach[decisions]
        player = views.player[decisions]
        self.is_kink = self._kinks()
        # The slopes at a kink are found later, and a steep penalty must not excuse other terms.
        slope = views.edges.slope.copy()
        slope[self._bent[self.is_kink[self._bent_edges.head]]] = 0.0
        net = views.sweeps.backward(views.at(views.costs, 1.0), slope)[decisions]
        terms = views.sweeps.backward(views.at(views.costs, 1.0), slope, Take.MAGNITUDE)
        of_cost = terms[decisions]
        # The price of a limit with room is the solver's error, and must not pass for a typical one.
        paid = views.at(views.rows, np.where(self.has_room, 0.0, self._paid))
        terms += views.sweeps.backward(paid, slope, Take.MAGNITUDE)
        of_prices = paid[decisions]
        curvature = self._from_slope_changes(terms, self._own_slope_changes(1.0))

        if not (curvature > 0).all():
            curvature = np.where(curvature > 0, curvature, self._by_others(terms))
        force = curvature + np.abs(net)
        force += _OF_CANCELLED * of_cost * size / self.magnitude

        kinks = np.flatnonzero(self.is_kink)
        worth = terms[kinks] * self.reach[kinks]
        at_kinks = np.bincount(views.player[kinks], worth, graph.n_players) / np.bincount(player)
        cost = np.maximum(_median_by_player(force * size, player), _OF_KINK * at_kinks)
        # A player with no cost has nothing to judge its prices against, but others' costs.
        cost = np.where(cost > 0, cost, cost[cost > 0].min(initial=np.inf) if cost.any() else 1.0)
        force += np.minimum(of_prices, MOST_PRICED * cost[player] / size)
        self.cost = np.maximum(cost, _median_by_player(force * size, player))
        self.force = force + _OF_TYPICAL * self.cost[player] / size

        # A slope may change steeply within the allowed error, or within rounding.
        allowed = self.accuracy.allowed
        tails = views.entry[self._bent_edges.tail]
        rounded = self._slope_changes(graph.rounding[tails], graph.rounding[self._factors])
        doubt = self._from_slope_changes(terms, rounded + self._own_slope_changes(allowed))
        self.allowed_in_gradient = allowed * self.force + doubt + ROUNDING * terms[decisions]

    def _by_others(self, terms: Array) -> Array:
        """Return how each gradient changes with all decisions.

        A linear cost turns on the others'.
        """
        views = self._views
        graph = self._views.graph
        sizes = np.where(graph.variable >= 0, 1 + np.abs(graph.value), 0.0)
        sizes[views.entry[views.decisions]] = self.reach[views.decisions]
        everyone = np.sqrt(graph.sweeps.forward(sizes**2, graph.edges.width, Take.SQUARE))
        changes = self._slope_changes(np.zeros(len(self._bent)), everyone[self._factors])
        return self._from_slope_changes(terms, changes)


def _median_by_player(values: Array, player: Array) -> Array:
    """Return the lower median of each player's positive values, or zero.

    A mean would be set by one steep penalty.
    """
    order = values.argsort()
    order = order[player[order].astype(np.min_scalar_type(player.max())).argsort(kind="stable")]
    ends = np.cumsum(np.bincount(player))
    positive = np.bincount(player, values > 0).astype(int)
    return np.asarray(values[order][ends - 1 - positive // 2])


def _largest_of_group(values: Array, group: Array) -> Array:
    """Replace each value by the largest of its group, since the entries of one array share a unit.

    The groups are numbered from zero.
    """
    largest = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(largest, group, values)
    return np.asarray(largest[group])

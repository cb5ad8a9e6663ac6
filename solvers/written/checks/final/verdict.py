"""Compares the errors of an answer with its sizes, and names the first fault."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.collector import without_collection
from solvers.written.checks.final.cones import cone_errors
from solvers.written.checks.final.derivatives import ROUNDING, Derivatives
from solvers.written.checks.final.feasibility import violations
from solvers.written.checks.final.graph import Take
from solvers.written.checks.final.moves import Moves
from solvers.written.checks.final.prices import Prices
from solvers.written.checks.final.sizes import MOST_PRICED, Accuracy, Sizes
from solvers.written.checks.final.views import Views
from solvers.written.expressions.evaluation import Values, dense
from solvers.written.expressions.player import Player
from solvers.written.expressions.problems import Problems
from solvers.written.expressions.wording import index_text, shown

# Sizes that differ by this factor can mislead a method.
OUT_OF_PROPORTION = 30.0


class Finding(NamedTuple):
    """What the test found. The dictionaries have an array for each variable, by CVXPY's `id`.

    Attributes:
        fault: the first fault, with its player and expression; empty if there is none.
        values: the point that was judged.
        sizes: the size of each entry, at that point.
        costs: for each entry, the cost of a typical variable of its player.
        errors: for each entry, its player's largest error, as a share of the sizes.
        least_cost: the least of `costs`.
        is_badly_scaled: whether the origin, a limit or a player is far out of proportion.
    """

    fault: str
    values: Values
    sizes: Values
    costs: Values
    errors: Values
    least_cost: float
    is_badly_scaled: bool


def final_test(players: list[Player], tol: float, shared: Collection[int] = ()) -> Finding:
    """Test the present `.value` and `.dual_value` on the players' problems as written.

    `shared` has Python's `id` of each constraint that players in other processes may list too.
    """
    accuracy = Accuracy.after(tol)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"), without_collection():
        return _Test(Problems(players), accuracy, shared).finding()


class _RelativeErrors(NamedTuple):
    """Errors as multiples of what is allowed, the player of each, and the words for the largest."""

    multiples: Array
    players: Array
    said: str


class _Test:
    """The final test at one point. Each of its seven conditions is a method that gives errors.

    `graph` has every entry of the expressions, with its slopes. `views` has each player's own part
    of that. `prices` are what each pays for its rows, and `sizes` what its errors are measured by.
    """

    def __init__(self, problems: Problems, accuracy: Accuracy, shared: Collection[int]) -> None:
        self.problems = problems
        self.accuracy = accuracy
        variables = [problems.evaluation.nodes[k] for k in problems.evaluation.variables]
        self.values = {each.id: dense(each.value) for each in variables}
        self.point, self.is_waived = problems.judged_at(self.values)
        self.graph = Derivatives(problems, self.point)
        self.views = Views(self.graph)
        self.prices = Prices(self.views, shared)
        self.sizes = Sizes(self.views, self.prices.paid, accuracy)
        self.row_player = self.views.player[self.views.rows]

    def finding(self) -> Finding:
        graph = self.graph
        views = self.views
        worst = np.zeros(graph.n_players)
        fault = ""
        for errors in self._errors():
            np.maximum.at(worst, errors.players, np.nan_to_num(errors.multiples, nan=np.inf))
            fault = fault or errors.said

        def by_variable(of_decisions: Array) -> Values:
            of_entries = np.zeros(len(graph.value))
            of_entries[views.entry[views.decisions]] = of_decisions
            nodes = self.problems.evaluation.nodes
            return {
                nodes[k].id: of_entries[graph.of_node[k]]
                for k in self.problems.evaluation.variables
            }

        player = views.player[views.decisions]
        per_decision = (
            self.sizes.reach[views.decisions],
            self.sizes.cost[player],
            self.accuracy.allowed * worst[player],
        )
        sizes, costs, shares = map(by_variable, per_decision)
        least_cost = float(self.sizes.cost.min())
        return Finding(
            fault, self.values, sizes, costs, shares, least_cost, self._is_badly_scaled()
        )

    def _is_badly_scaled(self) -> bool:
        views = self.views
        sizes = self.sizes
        room = -views.value[views.rows]
        reach = sizes.reach[views.rows]
        ratios = (
            sizes.magnitude / sizes.reach[views.decisions],
            (room / reach)[np.isfinite(room) & (reach > 0)],
            sizes.cost / sizes.cost.min(),
        )
        return any((each > OUT_OF_PROPORTION).any() for each in ratios)

    def _errors(self) -> Iterator[_RelativeErrors]:
        yield self._broken_limits()
        yield self._undefined_costs()
        yield self._idle_prices()
        yield self._cone_prices()
        yield self._unequal_prices()
        yield self._runaway_prices()
        yield self._moves()

    def _row_name(self, number: int, player: int) -> str:
        who = self.problems.players[player]
        return f"{who.name}: {self.problems.described(number, who)}"

    def _broken_limits(self) -> _RelativeErrors:
        """Test that each constraint, bound and domain holds."""
        numbers, players, amounts, multiples = violations(self.views, self.sizes, self.is_waived)
        said = ""
        k = _largest_fault(multiples)
        if k is not None:
            said = f"{self._row_name(numbers[k], players[k])} is broken by {amounts[k]:.6g}"
        return _RelativeErrors(multiples, players, said)

    def _undefined_costs(self) -> _RelativeErrors:
        """Test that each cost that its player can move is finite."""
        is_moved = self.sizes.reach[self.views.costs] != 0
        multiples = np.where(np.isfinite(self.point.costs) | ~is_moved, 0.0, np.inf)
        said = ""
        k = _largest_fault(multiples)
        if k is not None:
            who = self.problems.players[k]
            said = f"{who.name}: the objective {shown(who.objective)} is undefined at the answer"
        return _RelativeErrors(multiples, np.arange(len(multiples)), said)

    def _effect(self, prices: Array, allowed: Array) -> tuple[Array, int | None]:
        """Return what prices on `views.rows` add to each decision's gradient, over what is allowed.

        If that is too much, the row that does the most for that player comes with it.
        """
        views = self.views
        if not prices.any():
            return np.zeros(len(allowed)), None
        pushed = views.sweeps.backward(
            views.at(views.rows, prices), views.edges.slope, Take.MAGNITUDE
        )
        multiples = pushed[views.decisions] / allowed
        k = _largest_fault(multiples)
        if k is None:
            return multiples, None
        is_own = self.row_player == views.player[views.decisions[k]]
        return multiples, int(
            np.argmax(np.where(is_own, prices * self.sizes.reach[views.rows], 0.0))
        )

    def _idle_prices(self) -> _RelativeErrors:
        """Test that an inequality's price is not negative, and is zero if there is room."""
        views = self.views
        paid = self.prices.paid
        room = -views.value[views.rows]
        is_cone = np.isin(
            views.row_limit, list(dict(self.graph.cones(range(self.problems.n_listed))))
        )
        is_idle = (paid < 0) | self.sizes.has_room
        is_idle &= ~self.problems.is_equality[views.row_number] & ~is_cone
        idle = np.where(is_idle | np.isnan(paid), np.abs(paid), 0.0)
        multiples, k = self._effect(idle, self.sizes.allowed_in_gradient)
        said = ""
        if k is not None:
            number = views.row_number[k]
            name = self._row_name(number, self.row_player[k])
            said = f"{name} has the price {self.prices.dual[number]:.6g}"
            said += f", but has {room[k]:.6g} of room" if paid[k] > 0 else ""
        return _RelativeErrors(multiples, views.player[views.decisions], said)

    def _cone_prices(self) -> _RelativeErrors:
        """Test that a cone's dual value lies in the dual cone, and is orthogonal to its point."""
        views = self.views
        problems = self.problems
        cones = dict(self.graph.cones(range(problems.n_listed)))
        if not cones:
            return _RelativeErrors(np.zeros(0), np.zeros(0, int), "")
        found = np.zeros((4, len(self.graph.rows)))
        for number in cones:
            limit = problems.limits[number]
            places = problems.evaluation.arguments[limit.place]
            arguments = [dense(self.point.nodes[k]) for k in places]
            rows = slice(problems.starts[number], problems.starts[number + 1])
            found[:, rows] = cone_errors(limit.source, arguments)
        outside, dual_outside, gap, weight = found[:, views.row_number]

        gap = np.maximum(gap - weight * self.graph.rounding[views.entry[views.rows]], 0)
        reach = self.sizes.reach[views.rows]
        typical = self.sizes.cost[self.row_player]
        cost = dual_outside * reach + gap
        allowed = self.accuracy.allowed * np.clip(weight * reach, typical, MOST_PRICED * typical)
        of_price = np.where(weight == 0, 0.0, cost * self.prices.paid / allowed)
        multiples = np.maximum(of_price, outside / self.sizes.allowed_in_rows)
        said = ""
        k = _largest_fault(multiples)
        if k is not None:
            name = self._row_name(views.row_number[k], self.row_player[k])
            said = f"{name} does not hold with its dual value"
        return _RelativeErrors(multiples, self.row_player, said)

    def _unequal_prices(self) -> _RelativeErrors:
        """Test that copies of a linear constraint have one price."""
        multiples, k = self._effect(self.prices.disagreement, self.sizes.allowed_in_gradient)
        said = ""
        if k is not None:
            name = self._row_name(self.views.row_number[k], self.row_player[k])
            said = f"{name} has another price than its copy in another player's list"
        return _RelativeErrors(multiples, self.views.player[self.views.decisions], said)

    def _runaway_prices(self) -> _RelativeErrors:
        """Test that no prices that cancel are so large that their rounding hides a player's costs.

        Where no equilibrium exists they can grow without end. A steep penalty, or the net price
        of the shared constraints, is a sound cause of large ones.
        """
        views = self.views
        sizes = self.sizes
        paid = self.prices.paid
        player = views.player[views.decisions]
        size = sizes.reach[views.decisions]
        slope = views.edges.slope

        of_costs = views.sweeps.backward(views.at(views.costs, 1.0), slope, Take.MAGNITUDE)
        of_shared = views.sweeps.backward(views.at(views.rows, paid * self.prices.is_shared), slope)
        cause = np.zeros(self.graph.n_players)
        np.fmax.at(
            cause, player, (of_costs[views.decisions] + np.abs(of_shared[views.decisions])) * size
        )
        allowed = self.accuracy.allowed * (sizes.force + cause[player] / size)

        multiples, k = self._effect(ROUNDING * np.abs(paid), allowed)
        said = ""
        if k is not None:
            name = self._row_name(views.row_number[k], self.row_player[k])
            said = f"{name} has a price so large that rounding hides the costs"
        return _RelativeErrors(multiples, player, said)

    def _moves(self) -> _RelativeErrors:
        """Test that, at these prices, no player wants to move within its bounds and domains."""
        views = self.views
        problems = self.problems
        is_hard = (views.row_limit >= problems.n_listed) & ~self.is_waived[views.row_number]
        moves = Moves(views, self.sizes, self.prices.paid, is_hard).errors()
        said = ""
        k = _largest_fault(np.abs(moves))
        if k is not None:
            entry = views.entry[views.decisions[k]]
            place = self.graph.variable[entry]
            variable = problems.evaluation.nodes[place]
            index = index_text(int(np.argmax(self.graph.of_node[place] == entry)), variable.shape)
            who = problems.players[self.graph.owner[entry]]
            said = f"{who.name}: the objective {shown(who.objective)} "
            if np.isnan(moves[k]):
                said += "could not be shown to be at its best"
            else:
                way = "higher" if moves[k] > 0 else "lower"
                said += f"is better, at these prices, with {shown(variable)}{index} {way}"
        return _RelativeErrors(np.abs(moves), views.player[views.decisions], said)


def _largest_fault(multiples: Array) -> int | None:
    """Return the place of the largest error, if that is more than is allowed or is not a number."""
    return None if (multiples <= 1).all() else int(np.argmax(multiples))

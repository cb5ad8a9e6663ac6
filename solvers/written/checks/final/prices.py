"""What each player pays for the constraints that bind it, by their dual values."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, least_of_group, numbered
from solvers.written.checks.final.derivatives import dual_entries
from solvers.written.checks.final.graph import Kind
from solvers.written.checks.final.views import Views
from solvers.written.expressions.cones import is_cone

# Rows are copies of each other if their slopes, up to a factor, differ by this share.
_SAME = 1e-11


class _RowCopies(NamedTuple):
    """For each row: the number of its first copy, and its factor among the copies."""

    group: Array
    factor: Array
    is_linear: Array


class Prices:
    """The arrays have one number for each of `views.rows`, unless they say otherwise.

    Attributes:
        dual: the written dual value of each entry of `Point.excess`. A cone's are in its slopes,
            so it has a 1 here. A bound or a domain has a zero.
        paid: the player's multiplier.
        is_shared: whether another player lists the row too.
        disagreement: for a linear row, how much less a player pays who lists a copy of it.
    """

    def __init__(self, views: Views, shared: Collection[int]) -> None:
        """`shared` has Python's `id` of each constraint that other processes' players may list."""
        self._views = views
        problems = views.graph.problems
        listed = [limit.source for limit in problems.limits[: problems.n_listed]]
        self.dual = np.zeros(len(views.graph.rows))
        for number, constraint in enumerate(listed):
            entries = slice(problems.starts[number], problems.starts[number + 1])
            self.dual[entries] = 1.0 if is_cone(constraint) else dual_entries(constraint)

        copies = self._copies()
        self.is_shared = self._is_shared(copies.group, shared)[views.row_number]
        weights = np.array([each.weight for each in problems.players])
        weight = np.where(self.is_shared, weights[views.player[views.rows]], 1.0)
        own = _RowCopies(*(each[views.row_number] for each in copies))
        price, charged = self._paid_once(own)

        lowest = least_of_group(charged, own.group)
        self.paid = price / weight
        self.disagreement = own.is_linear * np.abs((charged - lowest) / own.factor) / weight

    def _paid_once(self, own: _RowCopies) -> tuple[Array, Array]:
        """Return the price in each of `views.rows`, and what all its copies then charge its player.

        Each copy states the whole price, so a player who lists several would be charged too much.
        """
        views = self._views
        price = self.dual[views.row_number]
        accounts = own.group * views.graph.n_players + views.player[views.rows]
        account = numbered(accounts)
        count = np.bincount(account)
        charged = np.bincount(account, price * own.factor)[account]
        least = least_of_group(np.abs(charged), own.group)
        is_repeated = (count[account] > 1) & (least > 0)
        share = np.where(is_repeated, least / np.abs(charged), 1.0)
        return share * price, share * charged

    def _copies(self) -> _RowCopies:
        """Find the rows that are copies of each other.

        Listed rows are copies if they have one value, and one slope along three seeded moves.
        """
        graph = self._views.graph
        rng = np.random.default_rng(0)
        is_variable = graph.variable >= 0

        def slopes_along_a_move() -> Array:
            move = np.zeros(len(is_variable))
            move[is_variable] = rng.uniform(1, 2, np.count_nonzero(is_variable))
            return np.asarray(graph.sweeps.forward(move, graph.edges.slope)[graph.rows])

        first = slopes_along_a_move()
        is_curved = np.zeros(len(is_variable))
        is_curved[graph.edges.head[graph.edges.kind != Kind.LINEAR]] = 1.0
        is_curved = graph.sweeps.forward(is_curved, np.ones(len(graph.edges.head)), largest=True)

        is_equality = graph.problems.is_equality
        scale = np.where(is_equality, first, np.abs(first))
        is_listed = np.arange(len(first)) < graph.problems.starts[graph.problems.n_listed]
        kept = np.flatnonzero(
            is_listed & (first != 0) & np.isfinite(graph.value[graph.rows] * first)
        )
        factor = np.ones(len(first))
        factor[kept] = scale[kept]

        label = np.where(is_equality, 0, np.sign(first))[kept].astype(np.int8)
        for _ in range(2):
            ratio = slopes_along_a_move()[kept] / first[kept]
            kept, label = _with_copies(kept, label, ratio, _SAME * np.abs(ratio))
        rows = graph.rows[kept]
        rounding = graph.rounding[rows] / np.abs(scale[kept])
        kept, label = _with_copies(kept, label, graph.value[rows] / scale[kept], rounding)

        group = np.arange(len(first))
        group[kept] = least_of_group(kept, label)
        return _RowCopies(group, factor, is_curved[graph.rows] == 0)

    def _is_shared(self, copies: Array, shared: Collection[int]) -> Array:
        """Return whether more than one player lists each entry of `Point.excess`,
        or a copy of it.
        """
        problems = self._views.graph.problems
        several = len(problems.players)
        lister = dict.fromkeys(shared, several)
        for group, numbers in problems.groups:
            number = numbers[0] if len(numbers) == 1 else several
            for constraint in group.constraints:
                is_only = lister.setdefault(id(constraint), number) == number
                lister[id(constraint)] = number if is_only else several
        listers = [lister.get(id(limit.source), 0) for limit in problems.limits]
        of_row = np.repeat(np.array(listers, int), np.diff(problems.starts))
        is_other = (of_row == several) | (of_row != of_row[copies])
        return np.asarray(np.bincount(copies, is_other, len(copies))[copies] > 0)


def _with_copies(rows: Array, label: Array, values: Array, allowed: Array) -> tuple[Array, Array]:
    """Return the rows that agree with another in their label and nearly in their value.

    They come with new labels, which those that agree share.
    """
    order = values.argsort()
    order = order[label[order].argsort(kind="stable")]
    allowed = allowed[order]
    is_new = np.ones(len(rows) + 1, bool)
    is_new[1:-1] = np.diff(values[order]) > allowed[1:] + allowed[:-1]
    is_new[1:-1] |= np.diff(label[order]) != 0
    has_copy = ~(is_new[:-1] & is_new[1:])
    return rows[order[has_copy]], is_new[:-1][has_copy].cumsum()

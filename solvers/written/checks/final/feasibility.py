"""How far an answer breaks each constraint, bound and domain, by each player's own sizes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.written.checks.final.derivatives import NOBODY, ROUNDING
from solvers.written.checks.final.sizes import Sizes
from solvers.written.checks.final.views import Views, holders_of


class Violations(NamedTuple):
    """One entry for each place in `Point.excess` and each player who must see to it.

    `multiples` are the `amounts` over what that player's sizes allow.
    """

    numbers: Array
    players: Array
    amounts: Array
    multiples: Array


def violations(views: Views, sizes: Sizes, is_waived: Array) -> Violations:
    """Return how far each limit is from holding.

    A shared constraint must hold for each player whom it binds, and so for the smallest.
    """
    graph = views.graph
    problems = views.graph.problems
    excess = graph.value[graph.rows]
    amounts = np.where(problems.is_equality, np.abs(excess), np.maximum(excess, 0))
    amounts = np.where(is_waived, 0.0, amounts)

    # A row that nobody moves has no terms, and may hold what rounding left of a zero.
    listed = graph.rows[: problems.starts[problems.n_listed]]
    constant = np.flatnonzero(graph.mover[listed] == NOBODY)
    peers = np.nan_to_num(graph.constant[listed]).max(initial=1.0)
    rounding = graph.rounding[listed[constant]] + 10 * ROUNDING * peers
    holders = constant
    if len(constant):
        limits, players = holders_of(problems)
        holders = players[limits.searchsorted(problems.limit_of(constant))]

    numbers = np.append(views.row_number, constant)
    players = np.append(views.player[views.rows], holders)
    allowed = np.append(sizes.allowed_in_rows, rounding)
    return Violations(numbers, players, amounts[numbers], amounts[numbers] / allowed)

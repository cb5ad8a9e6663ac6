"""A point of a `Problem`, which each reduction carries back to the problem that it was given."""

from __future__ import annotations

from typing import NamedTuple

from solvers.arrays import Array


class Solution(NamedTuple):
    """Decisions and prices, numbered as the nodes and rows of one problem.

    `values` (nodes,) has each variable's value at its node, and zero at the other nodes. `prices`
    (rows,) has each row's multiplier. A row that stands for a cone has a vector of them too, under
    its number in `cone_prices`.
    """

    values: Array
    prices: Array
    cone_prices: dict[int, Array]

"""The last step of the way back: from a `Solution` to CVXPY's `.value` and `.dual_value`."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.compiler.ir.solution import Solution
from solvers.compiler.read.reading import Reading
from solvers.written.expressions.cones import expression_of, is_cone


def write_back(reading: Reading, solution: Solution) -> None:
    """Set the value of each variable, and the dual value of each constraint."""
    ownership = reading.ownership
    for variable in ownership.variables.values():
        variable.save_value(solution.values[ownership.nodes_of(variable)].reshape(variable.shape))
    for constraint, rows in reading.rows_of_constraints():
        if is_cone(constraint):
            _write_cone_prices(constraint, rows, solution)
        else:
            prices = solution.prices[rows.start : rows.stop]
            constraint.save_dual_value(prices.reshape(constraint.shape))


def _write_cone_prices(constraint: Any, rows: range, solution: Solution) -> None:
    """Set a cone constraint's dual values.

    A cone constraint has a row for each cone, and a dual variable for each argument.
    """
    split = expression_of(constraint).split
    no_price = np.zeros(split.cones.sizes[0])
    by_cone = np.ravel([solution.cone_prices.get(row, no_price) for row in rows])
    ends = np.cumsum([each.size for each in constraint.args])
    by_argument = np.split(by_cone @ split.matrix, ends)
    for dual, part in zip(constraint.dual_variables, by_argument, strict=False):
        dual.save_value(part.reshape(dual.shape))

import cvxpy as cp
import numpy as np
import pytest

from solvers.written.expressions.wording import shown

x, X, cap = cp.Variable(48, name="x"), cp.Variable((2, 3), name="X"), cp.Parameter(2, name="cap")


@pytest.mark.parametrize(
    ("written", "text"),
    [
        (cap[0] + x <= 20, "cap[0] + x <= 20.0"),
        (sum(x[k] for k in range(48)) == 1 / 3, "x[0] + x[1] + ... + x[47] == 0.333333"),
        (cp.NonNeg(2 * (x[1:] - x[:-1])), "2.0 * (x[1:] - x[:-1]) >= 0"),
        (cp.Maximize(np.arange(48) @ cp.sqrt(x)), "maximize [0.0, 1.0, 2.0, ...] @ power(x, 0.5)"),
        (cp.sum(np.eye(2) @ X, axis=0), "sum(<2 x 2 array> @ X, axis=0)"),
        (cp.sum_squares(X[0]) / 2 + cp.norm(x, 3), "sum_squares(X[0]) / 2.0 + norm(x, 3)"),
    ],
)
def test_expressions_read_as_they_were_typed(written, text):
    assert shown(written) == text


def test_a_label_stands_for_its_expression_and_a_long_recurrence_is_cut():
    level = load = 1 + x
    load.label = "load"
    assert shown(cp.abs(load) <= 1) == "abs(load) <= 1.0"
    for _ in range(200):
        level = -level
    assert shown(level) == "------..."

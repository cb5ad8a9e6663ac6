"""Each term of the conic certificate, on a point that it alone shows to be wrong."""

import cvxpy as cp
import numpy as np
import pytest

from solvers.certificate.conic import ConicCertifier
from tests.solvers.model.written_cases import Min, array, model_of, one


def parts(slope, limits, x, multipliers, **attributes):
    """The errors for a linear cost. The first three entries of `x` lie in a cone."""

    def problem(v):
        return Min(array(slope) @ v), [cp.SOC(v[0], v[1:3]), *limits(v)]

    game = model_of(*one(len(slope), problem, **attributes)).game
    # The cone's own row, which is empty, comes first.
    multipliers = np.insert(array(multipliers, float), 0, 0)
    with np.errstate(all="ignore"):
        found = ConicCertifier(game)(array(x, float), multipliers)
    return {name for name, value in vars(found).items() if value > 1e-9}


def no_rows(v):
    return []


def below(v):
    return [v[3] + v[4] <= 2]


def level(v):
    return [v[3] + v[4] == 2]


BOX = {"bounds": [array([-np.inf] * 3 + [0]), array([np.inf] * 3 + [1])]}
CASES = {
    "the answer": (set(), [1, 1, 0, -1, -1], below, [1, -1, 0, 1, 1], [1, 1, 1, 0]),
    "a gradient": ({"stationarity"}, [0, 0, 0, -1, -1], below, [1, 0, 0, 1, 1], [0.5, 0, 0, 0]),
    "a broken row": ({"feasibility"}, [0] * 5, below, [1, 0, 0, 2, 1], [0] * 4),
    "an equality with room": ({"feasibility"}, [0] * 5, level, [1, 0, 0, 0, 1], [0] * 4),
    "a broken cone": ({"feasibility"}, [0] * 3, no_rows, [1, 2, 0], [0] * 3),
    "a price on a slack row": (
        {"complementarity"},
        [0, 0, 0, -1, -1],
        below,
        [1, 0, 0, 0, 1],
        [1, 0, 0, 0],
    ),
    "a price on a slack cone": ({"complementarity"}, [1, 0, 0], no_rows, [1, 0, 0], [1, 0, 0]),
    "a negative price": (
        {"complementarity"},
        [0, 0, 0, 1, 1],
        below,
        [1, 0, 0, 1, 1],
        [-1, 0, 0, 0],
    ),
    "a price outside the dual cone": (
        {"complementarity"},
        [1, 2, 0],
        no_rows,
        [0, 0, 0],
        [1, 2, 0],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_term(name):
    wanted, *point = CASES[name]
    assert parts(*point) == wanted


def test_a_bound_takes_up_a_gradient_only_where_it_is_reached():
    assert parts([0, 0, 0, 1], no_rows, [1, 0, 0, 0], [0] * 3, **BOX) == set()
    assert parts([0, 0, 0, 1], no_rows, [1, 0, 0, 1], [0] * 3, **BOX) == {"stationarity"}
    assert parts([0, 0, 0, 0], no_rows, [1, 0, 0, 2], [0] * 3, **BOX) == {"feasibility"}


def test_a_runaway_variable_counts_for_only_so_much():
    assert parts([0] * 5, below, [1, 0, 0, 1e12, 3 - 1e12], [0] * 4) == {"feasibility"}

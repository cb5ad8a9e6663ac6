"""Small models whose costs are separate, so that CVXPY's minimum of their sum judges them."""

import warnings

import cvxpy as cp
import numpy as np

import solvers

V, Min, Max, squares, array = cp.Variable, cp.Minimize, cp.Maximize, cp.sum_squares, np.array
ZERO = 0.1 + 0.2 - 0.3


def one(shape, problem, **attributes):
    x = V(shape, name="x", **attributes)
    return [(x, *problem(x))]


def near(target, *constraints):
    return one(np.shape(target), lambda x: (Min(squares(x - target)), [c(x) for c in constraints]))


def two_lines():
    x, y = V(), V()
    lines = [cp.abs(x + y) <= 1, cp.abs(x - y) <= 1]
    return [(x, Min((x - 5) ** 2), lines), (y, Min((y - 1) ** 2), lines)]


def sliced_roots():
    x = V(4)
    roots = cp.sqrt(x)
    return [
        (x[k : k + 2], Max(roots[k] - squares(x[k : k + 2] + array([0, 3]))), []) for k in (0, 2)
    ]


CASES = {
    "abs_limit": lambda: near(np.full(3, 5.0), lambda x: cp.abs(x) <= 1),
    "ramp_limit": lambda: near(array([0, 5, -5, 5.0]), lambda x: cp.abs(cp.diff(x)) <= 1),
    "two_lines": two_lines,
    "two_budgets": lambda: [(x, Min(squares(x - 5)), [cp.norm1(x) <= 1]) for x in (V(2), V(2))],
    "two_wide_balls": lambda: [
        (x, Min(squares(x / 1e4 - 2)), [cp.norm(x / 1e4) <= 1]) for x in (V(2), V(2))
    ],
    "zero_weight": lambda: one(
        3, lambda x: (Max(array([1, 1, 0]) @ cp.sqrt(x)), [cp.sum(x) <= 2, x >= -5])
    ),
    "zero_weight_on_a_log": lambda: one(
        3, lambda x: (Max(array([1, 1, 0]) @ cp.log(x)), [cp.sum(x) <= 2, x >= -5])
    ),
    "zero_weight_on_a_curved_domain": lambda: one(
        2, lambda x: (Min(squares(x - 3) - 0 * cp.sqrt(1 - squares(x))), [])
    ),
    "zero_weight_in_a_constraint": lambda: near(
        array([-3, -3.0]), lambda x: array([1, 0]) @ cp.inv_pos(x + 1) <= 2
    ),
    "zero_weights_under_an_atom": lambda: near(
        np.full(2, 3.0), lambda x: cp.max(cp.multiply([0, 0], cp.exp(x))) <= 1
    ),
    "sliced_roots": sliced_roots,
    "matrix_geo_mean": lambda: one(
        (2, 2), lambda x: (Max(cp.geo_mean(x, [1, 2, 3, 4])), [cp.sum(x) <= 10])
    ),
    "geo_mean_with_a_zero": lambda: one(
        3, lambda x: (Max(cp.geo_mean(x, [1, 0, 3])), [cp.sum(x) <= 3, x >= -1])
    ),
    "geo_mean_of_odd_weights": lambda: one(
        2, lambda x: (Max(cp.geo_mean(x, [1, np.pi], max_denom=8)), [cp.sum(x) <= 3])
    ),
    "cube_of_convex": lambda: one((), lambda x: (Min((cp.abs(x) - 3) ** 3 + (x - 2) ** 2), [])),
    "power_of_convex": lambda: one(
        2, lambda x: (Min(cp.sum(cp.power(x**2 - 4, 1.5)) + squares(x - array([1, 9]))), [])
    ),
    "three_norm": lambda: one(
        2,
        lambda x: (Min(cp.pnorm(x - 0.5, 3) + 0.1 * squares(x - 9)), [cp.sum(x) <= 4]),
        nonneg=True,
    ),
    "rounding_in_empty_row": lambda: near(
        np.full(2, 3.0), lambda x: array([[1, 1], [0, 0]]) @ x == array([1, ZERO])
    ),
    "rounding_in_bounds": lambda: near(3.0, lambda x: x >= ZERO, lambda x: x <= 0),
    "tip_of_a_quotient": lambda: one(
        3, lambda x: (Min(20 * (cp.quad_over_lin(x[:2], x[2]) + x[2]) + squares(x - 0.5)), [])
    ),
    "empty_product": lambda: one(
        2, lambda x: (Min(squares(x - 1) + cp.sum(np.zeros((2, 0)) @ x[:0])), [])
    ),
}


def model_of(*players):
    model = solvers.Model()
    for player in players:
        model.add_player(*player)
    return model


def least_of_the_sum(players):
    """Each variable with its value, by CVXPY."""
    rows = list({id(each): each for player in players for each in player[2]}.values())
    problem = cp.Problem(sum((player[1] for player in players[1:]), players[0][1]), rows)
    with warnings.catch_warnings(action="ignore"):
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return [(variable, np.array(variable.value)) for variable in problem.variables()]

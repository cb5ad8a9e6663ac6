"""A function that rises only on positive numbers is convex in `abs`, which is never negative."""

import cvxpy as cp
import numpy as np
import pytest

import solvers

TERMS = {
    "abs squared": lambda x: cp.sum(cp.abs(x) ** 2),
    "abs to the fourth": lambda x: cp.sum(cp.abs(x - 1) ** 4),
    "norm1 squared": lambda x: cp.square(cp.norm1(x)),
    "norm_inf squared": lambda x: cp.square(cp.norm_inf(x)),
    "huber of abs": lambda x: cp.sum(cp.huber(cp.abs(x))),
    "abs of abs": lambda x: cp.norm1(cp.abs(x) + 1),
    "norm of abs": lambda x: cp.norm(cp.abs(x) + 1),
}


@pytest.mark.parametrize("name", TERMS)
def test_it_is_solved_as_cvxpy_solves_the_potential(name):
    xs, gains = [cp.Variable(3), cp.Variable(3)], np.array([[4.0, -3, 0.2], [-1, 2, 5]])
    own = [TERMS[name](x) - gain @ x for x, gain in zip(xs, gains, strict=True)]
    potential = sum(own) + sum(map(cp.sum_squares, [*xs, sum(xs)])) / 2
    cp.Problem(cp.Minimize(potential)).solve(cp.CLARABEL)
    wanted, model = np.array([x.value for x in xs]), solvers.Model()
    for x, cost in zip(xs, own, strict=True):
        model.add_player(x, cp.Minimize(cost + sum(xs) @ x))
    assert model.solve().converged
    assert np.array([x.value for x in xs]) == pytest.approx(wanted, abs=1e-3)

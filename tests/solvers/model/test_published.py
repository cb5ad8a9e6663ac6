"""Facchinei and Kanzow's problems whose constraints bind only some players, and Rosen's weights.

The data and answers are from the transcription in andrespty/GNEProblems. A penalty method found
those answers, so they hold to about 1e-3.
"""

import cvxpy as cp
import numpy as np
import pytest

import solvers

A3 = [
    [20, 5, 3, -6, 10, 11, 20],
    [5, 5, -5, 10, -4, -17, 9],
    [3, -5, 15, 15, 8, -22, 21],
    [20, 1, -3, 11, -1, 12, 1],
    [10, -4, 8, -1, 9, 16, 21],
    [10, -2, 22, 12, 16, 48, 39],
    [9, 19, 21, -4, 20, 39, 53],
]
A5 = [
    [20, 6, 0, -1, -2, -4, -3],
    [6, 6, -1, 0, -3, 0, -4],
    [0, -1, 8, 0, 1, 9, 6],
    [-1, 0, 0, 11, 1, -7, 4],
    [-2, -3, 1, 1, 7, 4, 11],
    [-4, 0, 9, -7, 4, 28, 14],
    [-3, -4, 6, 4, 11, 14, 29],
]


def three_players(M, bounds, is_a4=False):
    x, model, M = cp.Variable(7, bounds=bounds), solvers.Model(), np.array(M, float)
    q, blocks = np.array([1, -1, 1, 1, 0, -1, 2]), [slice(0, 3), slice(3, 5), slice(5, 7)]
    rows = [
        [cp.sum(x[:3]) <= 20, x[0] + x[1] - x[2] <= x[3] - x[6] + 5],
        [x[3] - x[4] <= x[1] + x[2] - x[5] + 7],
        [x[6] <= x[0] + x[2] - x[3] + 4],
    ]
    bent = [(x[0] * x[3]) ** 2 + (x[1] * x[4]) ** 2, (x[3] * x[5]) ** 2, (x[6] * x[0]) ** 2]
    for own, listed, extra in zip(blocks, rows, bent, strict=True):
        cost = x[own] @ (M[own] @ x - M[own, own] @ x[own] / 2 + q[own])
        model.add_player(x[own], cp.Minimize(cost + extra / 2 if is_a4 else cost), listed)
    return model, x


def switching(is_a2=False):
    x, model = cp.Variable(10), solvers.Model()
    total = cp.sum(x)
    further = {4: [total >= 0.99], 5: [total >= 0.99], 8: [x[8] <= 0.06], 9: [x[9] <= 0.05]}
    for i in range(10):
        listed = [x[i] >= 0.01, total <= 1] if i else [x[0] >= 0.3, x[0] <= 0.5]
        listed += further.get(i, []) * is_a2
        room = (1 - total) ** 2 if is_a2 and 1 <= i <= 4 else 1 - total
        model.add_player(x[i], cp.Maximize(x[i] / total * room), listed)
    return model, x


PROBLEMS = {
    "A.1": (switching, [0.29924] + [0.06951] * 9),
    "A.2": (
        lambda: switching(is_a2=True),
        [0.29963, *[0.00998] * 3, 0.59852, 0.02187, *[0.00999] * 4],
    ),
    "A.3": (
        lambda: three_players(A3, [-10, 10]),
        [-0.38047, -0.12267, -0.99323, 0.39035, 1.16385, 0.05040, 0.01758],
    ),
    "A.4": (lambda: three_players(A3, [1, 10], is_a4=True), [1.0] * 7),
    "A.5": (lambda: three_players(A5, [0, 10]), [0, 0.20279, 0, 0, 0.07259, 0.02531, 0]),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_facchinei_and_kanzow(name):
    build, published = PROBLEMS[name]
    model, x = build()
    assert model.solve().converged and x.value == pytest.approx(published, abs=1e-3)
    if name != "A.2":  # It has other equilibria.
        model.reference()
        assert x.value == pytest.approx(published, abs=1e-3)


def test_a8_has_no_equilibrium_at_one_price():
    def model_with(weight):
        model, listed = solvers.Model(), [x[0] + x[1] <= 1, x[2] <= x[0] + x[1]]
        model.add_player(x[0], cp.Maximize(x[0]), listed)
        model.add_player(x[1], cp.Minimize((x[1] - 0.5) ** 2), listed, weight=weight)
        model.add_player(x[2], cp.Minimize((x[2] - 1.5 * x[0]) ** 2), [x[2] <= 2])
        return model

    x = cp.Variable(3, nonneg=True)
    assert not model_with(1).solve().converged and x.value is None
    assert model_with(4).solve().converged
    assert x.value == pytest.approx([0.62503, 0.375, 0.93755], abs=1e-3)


@pytest.mark.parametrize("weights", [(1, 1, 1), (1 / 3, 1 / 4, 1 / 5), (1, 10, 100)])
def test_the_river_basin_with_weights(weights):
    plain = solvers.catalogue.get("fk_a13_river_basin")
    x, model = cp.Variable(3, nonneg=True), solvers.Model()
    limits = plain.A @ x <= 100
    for i, (linear, square) in enumerate([(0.1, 0.01), (0.12, 0.05), (0.15, 0.01)]):
        profit = x[i] * (3 - 0.01 * cp.sum(x) - linear - square * x[i])
        model.add_player(x[i], cp.Maximize(profit), [limits], weight=weights[i])
    assert model.solve().converged and limits.dual_value[0] > 0
    if weights == (1, 1, 1):  # Krawczyk and Uryasev's
        assert x.value == pytest.approx([21.145, 16.028, 2.726], abs=1e-3)
    force = plain.pseudo_gradient(x.value) + limits.dual_value @ plain.A / np.array(weights)
    assert np.minimum(force, x.value) == pytest.approx(np.zeros(3), abs=1e-7)
    assert np.max(solvers.best_response_gaps(plain, x.value)) < 1e-7

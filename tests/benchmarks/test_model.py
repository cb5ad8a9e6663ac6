"""A fleet written as a `Model`, against one CVXPY problem for its potential."""

import time

import cvxpy as cp
import numpy as np

import solvers
from tests.support import relative_error

HOURS = 24


def fleet(n):
    """Each vehicle's variable, cost without the price, and own constraints; and what they share."""
    rng, cars = np.random.default_rng(0), [cp.Variable(HOURS, nonneg=True) for _ in range(n)]
    base, total = 1 + 0.4 * np.cos(2 * np.pi * np.arange(HOURS) / HOURS), sum(cars)
    wear = [
        weight * cp.sum_squares(x)
        for x, weight in zip(cars, rng.uniform(0.02, 0.1, n), strict=True)
    ]
    own = [
        [x <= 3.3, cp.sum(x) == need] for x, need in zip(cars, rng.uniform(8, 16, n), strict=True)
    ]
    return cars, wear, own, base, total, total <= 0.8 * n


def as_a_model(n):
    cars, wear, own, base, total, feeder = fleet(n)
    began, model, price = time.perf_counter(), solvers.Model(), base + total / n
    for x, cost, listed in zip(cars, wear, own, strict=True):
        model.add_player(x, cp.Minimize(cost + price @ x), [*listed, feeder])
    assert model.solve().converged
    return time.perf_counter() - began, np.array([x.value for x in cars])


def as_a_potential(n):
    cars, wear, own, base, total, feeder = fleet(n)
    began, everyone = time.perf_counter(), cp.vstack(cars)
    congestion = (cp.sum_squares(total) + cp.sum_squares(everyone)) / (2 * n)
    potential = cp.sum(cp.hstack(wear)) + base @ total + congestion
    cp.Problem(cp.Minimize(potential), [feeder, *sum(own, [])]).solve(cp.CLARABEL)  # noqa: RUF017
    return time.perf_counter() - began, everyone.value


def test_model(note):
    as_a_model(10)
    (direct, wanted), (few, _), (many, found) = (
        as_a_potential(1000),
        as_a_model(100),
        as_a_model(1000),
    )
    assert relative_error(found.ravel(), wanted.ravel()) < 1e-3
    note("seconds, 1,000 vehicles", "CVXPY on the potential", direct)
    note("seconds, 1,000 vehicles", "Model, compiled and solved", many)
    note("seconds for a Model", "100 vehicles", few)
    note("seconds for a Model", "1,000 vehicles", many)

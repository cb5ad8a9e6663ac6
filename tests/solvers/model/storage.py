"""Seeded stores of energy, each kind with other auxiliary variables. They have a potential."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import solvers


def _within(x, most):
    return [x <= most, x >= -most]


def _plain(x, room):
    return [], [*_within(cp.cumsum(x), room), cp.sum(x) == 0]


def _with_level(x, room):
    level = cp.Variable(x.size + 1)
    steps = [level[1:] == 0.99 * level[:-1] + x, level[0] == 0, level[-1] == 0]
    return [level], [*steps, *_within(level, room)]


def _with_losses(x, room):
    taken, given = cp.Variable(x.size, nonneg=True), cp.Variable(x.size, nonneg=True)
    return [taken, given], [x == taken - given, *_plain(0.95 * taken - given / 0.95, room)[1]]


def _with_budget(x, room):
    return [], [*_plain(x, room)[1], cp.norm1(x) <= 3 * room]


# The nonsmooth cost, and the further variables and the limits.
KINDS = {
    "norm1": (cp.norm1, _plain),
    "peak": (lambda x: 5 * cp.max(cp.abs(x)), _plain),
    "ramps": (lambda x: cp.norm1(cp.diff(x)), _plain),
    "pieces": (lambda x: cp.sum(cp.maximum(x, -2 * x, 3 * x - 1)), _plain),
    "largest": (lambda x: cp.sum_largest(x, 2), _plain),
    "budget": (lambda x: 0, _with_budget),
    "level": (lambda x: 0, _with_level),
    "losses": (cp.norm1, _with_losses),
}


def storage(kind, seed):
    rng, (wear, limits_of) = np.random.default_rng(seed), KINDS[kind]
    n, slots = rng.choice([2, 3, 8]), rng.choice([4, 12, 24])
    shape = 3 - 1.5 * np.sin(2 * np.pi * np.arange(slots) / slots) + rng.uniform(0, 0.5, slots)
    base, power = cp.Parameter(slots, value=n * shape), [cp.Variable(slots) for _ in range(n)]
    load = base + cp.sum(cp.vstack(power), axis=0)
    slope, loss, weight = 10 ** rng.uniform([-2, -3, -3], [-0.5, 0, -1]) / [n, 1, 1]
    model, feeder = solvers.Model(), load <= 4.6 * n
    potential, limits = slope / 2 * cp.sum_squares(load), [feeder]
    for x in power:
        more, own = limits_of(x, rng.uniform(2.5, 7))
        own += _within(x, rng.uniform(2, 5))
        cost = loss * rng.uniform(0.1, 0.5) * cp.sum_squares(x) + weight * wear(x)
        model.add_player([x, *more], cp.Minimize(cost + slope * load @ x), [*own, feeder])
        potential, limits = potential + cost + slope / 2 * cp.sum_squares(x), limits + own

    def error():
        """How far the present values lie from CVXPY's."""
        found = np.array([x.value for x in power])
        tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
        cp.Problem(cp.Minimize(potential), limits).solve(cp.CLARABEL, ignore_dpp=True, **tight)
        return np.abs(found - [x.value for x in power]).max()

    return SimpleNamespace(model=model, base=base, error=error)

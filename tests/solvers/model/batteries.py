"""Batteries that pay a price of the total load, and wear by `norm1`. They have a potential."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import solvers


def batteries(n, slots=24, seed=0):
    rng, hour, slope = np.random.default_rng(seed), np.arange(slots) * 24 / slots, 0.05 / n
    shape = 3 + 1.5 * np.sin((hour - 12) * np.pi / 12) + 1.5 * np.exp(-((hour - 19) ** 2) / 4)
    base, power = cp.Parameter(slots, value=n * shape), [cp.Variable(slots) for _ in range(n)]
    rates, rooms, losses = (
        rng.uniform(2, 5, n),
        rng.uniform(5, 14, n) / 2,
        rng.uniform(0.01, 0.05, n),
    )
    load = base + cp.sum(cp.vstack(power), axis=0)
    feeder, players, terms, limits = load <= 4.4 * n, [], [slope / 2 * cp.sum_squares(load)], []
    for x, rate, room, loss in zip(power, rates, rooms, losses, strict=True):
        wear = loss * cp.sum_squares(x) + 0.01 * cp.norm1(x)
        own = [x <= rate, x >= -rate, cp.cumsum(x) <= room, cp.cumsum(x) >= -room, cp.sum(x) == 0]
        players.append((x, cp.Minimize(wear + slope * load @ x), [*own, feeder]))
        terms.append(wear + slope / 2 * cp.sum_squares(x))
        limits += own

    def model():
        found = solvers.Model()
        for player in players:
            found.add_player(*player)
        return found

    def by_cvxpy():
        tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
        problem = cp.Problem(cp.Minimize(cp.sum(terms)), [*limits, feeder])
        problem.solve(cp.CLARABEL, ignore_dpp=True, **tight)
        return values()

    def values():
        return np.array([x.value for x in power])

    return SimpleNamespace(base=base, model=model, by_cvxpy=by_cvxpy, values=values)

"""Seeded models, each with a judge that has CVXPY solve every player's own problem."""

import warnings

import cvxpy as cp
import numpy as np

import solvers


class RandomModel:
    """`problem(i, xs)` writes a player's problem; the others' entries of `xs` may be numbers."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.seed, self.N, self.d = seed, int(rng.integers(2, 6)), int(rng.integers(2, 5))
        self.shared = rng.choice(list(SHARED), rng.integers(0, 3), replace=False)
        self.coupling = rng.choice(list(COUPLINGS))
        self.is_one_sided = rng.random() < 0.2
        self.weights = rng.uniform(0.7, 1.4, self.N) if rng.random() < 0.2 else np.ones(self.N)
        X = cp.Variable((self.N, self.d))
        self.xs = [X[i] if seed % 2 else cp.Variable(self.d) for i in range(self.N)]
        self.model = solvers.Model()
        for i, x in enumerate(self.xs):
            cost, constraints = self.problem(i, self.xs)
            objective = cp.Maximize(-cost) if (seed + i) % 3 == 0 else cp.Minimize(cost)
            self.model.add_player(x, objective, constraints, weight=self.weights[i])

    def problem(self, i, xs, at=None):
        rng, x = np.random.default_rng([self.seed, i]), xs[i]
        others = sum(xs[j] for j in range(self.N) if j != i)
        cost = rng.uniform(0.2, 1) * cp.sum_squares(x) - rng.uniform(0, 4, self.d) @ x
        cost += COUPLINGS[self.coupling](x, others, xs, at)
        for name in rng.choice(list(COSTS), rng.integers(0, 3), replace=False):
            cost += rng.uniform(0.3, 3) * COSTS[name](x, rng.uniform(0, 1, self.d), others)
        own = rng.choice(list(OWN), rng.integers(0, 3), replace=False)
        constraints = [x >= 0, *(OWN[name](x, rng.uniform(0.5, 1.5)) for name in own)]
        if i or not self.is_one_sided:
            limit = 0.5 * self.N + 1.5 * self.is_one_sided
            constraints += [SHARED[name](xs, limit) for name in self.shared]
        elif len(self.shared):  # It leaves the others room.
            constraints.append(x <= 0.5)
        return cost, constraints

    def largest_gain(self, values=None):
        """What any player gains by its best response, or by how much it breaks a constraint."""
        values, gains = values or [x.value for x in self.xs], []
        for i in range(self.N):
            x = cp.Variable(self.d)
            xs = [x if j == i else cp.Constant(value) for j, value in enumerate(values)]
            cost, constraints = self.problem(i, xs, at=values)
            x.value = values[i]
            now, broken = cost.value, max(np.max(each.violation()) for each in constraints)
            # The others may fill a shared limit to rounding, which leaves no interior.
            eased = [
                c if isinstance(c, cp.constraints.Equality) else c.expr <= 1e-8 for c in constraints
            ]
            with warnings.catch_warnings(action="ignore"):
                best = cp.Problem(cp.Minimize(cost), eased).solve(cp.CLARABEL)
            gains += [(now - best) / (1 + abs(best)), broken]
        return max(gains)


def _cournot(x, others, xs, at):
    return 0.3 * (x @ sum(xs) if at is None else cp.sum_squares(x) + x @ others)


def _price_taking(x, others, xs, at):
    return x @ (solvers.given(cp.exp(0.2 * sum(xs))) if at is None else np.exp(0.2 * sum(at)))


COUPLINGS = {
    "cournot": _cournot,
    "price taking": _price_taking,
    "others": lambda x, others, xs, at: 0.1 * x @ others,
    "congestion": lambda x, others, xs, at: 0.1 * cp.sum(cp.power(sum(xs) + 0.1, 2.5)),
    "herding": lambda x, others, xs, at: cp.sum_squares(x - sum(xs) / len(xs)),
}
COSTS = {
    "abs": lambda x, c, others: cp.sum(cp.abs(x - c)),
    "pos": lambda x, c, others: cp.sum_squares(cp.pos(x - c)),
    "max": lambda x, c, others: cp.max(x - c),
    "steps": lambda x, c, others: cp.norm1(cp.diff(x)),
    "largest": lambda x, c, others: cp.sum_largest(cp.cumsum(x), 2) / len(c),
    "norm": lambda x, c, others: cp.norm(x - c),
    "norm_inf": lambda x, c, others: cp.norm_inf(x - c),
    "log": lambda x, c, others: -cp.sum(cp.log(x + c / 10)),
    "sqrt": lambda x, c, others: -cp.sum(cp.sqrt(x + 0.01)),
    "exp": lambda x, c, others: cp.log_sum_exp(x + c),
    "entropy": lambda x, c, others: -cp.sum(cp.entr(x)),
    "huber": lambda x, c, others: cp.sum(cp.huber(x - c, 0.2)),
    "quad_form": lambda x, c, others: cp.quad_form(x, np.outer(c, c) + 0.1 * np.eye(len(c))),
    "curved kink": lambda x, c, others: cp.sum(cp.maximum(cp.square(x), c)),
    "kink of all": lambda x, c, others: 0.3 * cp.sum(cp.pos(x - 0.1 * others - c)),
    "kink of others": lambda x, c, others: 0.05 * x @ cp.pos(others - c),
}
OWN = {
    "box": lambda x, r: x <= r,
    "budget": lambda x, r: cp.sum(x) <= r,
    "need": lambda x, r: cp.sum(x) == 0.3 * r,
    "ball": lambda x, r: cp.norm(x) <= r,
    "l1": lambda x, r: cp.norm1(x - 0.1) <= r,
    "cone": lambda x, r: cp.norm(x[1:]) <= x[0] + 0.1 * r,
}
SHARED = {
    "capacity": lambda xs, b: sum(xs) <= b,
    "peak": lambda xs, b: cp.max(sum(xs)) <= 1.1 * b,
    "budget": lambda xs, b: sum(cp.sum(x) for x in xs) <= 1.5 * b,
    "energy": lambda xs, b: sum(cp.sum_squares(x) for x in xs) <= b,
    "effort": lambda xs, b: sum(cp.norm1(x - 0.05) for x in xs) <= 1.6 * b,
    "ball": lambda xs, b: cp.norm(sum(xs)) <= 1.3 * b,
}

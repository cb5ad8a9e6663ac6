"""Seeded families of small games that are awkward on purpose, for the methods' safeguards."""

import numpy as np

import solvers

# The slopes of convex costs on x >= 0: flat far out, steep, or with a pole or a cusp at zero.
OWN_SLOPES = [
    lambda x, a: 3 * np.arctan(5 * (x - a)),
    lambda x, a: np.tanh(x - a) + 1e-3 * x,
    lambda x, a: -a / x,
    lambda x, a: np.sqrt(x) - a,
    lambda x, a: (x - a) ** 3,
    lambda x, a: np.log(x / a),
    lambda x, a: np.exp(2 * (x - a)) - 3,
    lambda x, a: -a + 0 * x,
]
# Prices that rise with the load s. The last has a pole on the capacity c.
PRICES = [
    lambda s, c: s / c,
    lambda s, c: (s / c) ** 4,
    lambda s, c: np.exp(3 * s / c) / 10,
    lambda s, c: np.where(s < c, 0.1 * c / (c - s), np.nan),
]


def priced(seed, far_limits=False):
    """A nonlinear aggregative game with capacities; some have upper bounds or local constraints.

    `far_limits` adds rows whose limits stand for none.
    """
    rng = np.random.default_rng(seed)
    n, dim = rng.integers(2, 6), rng.integers(1, 4)
    capacity, unit = n * 10 ** rng.uniform(-2, 2, dim), 10 ** rng.uniform(-2, 2)
    price, total = PRICES[rng.integers(len(PRICES))], np.tile(np.eye(dim), n)

    def gradient(slope, a):
        return lambda x, s: slope(x / unit, a) + price(s / unit, capacity)

    kinds = rng.choice(rng.integers(len(OWN_SLOPES), size=2), n)
    gradients = [gradient(OWN_SLOPES[k], 10 ** rng.uniform(-1, 1, dim)) for k in kinds]
    given = {"A": total, "b": unit * capacity, "lower": 0}
    if rng.random() < 0.3:
        given["upper"] = unit * 10 ** rng.uniform(-1, 2, n * dim)
    elif dim > 1 and rng.random() < 0.5:
        needs = unit * rng.uniform(0.2, 0.9, n) * capacity.sum() / n
        given |= {"A_eq": np.kron(np.eye(n), np.ones(dim)), "b_eq": needs}
    if far_limits:
        given["A"] = np.vstack([total, np.ones((3, n * dim))])
        given["b"] = np.append(given["b"], rng.uniform(1, 2, 3) * [1e13, 1e16, 1e19])
    return solvers.AggregativeGame(gradients, [dim] * n, total, **given)


def redundant(seed):
    """Firms with repeated rows, limits that stand for none, or costs that are all but linear."""
    rng = np.random.default_rng(seed)
    n, dim = rng.integers(3, 12), rng.integers(1, 4)
    total, own = np.tile(np.eye(dim), n), np.kron(np.eye(n), np.ones(dim))
    curvature = 10 ** rng.uniform(rng.choice([-1, -1, -6, -14]), 1, n * dim)
    inside = rng.uniform(0, 1, n * dim)
    A = np.vstack(
        [total, rng.normal(size=(rng.integers(4), n * dim)), 3 * total[: rng.integers(3)]]
    )
    b = A @ inside + (rng.random(len(A)) < 0.2) * rng.choice([1, 1e9, 1e20])
    given = {"A": A, "b": b, "lower": 0, "upper": rng.choice([1, 1, 1e20, np.inf])}
    if rng.random() < 0.4:
        A_eq = np.vstack([own, 2 * own[: rng.integers(3)], own.sum(axis=0)][: rng.integers(2, 4)])
        given |= {"A_eq": A_eq, "b_eq": A_eq @ inside}
    price, q = rng.choice([0.01, 1]) * total.T, rng.normal(-3, 3, n * dim)
    return solvers.AggregativeQuadraticGame(curvature, price, total, q, [dim] * n, **given)


def in_a_ball(seed):
    """Costs that are linear or nearly so, under a shared ellipsoid with no Jacobian given."""
    rng = np.random.default_rng(seed)
    n, curvature = rng.integers(2, 5), rng.choice([0, 1e-6, 1e-2])
    q, centre, axes = rng.normal(size=n), rng.normal(size=n), 10 ** rng.uniform(-1, 1, n)
    return solvers.Game(
        [lambda x, i=i: q[i] + curvature * x[i] for i in range(n)],
        [1] * n,
        g=lambda x: (((x - centre) / axes) ** 2).sum() - 1,
    )


def badly_scaled(seed):
    """Six variables, most with linear costs, whose sizes and coefficients span many orders."""
    rng, n = np.random.default_rng(seed), 6
    A = rng.normal(size=(8, n)) * 10 ** rng.uniform(-2, 2, (8, n)) * (rng.random((8, n)) < 0.5)
    x = 10 ** rng.uniform(-2, 3, n)
    M = np.diag((rng.random(n) < 0.3) * 10 ** rng.uniform(-2, 2, n))
    rows = A[:4], A[:4] @ x + 0.01, A[4:], A[4:] @ x
    return solvers.QuadraticGame(M, 10 ** rng.uniform(-2, 2, n), [2] * 3, *rows, lower=0)

"""Games with known answers, of the kinds that real data bring: flat costs and mixed units."""

import numpy as np
from scipy import sparse

import solvers
from solvers import catalogue
from tests.support import DATA

_DISPATCH = 3.8 / 0.39  # Equal marginal costs: 0.22 a + 5 = 0.17 (330 - a) + 1.2.
_OUTPUTS = [0.17 * 330 / 0.39 - _DISPATCH, 0.22 * 330 / 0.39 + _DISPATCH]


def traffic(tail, head, free_time, capacity, supply):
    """Each origin chooses its link flows, at the usual fourth-power delays."""
    free_time, capacity, supply = map(np.array, (free_time, capacity, supply))
    origins, links = len(supply), len(tail)
    leaves = np.eye(supply.shape[1])[:, tail] - np.eye(supply.shape[1])[:, head]
    return solvers.AggregativeGame(
        [lambda x, total: free_time * (1 + 0.15 * (total / capacity) ** 4)] * origins,
        [links] * origins,
        np.tile(np.eye(links), origins),
        A_eq=sparse.kron(sparse.eye_array(origins), leaves),
        b_eq=supply.ravel(),
        lower=0,
    )


def _two_bus(name):
    return solvers.load_game(DATA / "small" / f"two_bus_{name}.json")


# Each game with its answer in closed form. The grids are shrunk from PGLib-OPF cases, and the
# roads are three nodes of Sioux Falls, from TransportationNetworks.
SMALL = {
    "stiff line": (
        _two_bus("false_converged"),
        [_OUTPUTS[0], (110 - _OUTPUTS[0]) / 1e7, _OUTPUTS[1]],
    ),
    "two buses": (_two_bus("stalls"), [_OUTPUTS[0], (110 - _OUTPUTS[0]) / 1e4, _OUTPUTS[1]]),
    "linear, weak line": (_two_bus("lp_diverges"), [0, 60, -0.6, 40]),
    "linear, strong line": (_two_bus("lp_reference"), [0, 60, -0.006, 40]),
    "three nodes": (
        traffic(
            [0, 0, 1, 2],
            [1, 2, 0, 0],
            [6, 4, 6, 4],
            [25900.20064, 23403.47319] * 2,
            [[200, -100, -100], [-100, 200, -100]],
        ),
        [100, 100, 0, 0, 0, 100, 200, 0],
    ),
}


def with_flat_costs(seed, skew=1.0):
    """A game and its only equilibrium, with curved, linear-cost and costless variables."""
    rng = np.random.default_rng(seed)
    base, x, prices = catalogue.planted_game([2, 3, 2], 1, 2, 1, bounds=True, skew=skew, seed=seed)
    rows = np.vstack([base.A, base.A_eq])
    # The last player has two variables at a bound, two that equalities fix, and a costless pair.
    extra = np.array([0, 0, *rng.normal(size=4)])
    own = rng.normal(size=(4, 13)) * (rng.random((4, 13)) < 0.5)
    own[:, 9:] = np.eye(4) + 0.2 * rng.uniform(-1, 1, (4, 4))
    rows = np.vstack([np.hstack([rows, rng.normal(size=(4, 6)) * [1, 1, 1, 1, 0, 0]]), own])
    x = np.append(x, extra)
    slack = np.append(base.b - base.A @ x[:7], np.zeros(5))
    tied = rng.normal(size=2)
    prices = np.concatenate([prices, tied, -np.linalg.solve(own[2:, 11:].T, own[:2, 11:].T @ tied)])
    q = np.concatenate([base.q + (base.rows.T @ prices[:4]), rng.uniform(0.5, 2, 2), np.zeros(4)])
    q = np.where(np.arange(13) < 11, q - rows.T @ prices, 0.0)
    limits = rows @ x + slack
    game = solvers.QuadraticGame(
        np.pad(base.M, (0, 6)),
        q,
        [2, 3, 2, 6],
        *(rows[:3], limits[:3], rows[3:], limits[3:]),
        np.append(base.lower, [0, 0] + [-np.inf] * 4),
        np.append(base.upper, [np.inf, 3] + [np.inf] * 4),
    )
    return game, x, prices


def rescaled(game, seed, orders=12):
    """An affine game in random units, and what its x and multipliers must be multiplied by."""
    rng, m = np.random.default_rng([seed, 7]), game.n_inequalities
    unit, row, cost = (
        10 ** rng.uniform(-orders / 2, orders / 2, size)
        for size in (game.n_variables, game.n_constraints, None)
    )
    U = sparse.diags_array(unit)
    rows, limits = sparse.csr_array(sparse.diags_array(row) @ game.rows @ U), row * game.limits
    constraints = rows[:m], limits[:m], rows[m:], limits[m:], game.lower / unit, game.upper / unit
    M = cost * U @ sparse.csr_array(game.M) @ U
    scaled = solvers.QuadraticGame(M, cost * unit * game.offset, game.dims, *constraints)
    return scaled, unit, row / cost


def with_own_rows(seed, skew=1.0, dims=(3, 4, 2, 3), condition=10.0):
    """A dense game, its equilibrium and its multipliers, with three own rows a player."""
    base, x, prices = catalogue.planted_game(
        dims, 1, 1, bounds=True, skew=skew, condition=condition, seed=seed
    )
    rng, count = np.random.default_rng([seed, 3]), len(dims)
    own = rng.normal(size=(3, 1, len(x))) * (base.layout.owner == np.arange(count)[:, None])
    binding, slack, equal = own
    paid = rng.uniform(0.5, 2, count), np.zeros(count), rng.normal(size=count)
    game = solvers.QuadraticGame(
        base.M,
        base.q - np.concatenate(paid) @ np.vstack(own),
        dims,
        np.vstack([base.A, binding, slack]),
        np.concatenate([base.b, binding @ x, slack @ x + 1]),
        equal,
        equal @ x,
        base.lower,
        base.upper,
    )
    return game, x, np.concatenate([prices, *paid])


def with_a_ball(seed, skew=1.0, exact=True):
    """A game, its equilibrium and its multipliers, under a binding ball and a slack limit."""
    base, x, prices = catalogue.planted_game([2, 3, 2], 1, 1, 1, skew=skew, seed=seed)
    centre = np.random.default_rng([seed, 4]).normal(size=len(x))

    def g(y):
        return [
            np.sum((y - centre) ** 2 - (x - centre) ** 2),
            np.exp(y).sum() - np.exp(x).sum() - 1,
        ]

    def g_jacobian(y):
        return [2 * (y - centre), np.exp(y)]

    def gradient(own):
        return lambda y: (base.pseudo_gradient(y) - 1.5 * 2 * (x - centre))[own]

    gradients = [gradient(own) for own in base.split(np.arange(len(x)))]
    given = {"g": g, "g_jacobian": g_jacobian if exact else None}
    game = solvers.Game(gradients, base.dims, **base.constraint_arguments(), **given)
    return game, x, np.append(prices, [1.5, 0])


def rationed(from_costs):
    """A game whose default start has moved since format 2. It needs only exact arithmetic."""
    given = {"A": [[1, 1, 1]], "b": [0.5], "lower": 0}
    if from_costs:
        costs = [lambda x, s: (x * x)[0] - 4 * x[0]] * 3
        return solvers.AggregativeGame.from_costs(costs, [1] * 3, [[1, 1, 1]], **given)
    return solvers.Game([lambda x, i=i: x[i] - (1 + i) / x[i] for i in range(3)], [1] * 3, **given)


def degenerate_lp(seed, n_players=8, width=2):
    """A linear program and its value. Twice as many rows as variables pass through its best vertex.

    Most have no price, some are repeated, and many are stated as equalities too.
    """
    rng, n = np.random.default_rng(seed), n_players * width
    x = rng.integers(0, 4, n).astype(float)
    A = rng.integers(-3, 4, (3 * n, n)) * (rng.random((3 * n, n)) < 0.15)
    A[: n // 4] = A[n // 4 : 2 * (n // 4)]
    is_tight = np.arange(3 * n) < 2 * n
    prices = rng.integers(1, 5, 3 * n) * (rng.random(3 * n) < 0.2) * is_tight
    q, b = -A.T @ prices + (x == 0) * rng.integers(0, 2, n), A @ x + ~is_tight
    limits = A, b, A[: n - 2], b[: n - 2], 0
    return solvers.QuadraticGame(np.zeros((n, n)), q, [width] * n_players, *limits), q @ x


def stiff_grid(n_buses, seed):
    """A power grid in which one line in five is up to 100,000 times as stiff, as in real ones."""
    game, rng = solvers.catalogue.power_grid(n_buses, seed), np.random.default_rng(seed)
    flow = game.A[: len(game.b) // 2]
    count, lines = flow.shape[0], flow[:, np.unique(flow.indices)].sign()
    is_stiff = rng.random(count) < 0.2
    stiffer = sparse.diags_array(10 ** (is_stiff * rng.uniform(2, 5, count))) @ flow
    changed = {"A": sparse.vstack([stiffer, -stiffer]), "b": game.b * np.tile(2 + 50 * is_stiff, 2)}
    changed["A_eq"] = game.A_eq - lines.T @ (stiffer - flow)
    return solvers.QuadraticGame(**game.arguments() | changed)


def firms_with_capacities(n_firms, seed=0, reading="market_capacity"):
    """Capacities near the mean output, so that firms lie on both bounds and between them."""
    game = solvers.CournotGame.random(n_firms, seed=seed, lower=0, reading=reading)
    x = solvers.reference(game).x
    upper = np.random.default_rng(seed).uniform(0.3, 3, len(x)) * x[x > 0].mean()
    return solvers.CournotGame(**game.arguments() | {"upper": upper})

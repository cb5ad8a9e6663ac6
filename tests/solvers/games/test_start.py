"""Nonlinear games of the kinds that public collections hold, from the default start."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

import solvers
from solvers import AggregativeGame, Game, Network
from tests.support import relative_error


def queues(seed, load, with_rows=True):
    """Users split their jobs over servers. Past its rate, a server's delay is negative."""
    rng = np.random.default_rng(seed)
    rate, demand = 10 ** rng.uniform(-1, 1.5, 4), rng.uniform(1, 5, 5)
    demand, loads = demand * load * rate.sum() / demand.sum(), np.tile(np.eye(4), 5)
    given = {"A_eq": np.kron(np.eye(5), np.ones(4)), "b_eq": demand, "lower": 0}
    if with_rows:
        given |= {"A": loads, "b": rate}

    def cost(x, s):
        return jnp.sum(x / (rate - s) if with_rows else x**2 / 100 - jnp.log(rate - s))

    return AggregativeGame.from_costs([cost] * 5, [4] * 5, loads, **given)


def logit(sensitivity):
    """Far above the costs, demand and all gradients vanish, and the game is not monotone."""
    costs = np.array([2.4, 2.7, 2.1]) / sensitivity

    def slope(p, j):
        weights = np.exp([0, 0.5, 0.2] - sensitivity * p)
        share = weights[j] / (1 + weights.sum())
        return -share * (1 - sensitivity * (p[j] - costs[j]) * (1 - share))

    return Game([partial(slope, j=j) for j in range(3)], [1] * 3, lower=costs)


def energy_market():
    """Two suppliers mine two fuels at linear costs and ship them; demand has cross elasticities."""
    inverse = np.linalg.inv([[-0.75, 0.1], [0.2, -0.5]])
    own = np.hstack([np.kron(np.eye(2), np.hstack([np.eye(2), -np.eye(2)])), np.zeros((4, 2))])
    return Game(
        [
            lambda x: [5, 9, 1, 1.2],
            lambda x: [7, 8, 0.5, 1],
            lambda x: -np.array([12, 16]) * np.exp(inverse @ np.log(x[8:] / [1000, 1200])),
        ],
        [4, 4, 2],
        A=np.hstack([np.kron([0, -1, 0, -1], np.eye(2)), np.eye(2)]),
        b=[0, 0],
        A_eq=own,
        b_eq=np.zeros(4),
        lower=0,
        upper=[600, 700, None, None, 900, 800, None, None, None, None],
    )


def market_impact():
    """At the answer nobody holds the first asset, where the formula is 0 / 0."""

    def slope(x, s):
        return -np.array([0.1, 0.4]) + 0.01 * (np.sqrt(s) + x / (2 * np.sqrt(s)))

    own = {"A_eq": np.kron(np.eye(2), [1, 1]), "b_eq": [1, 2], "lower": 0}
    return AggregativeGame(
        [slope] * 2, [2, 2], np.tile(np.eye(2), 2), g=lambda x: x @ x - 100, **own
    )


def subsistence():
    return Game([lambda x, i=i: 1 - 1 / np.sqrt(x[i] - 40 - i) for i in range(2)], [1, 1])


GAMES = {
    "queues": partial(queues, 0, 0.6),
    "crowded queues": partial(queues, 1, 0.95),
    "queues with no rows": partial(queues, 2, 0.8, with_rows=False),
    "logit": partial(logit, 30),
    "logit in other units": partial(logit, 3000),
    "energy market": energy_market,
    "market impact": market_impact,
    "subsistence": subsistence,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", GAMES)
@pytest.mark.rounding
def test_both_solvers_agree_from_the_default_start(name):
    game = GAMES[name]()
    start = game.default_start()
    assert game.is_defined_at(start) and (game.A @ start <= game.b).all()
    result = solvers.solve(game, Network.ring(game.n_players))
    assert result.converged and relative_error(result.x, solvers.reference(game).x) < 1e-6
    assert result.iterations < 2000


def test_a_contest_has_no_gradient_where_nobody_bids():
    game = AggregativeGame([lambda x, s: 1 - 100 * (s - x) / s**2] * 2, [1, 1], [[1, 1]], lower=0)
    assert solvers.certify(game, [0, 0]).residual == np.inf
    np.testing.assert_allclose(solvers.solve(game, Network.path(2)).x, [25, 25])

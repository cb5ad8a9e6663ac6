import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solvers
from solvers import Accelerated, Network, catalogue
from solvers.methods.accelerated import search
from tests.support import as_functions, graphs, player_sizes, relative_error, seeds

pytestmark = pytest.mark.rounding

exponents = st.floats(-6, 6)


def in_other_units(game, cost_exponent, row_exponent):
    arguments, rng = game.constraint_arguments(), np.random.default_rng(0)
    for matrix, limit in ("A", "b"), ("A_eq", "b_eq"):
        if matrix in arguments:
            scale = 10 ** (row_exponent * rng.choice([-1, 0, 1], len(arguments[limit])))
            arguments[matrix] = arguments[matrix] * scale[:, None]
            arguments[limit] = arguments[limit] * scale
    cost = 10**cost_exponent
    return solvers.QuadraticGame(cost * game.M, cost * game.q, game.dims, **arguments)


def congested_dispatch(seed, linear_share=0.0):
    """Independent generators under many nearly dependent line limits."""
    rng, n, m = np.random.default_rng(seed), 15, 30
    curvature = 10 ** rng.uniform(-3, 0, n) * (rng.random(n) >= linear_share)
    upper = rng.uniform(20, 400, n)
    feasible = upper * rng.random(n)
    A = rng.normal(size=(m, 4)) @ rng.normal(size=(4, n)) + 0.1 * rng.normal(size=(m, n))
    limits = A, A @ feasible + rng.uniform(0, 30, m), np.ones(n), feasible.sum(), 0, upper
    return solvers.QuadraticGame(np.diag(curvature), rng.uniform(1, 40, n), [1] * n, *limits)


@pytest.mark.parametrize(("method", "most"), [(None, 300), (Accelerated(), 1500)])
def test_exchange_targets_on_the_papers_game(paper, method, most):
    result = solvers.solve(paper.game, paper.network, method)
    assert result.method == (method.name if method else "AggregativeNewton")
    assert result.converged and result.rounds <= most and relative_error(result.x, paper.x) < 1e-8


@pytest.mark.slow
@settings(max_examples=60)
@given(player_sizes, graphs, st.sampled_from([0, 3, 300]), exponents, exponents, seeds)
def test_planted_games_in_any_units(dims, graph, skew, cost, rows, seed):
    game, x, _ = catalogue.planted_game(dims, 2, 2, 1, bounds=True, skew=skew, seed=seed)
    game = in_other_units(game, cost, rows)
    result = solvers.solve(game, getattr(Network, graph)(len(dims)))
    assert result.converged and relative_error(result.x, x) < 1e-6
    assert relative_error(solvers.reference(game).x, x) < 1e-8


@settings(max_examples=12)
@given(
    st.sampled_from([None, Accelerated()]), st.sampled_from([0, 0.5]), exponents, exponents, seeds
)
def test_congested_dispatch_in_any_units(method, linear_share, cost, rows, seed):
    game = congested_dispatch(seed, linear_share)
    result = solvers.solve(in_other_units(game, cost, rows), Network.star(15), method)
    assert result.converged and relative_error(result.x, solvers.reference(game).x) < 1e-6


@pytest.mark.parametrize("bend", [lambda x: x**3, np.exp, lambda x: 30 * np.arctan(5 * x)])
def test_nonlinear_planted_games(bend):
    linear, x, _ = catalogue.planted_game([2, 3, 1], 1, 1, 1, bounds=True, skew=5, seed=4)
    game = as_functions(linear, lambda point: bend(point) - bend(x))
    result = solvers.solve(game, Network.ring(3))
    assert result.converged and relative_error(result.x, x) < 1e-6
    assert relative_error(solvers.reference(game).x, x) < 1e-8


def test_the_safeguard_alone_solves_a_skewed_game(monkeypatch):
    monkeypatch.setattr(search, "_MOST_DIFFERENCED", 0)
    monkeypatch.setattr(search.SecantModel, "solve", lambda self, *_: (self.point, self.value))
    # Plain gradient play spirals outwards here.
    game, x, _ = catalogue.planted_game([2, 2, 2], 0, 1, skew=30, condition=2)
    result = solvers.solve(game, Network.ring(3))
    assert result.converged and relative_error(result.x, x) < 1e-6


@pytest.mark.parametrize(
    "game", [catalogue.vehicle_charging(), catalogue.networked_cournot()], ids=repr
)
def test_generated_games_bind_their_limits_and_bounds(game):
    result, exact = solvers.solve(game, Network.ring(20)), solvers.reference(game)
    assert result.converged and relative_error(result.x, exact.x) < 1e-7
    assert exact.multipliers.any() and ((exact.x == game.lower) | (exact.x == game.upper)).any()


def test_messages_and_memory_per_player_do_not_grow_with_n():
    per_sum = []
    for n in (200, 10_000):
        game, network = solvers.CournotGame.random(n, lower=0), Network.regular(n)
        tracemalloc.start()
        result, exact = solvers.solve(game, network), solvers.reference(game)
        assert 0 < network.sigma < 1
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.rounds <= 1000 and relative_error(result.x, exact.x) < 1e-8
        per_sum.append(np.diff(result.history.floats_sent).max() / (n - 1))
    assert per_sum[0] == per_sum[1]
    assert peak < 2 * n**2  # a quarter of one N x N array


def test_huge_limits_that_stand_for_none():
    limits = {"A": [1, 0, 0], "b": 1e20, "A_eq": [1, 1, 1], "b_eq": 10, "upper": [1e20, 3, 1e9]}
    game = solvers.QuadraticGame(np.diag([0.01, 2, 1]), [9, 3, 1], [1, 1, 1], lower=0, **limits)
    result = solvers.solve(game, Network.ring(3))
    assert result.converged and relative_error(result.x, solvers.reference(game).x) < 1e-8

"""The certificate of array games, under a shift of the origin, beside a giant, and with noise."""

import numpy as np
import pytest

import solvers
from solvers import Network, QuadraticGame, certify
from tests.hard_games import with_flat_costs

PAIR = Network.path(2)


def shifted(game, origin):
    """The same game in the variables x + origin."""
    data, move = game.arguments(), np.full(game.n_variables, origin)
    changes = {"q": data["q"] - data["M"] @ move}
    changes |= {b: data[b] + data[A] @ move for A, b in (("A", "b"), ("A_eq", "b_eq"))}
    return QuadraticGame(
        **data | changes | {"lower": game.lower + move, "upper": game.upper + move}
    )


@pytest.mark.parametrize("origin", [1e3, 1e6])
@pytest.mark.parametrize("seed", range(10))
def test_a_shift_of_the_origin_changes_no_verdict(seed, origin):
    game, x, prices = with_flat_costs(seed)
    moved = shifted(game, origin)
    assert certify(moved, x + origin, prices).residual < 1e-9
    wrong = game.project(x + 1e-4 * np.random.default_rng(seed).normal(size=len(x)))
    assert certify(game, wrong, prices).residual > 1e-9
    assert certify(moved, wrong + origin, prices).residual > 1e-9


@pytest.mark.parametrize("origin", [0, 1, 1e4])
@pytest.mark.rounding
def test_a_run_stops_at_about_the_same_error_wherever_the_answer_is(origin):
    M, answer = np.array([[2.0, 1], [-1, 2]]), np.full(2, float(origin))
    game = QuadraticGame(M, -M @ answer, [1, 1])
    result = solvers.solve(
        game, PAIR, solvers.PrimalDual(0.05, 0.1, 0.1), tol=1e-6, start=answer + 1
    )
    assert result.converged and 1e-8 < np.abs(result.x - answer).max() < 2e-5


def test_a_row_is_judged_by_its_smallest_player():
    game = QuadraticGame(np.eye(2), [-1e8 - 1, -2], [1, 1], [[1, 1]], [1e8 + 1], upper=[None, 7])
    assert certify(game, [1e8, 1], [1]).residual < 1e-9
    assert certify(game, [1e8 + 0.01, 1.01], [0.99]).feasibility > 1e-9


def noisy(noise):
    rng = np.random.default_rng(0)
    return solvers.Game([lambda x, i=i: x[i] - 1 + noise * rng.normal() for i in range(2)], [1, 1])


@pytest.mark.parametrize("method", [None, solvers.PrimalDual()])
def test_noise_is_never_taken_for_curvature(method):
    result = solvers.solve(noisy(0.01), PAIR, method, tol=1e-2, max_iterations=300)
    assert not result.converged and "differs between two calls" in result.note
    assert "monotone" not in result.note and result.iterations > 0


def test_the_reference_and_certify_see_noise_too():
    with pytest.raises(solvers.NotSolvedError, match="differs between two calls"):
        solvers.reference(noisy(0.01))
    assert certify(noisy(0.01), [0.5, 0.5]).residual > 0.1


def test_noise_at_the_level_of_rounding_is_harmless():
    assert solvers.solve(noisy(1e-15), PAIR).converged

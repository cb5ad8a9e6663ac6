import re

import numpy as np
import pytest

import solvers
from solvers import AggregativeGame, Game, Network, QuadraticGame, Status

PAIR = Network.path(2)
STUCK = {
    "a trading fee": (
        Game([lambda x: 2 * x[0] - 0.2 + np.sign(x[0]) + 0.2 * x[1], lambda x: x[1] - 2], [1, 1]),
        r"player 0 seems to have a kink",
    ),
    "a kink in a sum": (
        AggregativeGame([lambda x, s: 2 * x - 4 + 5 * (s > 2)] * 2, [1, 1], [[1, 1]]),
        "seems to have a kink",
    ),
    "a maximum in g": (
        Game([lambda x: x[0] - 3, lambda x: x[1] - 4], [1, 1], g=lambda x: x.max() - 1),
        "g seems to have a kink",
    ),
    "a skew game": (
        QuadraticGame([[0, 1], [-1, 0]], [-0.3, -0.6], [1, 1], lower=1),
        "no equilibrium: .* player 1's",
    ),
    "a chase": (
        Game([lambda x: np.tanh(x[0] - x[1] - 1), lambda x: np.tanh(x[1] - x[0] - 1)], [1, 1]),
        "may have no equilibrium",
    ),
    "a utility with no price": (
        Game([lambda x: x[0] - 1, lambda x: -1 / x[1]], [1, 1], lower=0),
        "may have no equilibrium: .* player 1's",
    ),
    "a far pocket in g": (
        Game(
            [lambda x: x[0], lambda x: x[1]],
            [1, 1],
            g=lambda x: min(x @ x + 1, (x - 30) @ (x - 30) - 1),
        ),
        "g is not convex, so there may still be one",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STUCK)
@pytest.mark.rounding
def test_a_stuck_run_ends_early_and_names_the_cause(name):
    game, cause = STUCK[name]
    result = solvers.solve(game, PAIR)
    assert not result.converged and result.iterations < 5000
    assert re.search(cause, result.message), result.message


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a trading fee", "a skew game", "a utility with no price"])
def test_the_reference_names_it_too(name):
    with pytest.raises(solvers.NotSolvedError, match=STUCK[name][1]):
        solvers.reference(STUCK[name][0])


def test_a_budget_that_was_given_is_spent():
    result = solvers.solve(STUCK["a skew game"][0], PAIR, solvers.Accelerated(), max_iterations=900)
    assert result.status is Status.MAX_ITERATIONS and "no equilibrium" in result.note


@pytest.mark.slow
@pytest.mark.rounding
def test_a_slow_run_of_a_sound_game_goes_on():
    game = Game([lambda x: np.sinh(x[0] - 1), lambda x: x[1] - 2], [1, 1])
    result = solvers.solve(game, PAIR, solvers.PrimalDual(3e-4, 0.1, 0.1), tol=0.3)
    assert result.converged and result.iterations > 4000


def test_tangents_of_a_g_that_is_not_convex_prove_nothing():
    goal = np.array([0.25, 0])
    game = Game(
        [lambda x: 2 * (x[:2] - goal), lambda x: 2 * (x[2:] + goal)],
        [2, 2],
        g=lambda x: 1 - (x[0] - x[2]) ** 2 - (x[1] - x[3]) ** 2,
    )
    result = solvers.solve(game, PAIR, start=[1, 0, -1, 0])
    assert result.converged
    np.testing.assert_allclose(result.x, [0.5, 0, -0.5, 0], atol=1e-7)
    assert not solvers.solve(game, PAIR, max_iterations=20).converged

import numpy as np
import pytest

import solvers
from solvers import Network, Status
from tests.hard_games import with_a_ball
from tests.methods import METHODS
from tests.support import relative_error

PAIR = Network.path(2)


def pulled(**constraints):
    """Two players who would each choose 2."""
    return solvers.Game([lambda x: x[0] - 2, lambda x: x[1] - 2], [1, 1], **constraints)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "skew", "exact"), [(0, 0, True), (1, 30, False), (18, 300, True)])
def test_planted_answers(seed, skew, exact):
    game, x, multipliers = with_a_ball(seed, skew, exact)
    result = solvers.solve(game, Network.ring(3))
    assert result.converged
    for found in (result, solvers.reference(game)):
        assert relative_error(found.x, x) < 1e-7
        np.testing.assert_allclose(found.multipliers, multipliers, atol=1e-5)
    assert solvers.certify(game, x).residual < 1e-9 < solvers.certify(game, x + 1e-5).residual


@pytest.mark.parametrize("radius", [1e-3, 1, 1e3])
def test_linear_costs_on_a_disc(radius):
    game = solvers.Game([lambda x: -3, lambda x: -4], [1, 1], g=lambda x: x @ x - radius**2)
    result = solvers.solve(game, PAIR)
    assert result.converged
    for found in (result, solvers.reference(game)):
        np.testing.assert_allclose(
            [*found.x / radius, *found.multipliers * radius], [0.6, 0.8, 2.5], 1e-7
        )


def test_best_responses_stay_within_g():
    game = pulled(g=lambda x: x @ x - 2)
    np.testing.assert_allclose(solvers.best_response_gaps(game, [1, 1]), 0, atol=1e-9)
    # The first can move to 1; the second to the root of 2.
    gains = [2 - 0.5, 0.5 - (2 - np.sqrt(2)) ** 2 / 2]
    np.testing.assert_allclose(solvers.best_response_gaps(game, [0, 1]), gains)


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraints",
    [
        {"g": lambda x: x @ x + 1},
        {"g": lambda x: [x @ x - 1, (x - 3) @ (x - 3) - 1]},
        {"g": lambda x: x @ x - 1, "A_eq": [[1, 1]], "b_eq": [2]},
        {"g": lambda x: x @ x - 1, "lower": 1},
    ],
)
def test_an_empty_feasible_set_is_named(constraints):
    for solver in (solvers.reference, lambda game: solvers.solve(game, PAIR)):
        with pytest.raises(solvers.InfeasibleError, match=r"g\[0\]"):
            solver(pulled(**constraints))
    assert not solvers.solve(pulled(**constraints), PAIR, check=False, max_iterations=200).converged


@pytest.mark.slow
@pytest.mark.parametrize("edge", [-1.0, 0.5], ids=["everywhere", "on the way"])
def test_nan_from_g(edge):
    game = pulled(g=lambda x: np.where(x[0] > edge, np.nan, x @ x - 50))
    assert solvers.solve(game, PAIR).status is Status.NAN_GRADIENT
    assert solvers.certify(game, [2, 2]).residual == np.inf
    with pytest.raises(solvers.NotSolvedError):
        solvers.reference(game)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_a_method_takes_g_or_declines(method):
    game = solvers.AggregativeGame(
        [lambda x, s: x - 2] * 2, [1, 1], [[1, 1]], g=lambda x: x @ x - 2
    )
    if method.takes_nonlinear_constraints:
        np.testing.assert_allclose(solvers.solve(game, PAIR, method).x, [1, 1])
    else:
        with pytest.raises(ValueError, match="linear constraints only"):
            solvers.solve(game, PAIR, method)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"g": [1]}, "g must be a function"),
        ({"g_jacobian": np.exp}, "needs g"),
        ({"g": lambda x: "one"}, "the value of g"),
        ({"g": np.exp, "g_jacobian": lambda x: np.ones((3, 2))}, r"shape \(2, 2\)"),
    ],
)
def test_a_bad_g_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        solvers.reference(pulled(**given))


@pytest.mark.parametrize(("centre", "radius"), [(1e3, 1), (-1e6, 1), (5, 1e-3)])
def test_a_small_set_far_from_zero(centre, radius):
    goal = centre + radius * np.array([3, 4])
    game = solvers.Game(
        [lambda x: x[0] - goal[0], lambda x: x[1] - goal[1]],
        [1, 1],
        g=lambda x: np.linalg.norm(x - centre) - radius,
    )
    result = solvers.solve(game, PAIR)
    assert result.converged
    np.testing.assert_allclose(
        (result.x - centre) / radius, [0.6, 0.8], atol=1e-3 if centre < 0 else 1e-5
    )


def test_differences_do_not_reach_across_a_kink_or_drown_in_rounding():
    def slopes(g, x):
        return pulled(g=g).constraints.nonlinear.jacobian(np.array(x))[0]

    np.testing.assert_allclose(slopes(lambda x: x.max() - 1, [1 - 1e-7, 1]), [0, 1], atol=1e-7)
    np.testing.assert_allclose(slopes(lambda x: (x @ x + 1e6) - 1e6, [0.3, 0.7]), [0.6, 1.4], 1e-5)

import numpy as np
import pytest

import solvers
from solvers import Network, PrimalDual, Status, catalogue

PAIR, DUOPOLY = Network.path(2), catalogue.get("ntf1")
both_solvers = pytest.mark.parametrize(
    "solver",
    [solvers.reference, lambda game: solvers.solve(game, PAIR)],
    ids=["reference", "solve"],
)


@both_solvers
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_infeasible_constraints_are_named(solver, scale):
    A, b = scale * np.array([[1, 0], [1, 1], [-1, -1]]), scale * np.array([9, 1, -1.001])
    with pytest.raises(solvers.InfeasibleError, match=r"satisfies A\[1\], A\[2\]\. Relax"):
        solver(solvers.QuadraticGame(np.eye(2), [0, 0], [1, 1], A, b))


@both_solvers
@pytest.mark.parametrize(
    "limits",
    [{"A_eq": [[1, 1]], "b_eq": [3], "upper": 1}, {"A": [[0, 0]], "b": [-1]}],
    ids=["bounds", "zero row"],
)
def test_other_kinds_of_infeasibility(solver, limits):
    with pytest.raises(solvers.InfeasibleError):
        solver(solvers.QuadraticGame(np.eye(2), [0, 0], [1, 1], **limits))


@both_solvers
def test_a_non_monotone_game_is_refused(solver):
    with pytest.raises(solvers.NotMonotoneError, match="eigenvalue -2"):
        solver(solvers.QuadraticGame([[1, 3], [3, 1]], [1, 1], [1, 1]))


def test_a_maximum_is_not_reported_as_an_equilibrium():
    game = solvers.Game([lambda x: 1 - x[0], lambda x: 2 - x[1]], [1, 1])
    assert solvers.solve(game, PAIR).status is Status.NOT_MONOTONE
    with pytest.raises(solvers.NotMonotoneError):
        solvers.reference(game)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("alpha", [1.5, 1e100])
@pytest.mark.rounding
def test_divergence(alpha, compiled):
    result = solvers.solve(
        catalogue.get("fk_a11"), PAIR, PrimalDual(alpha, 0.1, 0.1), compiled=compiled
    )
    assert result.status is Status.DIVERGED and not result.converged and result.iterations < 1000


def test_overflow_in_a_gradient_is_divergence():
    game = solvers.Game([lambda x: x[0] ** 3 - 9, lambda x: x[1] ** 3 - 9], [1, 1])
    assert solvers.solve(game, PAIR, PrimalDual(1, 0.1, 0.1)).status is Status.DIVERGED


@pytest.mark.parametrize("edge", [-1.0, 0.5], ids=["everywhere", "on the way"])
@pytest.mark.parametrize(
    "method", [PrimalDual(0.1, 0.1, 0.1), solvers.Accelerated(), solvers.Relay(), None]
)
def test_nan_from_a_gradient(method, edge):
    def gradient(x, total):
        return np.where(x > edge, np.nan, x - 1)

    game = solvers.AggregativeGame([gradient] * 2, [1, 1], [[1, 1]])
    result = solvers.solve(game, PAIR, method)
    assert result.status is Status.NAN_GRADIENT and "NaN" in result.message


@pytest.mark.parametrize("M", [np.zeros((2, 2)), [[1, -1], [-1, 1]]])
def test_running_away_is_not_converging(M):
    game = solvers.QuadraticGame(M, [1, 1], [1, 1])
    assert solvers.certify(game, [-1e15, -1e15]).residual > 1e-4
    assert not solvers.solve(game, PAIR, max_iterations=400).converged


def test_a_distant_start_does_not_loosen_the_certificate():
    result = solvers.solve(DUOPOLY, PAIR, start=[1e12, 1e12])
    assert (
        result.converged and solvers.certify(DUOPOLY, result.x, result.multipliers).residual <= 1e-9
    )


def test_an_exhausted_budget():
    result = solvers.solve(DUOPOLY, PAIR, max_iterations=3)
    assert result.status is Status.MAX_ITERATIONS and "max_iterations" in result.message


@pytest.mark.parametrize("name", ["ntf1", "fk_a11"])
@pytest.mark.rounding
def test_a_tolerance_below_rounding_ends_early(name):
    game = catalogue.get(name)
    awkward = solvers.QuadraticGame(game.M * np.pi, game.q * np.e, game.dims, [[0.3, 0.7]], [0.1])
    result = solvers.solve(awkward, PAIR, tol=1e-30)
    assert result.iterations < 1000 and result.residual < 1e-12
    assert result.status is Status.STALLED or result.residual == 0


def test_an_equilibrium_at_zero_converges():
    game = solvers.QuadraticGame([[2, 1], [0, 2]], [-1, -1], [1, 1], A=np.eye(2), b=[0, 0])
    result = solvers.solve(game, PAIR)
    assert result.converged and np.abs(result.x).max() < 1e-12


def test_state_that_cannot_fit_is_refused_before_it_is_allocated():
    game, network = solvers.CournotGame.random(200_000), Network.star(200_000)
    with pytest.raises(solvers.TooLargeError, match="AggregativeNewton"):
        solvers.solve(game, network, PrimalDual(0.01, 0.1, 0.1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"network": Network.ring(3)}, "3 nodes, but the game has 2 players"),
        ({"network": PAIR.graph}, r"Network\(graph\)"),
        ({"method": "primal_dual"}, "method must be"),
        ({"tol": -1}, "tol"),
        ({"max_iterations": 2.5}, "max_iterations"),
        ({"start": [1, 2, 3]}, "start"),
        ({"backend": "gpu"}, "backend"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        solvers.solve(**{"game": DUOPOLY, "network": PAIR} | arguments)


@pytest.mark.parametrize("step", [0, -1, np.nan, np.inf, "0.1", True])
def test_bad_steps_are_named(step):
    with pytest.raises(ValueError, match="beta"):
        PrimalDual(0.1, step, 0.1)


def test_a_gradient_of_the_wrong_length_is_named():
    with pytest.raises(ValueError, match=r"gradients\[1\] returned 2 values"):
        solvers.solve(solvers.Game([lambda x: x[0], lambda x: x], [1, 1]), PAIR)

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import solvers
from solvers import catalogue
from solvers.centralized.diagnosis.feasibility import require_feasible
from tests.hard_games import SMALL, rescaled, stiff_grid, with_flat_costs
from tests.support import DATA, as_functions, player_sizes, relative_error, seeds

PUBLISHED = json.loads((DATA / "published.json").read_text())


def test_the_papers_game(paper):
    exact = solvers.reference(paper.game)
    np.testing.assert_allclose(exact.x, paper.x, rtol=0, atol=1e-10)
    np.testing.assert_allclose(exact.multipliers, paper.expected["lambda_star"], rtol=0, atol=1e-10)
    assert exact.residual < 1e-12 and not exact.note


@given(player_sizes, st.booleans(), st.sampled_from([0, 1, 100]), seeds)
def test_planted_equilibria(dims, bounds, skew, seed):
    game, x, multipliers = catalogue.planted_game(
        dims, 1, 2, 1, bounds=bounds, skew=skew, seed=seed
    )
    exact = solvers.reference(game)
    assert relative_error(exact.x, x) < 1e-9
    if not bounds:
        np.testing.assert_allclose(exact.multipliers, multipliers, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: f"{case['name']}{case['parameters']}")
def test_published_games_centrally_and_on_a_ring(case):
    game = catalogue.get(case["name"], **case["parameters"])
    for form in (game, as_functions(game)):
        assert relative_error(solvers.reference(form).x, case["x"]) < 1e-8
        result = solvers.solve(form, solvers.Network.ring(game.n_players))
        assert result.converged and relative_error(result.x, case["x"]) < 1e-6


def test_a_jacobian_is_used_if_given():
    calls = []

    def jacobian(x):
        calls.append(x)
        return np.diag(np.exp(x))

    gradients = [lambda x: np.exp(x[0]) - 5, lambda x: np.exp(x[1]) - 5]
    exact = solvers.reference(solvers.Game(gradients, [1, 1], [[1, 1]], [2], jacobian=jacobian))
    assert calls
    np.testing.assert_allclose([*exact.x, *exact.multipliers], [1, 1, 5 - np.e])


def test_a_merely_monotone_game_is_solved_with_a_note():
    exact = solvers.reference(solvers.QuadraticGame(np.ones((2, 2)), [-1, -1], [1, 1], lower=0))
    assert exact.x.sum() == pytest.approx(1) and "not be unique" in exact.note


def test_a_game_with_no_equilibrium_raises():
    with pytest.raises(solvers.NotSolvedError, match="no equilibrium"):
        solvers.reference(solvers.QuadraticGame(np.zeros((2, 2)), [1, 1], [1, 1]))


def test_a_large_non_symmetric_aggregative_game():
    rng, n = np.random.default_rng(0), 4000
    C = rng.random((2, n))
    E = C.T @ np.array([[1, 2], [-2, 1]]) / n
    game = solvers.AggregativeQuadraticGame(
        rng.uniform(1, 2, n), E, C, -rng.random(n), [2] * (n // 2), C[:1], [n / 50], lower=0
    )
    result = solvers.solve(game, solvers.Network.regular(n // 2))
    assert result.converged and relative_error(result.x, solvers.reference(game).x) < 1e-8


@pytest.mark.parametrize("form", [lambda game: game, as_functions])
def test_best_response_gaps_equal_those_worked_by_hand(form):
    # The costs are (x1 - 1)^2 and (x2 - 1/2)^2, with x1 + x2 <= 1.
    game = form(catalogue.get("fk_a11"))
    np.testing.assert_allclose(solvers.best_response_gaps(game, [0, 0.25]), [1 - 1 / 16, 1 / 16])
    np.testing.assert_allclose(solvers.best_response_gaps(game, [0.75, 0.25]), 0, atol=1e-12)


@pytest.mark.parametrize("name", SMALL)
def test_small_real_cases(name):
    game, x = SMALL[name]
    np.testing.assert_allclose(solvers.reference(game).x, x, rtol=1e-9, atol=1e-12)


@given(seeds, st.sampled_from([0, 30]))
def test_flat_costs_in_any_units(seed, skew):
    game, x, _ = with_flat_costs(seed, skew)
    scaled, unit, _ = rescaled(game, seed)
    require_feasible(scaled)
    assert relative_error(solvers.reference(scaled).x * unit, x) < 1e-8


def test_rows_that_only_a_tiny_entry_can_meet_are_feasible():
    rows = {"A": [[1, 0], [-1, -1e-12]], "b": [1, -2]}
    game = solvers.QuadraticGame(np.eye(2), [0, -1], [1, 1], **rows)
    require_feasible(game)


def bimatrix(A, B):
    (m, n), ones = A.shape, [np.ones((1, size)) for size in A.shape]
    M = np.block([[np.zeros((m, m)), -A], [-B.T, np.zeros((n, n))]])
    return solvers.QuadraticGame(
        M, np.zeros(m + n), [m, n], A_eq=block_diag(*ones), b_eq=[1, 1], lower=0
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_bimatrix_game_is_solved_on_request(seed):
    A, B = np.random.default_rng(seed).normal(size=(2, 4, 5))
    with pytest.raises(solvers.NotMonotoneError, match="check=False"):
        solvers.reference(bimatrix(A, B))
    found = solvers.reference(bimatrix(A, B), check=False)
    row, column = found.x[:4], found.x[4:]
    assert (row @ A @ column, row @ B @ column) == pytest.approx(
        ((A @ column).max(), (row @ B).max())
    )
    assert "may not be unique" in found.note and "is convex" in found.note


@pytest.mark.parametrize("form", [lambda game: game, as_functions])
def test_a_kkt_point_that_is_no_equilibrium_says_so(form, tmp_path):
    game = form(solvers.QuadraticGame([[2, 0], [0, -1]], [-2, 1], [1, 1]))
    result = solvers.solve(game, solvers.Network.path(2), check=False)
    solvers.save_result(result, tmp_path / "result.json")
    notes = (
        solvers.reference(game, check=False).note,
        solvers.load_result(tmp_path / "result.json").message,
    )
    assert all("player 1 is not convex" in note for note in notes)
    np.testing.assert_allclose(solvers.best_response_gaps(game, [1, 1]), [0, np.nan], atol=1e-12)


def test_a_monotone_game_gets_no_caveat():
    assert not solvers.solve(catalogue.get("ntf1"), solvers.Network.path(2), check=False).note


@pytest.mark.parametrize("form", [lambda game: game, as_functions])
@pytest.mark.parametrize(
    "fixing", [{"lower": [None, 2], "upper": [None, 2]}, {"A_eq": [[0, 3]], "b_eq": [6]}]
)
def test_a_fixed_variable_leaves_the_answer_unique(form, fixing):
    assert not solvers.reference(
        form(solvers.QuadraticGame(np.diag([1, 0]), [-1, 1], [1, 1], **fixing))
    ).note


def test_a_large_grid_whose_angles_far_exceed_their_natural_size():
    game = stiff_grid(900, 1)
    found = solvers.reference(game)
    assert solvers.certify(game, found.x, found.multipliers).residual < 1e-9

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solvers
from solvers import Network
from tests.hard_games import SMALL, rescaled, with_own_rows
from tests.support import as_functions, relative_error, seeds


def by_cvxpy(game, cost):
    y, own = cp.Variable(game.n_variables), game.row_reach == 1
    excess, equal = game.rows @ y - game.limits, game.multiplier_floor < 0
    limits = [excess[own & equal] == 0, excess[own & ~equal] <= 0]
    limits += [y >= np.maximum(game.lower, -1e4), y <= np.minimum(game.upper, 1e4)]
    cp.Problem(cp.Minimize(cost(y)), limits).solve(
        cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12
    )
    return y.value


@settings(max_examples=10)
@given(seeds)
def test_the_projection_is_the_nearest_point_in_any_units(seed):
    game, rng = with_own_rows(seed)[0], np.random.default_rng(seed)
    x, weights = 3 * rng.normal(size=12), rng.uniform(0.1, 10, 12)
    nearest = by_cvxpy(game, lambda y: weights @ cp.square(y - x))
    scaled, unit, _ = rescaled(game, seed)
    found, _ = solvers.Players(scaled, np.arange(4)).project_own(x / unit, weights * unit**2)
    assert relative_error(found * unit, nearest) < 1e-6
    part = solvers.Players(scaled, np.array([1, 3]))
    own = part.variables
    assert (part.project_own((x / unit)[own], (weights * unit**2)[own])[0] == found[own]).all()


def test_the_projection_takes_dependent_equalities():
    game, x = SMALL["three nodes"]
    found, _ = solvers.Players(game, np.arange(2)).project_own(np.zeros(8))
    np.testing.assert_allclose(found, x, atol=1e-10)


@pytest.mark.parametrize("quartic", [0, 5])
def test_the_proximal_step_minimises_each_players_cost(quartic):
    affine, rng = with_own_rows(1)[0], np.random.default_rng(0)
    game = as_functions(affine, lambda x: quartic * x**3) if quartic else affine
    others, centre, charge = rng.normal(size=(3, 12))
    H = affine.M * (affine.layout.owner[:, None] == affine.layout.owner)
    slope = affine.pseudo_gradient(others) - H @ others + charge

    def cost(y):
        near = cp.sum_squares(y - centre) / 1.4
        return cp.quad_form(y, H) / 2 + slope @ y + quartic / 4 * cp.sum(y**4) + near

    found, _ = solvers.Players(game, np.arange(4)).proximal(others, centre, 0.7, charge)
    assert relative_error(found, by_cvxpy(affine, cost)) < 1e-5


@settings(max_examples=12)
@given(seeds, st.sampled_from([0, 3, 30]))
def test_a_dense_game_with_own_rows(seed, skew):
    game, x, _ = with_own_rows(seed, skew)
    result = solvers.solve(game, Network.star(4))
    assert result.method == "Accelerated" and result.converged
    assert relative_error(result.x, x) < 1e-7
    assert solvers.certify(game, result.x, result.multipliers).residual <= 1e-9


@pytest.mark.parametrize("dense", [0.0, 0.1], ids=["independent", "dense"])
def test_own_rows_are_in_no_message_and_keep_their_multipliers(dense, monkeypatch):
    def longest_message(spare_rows):
        rows = np.vstack([np.ones(6), np.tile([1, 2, 0, 0, 0, 0], (1 + spare_rows, 1))])
        limits = [5, 1, *range(2, 2 + spare_rows)]
        game = solvers.QuadraticGame(np.eye(6) + dense, np.full(6, -3), [2] * 3, rows, limits)
        widths.clear()
        result = solvers.solve(game, Network.path(3))
        np.testing.assert_allclose(
            result.multipliers, solvers.reference(game).multipliers, atol=1e-7
        )
        assert result.converged and result.multipliers[1] > 0.1
        assert (result.local_multipliers == result.multipliers).all()
        return max(widths)

    widths, send = [], solvers.Exchange.send
    monkeypatch.setattr(
        solvers.Exchange,
        "send",
        lambda self, out: widths.append(out.rows.shape[1]) or send(self, out),
    )
    assert longest_message(0) == longest_message(40)


def test_a_row_typed_twice_to_six_digits():
    rows = [[1, 2, 3, 0], [0.333333, 0.666667, 1, 0]]
    game = solvers.QuadraticGame(
        2 * np.eye(4) + 0.3, [-1, -2, -3, -4], [3, 1], A_eq=rows, b_eq=[3, 1], lower=0
    )
    result = solvers.solve(game, solvers.Network.path(2))
    assert result.converged
    np.testing.assert_allclose(result.x, np.array([7, 7, 29, 57]) / 36, atol=1e-5)


def test_an_equality_that_a_fixed_variable_makes_redundant():
    own = {"A_eq": [[1, 1, 1, 0], [1, 1, 2, 0]], "b_eq": [3, 4]}
    box = {"lower": [0, 0, 1, 0], "upper": [9, 9, 1, 9]}
    game = solvers.QuadraticGame(2 * np.eye(4) + 0.3, [-1, -2, -3, -4], [3, 1], **own, **box)
    result = solvers.solve(game, solvers.Network.path(2), solvers.Accelerated())
    assert result.converged and result.x[:3] == pytest.approx([0.75, 1.25, 1])

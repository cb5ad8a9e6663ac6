"""The Newton method's projection on each player's own set, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import solvers
from solvers.methods.newton.guess import own_prices

WIDTH, PLAYERS = 6, 10


def own_set(blocks, limits, equalities, lower, upper):
    rows = sparse.block_diag(blocks, format="csr").toarray()
    is_equal, limits = np.tile(equalities, len(blocks)), np.ravel(limits)
    game = solvers.QuadraticGame(
        np.eye(rows.shape[1]),
        np.zeros(rows.shape[1]),
        [blocks[0].shape[1]] * len(blocks),
        A=rows[~is_equal],
        b=limits[~is_equal],
        A_eq=rows[is_equal],
        b_eq=limits[is_equal],
        lower=np.ravel(lower),
        upper=np.ravel(upper),
    )
    return solvers.Players(game, np.arange(len(blocks))).own_set


def drawn(seed):
    """Sets with repeated rows, dependent equalities, fixed variables and many rows at a corner."""
    rng = np.random.default_rng(seed)
    blocks = rng.normal(size=(PLAYERS, 12, WIDTH)) * (rng.random((PLAYERS, 12, WIDTH)) < 0.6)
    blocks[:, :, 0] += ~blocks.any(axis=2)
    blocks[:, 1], blocks[:, 2] = 3 * blocks[:, 0], blocks[:, 10]
    blocks[:, 11] = 2 * blocks[:, 9] - blocks[:, 10] if seed % 2 else blocks[:, 11]
    is_equality = np.arange(12) >= (12, 9, 11)[seed % 3]
    inside = rng.normal(size=(PLAYERS, WIDTH))
    room = rng.choice([0, 0.3, 1], (PLAYERS, 12)) * ~is_equality
    limits = np.einsum("ijk,ik->ij", blocks, inside) + room
    lower, upper = (inside + sign * rng.choice([0, 1, np.inf], inside.shape) for sign in (-1, 1))
    return blocks, limits, is_equality, lower, upper


def by_cvxpy(blocks, limits, is_equality, lower, upper, metric, slope):
    x = cp.Variable(metric.size)
    excess = sparse.block_diag(blocks, format="csr") @ x - limits.ravel()
    rows = [excess <= 0, excess[np.tile(is_equality, PLAYERS)] == 0][: 1 + is_equality.any()]
    rows += [x >= np.maximum(lower.ravel(), -1e3), x <= np.minimum(upper.ravel(), 1e3)]
    cost = metric.ravel() @ x**2 / 2 + slope.ravel() @ x
    cp.Problem(cp.Minimize(cost), rows).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    return x.value.reshape(metric.shape)


@pytest.mark.rounding
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(30))
def test_the_prices_give_cvxpys_point_in_any_units_and_from_any_guess(seed):
    (blocks, limits, is_equality, lower, upper), rng = drawn(seed), np.random.default_rng(seed)
    metric, slope = rng.uniform(0.1, 10, lower.shape), 5 * rng.normal(size=lower.shape)
    wanted = by_cvxpy(blocks, limits, is_equality, lower, upper, metric, slope)

    unit, row_unit = 10 ** rng.uniform(-4, 4, lower.shape), 10 ** rng.uniform(-4, 4, limits.shape)
    scaled = blocks * unit[:, None] * row_unit[..., None]
    own = own_set(scaled, limits * row_unit, is_equality, lower / unit, upper / unit)
    metric, slope = metric * unit**2, slope * unit
    prices = np.zeros(limits.shape)
    for guess in ("none", "the answer", "wrong"):
        first = rng.choice([0, 1], limits.shape) / row_unit if guess == "wrong" else prices
        prices = own_prices(own, metric, slope, first)
        found = np.clip(-(slope + own.charge(prices)) / metric, own.lower, own.upper)
        assert found * unit == pytest.approx(wanted, abs=1e-4), guess
        assert (prices >= own.floor).all()
        assert np.abs(prices * own.excess(found)).max() < 1e-5


def test_only_the_player_with_an_empty_set_gets_no_prices():
    rows = np.array([[1.0, 1], [-1, -1]])
    open_ = np.full((2, 2), np.inf)
    own = own_set([rows, rows], [[1, -2], [1, 0]], [False, False], -open_, open_)
    prices = own_prices(own, np.ones((2, 2)), -np.ones((2, 2)), np.zeros((2, 2)))
    assert np.isnan(prices[0]).all() and prices[1] == pytest.approx([0.5, 0])

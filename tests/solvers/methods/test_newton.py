"""AggregativeNewton on games with own rows, many rows and flat costs."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import solvers
from solvers import Network, catalogue
from solvers.games.cournot import READINGS
from solvers.methods import choose
from solvers.methods.elimination import blocks
from tests.hard_games import (
    SMALL,
    degenerate_lp,
    firms_with_capacities,
    rescaled,
    stiff_grid,
    with_flat_costs,
)
from tests.support import relative_error, seeds

pytestmark = pytest.mark.rounding


def solved(game, network):
    result = solvers.solve(game, network)
    assert result.converged and result.method == "AggregativeNewton"
    assert solvers.certify(game, result.x, result.multipliers).residual <= 1e-9
    return result


def cost(game, x):
    return x @ (game.pseudo_gradient(x) + game.offset) / 2


@pytest.mark.parametrize("name", SMALL)
def test_small_real_cases(name):
    game, x = SMALL[name]
    np.testing.assert_allclose(solved(game, Network.path(2)).x, x, rtol=1e-7, atol=1e-9)


@settings(max_examples=15)
@given(seeds)
def test_flat_costs_in_any_units(seed):
    game, x, _ = with_flat_costs(seed)
    scaled, unit, _ = rescaled(game, seed)
    assert relative_error(solved(scaled, Network.ring(4)).x * unit, x) < 1e-7


@pytest.mark.parametrize("graph", [Network.grid, Network.ring, Network.star])
def test_a_grid_in_any_units_over_any_graph(graph):
    game = catalogue.power_grid(30, seed=1)
    scaled, unit, _ = rescaled(game, 0)
    exact, x = solvers.reference(game), solved(scaled, graph(30)).x * unit
    assert cost(game, x) == pytest.approx(cost(game, exact.x), rel=1e-8)
    assert exact.multipliers[: game.n_inequalities].any(), "no line is congested"


@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.parametrize("firms", [60, 1000])
def test_capacities_take_few_sums(firms, reading):
    game, network = firms_with_capacities(firms, reading=reading), Network.star(firms)
    result, exact = solved(game, network), solvers.reference(game).x
    assert (exact == game.upper).any() and ((exact > 0) & (exact < game.upper)).any()
    assert result.iterations <= 2 * 30 and relative_error(result.x, exact) < 1e-7


def test_capacities_take_many_sums_without_the_damping(monkeypatch):
    game = firms_with_capacities(1000)
    monkeypatch.setattr(blocks.Blocks, "is_boxed", np.zeros((1000, 5), bool))
    assert solved(game, Network.star(1000)).iterations > 2 * 30


@pytest.mark.parametrize("seed", range(3))
def test_a_grid_with_stiff_lines(seed):
    game = stiff_grid(49, seed)
    x, exact = solved(game, Network.grid(49)).x, solvers.reference(game).x
    assert cost(game, x) == pytest.approx(cost(game, exact), rel=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_degenerate_linear_programs(seed):
    game, value = degenerate_lp(seed)
    scaled, unit, _ = rescaled(game, seed)
    x = solved(scaled, Network.star(8)).x * unit
    assert game.q @ x == pytest.approx(value, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("skew", [0, 1])
def test_players_whose_own_systems_are_sparse(skew):
    rng, width = np.random.default_rng(0), 70
    twist = skew * sparse.kron(sparse.eye_array(3), sparse.eye_array(width, k=1))
    ramps = sparse.eye_array(width - 1, width) - sparse.eye_array(width - 1, width, k=1)
    game = solvers.QuadraticGame(
        sparse.diags_array(rng.random(3 * width)) + twist - twist.T,
        rng.normal(size=3 * width),
        [width] * 3,
        sparse.vstack([np.ones((1, 3 * width)), sparse.block_diag([ramps] * 3)]),
        np.append(20, np.full(3 * (width - 1), 0.1)),
        lower=0,
    )
    assert relative_error(solved(game, Network.path(3)).x, solvers.reference(game).x) < 1e-7


def test_fronts_send_far_less_than_the_whole_system_and_agree_with_it(monkeypatch):
    game, network = catalogue.power_grid(49), Network.grid(49)
    frontal = solved(game, network)
    monkeypatch.setattr(blocks, "FEW_ENTRIES", 10**6)
    common = solved(game, network)
    assert relative_error(frontal.x, common.x) < 1e-7
    assert frontal.floats_sent < common.floats_sent / 15


def test_rows_that_cannot_bind_cost_only_their_number():
    rng, n = np.random.default_rng(0), 20

    def floats_a_link(spare):
        A = np.vstack([np.ones(n), rng.normal(size=(spare, n))])
        limits = np.append(5, np.full(spare, 50))
        game = solvers.QuadraticGame(
            np.zeros((n, n)), -np.arange(n), [1] * n, A, limits, lower=0, upper=1
        )
        result = solved(game, Network.star(n))
        np.testing.assert_allclose(result.x, np.arange(n) >= 15, atol=1e-8)
        return np.diff(result.history.floats_sent).max() / (2 * (n - 1))

    assert floats_a_link(1000) < 6 * 1000


def test_waiting_rows_join_when_they_are_all_that_bounds_x():
    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    A = np.column_stack([np.cos(angles), np.sin(angles), np.ones(100)])
    game = solvers.QuadraticGame(np.diag([0, 0, 1]), [-3, -4, 0], [1] * 3, A, np.ones(100))
    assert relative_error(solved(game, Network.path(3)).x, solvers.reference(game).x) < 1e-7


def test_sparse_skewed_costs_with_own_rows():
    rng, n = np.random.default_rng(0), 120
    twist = sparse.diags_array(3 * rng.normal(size=n - 2), offsets=2)
    own = sparse.kron(sparse.eye_array(n // 2), np.ones((1, 2)))
    game = solvers.QuadraticGame(
        sparse.eye_array(n) + twist - twist.T,
        rng.normal(size=n),
        [2] * 60,
        own,
        np.ones(60),
        lower=0,
    )
    assert relative_error(solved(game, Network.path(60)).x, solvers.reference(game).x) < 1e-7


def test_a_vehicles_traffic_does_not_grow_with_the_fleet():
    per_player = []
    for n in (60, 600):
        game = catalogue.vehicle_fleet(n, 12)
        result, exact = solved(game, Network.regular(n)), solvers.reference(game)
        assert relative_error(result.x, exact.x) < 1e-7 and exact.multipliers[:12].any()
        assert relative_error(result.multipliers, exact.multipliers) < 1e-6
        per_player.append(result.floats_sent / n)
    assert per_player[1] < 2 * per_player[0]


def test_a_large_table_of_multipliers_is_held_and_stored_once(tmp_path):
    result = solved(catalogue.vehicle_fleet(1100, 3), Network.star(1100))
    for path in tmp_path / "result.npz", tmp_path / "result.json":
        solvers.save_result(result, path)
        assert path.stat().st_size < 500_000
        np.testing.assert_array_equal(
            solvers.load_result(path).local_multipliers, result.local_multipliers
        )


def test_road_totals_agree_with_the_reference():
    game = catalogue.road_traffic(3, 6)
    totals = (
        game.C @ found.x for found in (solved(game, Network.ring(3)), solvers.reference(game))
    )
    assert relative_error(*totals) < 1e-7


@pytest.mark.parametrize(("origins", "name"), [(120, "AggregativeNewton"), (200, "Accelerated")])
def test_a_large_city_gets_newton_unless_its_state_is_vast(origins, name):
    assert choose.choose_method(catalogue.road_traffic(origins, 196)).name == name


def test_water_filling_levels_the_channels_in_use():
    game = catalogue.water_filling(4, 5)
    result = solvers.solve(game, Network.ring(4))
    levels = -1 / game.pseudo_gradient(result.x)
    water = np.repeat(1 / result.multipliers, 5)
    np.testing.assert_allclose(
        np.where(result.x > 0, levels, np.minimum(levels, water)), water, 1e-7
    )
    assert result.converged and (result.x == 0).any()


def test_a_large_infeasible_game_is_named_once_the_run_fails():
    fleet = catalogue.vehicle_fleet(900, 12)
    game = solvers.AggregativeQuadraticGame(**fleet.arguments() | {"b": fleet.b / 10})
    with pytest.raises(solvers.InfeasibleError):
        solvers.solve(game, Network.star(900), max_iterations=10)


def test_interior_steps_do_not_multiply_with_the_players():
    def iterations(count):
        given = catalogue.vehicle_fleet(count, seed=1).arguments()
        linear = solvers.AggregativeQuadraticGame(**given | {k: 0 * given[k] for k in "DE"})
        return solved(linear, Network.star(count)).iterations

    assert iterations(600) <= 1.4 * iterations(20)

"""How many sums `AggregativeNewton` takes on whole families, and what its messages hold."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import solvers
from solvers import Network, catalogue
from solvers.methods.newton import interior, stages
from solvers.methods.newton.symmetry import Symmetry
from tests.benchmarks.community import Community
from tests.benchmarks.potential_games import Batteries, Markets, Routes
from tests.newton_families import FAMILIES, fared
from tests.solvers.model.written_cases import model_of
from tests.support import relative_error

pytestmark = pytest.mark.rounding

# How many games are drawn, how many of them must be solved, and the most median sums.
GUARDS = {
    "nonlinear prices": (30, 28, 42),
    "the same, with far limits": (15, 13, 42),
    "redundant rows": (40, 40, 26),
    "flat costs": (15, 15, 27),
    "degenerate linear programs": (15, 15, 33),
    "badly scaled": (30, 27, 41),
    "stiff grids of 16 buses": (20, 20, 32),
    "stiff grids of 49 buses": (7, 7, 38),
    "road traffic": (5, 5, 47),
    "firms with capacities": (5, 5, 9),
    "many rows": (8, 8, 68),
    "routes": (3, 3, 100),
    "markets": (3, 3, 36),
    "batteries": (3, 3, 45),
    "communities": (3, 3, 90),
}


def holds(name):
    count, least_solved, most_sums = GUARDS[name]
    solved, median_sums = fared(FAMILIES[name][0], range(count))
    return solved >= least_solved and median_sums <= most_sums


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_is_solved_in_few_sums(name):
    assert holds(name)


@pytest.mark.parametrize(
    ("module", "constant", "value"), [(stages, "_FIRST_TRIAL", 0), (interior, "_TO_BOUNDARY", 0.8)]
)
def test_that_fails_for_a_weaker_method(monkeypatch, module, constant, value):
    monkeypatch.setattr(module, constant, value)
    assert not holds("flat costs")


def test_rows_join_without_a_new_start(monkeypatch):
    starts, centre = [], stages.centre
    monkeypatch.setattr(stages, "centre", lambda *given: starts.append(given[-1]) or centre(*given))
    game = FAMILIES["markets"][0](0)
    result = solvers.solve(game, Network.star(game.n_players))
    (working,) = starts
    assert (
        result.converged and working.mean() < 0.6 and result.multipliers[game.row_reach > 2].any()
    )


@pytest.mark.parametrize("game", [Community(3, 72), Batteries(4, 70), Routes(12, 15)], ids=type)
def test_against_the_potential(game):
    players, found = game.players(game.data)
    assert model_of(*players).solve().method == "AggregativeNewton"
    problem, wanted = game.potential(game.data)
    problem.solve(cp.CLARABEL)
    assert found.value == pytest.approx(wanted.value, abs=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize("homes", range(2, 21))
def test_every_small_community_is_solved_by_newton(homes):
    game = Community(homes, 96)
    result = model_of(*game.players(game.data)[0]).solve()
    assert result.converged and result.method == "AggregativeNewton"


@pytest.mark.parametrize("game", [Markets(200, 80), Batteries(6, 72)], ids=type)
def test_a_warm_start_takes_a_few_steps(game):
    data = cp.Parameter(len(game.data), value=game.data)
    players, found = game.players(data)
    model = model_of(*players)
    cold = model.solve()
    data.value = game.data * np.random.default_rng(0).uniform(0.98, 1.02, len(game.data))
    warm, value = model.solve(warm_start=True), found.value
    assert warm.converged and warm.iterations <= cold.iterations / 2
    assert model.solve().converged and value == pytest.approx(found.value, abs=1e-6)


def test_a_warm_start_far_from_the_answer_begins_again():
    game, network = catalogue.power_grid(49), Network.grid(49)
    rng = np.random.default_rng(0)
    start = 100 * rng.normal(size=game.n_variables)
    prices = 100 * rng.random(game.n_constraints)
    warm = solvers.solve(game, network, start=start, start_multipliers=prices)
    cold = solvers.solve(game, network)
    assert warm.converged and warm.iterations < 1.5 * cold.iterations


def sent(game, network, monkeypatch):
    """The floats of a run, and of one that sends every term whole. Their steps must agree."""
    short = solvers.solve(game, network)
    with monkeypatch.context() as patch:
        patch.setattr(Symmetry, "of", lambda blocks, _: Symmetry.unknown(blocks.k))
        whole = solvers.solve(game, network)
    assert short.converged and relative_error(short.x, whole.x) < 1e-7
    assert short.iterations <= 1.2 * whole.iterations
    return short.floats_sent, whole.floats_sent


def test_half_a_square_without_repeats_goes_up_and_a_vector_comes_down(monkeypatch):
    given = catalogue.vehicle_fleet(20, 24).arguments()
    both_sides = {
        "A": sparse.vstack([given["A"], -given["A"]]),
        "b": np.append(given["b"], [0] * 24),
    }
    game = solvers.AggregativeQuadraticGame(**given | both_sides)
    short, whole = sent(game, Network.star(20), monkeypatch)
    assert short < whole / 2

    game = catalogue.vehicle_fleet(20, 24)
    result = solvers.solve(game, Network.star(20))
    assert np.diff(result.history.floats_sent).max() / 19 < 1.4 * 24 * 25


def test_fronts_send_half_a_square(monkeypatch):
    short, whole = sent(catalogue.power_grid(100), Network.grid(100), monkeypatch)
    assert short < 0.8 * whole


@pytest.mark.parametrize("change", ["one price", "one variable's unit", "another total"])
def test_terms_that_are_not_symmetric_are_sent_whole(monkeypatch, change):
    given = catalogue.vehicle_fleet(6, 4).arguments()
    E = given["E"].toarray()
    if change == "one price":
        E[0] *= 1.001
    elif change == "another total":
        E[0, 1] = E.max() / 10
    else:
        E[0], given["C"] = 2e-9 * E[0], given["C"] @ sparse.diags_array([1e-9] + [1.0] * 23)
    game = solvers.AggregativeQuadraticGame(**given | {"E": E})
    short, whole = sent(game, Network.star(6), monkeypatch)
    assert short == whole

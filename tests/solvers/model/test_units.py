"""Games whose origin, far bounds or large players mislead a first run."""

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.model import route
from tests.solvers.model import disguises
from tests.solvers.model.written_cases import Max, Min, array, model_of, squares


def rating(limit, x):
    return cp.SOC(cp.Constant(limit), x)


# Each gives the players, and some variables and constraints with their right values.
def plant_and_home():
    plant, home = cp.Variable(2), cp.Variable(2)
    line = plant + home <= array([950, 2400])
    quota = 0.356 * cp.sum(plant) + 0.35 * cp.sum(home) <= 0.356 * 2898 + 0.35 * 2
    of_plant = [plant >= 0, plant <= array([2250, 1950]), rating(3100, plant), line, quota]
    of_home = [home >= 0, home <= 7, rating(2.9, home), line, quota]
    players = [
        (plant, Max(array([8.012, 7]) @ plant), of_plant),
        (home, Max(array([8, -1.7]) @ home), of_home),
    ]
    return players, [(plant, [948, 1950]), (home, [2, 0]), (line, [7.3, 0]), (quota, 2)]


def order_size():
    x, y = cp.Variable(nonneg=True), cp.Variable(2, nonneg=True)
    room = x + cp.sum(y) <= 1e8
    players = [
        (x, Min(1e4 * cp.inv_pos(x) + 1e-4 * x), [room]),
        (y, Max(array([3, 4]) @ y), [room, rating(2e6, y)]),
    ]
    return players, [(x, 1e4), (y, [1.2e6, 1.6e6])]


def peak_listed_by_one():
    x, y = cp.Variable(2, nonneg=True), cp.Variable(nonneg=True)
    peak = cp.max(x + cp.hstack([0, y])) <= 4
    players = [(x, Min(squares(x - 5)), [peak]), (y, Min((y - 3) ** 2))]
    return players, [(x, [4, 1]), (y, 3), (peak, 10)]


def worst_distance_in_a_ball():
    x, w = cp.Variable(1), cp.Variable(3)
    loss, floor, whole = w @ cp.abs(x - array([0, 1, 4])), w >= 0, cp.sum(w) == 1
    players = [(x, Min(loss), [rating(5, x)]), (w, Max(loss), [floor, whole])]
    return players, [(x, 2), (w, [0.5, 0, 0.5]), (whole, 2), (floor, [0, 1, 0])]


def far_bounds():
    xs = [cp.Variable(2, bounds=[-1e20, 1e20]) for _ in range(2)]
    costs = [
        squares(x) + (sum(xs) / 2 - q) @ x
        for x, q in zip(xs, array([[3, 1], [4, -3]]), strict=True)
    ]
    players = [(x, Min(cost), [rating(2, x)]) for x, cost in zip(xs, costs, strict=True)]
    return players, [(xs[0], [0.8, 18 / 35]), (xs[1], [1.2, -38 / 35])]


def high_trend():
    walk, x = np.cumsum(np.random.default_rng(0).normal(size=40)) / 90, cp.Variable(40)
    plain, high = (squares(x - y) / 2 + 50 * cp.norm1(cp.diff(x, 2)) for y in (walk, 1e5 + walk))
    least = cp.Problem(Min(plain)).solve(cp.CLARABEL, tol_gap_abs=1e-12)
    return [(x, Min(high))], [(high, least)]


def expanded_square():
    x, goal = cp.Variable(2), 1e5 + array([1, 3])
    move = x - 1e5
    return [(x, Min(squares(x) - 2 * goal @ x), [rating(1, move)])], [
        (move, array([1, 3]) / 10**0.5)
    ]


def even_output():
    x, wish = cp.Variable(3), array([1.0, 2, 6])
    best = 3 + (wish - 3) * (1 - 1 / (2 * np.sqrt(42)))
    return [(x, Min(squares(x - wish) + cp.std(x)), [x >= 0])], [(x, best)]


CASES = [
    plant_and_home,
    order_size,
    peak_listed_by_one,
    worst_distance_in_a_ball,
    far_bounds,
    high_trend,
    expanded_square,
    even_output,
]


@pytest.mark.parametrize("how", ["solve", "reference"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.rounding
def test_decisions_and_prices_are_right(case, how):
    players, wanted = case()
    model = model_of(*players)
    assert getattr(getattr(model, how)(), "converged", True)
    for each, value in wanted:
        found = each.value if isinstance(each, cp.Expression) else each.dual_value
        assert found == pytest.approx(value, abs=1e-4 * np.abs(value).max())
    assert model.verify().ok


def test_without_centring_the_failure_is_honest_and_leaves_no_value(monkeypatch):
    players, wanted = far_bounds()
    assert "rescaled" in model_of(*players).solve().note
    monkeypatch.setattr(route, "MOST_CENTRINGS", 0)
    result = model_of(*players).solve()
    assert not result.converged and result.tolerance is None and wanted[0][0].value is None


def test_a_centred_run_answers_in_the_users_variables():
    players, _ = high_trend()
    result = model_of(*players).solve()
    assert result.x[:40] == pytest.approx(players[0][0].value, abs=1e-9)
    assert result.history.iterations[-1] == result.iterations


def test_a_cost_with_no_minimum_has_no_answer():
    x, y = cp.Variable(), cp.Variable()
    model = model_of((x, Min(cp.inv_pos(x))), (y, Min((y - 1) ** 2)))
    assert not model.solve().converged and y.value is None
    with pytest.raises(solvers.NotSolvedError):
        model.reference()
    assert y.value is None


@pytest.mark.parametrize("how", ["solve", "reference"])
def test_each_entry_of_a_shared_constraint_states_the_common_price(how):
    x, y, model = cp.Variable(2), cp.Variable(), solvers.Model()
    links = x + cp.hstack([y, 0]) <= 2
    model.add_player(x, Min(squares(x - 3)), [links], weight=4)
    model.add_player(y, Min((y - 1.5) ** 2), [links])
    getattr(model, how)()
    assert links.dual_value == pytest.approx([4, 8])


def test_the_reference_names_its_route():
    def method(case):
        return model_of(*case()[0]).reference().method

    assert method(plant_and_home) == "CVXPY"
    assert method(even_output).startswith("CVXPY")
    assert method(peak_listed_by_one) == "solvers.reference on the compiled game"
    assert method(worst_distance_in_a_ball) == "ConicSplitting"


def test_solve_says_if_the_answer_may_not_be_unique():
    a, b = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    takers = model_of(*((x, Min(solvers.given(a + b) @ x), [cp.sum(x) == 1]) for x in (a, b)))
    assert takers.solve().note == takers.reference().note != ""
    # The variables that stand for a norm1 have no curvature, but the decisions are unique.
    assert model_of((a, Min(squares(a - 2) + cp.norm1(a - 1)))).solve().note == ""


@pytest.mark.parametrize("route", disguises.ROUTES)
@pytest.mark.rounding
def test_disguised_games_are_never_wrong_and_nearly_all_right(route):
    outcomes = [disguises.outcome(seed, route) for seed in range(5000, 5012)]
    assert "wrong" not in outcomes and outcomes.count("right") >= 11, outcomes


@pytest.mark.parametrize("seed", range(5000, 5016))
def test_verify_tells_a_disguised_answer_from_a_near_miss(seed):
    assert disguises.verdicts(seed) == (True, False)

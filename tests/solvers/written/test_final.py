"""The final test on points that are set by hand: the right one passes, and a near miss fails."""

import cvxpy as cp
import numpy as np
import pytest

from solvers.written.checks.final.moves import Moves
from solvers.written.checks.final.verdict import final_test
from tests.solvers.model.written_cases import Max, Min, array, model_of, squares

# Each is an origin, the unit of the decisions, and the unit of the costs.
SCALES = [(0, 1, 1), (1e6, 1, 1), (0, 1e-8, 1e9), (1e4, 1e7, 1e-9)]


def fault(players, values, duals=()):
    for variable, value in values:
        variable.save_value(np.array(value, float))
    for constraint, value in duals:
        parts = value if len(constraint.dual_variables) > 1 else [value]
        for dual, part in zip(constraint.dual_variables, parts, strict=True):
            dual.save_value(np.array(part, float))
    return final_test(model_of(*players)._players, 1e-9).fault


# Each gives a cost, the answer, and each constraint with its price.
def smooth(x):
    return squares(x - array([3, 1])), [2, 1], [(x[0] <= 2, 2), (x[1] <= 5, 0)]


def linear(x):
    return -array([2, 1]) @ x, [1, 2], [(x <= array([1, 4]), [1, 0]), (cp.sum(x) <= 3, 1)]


def at_a_kink(x):
    return 3 * cp.abs(x[0] - x[1]) + squares(x - array([1, 3])), [2, 2], []


def under_a_steep_penalty(x):
    return 1e5 * cp.abs(x[0] - x[1]) + squares(x - array([1, 3])), [2, 2], []


def beside_a_dear_slack(x):
    return 1e6 * x[0] + (x[1] - 1) ** 2, [0, 1], [(x[0] >= 0, 1e6), (x[1] <= 3, 0)]


def at_a_tip(x):
    return 9 * cp.norm(x - 1) + squares(x - array([2, 3])), [1, 1], []


def on_the_edge_of_a_domain(x):
    return cp.sum(x**3) + array([1, -3]) @ x, [0, 1], []


def with_a_steep_edge(x):
    return array([40, 0]) @ x - cp.sum(cp.entr(x)), [0, np.exp(-1)], []


def at_a_double_eigenvalue(x):
    return 6 * cp.lambda_max(cp.diag(x)) + squares(x - array([4, 5])), [3, 3], []


def at_a_tie_near_zero(x):
    worst = cp.sum_largest(cp.hstack([cp.abs(x[0]), 1e-15 * x[1], 0, x[1]]), 2)
    return worst + squares(x - array([0.2, 2.5])), [0, 2], []


def in_a_cone(x):
    return -array([3, 4]) @ x, [3, 4], [(cp.SOC(cp.Constant(5), x), [5, [-3, -4]])]


PROBLEMS = [
    *(smooth, linear, at_a_kink, under_a_steep_penalty, beside_a_dear_slack, at_a_tip),
    at_a_tie_near_zero,
    *(on_the_edge_of_a_domain, with_a_steep_edge, at_a_double_eigenvalue, in_a_cone),
]


def judged(problem, scale, miss=0.0, price_factor=1.0):
    origin, unit, money = scale
    y = cp.Variable(2)
    cost, answer, priced = problem(y / unit - origin)

    def scaled(price):
        return (
            [scaled(each) for each in price]
            if isinstance(price, list)
            else price * money * price_factor
        )

    player = y, Min(money * cost), [each for each, _ in priced]
    value = unit * (origin + array(answer) + miss)
    return fault([player], [(y, value)], [(each, scaled(price)) for each, price in priced])


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_verdict_is_the_same_in_any_units_and_origin(problem, scale):
    assert judged(problem, scale) == ""
    for miss in ([1, 1], [1, -1], [-1, 0], [0, 1]):
        assert judged(problem, scale, 2e-3 * array(miss)), miss


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("problem", [smooth, linear, in_a_cone])
def test_a_price_that_is_a_little_off_fails(problem, scale):
    assert judged(problem, scale, price_factor=1.002) and judged(problem, scale, price_factor=-1)


def test_a_root_at_zero_is_no_maximum():
    x = cp.Variable(nonneg=True)
    assert "higher" in fault([(x, Max(cp.sqrt(x) - x))], [(x, 0)])


def test_a_shared_limit_is_judged_by_its_smallest_player():
    plant, home = cp.Variable(bounds=[0, 1e6]), cp.Variable(bounds=[0, 7])
    line = plant + home <= 1e6 + 2
    players = [(plant, Max(3 * plant), [line]), (home, Max(home), [line])]
    assert fault(players, [(plant, 1e6), (home, 2)], [(line, 1)]) == ""
    assert "of room" in fault(players, [(plant, 1e6), (home, 1.99)], [(line, 1)])
    assert "player 1: constraint 0" in fault(players, [(plant, 1e6), (home, 2.01)], [(line, 1)])


def test_an_equilibrium_at_two_prices_is_not_the_variational_one():
    x, y = cp.Variable(), cp.Variable()
    first, second = x + y <= 2, 2 * (x + y) <= 4
    players = [(x, Min((x - 3) ** 2), [first]), (y, Min((y - 2) ** 2), [second])]
    assert fault(players, [(x, 1.5), (y, 0.5)], [(first, 3), (second, 1.5)]) == ""
    assert "another price" in fault(players, [(x, 1), (y, 1)], [(first, 4), (second, 1)])


def test_a_player_who_lists_two_copies_pays_once():
    xs = [cp.Variable() for _ in range(3)]
    first, second = sum(xs) <= 3, sum(xs) <= 3
    lists = [first], [first, second], [second]
    model = model_of(*((x, Min((x - 2) ** 2), each) for x, each in zip(xs, lists, strict=True)))
    assert model.solve().converged
    assert [first.dual_value, second.dual_value] == pytest.approx([2, 2])


def test_prices_that_run_away_in_opposite_directions_excuse_nothing():
    x = cp.Variable(2)
    above, below = x[0] + x[1] <= 2, x[0] + x[1] >= 2
    player = x, Min(squares(x - array([1, 3]))), [above, below]
    assert fault([player], [(x, [0, 2])], [(above, 2), (below, 0)]) == ""
    assert fault([player], [(x, [1, 1])], [(above, 1e9), (below, 1e9)])


def test_a_player_with_no_cost_is_content_with_any_feasible_point():
    x, y = cp.Variable(), cp.Variable()
    room = x + y <= 9
    players = [(x, Min(0), [room]), (y, Min((y - 1) ** 2), [room])]
    assert fault(players, [(x, 4), (y, 1)], [(room, 1e-12)]) == ""
    assert "broken" in fault(players, [(x, 8.1), (y, 1)], [(room, 0)])


def test_a_cost_that_is_undefined_is_no_answer():
    x, y = cp.Variable(), cp.Variable()
    players = [(x, Min((x - 1) ** 2 - cp.log(y))), (y, Min((y + 1) ** 2))]
    assert fault(players, [(x, 1), (y, -1)]) == "", "the logarithm is a constant to its payer"
    players = [(x, Min(x * cp.inv_pos(y))), (y, Min(y**2))]
    assert "undefined" in fault(players, [(x, 1), (y, 0)])


def test_a_dual_value_must_fit_its_cone():
    x = cp.Variable(2)
    cone = cp.SOC(cp.Constant(5), x)
    player = x, Max(array([3, 4]) @ x), [cone]
    for point, dual in (
        (5 * np.array([np.cos(0.928), np.sin(0.928)]), [5, [-3, -4]]),
        ([0, 0], [0, [-3, -4]]),
    ):
        assert "with its dual value" in fault([player], [(x, point)], [(cone, dual)])


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: 2 * cp.inv_pos(x) + x,
        lambda x: x - 2 * cp.log(x),
        lambda x: -4 * cp.sqrt(x) + x,
        lambda x: -cp.entr(x) - 2 * x,
        lambda x: cp.exp(x) - (1 + np.e) * x,
        lambda x: cp.huber(x, 3) - 3 * x,
        lambda x: x**2 - 3 * x,
        lambda x: x**3 - 4 * x,
        lambda x: x - 2 * cp.log_det(cp.reshape(x, (1, 1), order="C")),
    ],
)
def test_a_giant_on_the_same_line_does_not_size_a_player_who_has_no_constant(cost):
    """At the price 1, each of these costs is least at x = 1."""
    x, giant = cp.Variable(), cp.Variable(bounds=[0, 1e6])
    line = x + giant <= 1e6 + 1
    players = [(x, Min(cost(x)), [line]), (giant, Max(9 * giant), [line])]
    point = [(x, 1), (giant, 1e6)]
    assert fault(players, point, [(line, 1)]) == ""
    assert fault(players, point, [(line, 1.005)])
    assert fault(players, [(x, 0.995), (giant, 1e6)], [(line, 1)])


@pytest.mark.parametrize("price", 10.0 ** np.arange(0, 25, 2))
def test_shared_prices_that_run_away_excuse_no_gradient(price):
    """The first player needs the prices to differ by 1, and the second by 1 / 3."""
    x = cp.Variable(3)
    rows = [x[0] + x[1] <= 1, x[2] <= x[0] + x[1]]
    players = [
        (x[0], Max(x[0]), rows),
        (x[1], Min((x[1] - 0.5) ** 2), rows),
        (x[2], Min((x[2] - 1.5 * x[0]) ** 2), []),
    ]
    for difference in (0, 1 / 3, 2 / 3, 1):
        duals = [(rows[0], price + difference), (rows[1], price)]
        assert fault(players, [(x, [2 / 3, 1 / 3, 1])], duals)


@pytest.mark.parametrize("price", 10.0 ** np.arange(0, 25, 2))
def test_own_prices_that_run_away_excuse_no_gradient(price):
    x = cp.Variable(2)
    rows = [cp.sum(x) <= 2, cp.sum(x) >= 2]
    players = [(x, Min(squares(x - array([3, 1]))), rows)]
    assert fault(players, [(x, [1, 1])], [(rows[0], price + 2), (rows[1], price)])
    if price < 1e10:
        assert fault(players, [(x, [2, 0])], [(rows[0], price + 2), (rows[1], price)]) == ""


def test_a_giant_may_set_a_price_that_a_players_own_limit_cancels():
    x, giant = cp.Variable(), cp.Variable()
    line, floor = x + giant <= 3, x >= 1
    players = [(x, Min((x - 2) ** 2), [line, floor]), (giant, Max(1e15 * giant), [line])]
    assert fault(players, [(x, 1), (giant, 2)], [(line, 1e15), (floor, 1e15 - 2)]) == ""


@pytest.mark.parametrize("noise", [1e-18, 1e-14, 1e-10])
def test_what_is_left_of_a_slack_limits_price_sizes_no_gradient(noise):
    """Most of the variables have no cost, so that price would be their typical one."""
    x = cp.Variable(3)
    floor, ball = x[0] >= 1, squares(x) <= 100
    players, point = [(x, Min(x[0]), [floor, ball])], [(x, [1, 2, 2])]
    assert fault(players, point, [(floor, 1), (ball, noise)]) == ""
    assert "of room" in fault(players, point, [(floor, 1), (ball, 1e-3)])


@pytest.mark.parametrize("room", [40, 4000])
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: cp.inv_pos(x) + x,
        lambda x: x - cp.log(x),
        lambda x: x - 2 * cp.sqrt(x),
        lambda x: -cp.entr(x) - x,
        lambda x: cp.exp(x - 1) - x,
    ],
)
def test_a_slack_limit_does_not_size_a_variable_whose_cost_bends_sooner(cost, room):
    """Each cost is least at 1, and the origin is too far away to give a size."""
    origin, y = 1e6, cp.Variable()
    limit = y <= origin + room
    players = [(y, Min(cost(y - origin)), [limit])]
    assert fault(players, [(y, origin + 1 + 1e-6)], [(limit, 0)]) == ""
    for miss in (-1e-3, 1e-3):
        assert fault(players, [(y, origin + 1 + miss)], [(limit, 0)])


def test_a_limit_beyond_a_variables_own_bounds_does_not_size_it():
    origin, y = 1e6, cp.Variable(2)
    x = y - origin
    limits = [x >= 0, x <= 2, cp.sum(x) <= 4000]
    players = [(y, Min(array([1, -1]) @ x), limits)]
    duals = list(zip(limits, ([1, 0], [0, 1], 0), strict=True))
    assert fault(players, [(y, origin + array([1e-6, 2]))], duals) == ""
    assert "of room" in fault(players, [(y, origin + array([1e-3, 2]))], duals)
    assert "broken" in fault(players, [(y, origin + array([-1e-3, 2]))], duals)


@pytest.mark.parametrize("kink", [cp.abs, lambda x: cp.pos(x) - cp.minimum(x, 0)])
def test_separate_kinks_are_cleared_with_no_program_and_only_within_their_slopes(kink, monkeypatch):
    def found(pull):
        x = cp.Variable(3)
        cost = cp.sum(kink(x)) + squares(x - array([0.3, -0.2, pull]))
        return fault([(x, Min(cost))], [(x, [0, 0, 0])])

    assert "higher" in found(0.51) and "lower" in found(-0.51)
    monkeypatch.setattr(Moves, "_by_program", None)
    assert found(0.49) == found(-0.49) == ""


def test_no_mixture_of_slopes_clears_a_concave_kink(monkeypatch):
    x = cp.Variable()
    monkeypatch.setattr(Moves, "_by_program", lambda *_: np.nan)
    assert fault([(x, Min(x**2 - cp.abs(x)))], [(x, 0)])
    assert not fault([(x, Min(x**2 + cp.abs(x)))], [(x, 0)])


def test_a_constraints_expression_may_also_be_the_cost_or_another_constraint():
    x = cp.Variable()
    limit = x + 1 <= 3
    again = cp.Zero(limit.expr)
    players = [(x, Max(limit.expr), [limit, again])]
    assert fault(players, [(x, 2)], [(limit, 1), (again, 0)]) == ""
    assert fault(players, [(x, 2)], [(limit, 0.5), (again, 0)])

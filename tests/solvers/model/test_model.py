import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers import Model, Network, catalogue
from tests.solvers.model.written_cases import model_of
from tests.support import relative_error


def test_answers_come_back_and_follow_a_parameter():
    x, y, capacity = cp.Variable(), cp.Variable(), cp.Parameter(value=3.0)
    link = x + y <= capacity
    model = model_of((x, cp.Maximize(cp.log(x)), [link]), (y, cp.Maximize(2 * cp.log(y)), [link]))
    assert model.solve().converged and model.game is model.game
    assert [x.value, y.value, link.dual_value] == pytest.approx([1, 2, 1])
    capacity.value = 6.0
    model.reference()
    assert [x.value, y.value, link.dual_value] == pytest.approx([2, 4, 0.5])
    assert not model.solve(max_iterations=1).converged
    assert x.value is None and link.dual_value is None


def test_a_constraint_binds_those_who_list_it():
    x, y = cp.Variable(), cp.Variable()
    first = x, cp.Minimize((x - 3) ** 2), [limit := x + y <= 2]
    both = model_of(first, (y, cp.Minimize((y - 1.5) ** 2), [again := 2 * y + 2 * x <= 4]))
    assert both.solve().x == pytest.approx([1.75, 0.25])
    assert [limit.dual_value, again.dual_value] == pytest.approx([2.5, 1.25])
    one = model_of(first, (y, cp.Minimize((y - 1.5) ** 2)))
    result = one.solve()
    assert [x.value, y.value, limit.dual_value] == pytest.approx([0.5, 1.5, 5])
    assert "may not be unique" in result.note
    assert solvers.certify(one.game, [0.5, 1.5]).residual < 1e-12
    assert solvers.certify(one.game, [1.75, 0.25]).residual > 0.1
    assert solvers.best_response_gaps(one.game, [1.75, 0.25]) == pytest.approx([0, 1.25**2])
    for method in (solvers.PrimalDual(), solvers.Accelerated(), solvers.Relay(), solvers.Flood()):
        with pytest.raises(ValueError, match="does not apply"):
            one.solve(method=method)


def test_duals_are_those_of_cvxpy():
    X, target = cp.Variable((2, 3), bounds=[-4, 4]), np.array([[9.0, -7, 2], [1, 5, -3]])
    listed = [X[0] <= 3, X[0, 1] >= -1, cp.sum(X[1]) == 1, X[1, 2] == -2, cp.norm(X[:, 0]) <= 2]
    listed += [cp.abs(X[0, 2]) <= 1, cp.NonNeg(X[1, 1] - 3.5)]
    objective = cp.Maximize(-cp.sum_squares(X - target))
    cp.Problem(objective, listed).solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    wanted = [np.array(X.value), *(np.array(each.dual_value) for each in listed)]
    model = Model()
    model.add_player(X, objective, listed, weight=3)
    assert model.solve().converged
    for found, value in zip([X.value, *(each.dual_value for each in listed)], wanted, strict=True):
        assert np.shape(found) == value.shape and found == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize("is_given", [False, True])
def test_a_price_can_be_taken_as_given(is_given):
    q = cp.Variable(4, nonneg=True)
    price = solvers.given(10 - cp.sum(q)) if is_given else 10 - cp.sum(q)
    assert (
        model_of(*((q[i], cp.Maximize(price * q[i] - q[i] ** 2)) for i in range(4)))
        .solve()
        .converged
    )
    assert q.value == pytest.approx([10 / (7 - is_given)] * 4)
    assert price.value == pytest.approx(10 - q.value.sum())


def fleet(n, total_for):
    cars, rng = [cp.Variable(4, bounds=[0, 3]) for _ in range(n)], np.random.default_rng(0)
    model = Model()
    for i, x in enumerate(cars):
        total = total_for(cars, i)
        cost = cp.sum_squares(x) + (np.arange(4) + 0.1 * total) @ x
        model.add_player(x, cp.Minimize(cost), [cp.sum(x) == rng.uniform(3, 5), total <= 1.3 * n])
    return model


@pytest.mark.parametrize(
    "total_for",
    [
        lambda cars, i: sum(cars),
        lambda cars, i: cp.sum(cp.vstack(cars), axis=0),
        lambda cars, i: cars[i] + sum(x for j, x in enumerate(cars) if j != i),
        lambda cars, i: 2 * (sum(cars[:i] + cars[i + 1 :]) / 2) + cars[i],
        lambda cars, i: (sum(cars) - cars[i]) * 1.0 + cars[i],
    ],
)
@pytest.mark.rounding
def test_it_finds_the_structure_of_a_hand_built_game(total_for):
    n, model = 8, fleet(8, total_for)
    C, need = np.tile(np.eye(4), n), np.random.default_rng(0).uniform(3, 5, n)
    costs = np.full(4 * n, 2.1), 0.1 * C.T, C, np.tile(np.arange(4), n), [4] * n
    rows = C, np.full(4, 1.3 * n), np.kron(np.eye(n), np.ones(4)), need
    expert = solvers.solve(solvers.AggregativeQuadraticGame(*costs, *rows, 0, 3), Network.ring(n))
    found = model.solve(Network.ring(n))
    assert model.game.aggregate_size == 4 and model.game.n_constraints == 4 + n
    assert found.method == expert.method and found.floats_sent <= 1.2 * expert.floats_sent
    assert relative_error(found.x, expert.x) < 1e-8


def test_the_papers_game(paper, tmp_path):
    game, X = paper.game, cp.Variable((50, 5))
    supply = cp.sum(X, axis=0)
    price, capacity = game.price - cp.multiply(game.slope, supply), supply <= game.capacity
    costs = (game.Q[i] @ cp.square(X[i]) + (game.q[i] - price) @ X[i] for i in range(50))
    model = model_of(*((X[i], cp.Minimize(cost), [capacity]) for i, cost in enumerate(costs)))
    exact = solvers.reference(game)
    assert model.solve(paper.network).converged and relative_error(X.value.ravel(), exact.x) < 1e-8
    assert capacity.dual_value == pytest.approx(exact.multipliers, abs=1e-7)
    solvers.save_game(model.game, tmp_path / "game.npz")
    assert solvers.load_game(tmp_path / "game.npz").mu == pytest.approx(game.mu)


def cournot_with_a_curved_price():
    q = cp.Variable(5, bounds=[0, None])
    price, firms = (
        (5000 / cp.sum(q)) ** (1 / 1.1),
        zip((10, 8, 6, 4, 2), (1.2, 1.1, 1, 0.9, 0.8), strict=True),
    )
    costs = (
        c * q[i] + b / (b + 1) * 5 ** (-1 / b) * q[i] ** (1 + 1 / b)
        for i, (c, b) in enumerate(firms)
    )
    return model_of(
        *((q[i], cp.Maximize(price * q[i] - c), [cp.sum(q) <= 75]) for i, c in enumerate(costs))
    )


def test_a_cost_that_is_convex_but_not_by_the_rules():
    model, exact = (
        cournot_with_a_curved_price(),
        solvers.reference(catalogue.get("fk_a16_cournot_capacity")),
    )
    assert not model.game.is_convex_for_each and relative_error(model.solve().x, exact.x) < 1e-7


@pytest.mark.parametrize(
    "options",
    [
        {"method": solvers.Accelerated()},
        {"method": solvers.NewtonTracking()},
        {"method": solvers.PPPA(0.3, 0.5, 0.3, 0.2), "tol": 1e-6},
        {"links": solvers.Links(loss=0.2, delay=2)},
    ],
)
def test_a_nonlinear_model_runs_under_other_methods_and_links(options):
    x = cp.Variable(3, nonneg=True)
    costs = (cp.exp(x[i]) + x[i] ** 2 + x[i] * (cp.sum(x) / 4 - 3 - i) for i in range(3))
    model = model_of(*((x[i], cp.Minimize(c), [cp.sum(x) <= 2]) for i, c in enumerate(costs)))
    assert relative_error(model.solve(**options).x, model.reference().x) < 1e-5


def test_a_run_with_priced_constraints_resumes(tmp_path):
    x, y = cp.Variable(2), cp.Variable(2)
    ball = cp.norm(x + y) <= 1
    model = model_of(
        *((v, cp.Minimize(cp.sum_squares(v - c)), [ball]) for v, c in ((x, 3), (y, 1)))
    )
    model.solve(max_iterations=9, checkpoint=tmp_path / "run.npz")
    assert (model.solve(checkpoint=tmp_path / "run.npz").x == model.solve().x).all()
    assert x.value == pytest.approx([1 + 2**-1.5] * 2)


def test_without_the_check_a_point_that_is_no_equilibrium_leaves_no_values():
    x = cp.Variable(bounds=[-1, 2])
    model = model_of((x, cp.Maximize(x**2)))
    assert model.solve(check=False, start={x: 0}).status is solvers.Status.NOT_EQUILIBRIUM
    assert x.value is None


a, b, X = cp.Variable(name="a"), cp.Variable(name="b"), cp.Variable((2, 2), name="X")
FINE = cp.Minimize(a**2)


@pytest.mark.parametrize(
    ("player", "said"),
    [
        ((cp.Variable(integer=True, name="n"), FINE), "n is integer"),
        ((cp.Variable(boolean=True, name="n"), FINE), "n is boolean"),
        ((cp.Variable(complex=True, name="z"), FINE), "z is complex"),
        ((b, FINE), "b has two owners: player 0"),
        ((2 * a, FINE), "only variables and their slices"),
        (([], FINE), "owns no variable"),
        ((a, a**2), "Minimize or Maximize"),
        ((a, FINE, [True]), "constraint True is not supported"),
        ((a, FINE, [cp.FiniteSet(a, [0, 1])]), "constraint .* is not supported"),
        ((a, cp.Minimize(a * X[0, 0])), "X has no owner"),
        (([a, X[0]], cp.Minimize(X[0, 0])), r"entry \[1, 0\] of the variable X has no owner"),
        ((a, cp.Minimize(cp.Parameter(name="tax") * a)), "parameter tax has no value"),
        ((a, cp.Minimize(np.nan * a)), "NaN"),
        ((a, cp.Minimize(cp.ceil(a))), r"atom ceil is not supported, in ceil\(a\)"),
        ((a, cp.Maximize(a * (a + b))), r"objective maximize a .* is not convex"),
        ((a, cp.Minimize(cp.sqrt(a)), [a <= 3]), "objective .* is not convex"),
        ((a, cp.Maximize(cp.abs(a) - a**2)), r"not convex .* abs\(a\)"),
        ((a, FINE, [a**2 >= 1]), "constraint 1.0 <= .* is not convex"),
        ((a, FINE, [cp.abs(a) == 1]), r"constraint is not convex .* abs\(a\)"),
        ((a, FINE, [b <= 1]), "b <= 1.0 has a row with no variable of Ada"),
        ((a, FINE, [a >= 2, a <= 1]), "Ada are infeasible: 2.0 <= a contradicts a <= 1.0"),
    ],
)
@pytest.mark.parametrize("how", ["solve", "reference"])
def test_refusals_name_the_player_and_the_expression(player, said, how):
    model = model_of((b, cp.Minimize(b**2)))
    with pytest.raises(ValueError, match=said) as caught:
        model.add_player(*player, name="Ada")
        getattr(model, how)()
    assert "Ada" in str(caught.value)


def test_infeasible_rows_are_named_as_written():
    listed = [a + b <= 1, a + 2 * b >= 5, b <= 1]
    with pytest.raises(solvers.InfeasibleError, match=r"a \+ b <= 1.0, 5.0 <= a \+ 2"):
        model_of((a, FINE, listed[:2]), (b, cp.Minimize(b**2), listed)).solve()


def test_a_refused_player_changes_nothing():
    model = model_of((a, FINE))
    with pytest.raises(ValueError, match="two owners"):
        model.add_player([b, a], FINE)
    model.add_player(b, cp.Minimize((b - a - 1) ** 2))
    assert model.solve().x == pytest.approx([0, 1])


@pytest.mark.parametrize("how", ["solve", "reference"])
def test_a_quadratic_model_that_is_not_monotone_is_refused(how):
    model = model_of((a, cp.Minimize(a**2 + 9 * a * b - a)), (b, cp.Minimize(b**2 + 9 * a * b)))
    with pytest.raises(solvers.NotMonotoneError):
        getattr(model, how)()

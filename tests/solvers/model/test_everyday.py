"""Models as people write them: each is solved by every route, or refused by name."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from scipy import sparse

import solvers
from solvers import limits
from solvers.conic.cones import Cone, Cones
from solvers.conic.program import Program

Min, Max, squares = cp.Minimize, cp.Maximize, cp.sum_squares


def columns():
    """Three firms, whose first market has the price 5 at its capacity."""
    outputs = [cp.Variable((2, 1), nonneg=True) for _ in range(3)]
    supply = sum(outputs)
    capacity, price = supply <= np.array([[2], [9]]), np.array([[9], [5]])
    players = [(x, Min(x.T @ x + (supply - price).T @ x), [capacity]) for x in outputs]
    return players, lambda: capacity.dual_value.ravel(), [5, 0]


def empty_variables():
    x, stores, table = cp.Variable(2), cp.Variable(0, nonneg=True), cp.Variable((0, 3))
    cost = squares(x - 2) + cp.sum(stores) + cp.sum(table)
    return [([x, stores, table], Min(cost), [stores <= 1, x <= 1])], lambda: x.value, [1, 1]


def rounded_exponents():
    inputs, made = cp.Variable(3), cp.Variable()
    cone = cp.PowConeND(inputs, made, np.full(3, 0.3333333))
    return [([inputs, made], Max(made), [cone, cp.sum(inputs) <= 6])], lambda: made.value, 2


def state_variables():
    """It is monotone only along its dynamics. The follower minimises v^2 + (1 - v)^2."""
    u, v, p, q = (cp.Variable() for _ in range(4))
    leader = [u, p], Min((u - 1) ** 2), [p == u]
    return [leader, ([v, q], Min(v**2 + (p - q) ** 2), [q == v])], lambda: v.value, 0.5


def stacked_matrices():
    rng = np.random.default_rng(0)
    A, B, wanted = rng.normal(size=(2, 4, 3)), rng.normal(size=(2, 2)), rng.normal(size=(2, 3, 2))
    X = cp.Variable((2, 3, 2))
    return [(X, Min(squares(A @ X @ B - A @ wanted @ B)), [])], lambda: X.value, wanted


def sparse_constants():
    X, eye = cp.Variable((2, 2)), sparse.csr_array(np.eye(2))
    cost = squares(cp.hstack([X, eye]) - 2) + cp.sum(cp.multiply(eye, X))
    return [(X, Min(cost), [])], lambda: X.value, 2 - np.eye(2) / 2


def diagonal_answer():
    """Most entries, and their slopes, are zero but for the solver's error."""
    X = cp.Variable((5, 5), symmetric=True)
    return [(X, Min(cp.tr_inv(X)), [X >> 0, cp.trace(X) == 1])], lambda: X.value, np.eye(5) / 5


def model_of(players, kind=solvers.Model):
    model = kind()
    for player in players:
        model.add_player(*player)
    return model


CASES = (
    columns,
    empty_variables,
    rounded_exponents,
    state_variables,
    stacked_matrices,
    sparse_constants,
    diagonal_answer,
)


@pytest.mark.parametrize("route", ["solve", "reference", "agent"])
@pytest.mark.parametrize("case", CASES)
def test_every_route_is_right(case, route, capfd):
    players, found, expected = case()
    model = model_of(players, solvers.Agent if route == "agent" else solvers.Model)
    model.reference() if route == "reference" else model.solve()
    assert found() == pytest.approx(np.array(expected), abs=1e-5)
    assert model.verify().ok and "panicked" not in capfd.readouterr().err


@pytest.mark.parametrize("digits", [8, 10])
def test_a_singular_covariance_that_was_stored_with_few_digits(digits):
    rng, weights = np.random.default_rng(1), cp.Variable(15, nonneg=True)
    risk, mean = np.cov(rng.normal(size=(15, 6)) / 50).round(digits), rng.uniform(0, 1e-3, 15)
    assert np.linalg.eigvalsh(risk)[0] < 0
    cost, budget = (
        1e3 * (cp.quad_form(weights, cp.psd_wrap(risk)) - mean @ weights),
        cp.sum(weights) == 1,
    )
    assert model_of([(weights, Min(cost), [budget])]).solve().converged
    ours = cost.value
    assert ours == pytest.approx(cp.Problem(Min(cost), [budget]).solve(cp.CLARABEL), abs=1e-5)


def test_a_matrix_that_is_plainly_indefinite_is_still_refused():
    x = cp.Variable(2, bounds=[-1, 1])
    cost = cp.quad_form(x, cp.psd_wrap(np.array([[1, 1.05], [1.05, 1]])))
    with pytest.raises(ValueError, match="not convex"):
        model_of([(x, Min(cost), [])]).solve()


def test_equalities_do_not_excuse_a_game_that_is_not_monotone_along_them():
    M = [[1, 3, 0], [0, 1, 0], [0, 0, 1]]
    game = solvers.QuadraticGame(M, [1, 1, 1], [1, 1, 1], A_eq=[[0, 1, -1]], b_eq=[0])
    with pytest.raises(solvers.NotMonotoneError):
        solvers.solve(solvers.QuadraticGame(M, [1] * 3, [1] * 3), solvers.Network.path(3))
    with pytest.raises(solvers.NotMonotoneError):
        solvers.solve(game, solvers.Network.path(3))


def test_a_value_is_inside_the_domain_of_a_concave_norm():
    x = cp.Variable(3)
    norm = cp.pnorm(x, 0.5)
    model_of([(x, Min(cp.norm1(x - np.array([-2, 1, 4]))), [norm >= 0])]).reference()
    assert x.value == pytest.approx([0, 1, 4], abs=1e-6) and np.isfinite(norm.value)


def test_the_reference_takes_a_perspective():
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    model = model_of([([x, s], Min(cp.perspective(x**2, s)), [x >= 2, s <= 0.5])])
    model.reference()
    assert (x.value, s.value) == pytest.approx((2, 0.5))
    with pytest.raises(ValueError, match="perspective is not supported"):
        model.solve()


def inner_minimum(x):
    t = cp.Variable(2)
    return partial_optimize(cp.Problem(Min(cp.sum(t)), [x <= t]), opt_vars=[t])


def support_function(x):
    y = cp.Variable(2)
    return cp.suppfunc(y, [cp.norm(y) <= 1])(x)


@pytest.mark.parametrize(
    ("cost", "name"),
    [
        (inner_minimum, "partial_optimize"),
        (lambda x: cp.sum(x) + indicator([x >= 0]), "indicator"),
        (support_function, "support function"),
        (lambda x: squares(x - 1j), "complex"),
    ],
)
def test_what_is_not_taken_is_refused_by_name(cost, name):
    x = cp.Variable(2)
    players = [(x, Min(cost(x)), [])]
    for call in (model_of(players).reference, model_of(players, solvers.Agent).solve):
        with pytest.raises(ValueError, match=f"player 0: .*{name}"):
            call()


def test_an_unbounded_model_is_called_unbounded():
    x, y = cp.Variable(nonneg=True), cp.Variable(2)
    model = model_of([(x, Min((x - 1) ** 2), []), (y, Min(y[0] + y[1]), [y[1] >= 0])])
    result = model.solve()
    assert result.status == "unbounded" and "player 1" in result.message and y.value is None
    with pytest.raises(solvers.NotSolvedError, match="unbounded"):
        model.reference()


def test_a_panic_of_clarabel_is_a_failed_solve(monkeypatch, capfd):
    import clarabel

    monkeypatch.setattr(Cone, "for_clarabel", lambda _: clarabel.GenPowerConeT([0.3] * 3, 1))
    eye, cones = sparse.eye_array(4, format="csr"), Cones([Cone.power([1 / 3] * 3)])
    assert Program(eye, np.ones(4), eye, np.ones(4), 0, cones).solve().error == np.inf
    assert not capfd.readouterr().err


def year_of_prices(model):
    loads = [cp.Variable(8760, bounds=[0, 7.4]) for _ in range(3)]
    is_agent = isinstance(model, solvers.Agent)
    total = [model.total("load", each) for each in loads][0] if is_agent else sum(loads)  # noqa: RUF015
    for x in loads:
        model.add_player(x, Min(squares(x) + total @ x), [total <= 13])


def huge_variable(model):
    x = cp.Variable((100_000, 100_000))
    model.add_player(x, Min(cp.sum(x)))


def huge_product(model):
    X, Y = cp.Variable((700, 700)), cp.Variable((700, 700))
    model.add_player([X, Y], Min(cp.sum(X @ Y)))


@pytest.mark.parametrize("kind", [solvers.Model, solvers.Agent])
@pytest.mark.parametrize("write", [year_of_prices, huge_variable, huge_product])
def test_a_model_that_is_too_large_is_refused_before_its_arrays(write, kind, monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 2e9)
    with pytest.raises(solvers.TooLargeError, match="GB of memory"):
        write(model := kind())
        model.solve()

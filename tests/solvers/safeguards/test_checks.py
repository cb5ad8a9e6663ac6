"""For each safeguard of the certificate, the reference and the compiler, a case that needs it."""

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers import Game, Network, QuadraticGame, Status, catalogue, certify
from solvers.centralized.reference import program, tangents
from solvers.compiler.ir.templates import Template
from tests.hard_games import stiff_grid
from tests.nonlinear_games import drawn
from tests.stress_games import badly_scaled, in_a_ball

pytestmark = pytest.mark.rounding

PAIR = Network.path(2)


def pair(costs, limits=lambda x, y: [[], []], shape=(), **attributes):
    variables, model = [cp.Variable(shape, **attributes) for _ in range(2)], solvers.Model()
    for own, cost, rows in zip(variables, costs(*variables), limits(*variables), strict=True):
        model.add_player(own, cp.Minimize(cost), rows)
    return model


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or function(*given))
    return calls


def test_an_equilibrium_at_zero_is_not_chased_until_it_underflows():
    game = QuadraticGame([[2, 1], [-1, 2]], [0, 0], [1, 1])
    result = solvers.solve(game, PAIR, solvers.MomentumPrimalDual(), start=[1, 1])
    assert result.converged and result.iterations < 1000


def test_rounding_in_a_price_is_no_error_of_a_variable_with_no_cost():
    game = QuadraticGame(np.diag([1.0, 0]), [-1, 0], [1, 1], [[0, 1]], [5])
    assert certify(game, [1, 1], [1e-15]).residual < 1e-9


def test_a_cost_that_is_flat_at_the_start_does_not_loosen_the_certificate():
    slopes = [lambda x: x[0] ** 3 + 1e-9 * x[0] - 1, lambda x: x[1] - 1]
    game = Game(slopes, [1, 1], lower=-1e4, upper=1e4)
    assert certify(game, [1.001, 1]).residual == pytest.approx(1e-3, rel=0.1)


def test_a_cost_that_is_linear_in_its_own_decision_is_judged_by_its_other_terms():
    model = pair(lambda x, y: [x * (cp.exp(y) - 4), -y * (x - 1.3)], bounds=[1, 2])
    assert certify(model.game, np.array([1.3, np.log(4)]) * (1 + 1e-14)).residual < 1e-9


def test_a_nonlinear_constraint_gives_a_linear_cost_its_scale():
    assert solvers.solve(in_a_ball(2), Network.star(in_a_ball(2).n_players)).converged


def test_a_trace_of_curvature_does_not_size_a_zero_sum_game():
    game = QuadraticGame([[1e-14, 1, 0], [-1, 1e-14, 0], [0, 0, 1]], [-2, 1, -1], [1] * 3)
    assert certify(game, [1.001, 2, 1]).residual > 1


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_matrix_game_is_judged_alike_in_any_unit(unit):
    M, simplices = np.kron([[0, 1], [-1, 0]], [[2, -1], [-1, 1]]), np.kron(np.eye(2), [1, 1])
    game = QuadraticGame(unit * M, [0] * 4, [2, 2], A_eq=simplices, b_eq=[1, 1], lower=0)
    assert 1 < certify(game, [0.41, 0.59, 0.4, 0.6]).residual < 50


def test_a_limit_that_is_a_rounded_zero_sizes_nothing():
    rows = {"A_eq": [[1, -1, 1], [1, 1, 1]], "b_eq": [0.1 + 0.2 - 0.3, 5], "lower": 0}
    game = QuadraticGame(np.eye(3), [-1, -2, 0], [1] * 3, **rows)
    with np.errstate(all="ignore"):
        assert tangents.Certifier(game).units.size.min() > 0.1


def test_limits_too_far_to_bind_do_not_spoil_the_convex_program(monkeypatch):
    rng, programs = np.random.default_rng(1), counted(monkeypatch, program, "solve_program")
    # Some rows of a grid's shift factors are zero but for rounding.
    A = rng.normal(size=(40, 12)) * np.repeat([1, 1e-17], 20)[:, None]
    rows = A, np.full(40, 3.0), np.ones((1, 12)), [12]
    monkeypatch.setattr(program, "solve_by_simplex", None)
    solvers.reference(QuadraticGame(np.zeros((12, 12)), rng.random(12), [1] * 12, *rows, 0, 5))
    assert len(programs) == 1


HARD = {
    "the simplex method": lambda: stiff_grid(36, 3),
    "a path of active sets": lambda: stiff_grid(36, 1),
    "a program in new sizes": lambda: badly_scaled(54),
}


@pytest.mark.parametrize("name", HARD)
def test_the_reference_is_found(name):
    assert solvers.reference(HARD[name]()).residual <= 1e-8


def test_a_tangent_starts_from_the_last_ones_answer(monkeypatch):
    programs = counted(monkeypatch, program, "solve_program")
    solved = counted(monkeypatch, tangents, "solve_affine")
    solvers.reference(catalogue.water_filling(4, 5))
    assert len(programs) < len(solved) / 2


@pytest.mark.parametrize(
    ("seed", "most"), [(40, 15), (0, 24)], ids=["not monotone", "relaxed steps along a curve"]
)
def test_few_tangents_are_needed(monkeypatch, seed, most):
    solved = counted(monkeypatch, tangents, "solve_affine")
    solvers.reference(drawn(seed).game, check=False)
    assert len(solved) < most


def test_no_gain_is_found_beyond_a_pole():
    rng = np.random.default_rng(21)
    pole, weight = rng.uniform(0.5, 3), 10 ** rng.uniform(-4, 0)
    goal = pole + rng.uniform(1, 9)
    game = Game([lambda x: x[0] - goal + weight / (pole - x[0]), lambda x: x[1]], [1, 1])
    best = np.roots([-1, pole + goal, weight - pole * goal]).min()
    assert solvers.solve(game, PAIR, start=[best, 0]).converged


def test_a_player_may_gain_by_staying_out_altogether():
    def entering(x):
        return ((x[:5] - 1) ** 2).sum() + 6.0 * (abs(x[:5]).sum() > 1e-6)

    game = Game.from_costs([entering, lambda x: x[5] ** 2], [5, 1])
    assert solvers.solve(game, PAIR).status is Status.NOT_EQUILIBRIUM


def test_a_descent_finds_a_narrow_well_that_no_ray_meets():
    well = np.random.default_rng(4).normal(size=2)
    well /= np.linalg.norm(well)

    def slope(x):
        return x[:2] + 20.8 * (x[:2] - well) * np.exp(-20 * ((x[:2] - well) ** 2).sum())

    game = Game([slope, lambda x: x[2]], [2, 1], lower=-3, upper=3)
    assert solvers.solve(game, PAIR, start=np.zeros(3)).status is Status.NOT_EQUILIBRIUM


def test_constraints_that_differ_by_rounding_are_one():
    model = pair(
        lambda x, y: [(x - 2) ** 2, (y - 2) ** 2],
        lambda x, y: [[0.3 * x + y <= 1], [(0.1 + 0.2) * x + y <= 1]],
    )
    assert model.game.n_constraints == 1


def test_sums_that_are_proportional_up_to_rounding_are_one_total():
    rng, xs, model = np.random.default_rng(0), [cp.Variable() for _ in range(12)], solvers.Model()
    weights = rng.uniform(1, 2, 12)
    for own, slope in zip(xs, rng.uniform(0.01, 0.02, 12), strict=True):
        price = sum(slope * w * x for w, x in zip(weights, xs, strict=True) if x is not own)
        model.add_player(own, cp.Minimize((own - 1) ** 2 + own * price))
    assert model.game.aggregate_size == 1


def test_a_run_leaves_a_point_of_infinite_curvature_quickly():
    model = pair(lambda x, y: [x**1.5 + x * (y - 3) + x**2, (y - 1) ** 2 + y**1.5], nonneg=True)
    assert solvers.solve(model.game, PAIR, start=[0, 0], max_iterations=30).converged


def test_cvxpys_rules_prove_an_atom_convex():
    model = pair(
        lambda x, y: [cp.log_sum_exp(x) + cp.sum_squares(x), cp.sum_squares(y - x)], shape=3
    )
    assert model.game.is_convex_for_each


def test_an_atom_has_a_value_where_rounding_breaks_its_domain():
    rises = np.ones(4, bool)
    largest = Template(1.0, rises, rises, lambda a: cp.lambda_max(cp.reshape(a, (2, 2), "C")))
    assert largest.values(np.array([[0, 0.3, 0.1 + 0.2, 0]])) == pytest.approx([0.3])


def test_a_model_at_the_tip_of_a_cone_goes_to_the_conic_method_at_once():
    x, t, y, model = cp.Variable(3), cp.Variable(), cp.Variable(3), solvers.Model()
    cost = 4 * t + cp.sum_squares(x - 1) + x @ y / 9
    model.add_player([x, t], cp.Minimize(cost), [cp.norm(x) <= t])
    model.add_player(y, cp.Minimize(cp.sum_squares(y - 1)))
    assert model.solve(max_iterations=100).converged

"""Models with cones, by `ConicSplitting` and by CVXPY."""

from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers import ConicSplitting, Network, Status
from solvers.certificate.conic import ConicCertifier
from solvers.compiler.reductions import cones
from solvers.conic.program import Program
from tests import conic_games
from tests.solvers.model.written_cases import (
    Max,
    Min,
    least_of_the_sum,
    model_of,
    near,
    one,
    squares,
)

array, TARGET = np.array, np.array([[1.0, 2], [2, -1]])
CASES = {
    "large log_sum_exp": lambda: one(2, lambda x: (Min(cp.log_sum_exp(x) + squares(x - 800)), [])),
    "tip of a cone": lambda: near(array([1, 1, -9.0]), lambda x: cp.norm(x[:2]) <= x[2]),
    "geo_mean at zero": lambda: one(2, lambda x: (Min(squares(x + 1) - cp.geo_mean(x)), [])),
    "rare route": lambda: one(2, lambda x: (Min(30 * x[1] - cp.sum(cp.entr(x))), [cp.sum(x) == 1])),
    "mixed_norm": lambda: one((2, 3), lambda x: (Min(cp.mixed_norm(x, 2, 1) + squares(x - 2)), [])),
    "PSD": lambda: one((2, 2), lambda x: (Min(squares(x - TARGET)), []), PSD=True),
    "NSD": lambda: one((2, 2), lambda x: (Min(squares(x - TARGET)), []), NSD=True),
    "eigenvalues": lambda: one(
        (2, 2),
        lambda x: (Min(cp.lambda_max(x) + squares(x - TARGET)), [cp.lambda_min(x) >= -1]),
        symmetric=True,
    ),
    "matrix norms": lambda: one(
        (2, 2), lambda x: (Min(cp.normNuc(x) + squares(x - TARGET)), [cp.sigma_max(x) <= 1])
    ),
    "a dropped log_det": lambda: one(
        (2, 2),
        lambda x: (Min(squares(x - TARGET) - 0 * cp.log_det(x + 2 * np.eye(2) * 0.6)), []),
        symmetric=True,
    ),
    "cummax and dotsort": lambda: one(
        3,
        lambda x: (
            Min(cp.sum(cp.cummax(x)) + cp.dotsort(x, [1, 2]) + squares(x - array([3, 1, 4]))),
            [],
        ),
    ),
    "limits that stand for none": lambda: near(
        array([1, -2, 3.0]),
        lambda x: cp.SOC(x[2] / 2, x[:2]),
        lambda x: x <= array([np.inf, 1, 1e20]),
    ),
    "an eigenvalue of a matrix that is not declared symmetric": lambda: one(
        (2, 2), lambda x: (Min(squares(x - np.triu(TARGET)) + cp.lambda_max(x)), [])
    ),
    "atoms that need a sign or symmetry": lambda: one(
        (2, 2),
        lambda x: (
            Min(squares(x - TARGET) - cp.von_neumann_entr(x) + cp.xexp(cp.pos(x[0, 1]))),
            [],
        ),
        PSD=True,
    ),
    "an answer on the edge of an atom's domain": lambda: one(
        2,
        lambda x: (
            Min(cp.matrix_frac(array([1.0, 0]), cp.diag(x)) + squares(x - array([1, -1]))),
            [],
        ),
    ),
    "long cumsum": lambda: near(np.sin(np.arange(1600) / 50), lambda x: cp.cumsum(x) <= 20),
}


@pytest.mark.parametrize("how", ["solve", "reference"])
@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_that_of_cvxpy(name, how):
    players = CASES[name]()
    wanted = least_of_the_sum(players)
    getattr(model_of(*players), how)()
    for variable, value in wanted:
        assert variable.value == pytest.approx(value, rel=1e-3, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["solve", "reference"])
@pytest.mark.parametrize("name", ["uplink", "routes", "reserves", "reweighted_fit"])
def test_no_player_gains_and_the_potential_is_least(name, how):
    players, potential = getattr(conic_games, name)()
    found = getattr(model := model_of(*players), how)()
    assert found.residual <= 1e-6 and "not monotone" not in found.note and model.verify(1e-5).ok
    if potential is not None:
        reached, rows = potential.value, [each for player in players for each in player[2]]
        assert reached == pytest.approx(cp.Problem(Min(potential), rows).solve(cp.CLARABEL), 1e-5)


@pytest.mark.slow
def test_the_smallest_zero_sum_game_with_a_hinge():
    x, w = cp.Variable(), cp.Variable(2, nonneg=True)
    paid = w @ cp.pos(1 - array([1, 2]) * x) + x**2 / 20
    model = model_of((x, Min(paid)), (w, Max(paid), [cp.sum(w) == 1]))
    assert model.solve().converged and x.value == pytest.approx(1, abs=1e-5)


CONES = {
    "SOC": lambda s: cp.SOC(s[2] - 2, s[:2]),
    "SOCs by row": lambda s: cp.SOC(1 - s[:2] / 4, cp.vstack([s[1:], s[:2] / 2]), axis=1),
    "ExpCone": lambda s: cp.ExpCone(s[0], s[1], s[2]),
    "PowCone3D": lambda s: cp.PowCone3D(s[:2] / 4, s[1:] / 3, s[::2], [0.3, 0.6]),
    "PowConeND": lambda s: cp.PowConeND(s[:2] / 2, s[2], array([0.25, 0.75])),
    "PSD": lambda s: cp.bmat([[s[1], s[0]], [s[0], s[2] - 3]]) >> 0,
}


@pytest.mark.parametrize("how", ["solve", "reference"])
@pytest.mark.parametrize("name", CONES)
def test_a_cone_on_the_aggregate_gets_cvxpys_dual_values(name, how):
    x, y = cp.Variable(3), cp.Variable(3)
    if name == "PowConeND" and cp.__version__ < "1.7":
        pytest.skip("this CVXPY cannot solve it")
    cone = CONES[name](x + y)
    players = [
        (x, Min(squares(x - array([3, 1, 2]))), [cone]),
        (y, Min(2 * squares(y - 1)), [cone]),
    ]
    wanted = [value for _, value in least_of_the_sum(players)]
    wanted += [np.array(each.value) for each in cone.dual_variables]
    getattr(model := model_of(*players), how)()
    assert np.abs(wanted[-1]).max() > 0.1 and model.verify(1e-4).ok
    for found, value in zip([x, y, *cone.dual_variables], wanted, strict=True):
        assert np.ravel(found.value) == pytest.approx(value.ravel(), abs=2e-3)


@pytest.mark.parametrize("how", ["solve", "reference"])
def test_copies_share_a_price_and_a_constraint_binds_only_those_who_list_it(how):
    x, y = cp.Variable(2), cp.Variable(2)
    first = x, Min(squares(x - 3)), [cp.SOC(cp.Constant(9), x), limit := x[0] + y[0] <= 2]
    getattr(model_of(first, (y, Min(squares(y - 1.5)), [again := 2 * y[0] + 2 * x[0] <= 4])), how)()
    found = [x.value[0], y.value[0], limit.dual_value, again.dual_value]
    assert found == pytest.approx([1.75, 0.25, 2.5, 1.25], abs=1e-5)
    getattr(model_of(first, (y, Min(squares(y - 1.5)))), how)()
    assert [x.value[0], y.value[0], limit.dual_value] == pytest.approx([0.5, 1.5, 5], abs=1e-5)


@pytest.mark.parametrize("how", ["solve", "reference"])
def test_receivers_that_each_hear_another_mix(how):
    gains = np.random.default_rng(0).normal(size=(2, 2, 2, 2)) * [
        [[[1]], [[0.3]]],
        [[[0.3]], [[1]]],
    ]
    Q = [cp.Variable((2, 2), PSD=True) for _ in range(2)]
    heard = [np.eye(2) + sum(H @ q @ H.T for H, q in zip(row, Q, strict=True)) for row in gains]
    model = model_of(
        *((q, Max(cp.log_det(S)), [cp.trace(q) <= 3]) for q, S in zip(Q, heard, strict=True))
    )
    getattr(model, how)()
    assert model.verify().ok


def test_a_price_that_is_given_and_a_parameter_that_changes():
    x, top = cp.Variable((2, 2)), cp.Parameter(value=9.0)
    price = solvers.given(8 - cp.sum(x, axis=0))
    model = model_of(
        *((x[i], Max(price @ x[i] - squares(x[i])), [cp.SOC(top, x[i])]) for i in range(2))
    )
    assert model.solve().converged and x.value == pytest.approx(np.full((2, 2), 2), abs=1e-6)
    top.value = 2**0.5
    assert model.solve().converged and x.value == pytest.approx(np.ones((2, 2)), abs=1e-6)


@pytest.mark.slow
@pytest.mark.rounding
def test_it_takes_over_when_newtons_method_gives_up(tmp_path):
    model = model_of(*conic_games.reweighted_fit()[0])
    alone, both = (
        model.solve(method=solvers.AggregativeNewton()),
        model.solve(checkpoint=tmp_path / "run.npz"),
    )
    assert not alone.converged and both.converged and both.method == "ConicSplitting"
    assert both.rounds == both.history.rounds[-1] > alone.rounds and "took over" in both.note
    assert len(both.x) == model.game.n_variables
    again = model.solve(checkpoint=tmp_path / "run.npz")
    assert again.resumed_at == both.iterations and again.x == pytest.approx(both.x)


@pytest.mark.rounding
def test_a_run_resumes_and_resends_with_the_same_iterates(tmp_path):
    model = model_of(*conic_games.reserves()[0])
    whole = model.solve()
    assert not model.solve(max_iterations=61, checkpoint=tmp_path / "run.npz").converged
    assert (model.solve(checkpoint=tmp_path / "run.npz").x == whole.x).all()
    lossy = model.solve(links=solvers.Links(loss=0.3))
    assert lossy.resent and (lossy.x == whole.x).all()


def test_the_certified_tolerance_is_stated_and_a_tighter_one_is_not_loosened(monkeypatch, tmp_path):
    solve = Program.solve
    monkeypatch.setattr(Program, "solve", lambda self, q=None, accuracy=0: solve(self, q, 1e-7))
    model = model_of(*near(array([3, 4, 1.0]), lambda x: cp.SOC(x[2], x[:2])))
    result = model.solve()
    assert result.converged and 1e-9 < result.residual <= result.tolerance <= 1e-6
    assert f"certified is {result.tolerance:g}" in result.message
    solvers.save_result(result, tmp_path / "result.npz")
    assert solvers.load_result(tmp_path / "result.npz").tolerance == result.tolerance
    assert model.solve(tol=1e-11).status is Status.STALLED


def test_a_failed_local_solve_names_its_player():
    x, y, model = cp.Variable(3), cp.Variable(), solvers.Model()
    model.add_player(y, Min(y**2))
    model.add_player(x, Max(x[2]), [cp.SOC(x[2], x[:2])], name="Ada")
    result = model.solve()
    assert result.status is Status.UNBOUNDED and x.value is None
    assert "no least cost in the problem of Ada" in result.message


@pytest.mark.parametrize("how", ["solve", "reference"])
def test_infeasible_cones_are_named(how):
    x, y = cp.Variable(2, name="x"), cp.Variable(2, name="y")
    need = x + y >= 3
    model = model_of(*((v, Min(squares(v)), [need, cp.SOC(cp.Constant(1), v)]) for v in (x, y)))
    with pytest.raises(solvers.InfeasibleError, match=r"player 1, constraint 1: SOC\(.*, y\)"):
        getattr(model, how)()


def test_what_would_overlook_the_cones_refuses_them():
    game = model_of(*conic_games.uplink()[0]).game
    for call in (
        lambda: solvers.reference(game),
        lambda: solvers.certify(game, game.default_start()),
        lambda: solvers.best_response_gaps(game, game.default_start()),
        lambda: solvers.solve(game, Network.ring(2), solvers.PrimalDual()),
    ):
        with pytest.raises(ValueError, match=r"cones|conic solver"):
            call()


def test_the_certificate_sees_each_kind_of_error():
    game = model_of(*near(array([3, 4, 1.0]), lambda x: cp.SOC(x[2], x[:2]))).game
    found, certify = solvers.solve(game, Network.ring(1)), ConicCertifier(game)
    assert certify(found.x, found.multipliers).residual < 1e-9
    assert certify(found.x, 1.01 * found.multipliers).stationarity > 1e-4
    assert certify(found.x - [0, 0, 0.01], found.multipliers).feasibility > 1e-4
    assert certify(found.x + np.array([0, 0, 0.01]), found.multipliers).complementarity > 1e-4
    assert certify(found.x, -found.multipliers).complementarity > 1e-2


@pytest.mark.parametrize("fault", ["a form's value", "a linear term"])
def test_a_fault_in_the_conic_reduction_is_not_confirmed(fault, monkeypatch):
    form_of, split = cones.form_of, cones.split_costs
    if fault == "a form's value":
        wrong = "form_of", lambda *key: form_of(*key)._replace(value=1.02 * form_of(*key).value)
    else:
        wrong = "split_costs", lambda p: split(p)._replace(linear=split(p).linear.scaled(1.05))
    model = model_of(*one(2, lambda x: (Min(cp.sum(cp.exp(x) - 3 * x)), [])))
    monkeypatch.setattr(cones, *wrong)
    assert model.solve(method=ConicSplitting()).status is Status.UNCONFIRMED


def test_the_reference_needs_no_compiler(monkeypatch):
    def broken(*_, **__):
        raise ValueError

    monkeypatch.setattr("solvers.model.compilations.read", broken)
    ((x, *problem),) = near(np.full(3, 5.0), lambda x: cp.abs(x) <= 1)
    assert "as written" in model_of((x, *problem)).reference().note
    assert x.value == pytest.approx(np.ones(3))


@pytest.mark.parametrize("how", ["solve", "reference"])
def test_a_game_with_no_equilibrium_is_not_solved(how):
    x, y = cp.Variable(2), cp.Variable(2)
    first = x, Min((x[0] - y[0]) ** 2 - x[0] + x[1] ** 2), [cp.SOC(x[0], x[1:])]
    with suppress(solvers.NotSolvedError):
        assert not getattr(model_of(first, (y, Min(squares(y - x)))), how)().converged
    assert x.value is None

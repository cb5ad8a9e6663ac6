"""A model whose parameters have changed, against the same model compiled afresh."""

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.compiler import chain, compiled
from solvers.compiler.ir import tape
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.tape import Tape
from solvers.compiler.read.expressions import Form, Translator
from tests.solvers.model.batteries import batteries


def players(seed):
    rng, xs = np.random.default_rng(seed), [cp.Variable(3) for _ in range(4)]
    base, gain = cp.Parameter(3, value=np.ones(3)), cp.Parameter(nonneg=True, value=1.0)
    power, width = cp.Parameter(pos=True, value=2.0), cp.Parameter(nonneg=True, value=1.0)
    loads = [
        lambda: base + sum(xs),
        lambda: base + cp.sum(cp.vstack(xs), axis=0),
        lambda: cp.sum(cp.vstack([gain * x for x in xs]), axis=0) - base,
        lambda: gain * xs[0] + xs[1] + xs[2] + xs[3],
    ]
    terms = [
        lambda x: gain * cp.norm1(x - base),
        lambda x: cp.sum(cp.power(cp.abs(x), power)),
        lambda x: cp.sum(cp.huber(x, width)),
        lambda x: cp.sum(cp.exp(cp.multiply(base, x))) / (1 + gain),
        lambda x: -gain * cp.sum(cp.log(x + 5 + width)),
    ]
    load, listed = loads[seed % 4], []
    for x in xs:
        cost = cp.sum_squares(x) + rng.choice(terms)(x) + load() @ x / 10
        listed.append((x, cp.Minimize(cost), [load() <= 9 + width, x >= -2 - gain]))
    return listed, (base, gain, power, width)


def model_of(listed):
    model = solvers.Model()
    for player in listed:
        model.add_player(*player)
    return model


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_an_updated_game_is_the_one_that_a_new_model_compiles(seed):
    (listed, (base, gain, power, width)), rng = players(seed), np.random.default_rng(seed)
    model, seen = model_of(listed), set()
    for _ in range(5):
        seen.add(fingerprint := model.game.fingerprint())
        assert fingerprint == model_of(listed).game.fingerprint()
        base.value, gain.value = rng.choice([0, 1, 2.5], 3), rng.choice([0, 1, 1, 1.5])
        power.value, width.value = rng.choice([1, 2, 2, 2, 4]), rng.choice([1, 1, 1, 2])
    assert len(seen) > 1


def test_only_what_holds_a_parameter_is_translated_again(monkeypatch):
    game, visited, atom = batteries(4), [], Translator._atom
    model = game.model()
    first = model.game.fingerprint()
    monkeypatch.setattr(Translator, "_atom", lambda *a: visited.append(a[1]) or atom(*a))
    game.base.value = 1.02 * game.base.value
    assert model.game.fingerprint() != first
    assert visited and all(each.parameters() for each in visited)


def test_a_parameter_that_loses_its_value_is_named_and_may_get_one_again():
    game = batteries(3)
    model, value = game.model(), game.base.value
    first, game.base.value = model.game.fingerprint(), None
    with pytest.raises(ValueError, match=r"player 0: the parameter .* has no value"):
        model.solve()
    game.base.value = value
    assert model.game.fingerprint() == first


def quadratic_players(seed):
    """Parameters as constants, prices, limits, coefficients and factors."""
    rng, xs = np.random.default_rng(seed), [cp.Variable(3) for _ in range(3)]
    base, gain = cp.Parameter(3, value=np.ones(3)), cp.Parameter(nonneg=True, value=1.0)
    load = base + sum(xs)
    terms = [
        lambda x: base @ x + (base + solvers.given(sum(xs))) @ x / 10,
        lambda x: gain * cp.norm1(x - base) + load @ x / 10,
        lambda x: cp.sum(cp.maximum(x, gain)) + cp.sum_squares(cp.pos(x - base)),
        lambda x: gain * cp.sum_squares(x),
        lambda x: cp.hstack([x[0], gain]) @ cp.hstack([x[1] / 10, x[2] ** 2]),
    ]
    limits = [lambda x: base @ x <= 2, lambda x: x >= -gain, lambda x: cp.abs(x) <= 1 + base]
    listed = []
    for x in xs:
        cost = cp.sum_squares(x - 1) + terms[rng.choice([seed % len(terms), 0])](x)
        shared = load <= (7 + gain if rng.random() < 0.2 else 8)
        listed.append((x, cp.Minimize(cost), [shared, rng.choice(limits)(x)]))
    return listed, base, gain


@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(k, marks=pytest.mark.slow) for k in range(5, 30))]
)
def test_an_updated_quadratic_game_is_the_one_that_a_new_model_compiles(seed):
    (listed, base, gain), rng = quadratic_players(seed), np.random.default_rng(seed)
    model = model_of(listed)
    for _ in range(5):
        assert model.game.fingerprint() == model_of(listed).game.fingerprint()
        base.value, gain.value = rng.choice([0, 1, 1.5, 2], 3), rng.choice([0, 1, 1, 1.5, 2])
    assert model.solve().x == pytest.approx(model_of(listed).solve().x, abs=1e-6)


@pytest.fixture
def redone(monkeypatch):
    """The names of the compiler's costly steps, as they are taken."""
    names = []

    def watch(owner, name):
        step = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: names.append(name) or step(*a, **k))

    for step in ((Tape, "hessian"), (chain, "sizing_of"), (compiled, "has_dominant_blocks")):
        watch(*step)
    return names


def test_new_numbers_keep_the_derivatives_the_sizes_and_the_proof_of_convexity(redone):
    game = batteries(4)
    (model := game.model()).solve()
    assert set(redone) == {"hessian", "sizing_of", "has_dominant_blocks"}
    redone.clear()
    game.base.value = 1.02 * game.base.value
    assert model.solve().converged and not redone
    assert game.values() == pytest.approx(game.by_cvxpy(), abs=1e-4)
    game.base.value = game.base.value / 100
    assert model.solve().converged and "sizing_of" in redone


def test_an_agent_keeps_them_too(redone):
    agent, x, price = solvers.Agent(), cp.Variable(2), cp.Parameter(2, value=[-3.0, -0.5])
    load = agent.total("load", x)
    agent.add_player(x, cp.Minimize((load + price) @ x + cp.norm1(x)), [load <= 5])
    assert agent.solve().converged and x.value == pytest.approx([1, 0], abs=1e-7)
    redone.clear()
    price.value = np.array([-4.0, -2.0])
    assert agent.solve(warm_start=True).converged and not redone
    assert x.value == pytest.approx([1.5, 0.5], abs=1e-7)


def test_a_concave_cost_is_refused_once_its_variable_is_set_free():
    model, x, width = solvers.Model(), cp.Variable(2), cp.Parameter(value=0.0)
    model.add_player(x, cp.Minimize(x[0] ** 2 - x[1] ** 2), [x[1] >= 0, x[1] <= width])
    assert model.game.is_convex_for_each
    width.value = 1.0
    with pytest.raises(ValueError, match="not convex"):
        model.solve()


def test_a_constant_that_is_a_factor_changes_the_jacobian():
    model, x, gain = solvers.Model(), cp.Variable(2), cp.Parameter(nonneg=True, value=1.0)
    cost = cp.hstack([x[0], gain]) @ cp.hstack([x[0], x[1] ** 2]) - 4 * x[1]
    model.add_player(x, cp.Minimize(cost))
    for gain.value in (1.0, 2.0):
        assert model.solve().converged and x.value[1] == pytest.approx(2 / gain.value)


def conic_players(seed):
    listed, parameters = players(seed)
    base, gain, _, width = parameters
    cones = [
        lambda x: cp.norm(x - base) <= 2 + width + x[0] / 2,
        lambda x: cp.log_sum_exp(x + base) <= 5 + gain,
        lambda x: cp.sum(cp.rel_entr(x + 3, 1 + base)) <= 30,
        lambda x: 0 * cp.geo_mean(x + 4 + base) <= 1 + gain,
    ]
    for x, _, constraints in listed:
        constraints.append(cones[seed % len(cones)](x))
    return listed, parameters


@pytest.mark.parametrize("seed", range(4))
def test_an_updated_conic_game_is_the_one_that_a_new_model_compiles(seed):
    (listed, (base, gain, _, width)), rng = conic_players(seed), np.random.default_rng(seed)
    model, seen = model_of(listed), set()
    for _ in range(4):
        seen.add(fingerprint := model._games.conic().game.fingerprint())
        assert fingerprint == model_of(listed)._games.conic().game.fingerprint()
        base.value, gain.value = rng.choice([0, 1, 2.5], 3), rng.choice([0, 1, 1, 1.5])
        width.value = rng.choice([1, 1, 1, 2])
    assert len(seen) > 1


@pytest.mark.parametrize("form", [Form.SMOOTH, Form.CONIC])
def test_a_nonlinear_model_keeps_all_that_its_structure_decides(form, monkeypatch):
    x, base, model = cp.Variable((4, 3)), cp.Parameter(3, value=np.ones(3)), solvers.Model()
    load = base + cp.sum(x, axis=0)
    model.add_players(x, cp.sum(cp.exp(x) + cp.abs(x), axis=1) + x @ load, [load >= -1, x <= 2])
    first = model._games.compiled(form).game.fingerprint()

    visited, atom = [], Translator._atom
    monkeypatch.setattr(Translator, "_atom", lambda *a: visited.append(a[1]) or atom(*a))
    for step in ((tape._TapeLayout, "of"), (tape, "_own_slopes"), (Problem, "_touched")):
        monkeypatch.setattr(*step, None)
    base.value = 1.02 * base.value
    assert model._games.compiled(form).game.fingerprint() != first
    assert visited and all(each.parameters() for each in visited)


def test_a_parameter_inside_a_long_running_sum():
    x, inflow = cp.Variable(70), cp.Parameter(70)
    model = model_of([(x, cp.Minimize(cp.sum_squares(x - 1)), [cp.cumsum(x - inflow) <= 7])])
    for level in (0.1, 0.3):
        inflow.value = np.full(70, level)
        assert model.solve().converged and x.value == pytest.approx(level + 0.1)

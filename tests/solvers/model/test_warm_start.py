import runpy
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import solvers
from tests.agents import as_model, decisions, mixed, solved, split
from tests.solvers.model.batteries import batteries
from tests.support import ROOT


@pytest.mark.parametrize(("change", "most"), [(0.02, 0.8), (0.25, 1.2)])
@pytest.mark.rounding
def test_a_warm_start_is_right_and_saves_exchanges(change, most):
    game = batteries(6)
    model = game.model()
    assert model.solve(warm_start=True).converged  # There is no last answer yet.
    game.base.value = game.base.value * (1 + change * np.random.default_rng(0).uniform(-1, 1, 24))
    warm, found = model.solve(warm_start=True), game.values()
    assert warm.converged and warm.rounds <= most * model.solve().rounds
    assert found == pytest.approx(game.by_cvxpy(), abs=1e-4)


def changed(firms):
    for firm in firms:
        objective, _ = firm.problem({"s": cp.Variable(3)})
        (wear,) = objective.parameters()
        wear.value *= 1.02


@pytest.mark.parametrize("local", ["budget", "ball"])
@pytest.mark.slow
@pytest.mark.rounding
def test_agents_go_on_from_their_last_answer(local):
    firms, whole = (mixed(1, "linear", "norm1", local, "scaled", 4) for _ in range(2))
    threads, agents, _ = split(firms, 2)
    cold = solved(threads, agents)[0]
    changed([*firms, *whole])
    warm = solved(threads, agents, warm_start=True)[0]
    assert warm.converged and warm.rounds < cold.rounds and as_model(whole)[0].solve().converged
    assert decisions(firms) == pytest.approx(decisions(whole), abs=1e-7)


def test_a_last_answer_that_no_longer_fits_is_left_out():
    model, x, y = solvers.Model(), cp.Variable(), cp.Variable()
    model.add_player(x, cp.Minimize(cp.abs(x - 1)))
    model.solve()
    model.add_player(y, cp.Minimize((y - 1) ** 2))
    assert model.solve(warm_start=True).converged and y.value == pytest.approx(1)
    with pytest.raises(ValueError, match="takes no other start"):
        model.solve(warm_start=True, start={x: 0})


def test_an_old_answer_is_not_taken_for_the_new_one():
    model, x, limit = solvers.Model(), cp.Variable(), cp.Parameter(value=1.0)
    model.add_player(x, cp.Minimize(cp.abs(x - 5)), [x <= limit])
    model.solve()
    limit.value = 2.0
    assert not model.solve(warm_start=True, max_iterations=0).converged and x.value is None
    assert model.solve(warm_start=True).converged and x.value == pytest.approx(2)


@pytest.mark.rounding
def test_the_rolling_horizon():
    example = runpy.run_path(ROOT / "docs" / "examples" / "rolling_horizon.py")
    _, load, exchanges = example["run"](hours=2)
    assert exchanges[1] < exchanges[0] < 100 and load.max() <= example["LIMIT"] + 1e-7


def test_a_long_running_sum_on_a_directed_graph_keeps_a_method_that_takes_it(monkeypatch):
    monkeypatch.setattr("solvers.model.compilations._LONGEST_DENSE_SUM", 2)
    model, xs = solvers.Model(), [cp.Variable(3) for _ in range(3)]
    for x in xs:
        model.add_player(
            x, cp.Minimize(cp.sum_squares(x - 1) + sum(xs) @ x / 9), [cp.cumsum(x) <= 2]
        )
    assert model.solve(solvers.Network.random_directed(3, 1)).converged


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_no_added_variable_is_sized_by_the_rounding_of_its_start(seed):
    game = batteries(20, seed=seed)
    game.base.value *= 1 + 0.02 * (seed % 2)
    assert game.model().game.sizes[0].min() > 0.01


def discs(add_player, total):
    """Two players in discs. Gives the price, and the first decision."""
    price, xs = cp.Parameter(value=1e6), [cp.Variable(2, bounds=[-1, 3]) for _ in range(2)]
    load = total(xs[0] + xs[1]) if total else xs[0] + xs[1]
    limit = cp.sum(load) <= 1
    for x, gain in zip(xs, np.array([[3.0, 1], [4, -3]]), strict=True):
        cost = cp.sum_squares(x) - price * gain @ x + 0.5 * load @ x
        add_player(x, cp.Minimize(cost), [limit, cp.SOC(cp.Constant(2.0), x)])
    return price, xs[0]


@pytest.mark.parametrize("is_agent", [False, True])
def test_a_warm_start_that_fails_begins_again_cold(is_agent):
    model = solvers.Agent() if is_agent else solvers.Model()
    price, x = discs(model.add_player, is_agent and partial(model.total, "load"))
    assert model.solve().converged
    price.value = 1
    result = model.solve(warm_start=True)
    assert result.converged and x.value == pytest.approx([61 / 95, 6 / 19], abs=1e-5)
    assert "began again cold" in result.note

"""A long `cumsum` is solved with partial sums, which no result shows."""

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.compiler.read import running_sums
from solvers.model import route, whole


def stores(length, wear=0.0):
    rng, model = np.random.default_rng(0), solvers.Model()
    xs = [cp.Variable(length, bounds=[-1, 1]) for _ in range(2)]
    shared, costs, limits = sum(map(cp.sum, xs)) <= -5, [], []
    for x in xs:
        costs.append(cp.sum_squares(x) + rng.normal(size=length) @ x + wear * cp.norm1(x))
        limits += [cp.cumsum(x) <= 2, cp.cumsum(x) >= -3]
        model.add_player(x, cp.Minimize(costs[-1]), [*limits[-2:], shared])
    return model, xs, cp.Problem(cp.Minimize(sum(costs)), [*limits, shared])


@pytest.fixture
def short_triangles(monkeypatch):
    for name in ("LONGEST_TRIANGLE", "LONGEST_CONIC_TRIANGLE"):
        monkeypatch.setattr(running_sums, name, 20)


@pytest.mark.parametrize("length", [300, 2000])
def test_the_answer_is_that_of_cvxpy_and_the_game_grows_with_the_length(length, monkeypatch):
    model, xs, potential = stores(length)
    games, run = [], whole.run_game
    monkeypatch.setattr(whole, "run_game", lambda *given: games.append(given[0]) or run(*given))
    result, found = model.solve(), np.concatenate([x.value for x in xs])
    assert result.converged and result.method == "AggregativeNewton"
    assert result.x == pytest.approx(found) and games[0].rows.nnz < 30 * length
    potential.solve(cp.CLARABEL)
    assert found == pytest.approx(np.concatenate([x.value for x in xs]), abs=1e-3)


@pytest.mark.parametrize("wear", [0, 0.1])
def test_the_result_follows_the_models_game(short_triangles, wear):
    model, _, _ = stores(40, wear)
    result = model.solve()
    assert solvers.certify(model.game, result.x, result.multipliers).residual < 1e-7
    again = model.solve(start=result.x, start_multipliers=result.multipliers)
    assert again.converged and again.x == pytest.approx(result.x, abs=1e-6)


@pytest.mark.parametrize("first", [{}, {"method": solvers.AggregativeNewton()}])
def test_a_checkpoint_of_either_game_resumes(short_triangles, tmp_path, first):
    model, path = stores(40)[0], tmp_path / "run.npz"
    assert not model.solve(checkpoint=path, max_iterations=4, **first).converged
    result = model.solve(checkpoint=path)
    assert result.converged and result.resumed_at == 4


def test_the_conic_method_can_take_over(short_triangles, monkeypatch):
    model, _, _ = stores(24)
    wanted = model.solve().x
    monkeypatch.setattr(route, "_gave_up", lambda *_: True)
    result = model.solve()
    assert result.method == "ConicSplitting" and result.x == pytest.approx(wanted, abs=1e-5)

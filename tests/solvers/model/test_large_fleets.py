"""What matters only with many players: work in Python, memory, and chance among many numbers."""

import sys

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.centralized.diagnosis import causes
from solvers.certificate.residuals import Certifier
from solvers.compiler.read import running_sums
from solvers.model import report, whole
from solvers.written.checks.final import views
from solvers.written.checks.final.verdict import final_test
from tests.benchmarks.fleets import Consumers, Heaters, Inverters, Ramping, Stores
from tests.benchmarks.potential_games import Batteries, Vehicles


def model_of(game):
    (arguments, power), model = game.matrices(game.data), solvers.Model()
    model.add_players(*arguments)
    return model, power


def by_cvxpy(game):
    problem, power = game.potential(game.data)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return power.value


@pytest.mark.parametrize("kind", [Heaters, Consumers, Ramping, Stores, Inverters])
def test_each_fleet_of_the_benchmark_has_the_answer_of_its_potential(kind):
    model, power = model_of(game := kind(8, 24))
    assert model.solve().converged and model.verify().ok
    assert power.value == pytest.approx(by_cvxpy(game), abs=1e-3)


def calls_in(work, folders):
    """How often `work` calls a function whose file is in one of these folders."""
    count = 0

    def counted(frame, event, _):
        nonlocal count
        count += event == "call" and any(each in frame.f_code.co_filename for each in folders)

    sys.setprofile(counted)
    try:
        work()
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.parametrize("kind", [Vehicles, Batteries, Consumers])
def test_a_further_player_costs_only_a_few_calls_in_python(kind):
    def calls(count):
        model, _ = model_of(kind(count, 6))

        def work():
            assert model.solve().converged and model.verify().ok
            compiled, names = model._games.usual(check=False), model.game.player_names
            assert [*report.decisions_of(compiled, names), *report.prices_of(compiled, names)]

        return calls_in(work, ("solvers/compiler", "solvers/written", "cvxpy/atoms"))

    # What is left lists the players' names, weights and groups, and yields their reports.
    assert calls(240) - calls(40) < 60 * 200


def test_many_short_running_sums_are_cut_and_the_result_does_not_show_it(monkeypatch):
    model, power = model_of(game := Batteries(6, 24))
    uncut = model.solve()
    games, run = [], whole.run_game
    monkeypatch.setattr(whole, "run_game", lambda *given: games.append(given[0]) or run(*given))
    monkeypatch.setattr(running_sums, "_MOST_TERMS", 1000)
    model, power = model_of(game)
    cut = model.solve()
    assert games[0].rows.nnz < 0.6 * model.game.rows.nnz
    assert cut.x == pytest.approx(uncut.x, abs=1e-6)
    assert solvers.certify(model.game, cut.x, cut.multipliers).residual < 1e-7
    assert power.value == pytest.approx(by_cvxpy(game), abs=1e-3)


def test_the_estimate_of_memory_follows_the_entries_of_the_local_constraints():
    game = model_of(Batteries(10, 24))[0].game
    per_player = solvers.AggregativeNewton().floats_needed(game, 1)
    assert game.rows.nnz / 10 < per_player < 60_000


def test_a_gradient_that_is_nearly_zero_at_the_start_does_not_slow_the_steps():
    def iterations(wish):
        x, model = cp.Variable((4, 3)), solvers.Model()
        wishes = np.arange(1.0, 13).reshape(4, 3)
        wishes[0, 0] = wish
        costs = cp.sum((x - wishes) ** 2, axis=1) + x @ cp.sum(x, axis=0) / 4
        model.add_players(x, costs, [cp.norm(x, 2, axis=1) <= 2])
        result = model.solve(method=solvers.AggregativeNewton(), max_iterations=600)
        assert result.converged
        return result.iterations

    assert iterations(1e-6) < 2 * iterations(1.0)


def test_the_diagnosis_of_a_large_game_forms_no_dense_hessian(monkeypatch):
    model, _ = model_of(Inverters(30, 24))
    result = model.solve()
    monkeypatch.setattr(type(model.game.constraints.nonlinear), "hessian", None)
    with np.errstate(all="ignore"):
        assert causes.likely_cause(Certifier(model.game), result.x, result.multipliers) == ""


def test_a_second_solve_tests_its_own_numbers_on_the_kept_graph(monkeypatch):
    game = Vehicles(8, 6)
    other_load, model = cp.Parameter(6, value=game.data), solvers.Model()
    arguments, power = game.matrices(other_load)
    model.add_players(*arguments)
    model.solve()
    first = power.value
    other_load.value = game.data = game.data * np.linspace(0.9, 1.02, 6)
    monkeypatch.setattr(views, "_reached", None)
    assert model.solve(warm_start=True).converged
    assert power.value == pytest.approx(by_cvxpy(game), abs=1e-3)
    with model._games.solving():
        power.save_value(first)
        assert final_test(model._players, 1e-9).fault

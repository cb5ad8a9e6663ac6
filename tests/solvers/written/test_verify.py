import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.written.expressions.evaluation import parts_of
from tests.solvers.model import matrices
from tests.solvers.model.random_models import RandomModel
from tests.solvers.model.written_cases import CASES, model_of


def growers():
    x = cp.Variable(2, nonneg=True, name="x")
    price, road = 12 - cp.sum(x), cp.sum(x) <= 3
    profits = (cp.Maximize(price * x[i] - x[i] ** 2 - c * x[i]) for i, c in enumerate((1, 4)))
    return x, road, model_of(*((x[i], profit, [road]) for i, profit in enumerate(profits)))


def test_an_equilibrium_passes_and_nothing_changes():
    x, road, model = growers()
    with pytest.raises(ValueError, match="x has no value: solve the model"):
        model.verify()
    model.solve()
    before, report = (x.value.copy(), road.dual_value), model.verify()
    assert report.ok and [each.cost for each in report] == pytest.approx([-12, -4])
    assert (x.value == before[0]).all() and road.dual_value == before[1]
    assert str(report).splitlines()[1].startswith("player 0  -12")


def test_gains_and_broken_constraints_are_reported():
    x, _, model = growers()
    x.value = np.array([1.0, 1.0])
    assert not model.verify() and [p.gain for p in model.verify()] == pytest.approx([4, 1.125])
    x.value = np.array([3.0, 1.0])
    first, _ = model.verify()
    assert first.broken == ("constraint 0 (sum(x) <= 3.0) is broken by 1",) and first.violation == 1


def test_it_says_whom_cvxpy_cannot_judge():
    x, y = cp.Variable(nonneg=True), cp.Variable()
    model = model_of((x, cp.Minimize(x * cp.exp(x + y) - 3 * x)), (y, cp.Minimize((y - x) ** 2)))
    assert model.solve().converged
    first, second = report = model.verify()
    assert np.isnan(first.gain) and "CVXPY cannot judge" in first.note and second.gain < 1e-8
    assert not report.ok and "not judged" in str(report)


@pytest.mark.parametrize("name", ["abs_limit", "cube_of_convex", "zero_weight", "sliced_roots"])
def test_it_follows_cvxpys_conventions(name):
    model = model_of(*CASES[name]())
    assert model.solve().converged and model.verify().ok


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(300, 306))
def test_gains_are_those_of_problems_written_out_by_hand(seed):
    case = RandomModel(seed)
    assert case.model.solve().converged and case.model.verify().ok
    for variable in case.model.variables():
        variable.value = variable.value * 0.98 + 0.002
    report = case.model.verify()
    if not any(each.violation > 1e-8 for each in report):
        found = max(each.gain / (1 + abs(each.cost - each.gain)) for each in report)
        assert found == pytest.approx(case.largest_gain(), abs=1e-6)
    assert not report.ok


def test_what_is_given_does_not_move_with_the_reply():
    x = cp.Variable()
    model = model_of((x, cp.Maximize(solvers.given(9 - x) * x - x**2)))
    x.value = 1.0
    assert next(iter(model.verify())).gain == pytest.approx(9)


def test_a_far_bound_or_a_large_unit_hides_no_gain():
    x = cp.Variable(2, bounds=[0, 2e7])
    best = 1e7 * np.array([0.8, 0.7])
    profit = (2e-14 * best + [3e-8, 0]) @ x - 1e-14 * cp.sum_squares(x)
    model = model_of((x, cp.Maximize(profit), [x + 3e8 <= 3e8 + np.array([8e6, 1e8])]))
    x.value = best
    assert model.verify().ok
    x.value = 0.7 * best
    (report,) = model.verify()
    assert not model.verify().ok and report.gain == pytest.approx(1.37 - 1.1963)


def test_a_gain_counts_in_any_money():
    x = cp.Variable()
    x.value = 1.1
    for money, fee in ((1e-9, 0), (1, 1e6)):
        assert not model_of((x, cp.Minimize(money * (x - 1) ** 2 + fee))).verify().ok


def test_a_stack_of_symmetric_matrices():
    if cp.__version__ < "1.8":
        pytest.skip("this CVXPY has no stacks of symmetric matrices")
    X, goal = cp.Variable((2, 2, 2), symmetric=True), np.array([np.eye(2), 3 * np.eye(2)])
    X.value = goal + 1
    assert next(
        iter(model_of((X, cp.Minimize(cp.sum_squares(X - goal)))).verify())
    ).gain == pytest.approx(8)


def test_an_unbounded_reply_gains_without_end():
    x = cp.Variable(nonneg=True)
    x.value = 1.0
    assert next(iter(model_of((x, cp.Maximize(x))).verify())).gain == np.inf


def test_a_long_recurrence():
    u, level = cp.Variable(200, bounds=[0, 1]), 0
    for k in range(200):
        level = 0.99 * level + u[k]
    model = model_of((u, cp.Minimize(cp.sum_squares(u - 1)), [level <= 5]))
    assert model.solve().converged and model.verify().ok


def test_a_players_problem_does_not_grow_with_the_others(monkeypatch):
    sizes, data = [], cp.Problem.get_problem_data

    def measured(problem, *given, **named):
        sizes.append(len(list(parts_of([problem.objective, *problem.constraints]))))
        return data(problem, *given, **named)

    monkeypatch.setattr(cp.Problem, "get_problem_data", measured)
    for count in (3, 12):
        xs = [cp.Variable(nonneg=True, value=0.5) for _ in range(count)]
        total = sum(xs)
        model_of(
            *((x, cp.Minimize((x - 3) ** 2 + total * x), [total <= count]) for x in xs)
        ).verify()
    assert len(set(sizes)) == 1


@pytest.mark.parametrize("seed", range(8))
def test_a_group_has_the_gains_of_its_loop(seed):
    fleet = matrices.drawn(seed)
    model = matrices.as_matrices(fleet)
    model.solve()
    for variable in fleet.variables:
        variable.value = 0.9 * variable.value
    together, alone = (
        [report.gain for report in each.verify()] for each in (model, matrices.as_loop(fleet))
    )
    size = np.abs(fleet.costs.value).max()
    assert together == pytest.approx(alone, abs=1e-6 * size, nan_ok=True)


def test_a_group_is_one_problem_unless_its_players_share_a_curved_entry(monkeypatch):
    problems, data = [], cp.Problem.get_problem_data
    monkeypatch.setattr(
        cp.Problem, "get_problem_data", lambda *a, **k: problems.append(a[0]) or data(*a, **k)
    )
    x = cp.Variable(3, value=np.zeros(3))
    for limit, count in ((cp.sum(x) <= 2, 1), (cp.square(cp.sum(x)) <= 4, 3)):
        model = solvers.Model()
        model.add_players(x, (x - np.array([0, 1, 9])) ** 2 + x * cp.sum(x), [limit])
        problems.clear()
        assert [each.gain for each in model.verify()] == pytest.approx([0, 0.5, 28], abs=1e-6)
        assert len(problems) == count


def test_one_player_of_a_group_spoils_no_others_report():
    x, model = cp.Variable(3, value=np.ones(3)), solvers.Model()
    model.add_players(x, cp.multiply(np.array([1, 0, -1]), x**2) + x)
    convex, unbounded, concave = model.verify()
    assert convex.gain == pytest.approx(2.25) and unbounded.gain == np.inf
    assert np.isnan(concave.gain) and "not convex" in concave.note and not convex.note

"""Deliberate faults in the compiler and in writing back. The certificate holds for each."""

import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.compiler.compiled import Compiled
from solvers.compiler.emit import assembly, gradients
from solvers.compiler.ir import operations, problem
from solvers.compiler.ir.operations import Op
from solvers.compiler.read import atoms, reading
from solvers.compiler.reductions import domains, epigraphs, merging
from solvers.conic.cones import Cones
from solvers.model import compilations, verdict
from solvers.written.expressions import cones
from tests.solvers.model.written_cases import CASES, Max, Min, model_of, near, one, squares


def patched(module, name, change):
    """A fault that changes what a function returns."""

    def apply(monkeypatch):
        right = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, **named: change(right(*given, **named)))

    return apply


def old_hash(monkeypatch):
    """Rows merged by seeded numbers. The function is odd, so every `abs` gets the same."""

    def compared(found):
        graph, rows, rng = found.graph, found.rows, np.random.default_rng(0)
        marks = graph.expansion @ rng.standard_normal(len(graph.variables))
        for node in np.flatnonzero(graph.op > Op.SUM):
            arguments = graph.arguments_of(np.array([node])).matrix(len(graph)) @ marks
            marks[node] = np.sin(graph.op[node] + np.arcsinh(np.sum(np.arcsinh(arguments) ** 3)))
        mark = rows.forms.matrix(len(graph)) @ marks
        keys = np.column_stack([np.sign(mark), rows.forms.constants / abs(mark)]).round(12)
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel(), abs(mark)

    monkeypatch.setattr(merging, "_compared", compared)


def row_major(monkeypatch):
    lines = atoms.lines_of
    monkeypatch.setattr(atoms, "lines_of", lambda atom, shape, order="C": lines(atom, shape))


def no_domains(monkeypatch):
    monkeypatch.setattr(domains.Domains, "extended", lambda self, written: written)


def even_powers_confined(monkeypatch):
    monkeypatch.setitem(
        atoms.RULES,
        type(cp.Variable() ** 4).__name__,
        lambda build, atom, x: build.nodes(Op.POWER, x.forms, parameter=4 + 1e-12),
    )


def half_a_maximum(monkeypatch):
    add = epigraphs._EpigraphLifting._add_rows

    def every_other(self, forms, nodes, is_own=False):
        kept = np.arange(0, len(nodes), 2)
        add(self, forms.take(kept), nodes[kept], is_own)

    monkeypatch.setattr(epigraphs._EpigraphLifting, "_add_rows", every_other)


def wrong_slope(monkeypatch):
    monkeypatch.setitem(
        operations.UNARY, Op.EXP, lambda a, _: [k * np.exp(a) for k in (1, 1.01, 1)]
    )


def binds_everyone(monkeypatch):
    monkeypatch.setattr(reading, "_binds", lambda found, *_: found.touched(found.rows.forms))


def tighter_bounds(monkeypatch):
    right = problem.Problem.bounds.func
    tighter = property(lambda self: right(self)._replace(upper=right(self).upper - 0.01))
    monkeypatch.setattr(problem.Problem, "bounds", tighter)


def firms():
    x = [cp.Variable() for _ in range(6)]
    others = [sum(x[:i] + x[i + 1 :]) for i in range(6)]
    return [(x[i], Min(x[i] ** 2 + x[i] * (others[i] / 6 - i))) for i in range(6)]


def one_sided():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    return [(x, Min((x - 3) ** 2), [x + y <= 2]), (y, Min((y - 1.5) ** 2))]


def price_taker():
    return one((), lambda x: (Max(x * solvers.given(9 - x) - x**2), []))


def lasso():
    return one(2, lambda x: (Min(cp.norm1(x) + squares(x - np.array([3, -3]))), []))


FAULTS = {
    "the old hash": (old_hash, CASES["abs_limit"], r"entry \[1\] of constraint 0 \(abs\(x\) <= 1"),
    "the old hash, on a second player": (old_hash, CASES["two_lines"], r"constraint 1 \(abs"),
    "an atom's order": (row_major, CASES["matrix_geo_mean"], "objective maximize geo_mean"),
    "a lost domain": (no_domains, CASES["zero_weight"], r"entry \[2\] of the domain of power"),
    "an invented domain": (
        even_powers_confined,
        lambda: one((), lambda x: (Min(x**4 + 4 * x), [])),
        "with x lower",
    ),
    "a lost bound": (
        patched(reading, "_attributes", lambda forms: forms.take(np.arange(0))),
        lambda: one(2, lambda x: (Min(squares(x - 3)), []), bounds=[0, 1]),
        r"entry \[0\] of the bounds of x",
    ),
    "a tighter bound": (tighter_bounds, lambda: near(3.0, lambda x: x <= 1), "with x higher"),
    "a lost given": (
        lambda patch: patch.setitem(atoms.RULES, "given", lambda build, atom, x: x.forms),
        price_taker,
        r"objective maximize x \* given",
    ),
    "a lifted term's weight": (
        patched(epigraphs._EpigraphLifting, "_maxima", lambda forms: forms.scaled(0.999)),
        lasso,
        "objective minimize norm1",
    ),
    "a lifted term's rows": (half_a_maximum, lasso, "objective minimize norm1"),
    "a ball's radius": (
        patched(epigraphs._EpigraphLifting, "_radii", lambda radii: 1.1 * radii),
        lambda: near(np.full(2, 3.0), lambda x: cp.norm(x) <= 1),
        r"norm\(x\) <= 1.0\) has the price .* of room",
    ),
    "the aggregate": (
        patched(gradients, "shared_sums", lambda sums: sums._replace(C=1.001 * sums.C)),
        firms,
        "is better, at these prices",
    ),
    "a derivative": (
        wrong_slope,
        lambda: one(1, lambda x: (Min(cp.sum(cp.exp(x) - 2 * x)), [])),
        "objective minimize sum.* higher",
    ),
    "whom a row binds": (binds_everyone, one_sided, "with y higher"),
}


def without_the_final_test(monkeypatch):
    test = verdict.final_test
    monkeypatch.setattr(verdict, "final_test", lambda *given: test(*given)._replace(fault=""))


@pytest.mark.parametrize("name", FAULTS)
def test_the_final_test_alone_stops_a_wrong_answer(name, monkeypatch):
    fault, players, said = FAULTS[name]
    if name == "an atom's order" and cp.__version__ < "1.7":
        pytest.skip("this CVXPY has no weights for a matrix")
    written = model_of(*players())
    assert written.solve().converged
    right = np.concatenate([np.ravel(each.value) for each in written.variables()])

    fault(monkeypatch)
    written = model_of(*players())
    result = written.solve()
    assert result.status is solvers.Status.UNCONFIRMED and result.residual <= 1e-9
    assert all(each.value is None for each in written.variables())
    assert re.search(rf"player \d.*{said}", result.message)
    try:  # CVXPY needs no compiler. Where it cannot take the model, the fault is found again.
        written.reference()
        found = np.concatenate([np.ravel(each.value) for each in written.variables()])
        assert found == pytest.approx(right, abs=1e-4)
    except solvers.NotSolvedError as error:
        assert name == "whom a row binds" and re.search(said, str(error))

    without_the_final_test(monkeypatch)
    assert written.solve().converged
    wrong = np.concatenate([np.ravel(each.value) for each in written.variables()])
    assert np.abs(wrong - right).max() > 1e-4


def after_writing(change):
    """A fault that changes what `Compiled.write` has written."""

    def apply(monkeypatch):
        write = Compiled.write

        def wrongly(self, x, multipliers):
            write(self, x, multipliers)
            change(self)

        monkeypatch.setattr(Compiled, "write", wrongly)

    return apply


def transposed(leaves):
    for each in leaves:
        each.save_value(np.reshape(each.value, each.shape[::-1]).T)


def with_copies(change):
    return patched(merging, "merged", lambda both: (both[0], change(both[1])))


def unweighted(monkeypatch):
    patched(merging, "_has_several_listers", np.zeros_like)(monkeypatch)


def no_bounds_slope(monkeypatch):
    def multipliers(found, duals, residual):
        return right(found, duals, residual) * np.where(np.arange(len(duals)) == 0, 3, 1)

    right = assembly.with_bounds_multipliers
    monkeypatch.setattr(assembly, "with_bounds_multipliers", multipliers)


def as_equalities(monkeypatch):
    monkeypatch.setitem(reading.KINDS, "Inequality", reading.ConstraintKind(is_equality=True))


def swapped_exponents(monkeypatch):
    right = cones.Split.cones.fget

    def swapped(split):
        return Cones(each._replace(exponents=each.exponents[::-1]) for each in right(split).cones)

    monkeypatch.setattr(cones.Split, "cones", property(swapped))


def small_players_cost(monkeypatch):
    def dearer(found):
        weights = found.problem.costs.weights.copy()
        weights[-1] *= 1.05
        costs = replace(found.problem.costs, weights=weights)
        return found._replace(problem=replace(found.problem, costs=costs))

    patched(compilations, "read", dearer)(monkeypatch)


def weighted_links():
    x, y = cp.Variable(2), cp.Variable()
    links = x + cp.hstack([y, 0]) <= 2
    model = solvers.Model()
    model.add_player(x, Min(squares(x - 3)), [links], weight=4)
    model.add_player(y, Min((y - 1.5) ** 2), [links])
    return model


def matrix():
    goal = np.arange(6.0).reshape(2, 3) ** 2
    return model_of(*near(goal, lambda x: x <= goal / 2 - 1))


def two_copies():
    x, y = cp.Variable(), cp.Variable()
    return model_of(
        (x, Min((x - 3) ** 2), [x + y <= 2]), (y, Min((y - 2) ** 2), [3 * (x + y) <= 6])
    )


def beside_a_giant():
    x, y = cp.Variable(), cp.Variable()
    shared = x + y <= 1e5
    return model_of((x, Min(x**2 / 1e4 - 2 * x), [shared]), (y, Min(y**2 - 2 * y), [shared]))


def power_cone():
    return model_of(*near(np.array([1, 2, 5.0]), lambda x: cp.PowCone3D(x[0], x[1], x[2], 0.3)))


SUBTLE_FAULTS = {
    "a missing weight": (unweighted, weighted_links),
    "the order of a matrix's values": (
        after_writing(lambda compiled: transposed(compiled.ownership.variables.values())),
        matrix,
    ),
    "the order of a matrix's duals": (
        after_writing(lambda compiled: transposed(compiled.reading.constraints[0].dual_variables)),
        matrix,
    ),
    "no duals": (
        after_writing(
            lambda compiled: compiled.reading.constraints[0].dual_variables[0].save_value(None)
        ),
        two_copies,
    ),
    "a copy's scale": (
        with_copies(lambda copies: copies._replace(share=copies.share**0)),
        two_copies,
    ),
    "a bound's slope": (no_bounds_slope, lambda: model_of(*near(3.0, lambda x: 3 * x <= 1))),
    "an inequality as an equality": (as_equalities, lambda: model_of(*near(1.0, lambda x: x <= 3))),
    "a power cone's exponents": (swapped_exponents, power_cone),
    "a small player's cost": (small_players_cost, beside_a_giant),
}


@pytest.mark.parametrize("name", SUBTLE_FAULTS)
def test_faults_in_prices_and_in_writing_back_are_stopped(name, monkeypatch):
    fault, make = SUBTLE_FAULTS[name]
    assert make().solve().converged
    fault(monkeypatch)
    model = make()
    assert model.solve().status is solvers.Status.UNCONFIRMED
    constraints = [each for player in model._players for each in player.constraints]
    leaves = [*model.variables(), *(dual for each in constraints for dual in each.dual_variables)]
    assert all(each.value is None for each in leaves)


def others_cube():
    x, y = cp.Variable(), cp.Variable()
    return [(x, Min(x**2 + x * y**3)), (y, Min((y + 1) ** 2))]


def given_cube():
    return one((), lambda x: (Min((x + 2) ** 2 + x * solvers.given(x**3) / 100), []))


@pytest.mark.parametrize(
    "players",
    [
        others_cube,
        given_cube,
        lambda: near(np.zeros(2), lambda x: x[0] == x[1]),
        lambda: near(np.full(2, 5.0), lambda x: (x + 1e9) / 3 <= (1e9 + 1) / 3),
        lambda: one(2, lambda x: (Min(squares(x - 0.1) + 1e12), [x <= np.array([0, np.inf])])),
        lambda: one(2, lambda x: (Min(squares(x - 3)), []), bounds=[1, 1]),
    ],
)
@pytest.mark.parametrize("tol", [1e-9, 1e-3])
def test_a_right_answer_is_confirmed(players, tol):
    assert model_of(*players()).solve(tol=tol).converged


def test_an_unconfirmed_result_is_stored_as_such(tmp_path):
    result = replace(model_of(*lasso()).solve(), status=solvers.Status.UNCONFIRMED)
    solvers.save_result(result, tmp_path / "result.json")
    assert solvers.load_result(tmp_path / "result.json").status == "unconfirmed"

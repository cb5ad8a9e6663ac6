"""The plan, and that a `Model` and an `Agent` follow it alike."""

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers import Links, Network
from solvers.compiler.read.expressions import Form
from solvers.model import route
from solvers.model.options import ModelOptions
from solvers.model.plan import Attempt, Facts, plan
from tests.agents import Firm, as_agent, as_model, decisions, solved, split
from tests.solvers.model.stored_models import stores

SMOOTH, CUT, CONIC = Form.SMOOTH, Form.PARTIAL_SUMS, Form.CONIC
NEWTON = solvers.AggregativeNewton()


@pytest.mark.parametrize(
    ("facts", "options", "forms"),
    [
        (Facts(), {}, [SMOOTH, CONIC]),
        (Facts(has_partial_sums=True), {}, [CUT, CONIC]),
        (Facts(prefers_cones=True), {}, [CONIC, SMOOTH]),
        (Facts(needs_cones=True, has_partial_sums=True), {}, [CONIC]),
        (Facts(prefers_cones=True), {"method": NEWTON}, [SMOOTH]),
        (Facts(prefers_cones=True), {"tol": 0}, [SMOOTH]),
        (Facts(), {"links": Links(loss=0.1)}, [SMOOTH, CONIC]),
        (Facts(), {"links": Links(loss=0.1, resend=False)}, [SMOOTH]),
    ],
)
def test_the_forms_and_their_order(facts, options, forms):
    attempts = plan(facts, ModelOptions(**options), Network.ring(3))
    assert attempts == [Attempt(form, options.get("method")) for form in forms]


def test_a_warm_start_comes_first_in_the_form_of_the_last_answer():
    facts, ring = Facts(ended_with_cones=True), Network.ring(3)
    first, *cold = plan(facts, ModelOptions(warm_start=True), ring)
    assert first == Attempt(CONIC, None, is_warm=True) and cold == plan(facts, ModelOptions(), ring)
    assert plan(facts, ModelOptions(warm_start=True, method=NEWTON), ring) == [
        Attempt(SMOOTH, NEWTON)
    ]


def with_own_limit(limit):
    def firm(goal):
        x = cp.Variable(3)

        def problem(totals):
            return cp.Minimize(cp.sum_squares(x - goal)), [limit(x), totals["sum"] <= 1]

        return Firm([x], {"sum": cp.sum(x)}, problem)

    return [firm(np.array([1.0, 2, 0])), firm(np.array([3.0, -1, 1]))]


def running_product():
    """Each cost is convex in x, but not if the partial sums were free."""

    def firm(goal):
        x = cp.Variable(70)

        def problem(totals):
            return cp.Minimize(x @ cp.cumsum(x) - goal * cp.sum(x)), [totals["sum"] <= 1]

        return Firm([x], {"sum": cp.sum(x)}, problem)

    return [firm(3), firm(4)]


ROUTES = {
    "a short sum": (lambda: stores(6, 6), {}, [SMOOTH]),
    "a long sum": (lambda: stores(100, 6), {}, [CUT]),
    "a vast sum": (lambda: stores(1600, 6), {}, [CUT]),
    "a long sum and a method": (lambda: stores(70, 6), {"method": NEWTON}, [SMOOTH]),
    "a sum that cannot be cut": (running_product, {}, [SMOOTH]),
    "a cone's tip": (lambda: with_own_limit(lambda x: cp.norm(x[1:]) <= x[0]), {}, [CONIC]),
    "a cone": (lambda: with_own_limit(lambda x: cp.SOC(x[0], x[1:])), {}, [CONIC]),
    "the conic method": (lambda: stores(6, 6), {"method": solvers.ConicSplitting()}, [CONIC]),
}


@pytest.fixture
def forms_run(monkeypatch):
    """The form of each game that a route has run, in order."""
    forms, solved_as = [], route.Solved

    def noted(result, compiled):
        forms.append(compiled.reading.form)
        return solved_as(result, compiled)

    monkeypatch.setattr(route, "Solved", noted)
    return forms


@pytest.mark.parametrize("name", ROUTES)
def test_a_model_and_an_agent_take_the_same_route(name, forms_run):
    make, options, forms = ROUTES[name]
    whole, alone, apart = make(), make(), make()
    of_model = as_model(whole)[0].solve(**options)
    of_agent = as_agent(alone)[0].solve(**options)
    assert forms_run == 2 * forms
    for result in (of_agent, *solved(*split(apart, 2)[:2], **options)):
        assert result.converged and result.method == of_model.method
    for firms in (alone, apart):
        assert decisions(firms) == pytest.approx(decisions(whole), abs=1e-5)


@pytest.mark.parametrize("write", [as_model, as_agent])
def test_both_begin_again_cold_and_then_change_form(write, forms_run, monkeypatch):
    model = write(stores(6, 6))[0]
    alone = model.solve()
    forms_run.clear()
    monkeypatch.setattr(route, "_gave_up", lambda result, _: result.method != "ConicSplitting")
    result = model.solve(warm_start=True)
    assert forms_run == [SMOOTH, SMOOTH, CONIC] and result.converged and "took over" in result.note
    assert result.rounds == result.history.rounds[-1] > alone.rounds
    assert (np.diff(result.history.floats_sent) >= 0).all()

"""The final test's slopes, against differences of CVXPY's own values."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import solvers
from solvers.written.checks.final.derivatives import Derivatives
from solvers.written.checks.final.views import Views
from solvers.written.expressions.problems import Problems
from tests.solvers.model import differential
from tests.solvers.model.written_cases import model_of

RNG = np.random.default_rng(0)
TABLE, ROW = RNG.uniform(0.5, 1, (2, 3)), RNG.uniform(0.5, 1, 3)
# Each takes a positive matrix of shape (2, 3).
EXPRESSIONS = {
    "broadcast": lambda x: cp.multiply(x[:, :1] + ROW[None], x),
    "quotient": lambda x: TABLE / x + x / TABLE + x / x[::-1],
    "matrix product": lambda x: x @ x.T @ TABLE @ x[0],
    "sparse on the left": lambda x: cp.exp(sparse.csr_array(TABLE.T) @ x),
    "sparse on the right": lambda x: cp.exp(x @ sparse.csr_array(TABLE.T)),
    "sums by axis": lambda x: cp.hstack([cp.sum(x, axis=0), cp.sum(x, axis=1)]) ** 2,
    "running sums": lambda x: cp.cumsum(x, axis=0) ** 2 + cp.cumsum(x, axis=1) ** 3,
    "a long running sum": lambda x: cp.cumsum(cp.hstack([x[0], x[1]] * 7)) ** 2,
    "kron and trace": lambda x: cp.kron(TABLE, x) ** 2 + cp.trace(x[:, :2]),
    "diagonal": lambda x: cp.exp(cp.diag(x[0]) + 1),
    "extremes": lambda x: cp.hstack([cp.max(x, axis=0), cp.min(x, axis=1), cp.minimum(x[0], 1.1)]),
    "norms": lambda x: cp.hstack([cp.norm(x - 1, p, axis=1) for p in (1, 2, "inf")]),
    "quadratic form": lambda x: cp.quad_form(x[0], np.eye(3) + 1) + cp.quad_over_lin(x[0], x[1, 0]),
    "divergences": lambda x: cp.kl_div(x, TABLE) + cp.rel_entr(TABLE, x) + cp.kl_div(x, x[::-1]),
    "more divergences": lambda x: (
        cp.kl_div(TABLE, x) + cp.rel_entr(x, TABLE) + cp.rel_entr(x, x[::-1])
    ),
    "log_sum_exp by axis": lambda x: cp.hstack([cp.log_sum_exp(x, axis=k) for k in (0, 1)]),
    "functions": lambda x: (
        cp.xexp(x) + cp.log1p(x) + cp.huber(x, 1.1) + cp.logistic(x) + cp.entr(x)
    ),
}


def gradient_and_differences(cost, x, value):
    problems = Problems(model_of((x, cp.Minimize(cost)))._players)
    with np.errstate(all="ignore"):
        views = Views(Derivatives(problems, problems.at({x.id: value})))
        gradient = views.sweeps.backward(views.at(views.costs, 1.0), views.edges.slope)
    steps = 1e-6 * np.eye(x.size).reshape(-1, *x.shape)
    ends = [
        [problems.at({x.id: value + sign * step}).costs[0] for step in steps] for sign in (1, -1)
    ]
    return gradient[views.decisions], np.subtract(*ends) / 2e-6


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_each_rule(name):
    rng, x = np.random.default_rng(1), cp.Variable((2, 3), nonneg=True)
    expression = EXPRESSIONS[name](x)
    cost = cp.sum(cp.multiply(rng.normal(size=expression.shape), expression))
    found, wanted = gradient_and_differences(cost, x, rng.uniform(0.5, 1.5, x.shape))
    assert found == pytest.approx(wanted, abs=1e-6 * np.abs(wanted).max())


@pytest.mark.parametrize("seed", range(60))
def test_nested_atoms(seed):
    x = cp.Variable((2, 3) if seed % 2 else 4)
    cost = differential.convex(x, seed, is_scalar=True) + cp.sum_squares(x - 1)
    value = np.random.default_rng(seed).uniform(-0.1, 0.1, x.shape)
    found, wanted = gradient_and_differences(cost, x, value)
    assert found == pytest.approx(wanted, abs=1e-5)


def test_a_player_has_no_slope_through_what_is_given():
    x = cp.Variable(2)
    found, _ = gradient_and_differences(solvers.given(x**2) @ x, x, np.array([2.0, 3]))
    assert found == pytest.approx([4, 9])

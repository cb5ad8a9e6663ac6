"""A model is an ordinary Python object: it can be pickled and copied, and it sees its data."""

import copy
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import solvers
from tests.support import ENVIRONMENT

CLONES = {"pickle": lambda each: pickle.loads(pickle.dumps(each)), "deepcopy": copy.deepcopy}
KINDS = [solvers.Model, solvers.Agent]


def shared_line(kind, limit=lambda v: [], term=lambda v: 0):
    """At the capacity c below 4.5, the answer is (c + 1.5, c - 1.5) / 2."""
    model, capacity = kind(), cp.Parameter(value=2.0)
    both = cp.Variable(2)
    load = model.total("load", cp.sum(both)) if kind is solvers.Agent else cp.sum(both)
    line = load <= capacity
    for k, wish in enumerate((3, 1.5)):
        cost = (both[k] - wish) ** 2 + term(both[k])
        model.add_player(both[k], cp.Minimize(cost), [line, *limit(both[k : k + 1])])
    return model, both, capacity, line


EXTRAS = {
    "plain": {},
    "a cone": {"limit": lambda v: [cp.SOC(cp.Constant(9), v)]},
    "given": {"term": lambda v: v * solvers.given(0 * v) + cp.pos(v - 8)},
}


@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("clone", CLONES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_of_a_solved_model_is_independent(kind, clone, extra):
    model, x, *_ = parts = shared_line(kind, **EXTRAS[extra])
    assert model.solve().converged
    other, its_x, its_capacity, its_line = CLONES[clone](parts)
    assert other.verify().ok
    its_capacity.value = 3
    assert other.solve(warm_start=True).converged and other.verify().ok
    assert its_x.value == pytest.approx([2.25, 0.75], abs=1e-6)
    assert its_line.dual_value == pytest.approx(1.5, abs=1e-6)
    assert x.value == pytest.approx([1.75, 0.25], abs=1e-6)
    assert model.solve().converged and x.value == pytest.approx([1.75, 0.25], abs=1e-6)


@pytest.mark.parametrize("clone", [*CLONES.values(), copy.copy])
def test_a_copy_takes_players_of_its_own(clone):
    model = shared_line(solvers.Model)[0]
    model.solve()
    other, z = clone(model), cp.Variable()
    other.add_player(z, cp.Minimize((z - 1) ** 2))
    assert other.solve().x == pytest.approx([1.75, 0.25, 1]) and len(model.solve().x) == 2
    with pytest.raises(ValueError, match="two owners"):
        other.add_player(other.variables()[0], cp.Minimize(0))


IN_ANOTHER_PROCESS = """
import pickle, sys
import cvxpy as cp
model = pickle.load(sys.stdin.buffer)
assert all(cp.Variable().id > each.id for each in model.variables())
assert model.reference().method.startswith("CVXPY") and model.verify().ok
print(*model.solve().x.round(6))
"""


@pytest.mark.slow
def test_a_model_is_solved_in_another_process():
    model = shared_line(solvers.Model)[0]
    model.solve()
    words = [sys.executable, "-c", IN_ANOTHER_PROCESS]
    done = subprocess.run(words, input=pickle.dumps(model), env=ENVIRONMENT, capture_output=True)
    assert done.stdout.split() == [b"1.75", b"0.25"], done.stderr


@pytest.mark.parametrize("term", [lambda x: 0, lambda x: cp.lambda_max(cp.diag(x)) / 1e9])
@pytest.mark.parametrize("kind", KINDS)
def test_an_edited_array_of_bounds_is_seen(kind, term):
    top, model = np.full(2, 2.0), kind()
    x = cp.Variable(2, bounds=[0, top])
    model.add_player(x, cp.Minimize(cp.sum_squares(x - 3) + term(x)))
    for value in (2, 5, 1, np.inf):
        top[0] = value
        assert model.solve(warm_start=True).converged
        assert x.value == pytest.approx([min(value, 3), 2], abs=1e-4)

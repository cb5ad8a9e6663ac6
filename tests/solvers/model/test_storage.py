"""Models with auxiliary variables, which take semismooth steps: cold and warm, against CVXPY."""

import numpy as np
import pytest

from solvers import AggregativeNewton
from tests.solvers.model.batteries import batteries
from tests.solvers.model.storage import KINDS, storage


def sums(result):
    return result.iterations / AggregativeNewton(**result.settings).check_every


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 4))])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.rounding
def test_cold_and_warm_answers_are_those_of_cvxpy(kind, seed):
    game = storage(kind, seed)
    assert game.model.solve().converged and game.error() < 1e-4
    change = np.random.default_rng(seed).uniform(0.98, 1.02, game.base.size)
    game.base.value = change * game.base.value
    warm = game.model.solve(warm_start=True)
    assert warm.converged and game.error() < 1e-4
    assert sums(warm) <= sums(game.model.solve()) + 6


@pytest.mark.rounding
def test_batteries_need_no_interior_steps():
    result = batteries(10).model().solve()
    assert result.converged and sums(result) <= 10

"""Random models, judged by each player's best response as CVXPY itself solves it."""

import numpy as np
import pytest

from solvers.compiler.reductions import epigraphs
from tests.solvers.model.differential import ACCURACY, Case, outcome
from tests.solvers.model.random_models import RandomModel


@pytest.mark.parametrize("seed", range(200, 208))
@pytest.mark.slow
def test_no_player_gains_by_its_best_response(seed):
    case = RandomModel(seed)
    found = case.model.reference() if seed % 4 == 0 else case.model.solve()
    assert found.residual < 1e-8 and case.largest_gain() < 1e-6


def test_the_judge_catches_a_wrong_answer_and_a_wrong_reduction(monkeypatch):
    case = RandomModel(57)
    assert case.largest_gain([np.full(case.d, 0.05)] * case.N) > 1e-2
    maxima = epigraphs._EpigraphLifting._maxima
    monkeypatch.setattr(
        epigraphs._EpigraphLifting, "_maxima", lambda *given: maxima(*given).scaled(0.5)
    )
    result = case.model.solve()
    answer = [own[: case.d] for own in case.model.game.split(result.x)]
    assert result.status == "unconfirmed" and case.largest_gain(answer) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(10), 704])
def test_a_slice_of_the_differential_test(seed):
    verdict, said = outcome(seed, "reference" if seed % 3 == 0 else "solve")
    assert verdict == "right", said


def test_the_differential_judge_rejects_a_point_that_is_slightly_off():
    case = Case(1)
    assert case.model().solve().converged
    answer = [u.value + 0.01 for u in case.decisions]
    assert Case(1, is_wild=False).distance(answer) > ACCURACY

"""`iterates` gives the run of `solve`, one iteration at a time."""

from itertools import islice

import numpy as np
import pytest

import solvers
from solvers import theory
from tests.methods import METHODS

GAME = solvers.CournotGame.random(5, 2, reading="no_linear_cost")
RING = solvers.Network.ring(5)
STEPS = solvers.PrimalDual(0.02, 0.1, 0.1)


def assert_same(now, result):
    assert (now.iteration, now.rounds) == (result.iterations, result.rounds)
    assert now.floats_sent == result.floats_sent
    assert now.gradient_evaluations == result.gradient_evaluations
    assert now.x == pytest.approx(result.x, rel=1e-6)
    assert now.multipliers == pytest.approx(result.multipliers, rel=1e-6)
    assert now.certificate.residual == pytest.approx(result.residual, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_kept_iterates_are_those_of_solve(method):
    kept = list(solvers.iterates(GAME, RING, method, 12))
    assert [now.iteration for now in kept] == list(range(len(kept)))
    assert len(kept) == 13 or kept[-1].stuck
    for k in (0, 2, min(7, len(kept) - 1)):
        result = solvers.solve(GAME, RING, method, 0, k)
        assert_same(kept[result.iterations], result)


@pytest.mark.parametrize(
    "options",
    [
        {"links": solvers.Links(loss=0.3, awake=0.8)},
        {"links": solvers.Links(loss=0.3, resend=True)},
        {"start": np.ones(10), "start_multipliers": [3, 4]},
        {"compiled": True},
    ],
)
def test_options_mean_what_they_do_in_solve(options):
    kept = list(solvers.iterates(GAME, RING, STEPS, 40, at=[0, 3, 25, 100, 200], **options))
    assert [now.iteration for now in kept] == [0, 3, 25, 40]
    assert_same(kept[-1], solvers.solve(GAME, RING, STEPS, 0, 40, **options))


def test_a_state_that_is_changed_in_place_can_be_kept_and_edited():
    method, states = solvers.MomentumPrimalDual(), []
    for now in islice(solvers.iterates(GAME, RING, method), 9):
        states.append(now.state)
        now.state.estimates[:] = np.nan
    assert [state.iteration for state in states] == list(range(9))
    assert np.isfinite(now.x).all()


def test_the_state_serves_a_function_of_ones_own():
    method, x = theory.certified_steps(GAME, RING), solvers.reference(GAME).x
    run = solvers.iterates(GAME, RING, method, 30)
    distances = [np.linalg.norm(now.state.estimates - x) for now in run]
    history = solvers.solve(GAME, RING, method, 0, 30, reference=x, record_every=1).history
    assert distances == pytest.approx(history.distance)


def test_a_run_that_overflows_ends_there():
    *before, last = solvers.iterates(GAME, RING, solvers.PrimalDual(50.0, 0.1, 0.1))
    assert np.isfinite(before[-1].x).all() and last.certificate.residual == np.inf


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="4 nodes"):
        solvers.iterates(GAME, solvers.Network.ring(4), STEPS)
    with pytest.raises(ValueError, match="each of at"):
        list(solvers.iterates(GAME, RING, STEPS, at=[5, 2]))

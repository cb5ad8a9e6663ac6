import numpy as np
import pytest

import solvers
from solvers import Network, PrimalDual, catalogue, theory
from solvers.theory import contraction
from solvers.theory.small_gain import FeedbackLoop, proves, riccati
from tests.literal import Literal
from tests.support import as_functions

STEPS = PrimalDual(0.02, 0.1, 0.2)
SMALL = {
    "one row": (catalogue.planted_game([2, 3], 1, 0, seed=0).game, Network.path(2)),
    "skewed": (catalogue.planted_game([2, 3, 2], 1, 1, skew=2, seed=1).game, Network.path(3)),
    "an equality": (catalogue.planted_game([2, 3, 2], 1, 0, 1).game, Network.star(3)),
    "markets": (solvers.CournotGame.random(8, 3, seed=11), Network.ring(8)),
    "no rows": (solvers.QuadraticGame(np.eye(2), [1, 1], [1, 1]), Network.path(2)),
}


@pytest.mark.parametrize("name", SMALL)
def test_it_is_near_the_local_rate_and_never_better(name):
    proved, local = theory.global_rate(*SMALL[name], STEPS), theory.local_rate(*SMALL[name], STEPS)
    assert isinstance(proved, float) and 0.3 * (1 - local.rate) <= 1 - proved <= 1 - local.rate


def accepted_proof(monkeypatch, game, network):
    kept = []
    monkeypatch.setattr(
        contraction, "proves", lambda *proof: proves(*proof) and not kept.append(proof)
    )
    theory.global_rate(game, network, STEPS)
    (proof,) = kept
    return proof


def slowest_step(P, game, network, method):
    """The largest ratio of norms over one step of a literal iteration (7), by a local search."""
    from scipy.optimize import minimize

    paper = Literal(game, network, **method.settings())
    X, _, y, v = paper.fixed_point()
    scale, rng = 2.0 ** round(np.log2(STEPS.beta / STEPS.alpha) / 2), np.random.default_rng(0)

    def size(X_now, v_now, y_now):
        state = np.concatenate([scale * (X_now - X), v_now - v, paper.B @ (y_now - y)])
        return np.sqrt(state @ P @ state)

    def ratio(error):
        dX, dv, dy = np.split(error, [len(X), len(X) + len(v)])
        next_X, _, next_y, next_v = paper.step(X + dX, np.maximum(v + dv, 0), y + paper.B @ dy)
        return size(next_X, next_v, next_y) / size(X + dX, v + dv, y + paper.B @ dy)

    starts = rng.normal(size=(4, len(P))) * np.array([[1], [10], [100], [1000]])
    return max(-minimize(lambda z: -ratio(z), first, tol=1e-10).fun for first in starts)


def test_no_state_beats_the_proof(monkeypatch):
    game, network = SMALL["one row"]
    P, _, rho = accepted_proof(monkeypatch, game, network)
    assert 1 - 3 * (1 - rho) < slowest_step(P, game, network, STEPS) <= rho
    assert slowest_step(P, game, network, PrimalDual(0.002, 0.1, 0.2)) > rho


def test_a_false_proof_is_not_accepted(monkeypatch):
    P, loop, rho = accepted_proof(monkeypatch, *SMALL["one row"])
    assert not proves(P, loop, 1 - 2 * (1 - rho))
    assert not proves(P + 0.01 * np.eye(len(P)), loop, rho)
    assert not proves(-P, loop, rho)
    monkeypatch.setattr(contraction, "riccati", lambda A, G, Q, gain: np.eye(len(A)))
    with pytest.raises(ValueError, match="no rate is proved"):
        theory.global_rate(*SMALL["one row"], STEPS)


def test_a_proof_must_stand_clear_of_rounding():
    # s+ = 0.3 s + 0.2 w shrinks by 0.5 at worst, and P = 2.5 shows it.
    loop, P = FeedbackLoop(np.array([[0.3]]), np.array([[0.2]]), np.array([0])), np.array([[2.5]])
    assert proves(P, loop, 0.5 + 1e-10) and not proves(P, loop, 0.5 + 1e-15)
    assert riccati(loop.A / 0.49, loop.G / 0.49, np.eye(1), 1.0) is None


def test_an_unstable_system_meets_the_inequality_only_with_a_negative_form():
    loop = FeedbackLoop(np.array([[2.0]]), np.zeros((1, 0)), np.zeros(0, int))
    assert not proves(-np.eye(1), loop, 0.9)


def test_a_slack_row_limits_the_rate_from_far_away():
    """From a large price the row acts as if it bound, so the local rate cannot hold everywhere."""
    game, network = solvers.CournotGame.random(2, 1), Network.path(2)
    proved, exact = theory.global_rate(game, network, STEPS), solvers.reference(game)
    options = {"start_multipliers": [1e12], "reference": exact, "record_every": 1}
    history = solvers.solve(game, network, STEPS, 0, 600, **options).history
    seen = (history.distance[600] / history.distance[300]) ** (1 / 300)
    assert (
        not exact.multipliers.any()
        and theory.local_rate(game, network, STEPS).rate < seen <= proved
    )


@pytest.mark.parametrize(
    ("game", "steps", "reason"),
    [
        (SMALL["one row"][0], PrimalDual(2.0, 0.1, 0.2), "unstable"),
        (SMALL["one row"][0], PrimalDual(0.02, 0.1, 9.0), "unstable"),
        (SMALL["one row"][0], PrimalDual(), "one number"),
        (as_functions(SMALL["one row"][0]), STEPS, "quadratic"),
        (catalogue.get("ntf1"), STEPS, "without bounds"),
        (
            solvers.QuadraticGame(np.eye(2), [1, 1], [1, 1], [[1, 1], [2, 2]], [1, 2]),
            STEPS,
            "dependent",
        ),
    ],
)
def test_a_refusal_gives_its_reason(game, steps, reason):
    with pytest.raises(ValueError, match=reason):
        theory.global_rate(game, Network.path(2), steps)


def test_too_large_a_state_is_refused():
    with pytest.raises(solvers.TooLargeError, match="local_rate"):
        theory.global_rate(solvers.CournotGame.random(90, 1), Network.ring(90), STEPS)

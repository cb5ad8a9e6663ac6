"""The counterexample to Theorem 1 as printed, and each step of the repair in docs/theorem.md."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solvers
from solvers import Network, PrimalDual, catalogue, theory
from tests.broken import FlippedSign
from tests.literal import Literal
from tests.support import graphs, seeds

GAME = solvers.QuadraticGame(np.eye(2), [-1, -1], [1, 1], [[1, 1]], [1])
LAZY = Network(Network.path(2).graph, [[0.9, 0.1], [0.1, 0.9]])
STEPS, START = PrimalDual(0.01, 0.01, 1.8), ([0.5, 0.5], [[1000], [-150]])


def exact_energies():
    """E(0) and E(1) by iteration (7), with no code of the library and no rounding."""
    alpha = beta = Fraction(1, 100)
    gamma, half = Fraction(9, 5), Fraction(1, 2)
    # B^2 = (I - W) / 2 has the eigenvalue 1/10 on (1, -1). So with q = B y, |y|^2 = 10 |q|^2.
    C = np.array([[1, -1], [-1, 1]]) * Fraction(1, 20)

    def E(x, lam, q):
        # Each estimate of the other player stays at x*, and y* = 0.
        x, lam = x - half, lam - half
        dual = lam @ lam - gamma * lam @ C @ lam + 10 * q @ q / gamma
        return (1 - 2 * alpha * beta) * x @ x + alpha / beta * dual

    x, lam = np.array([half, half]), np.array([Fraction(1000), Fraction(-150)])
    moved = x - alpha * (x - 1 + lam)
    v = lam - C @ lam + beta * (moved - half)
    return E(x, lam, 0 * lam), E(moved, np.maximum(v, 0), -gamma * C @ v)


def test_the_counterexample_in_exact_fractions():
    before, after = exact_energies()
    assert isinstance(after, Fraction) and before == Fraction(1805251, 2)
    assert Fraction(100123, 100000) < after / before < Fraction(100124, 100000)
    # The printed conditions, with mu = L = 1, N = 2, sigma = 4/5 and Pi = I.
    alpha = beta = Fraction(1, 100)
    sigma, theta = Fraction(4, 5), 1 - alpha * beta
    assert (
        alpha < min((1 - sigma**2) / (9 * sigma), (1 - sigma) / 12) and 3 * alpha**2 < 1 - sigma**2
    )
    assert beta < min(Fraction(1, 4), sigma / 2) and Fraction(9, 5) < Fraction(9, 5) / theta < 10


def test_the_counterexample_through_the_library():
    found = theory.report(GAME, LAZY, STEPS)
    assert (
        found.holds
        and not found.repaired_holds
        and "FAILS   gamma within the repaired" in str(found)
    )
    assert theory.rate(GAME, LAZY, STEPS) == pytest.approx(0.9999, abs=1e-12)
    E = theory.lyapunov(GAME, LAZY, STEPS, 1, *START)
    assert pytest.approx([float(value) for value in exact_energies()], rel=1e-12) == E


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.rounding
def test_the_search_finds_it_only_among_negative_multipliers(seed):
    assert theory.worst_ratio(GAME, LAZY, STEPS, seed=seed, any_sign=True) > 1.00123
    assert theory.worst_ratio(GAME, LAZY, STEPS, seed=seed) <= 0.9999


@pytest.mark.rounding
def test_v_needs_the_tighter_bound():
    bound = theory.step_bounds(GAME, LAZY, 0.01, 0.01, repaired=True).gamma
    assert bound == pytest.approx(1.8 / (0.9999 + 0.18))
    inside = replace(STEPS, gamma=bound)
    assert theory.report(GAME, LAZY, inside).repaired_holds
    assert 0.99989 < theory.worst_ratio(GAME, LAZY, inside, repaired=True) <= 0.9999
    assert theory.worst_ratio(GAME, LAZY, STEPS, repaired=True) > 1
    assert theory.worst_ratio(GAME, LAZY, FlippedSign(0.01, 0.01, bound), repaired=True) > 1


@st.composite
def near_the_bounds(draw):
    """Lazy and Metropolis weights, with every step at nearly its bound."""
    players, seed = draw(st.integers(2, 4)), draw(seeds)
    binding, skew = draw(st.booleans()), draw(st.sampled_from([0, 1]))
    game = catalogue.planted_game(
        [1] * players, int(binding), 1 - binding, skew=skew, seed=seed
    ).game
    plain, share = getattr(Network, draw(graphs))(players), draw(st.sampled_from([1, 0.2, 0.03]))
    network = Network(plain.graph, (1 - share) * np.eye(players) + share * plain.W.toarray())
    return game, network, theory.certified_steps(game, network, 0.9999)


@settings(max_examples=12)
@given(near_the_bounds())
@pytest.mark.rounding
def test_no_state_beats_a(instance):
    game, network, method = instance
    assert theory.report(*instance).repaired_holds
    gap = theory.rate_terms(*instance).one_minus_a
    assert 1 - theory.worst_ratio(*instance, starts=3, repaired=True) >= gap
    printed = theory.step_bounds(game, network, method.alpha, method.beta).gamma
    assert (
        1 - theory.worst_ratio(game, network, replace(method, gamma=0.9999 * printed), starts=3)
        >= gap
    )


@given(near_the_bounds(), seeds)
def test_each_step_of_the_repaired_proof(instance, seed):
    game, network, method = instance
    paper, c = Literal(game, network, **method.settings()), theory.constants(game, network)
    rng, C, b, gamma = np.random.default_rng(seed), paper.B @ paper.B, c.B_largest, method.gamma
    theta, v_star = 1 - method.alpha * method.beta * c.Pi_smallest, paper.fixed_point()[3]
    for v in rng.normal(size=(50, len(C))) * 10 ** rng.uniform(-1, 3, (50, 1)):
        lam = np.maximum(v_star + v, 0) - np.maximum(v_star, 0)
        weighted, rounding = v @ v - gamma * v @ C @ v, 1e-12 * (v @ v)
        assert (v - lam) @ lam >= -rounding
        assert weighted >= lam @ lam - gamma / (1 - gamma * b) * lam @ C @ lam - rounding
        assert theta * lam @ lam - 2 * (1 - b) * lam @ C @ lam <= theta * weighted + rounding

    start = [100 * rng.normal(size=(len(C), n)) for n in (game.n_variables, 1)]
    E, V = (theory.lyapunov(*instance, 30, *start, repaired=kind) for kind in (False, True))
    assert (V / (1 - gamma * b) >= E).all() and (V[1:] <= theory.rate(*instance) * V[:-1]).all()

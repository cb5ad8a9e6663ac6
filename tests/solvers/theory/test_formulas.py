"""Each formula of Lemma 2, Theorem 1 and Corollary 1, against values worked from the paper."""

from dataclasses import astuple, replace
from math import inf, sqrt

import numpy as np
import pytest
from pytest import approx

import solvers
from solvers import Network, PrimalDual, theory
from solvers.theory.bounds import one_minus_radius, step_conditions
from tests.broken import DroppedTerm, FlippedSign

# No two are equal and none is 1, so no constant can stand in for another.
C = theory.Constants(
    N=5, mu=2, L=3, sigma=0.6, Pi_largest=7, Pi_smallest=4, B_largest=0.55, B_smallest=0.15
)
# A_i A_i' has the eigenvalues (1, 4), (9, 16) and (4, 25). On a path of three, W has 0, 2/3 and 1.
UNEQUAL = solvers.QuadraticGame(
    np.diag([2, 3, 4, 5, 6, 7]),
    np.zeros(6),
    [2, 2, 2],
    A=0.5 * np.hstack([np.diag([1, 2]), np.diag([3, 4]), np.diag([5, 2])]),
    b=[-1, -1],
)


def test_the_constants():
    found = theory.constants(UNEQUAL, Network.path(3))
    assert astuple(found) == approx((3, 2, 7, 2 / 3, 25 / 4, 1 / 4, 1 / 2, 1 / 6))


def test_the_constants_where_the_spectrum_is_odd():
    swapping = Network(Network.path(2).graph, [[0.1, 0.9], [0.9, 0.1]])  # W has -0.8 and 1
    game = solvers.QuadraticGame(np.eye(2), [0, 0], [1, 1], A=[[1, 2], [3, 1]], b=[1, 1])
    assert astuple(theory.Constants.of(game, swapping))[3:] == approx((0.8, 10, 0, 0.9, 0.9))
    narrow = solvers.QuadraticGame(np.eye(3), [0] * 3, [2, 1], A=[[1, 0, 2], [0, 1, 3]], b=[1, 1])
    assert theory.Constants.of(narrow, swapping).Pi_smallest == 0
    assert theory.Constants.of(game, Network.path(2)).sigma == 0.5  # stands in for 0


def test_each_entry_of_m_alpha():
    # L alpha = 0.03: 1 - 0.004 + 0.0009, 1.6 * 0.03, and 0.36 + 0.054 + 0.0009.
    np.testing.assert_allclose(theory.M_alpha(C, 0.01), [[0.9969, 0.048], [0.048, 0.4149]])


@pytest.mark.parametrize("alpha", [1e-3, 0.01, 0.15, 0.5])
def test_the_radius_is_that_of_m_alpha(alpha):
    radius = np.abs(np.linalg.eigvalsh(theory.M_alpha(C, alpha))).max()
    assert theory.spectral_radius(C, alpha) == approx(radius, rel=1e-13)
    assert one_minus_radius(C, alpha) == approx(1 - radius, rel=1e-9)


@pytest.mark.parametrize(
    ("change", "bound"),
    [
        ({}, 2 * 0.4 / (6 * 5 * 9)),
        # mu <= L in any game, which makes the third term the least; the formula takes any mu.
        ({"mu": 900}, 0.64 / (9 * 0.6 * 3)),
        ({"mu": 900, "sigma": 0.1}, sqrt(0.99) / (sqrt(3) * 3)),
    ],
)
def test_each_bound_of_corollary_1(change, bound):
    assert theory.StepBounds.at(replace(C, **change)).alpha == approx(bound)


@pytest.mark.parametrize(
    ("change", "alpha", "bound"),
    [({}, 0.01, 2 / (2 * 5 * 7)), ({"sigma": 0.1}, 0.01, 0.3 / 14), ({}, 50, 1 / 200)],
)
def test_each_bound_on_beta(change, alpha, bound):
    assert theory.StepBounds.at(replace(C, **change), alpha).beta == approx(bound)


@pytest.mark.parametrize(
    ("alpha", "beta", "bound"),
    [
        (0, 0, 0.9),
        (0.5, 0.1, 0.9 / 0.8),
        (0.5, 0.4, 1 / 0.55),
        (0.5, 0.5, 1 / 0.55),
        (2, 3, 1 / 0.55),
    ],
)
def test_each_bound_on_gamma(alpha, beta, bound):
    assert theory.StepBounds.at(C, alpha, beta).gamma == approx(bound)


def test_the_bounds_default_to_vanishing_steps():
    loose = replace(C, Pi_largest=1e-9)
    assert theory.StepBounds.at(loose)[1:] == approx((2e8, 0.9))
    assert theory.StepBounds.at(C, 0.5).gamma == approx(0.9)
    assert theory.StepBounds.at(replace(C, Pi_largest=0)).beta == inf


def test_each_condition_is_strict():
    bounds = theory.StepBounds.at(C, 1e-3, theory.StepBounds.at(C, 1e-3).beta)

    def holding(*steps):
        return [condition.holds for condition in step_conditions(C, *steps)]

    assert holding(1e-3, bounds.beta, bounds.gamma) == [True, False, False]
    assert holding(0.01, 0.999 * bounds.beta, 0.9) == [False, True, True]
    assert not holding(0, 0.01, 0.1)[0]


def test_each_term_of_a():
    # M_alpha as above, whose larger eigenvalue is 0.7059 + hypot(0.291, 0.048).
    terms = theory.RateTerms.at(C, 0.01, 0.02, 0.3)
    assert terms == approx((0.2941 - sqrt(0.086985), 0.01 * 0.02 * 4, 0.3 * 0.15))


@pytest.mark.parametrize(
    ("steps", "binding", "one_minus_a"),
    [
        ((1e-4, 0.05, 0.5), "dual", 1e-4 * 0.05 / 4),
        ((1e-4, 0.05, 3e-6), "consensus", 3e-6 / 6),
        # Near the alpha at which rho = 1: M_alpha = [[1 - p, r], [r, 1 - s]] with the values below.
        ((2.15e-3, 0.05, 0.5), "primal", None),
    ],
)
def test_a_game_in_which_each_term_sets_a(steps, binding, one_minus_a):
    if one_minus_a is None:
        p, r, s = 2.15e-3 * 2 / 3 - 0.01505**2, 5 / 3 * 0.01505, 5 / 9 - 2 * 0.01505 - 0.01505**2
        one_minus_a = (p + s) / 2 - sqrt((s - p) ** 2 / 4 + r**2)
    arguments = UNEQUAL, Network.path(3), PrimalDual(*steps)
    terms = theory.rate_terms(*arguments)
    assert terms.binding == binding and terms.one_minus_a == approx(one_minus_a, rel=1e-8)
    assert 1 - theory.rate(*arguments) == approx(one_minus_a, rel=1e-6)
    assert theory.worst_ratio(*arguments, starts=4) <= theory.rate(*arguments)


def test_certified_steps_are_a_share_of_each_bound():
    alpha, beta = 0.95 * 2 * (1 / 3) / (6 * 3 * 49), 0.95 * 2 / (2 * 3 * 25 / 4)
    found = theory.certified_steps(UNEQUAL, Network.path(3)).settings()
    gamma = 0.95 / (1.5 - alpha * beta / 4)  # The repaired bound, with b = 1/2.
    assert found == approx({"alpha": alpha, "beta": beta, "gamma": gamma}, rel=1e-12)
    assert theory.step_bounds(UNEQUAL, Network.path(3))[1:] == approx((beta / 0.95, 1))
    assert theory.step_bounds(UNEQUAL, Network.path(3), 100).gamma == approx(1)
    assert theory.step_bounds(UNEQUAL, Network.path(3), beta=0.5).gamma == approx(1)
    assert theory.step_bounds(UNEQUAL, Network.path(3), 100, 0.01)[1:] == approx((1 / 25, 4 / 3))
    for fraction in (0, 1):
        with pytest.raises(ValueError, match="fraction"):
            theory.certified_steps(UNEQUAL, Network.path(3), fraction)


def plain(players, limit):
    ones = [1] * players
    return solvers.QuadraticGame(np.eye(players), np.zeros(players), ones, [ones], [limit])


@pytest.mark.parametrize("limit", [-1, 0])
@pytest.mark.parametrize("network", [Network.path(3), Network.star(4), Network.ring(5)], ids=repr)
def test_the_worst_state_attains_the_dual_term_and_no_more(network, limit):
    game = plain(network.n_players, limit)
    method = theory.certified_steps(game, network, 0.1)
    fall = 1 - theory.worst_ratio(game, network, method, starts=4)
    assert 1 <= fall / theory.rate_terms(game, network, method).one_minus_a < 1.0001


def test_the_worst_state_attains_the_consensus_term():
    game, network = plain(3, -1), Network.path(3)
    method = replace(theory.certified_steps(game, network), gamma=1e-4)
    terms = theory.rate_terms(game, network, method)
    fall = 1 - theory.worst_ratio(game, network, method, starts=4)
    # The term is attained exactly, and a fall of 2e-5 is known to about eleven digits.
    assert terms.binding == "consensus" and 1 - 1e-9 <= fall / terms.one_minus_a < 1.01


def test_rounding_is_no_counterexample_where_the_fixed_point_is_zero():
    game, network = plain(3, 1), Network.complete(3)
    method = theory.certified_steps(game, network)
    assert theory.worst_ratio(game, network, method) <= theory.rate(game, network, method)


@pytest.mark.parametrize("kind", [FlippedSign, DroppedTerm])
def test_the_search_catches_a_broken_method(kind):
    game, network = plain(3, -1), Network.path(3)
    method = theory.certified_steps(game, network)
    assert theory.worst_ratio(game, network, kind(**method.settings())) > 1


def test_the_search_refuses_what_it_cannot_do(paper):
    with pytest.raises(solvers.TooLargeError, match="a few players"):
        theory.worst_ratio(paper.game, paper.network, PrimalDual(1e-6, 0.01, 0.1))
    with pytest.raises(theory.OutsideTheoremError, match="not positive"):
        theory.worst_ratio(plain(3, -1), Network.path(3), PrimalDual(1, 1, 0.1))

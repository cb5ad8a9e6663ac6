"""The local rate of any method: against Algorithm 1's exact Jacobian, and against long runs."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

import solvers
from solvers import Network, catalogue, theory
from solvers.theory import spectrum
from tests.methods import CONFIGURED

RING = Network.ring(5)


def market(seed=0):
    """Five firms, with one capacity that binds and one that does not."""
    rng = np.random.default_rng(seed)
    costs = rng.uniform(1, 8, (5, 2)), rng.uniform(1, 2, (5, 2))
    return solvers.CournotGame(*costs, [15, 12], [2, 1], [1.5, 9])


def measured_gap(game, network, method, iterations):
    options = {"reference": solvers.reference(game), "record_every": 1, "check_every": 1000}
    history = solvers.solve(game, network, method, 0, iterations, **options).history
    return 1 - theory.fit_rate(history).rate


class Unknown(solvers.PrimalDual):
    """Algorithm 1, as a method whose Jacobian the library does not know."""


@dataclass(frozen=True)
class Tracking(solvers.Method):
    """Its state is a dict, and has a conserved sum and a slow mode that nothing reads."""

    alpha: float = 0.05

    def init(self, players, exchange, start):
        excess = players.load(players.own(start.estimates)) - players.share
        arrays = [start.estimates.copy(), start.multipliers.copy(), excess]
        return {"arrays": arrays, "extra": SimpleNamespace(mean=0 * excess, count=0, last=None)}

    def step(self, players, exchange, state):
        old, old_prices, _ = state["arrays"]
        estimates, prices, excess = exchange.mix(*state["arrays"])
        gradient = players.gradient(old) + players.charge(old_prices)
        extra = state["extra"]
        x = players.project(players.own(estimates) - self.length(extra, gradient) * gradient)
        players.set_own(estimates, x)
        excess = excess + players.load(x - players.own(old))
        state["arrays"] = [estimates, players.project_multipliers(prices + 0.3 * excess), excess]
        extra.mean = 0.9999 * extra.mean + 0.0001 * prices
        extra.count += 1
        return state

    def length(self, extra, gradient):
        return self.alpha

    def read(self, players, state):
        estimates, prices, _ = state["arrays"]
        return solvers.Iterate(players.own(estimates), prices, estimates)


EXACT_CASES = {
    "some bind": (market(), RING),
    "bounds and equalities": (
        catalogue.planted_game([2, 3, 3], 1, 1, 1, bounds=True, seed=1).game,
        Network.path(3),
    ),
    "nonlinear": (catalogue.get("fk_a16_cournot_capacity"), RING),
}


@pytest.mark.rounding
@pytest.mark.parametrize("alpha", [1e-4, 0.02, 3.0])
@pytest.mark.parametrize("name", EXACT_CASES)
def test_differences_give_the_exact_rate_of_algorithm_1(name, alpha):
    exact = theory.local_rate(*EXACT_CASES[name], solvers.PrimalDual(alpha, 0.1, 0.1))
    found = theory.local_rate(*EXACT_CASES[name], Unknown(alpha, 0.1, 0.1))
    assert 1 - found.rate == pytest.approx(1 - exact.decision_rate, rel=2e-3)


@pytest.mark.rounding
@pytest.mark.parametrize("unit", [1e-5, 1e6])
def test_the_units_change_nothing(unit):
    game = market()
    M = (game.D + game.E @ game.C).toarray()
    scaled = solvers.QuadraticGame(M, unit * game.offset, game.dims, game.A, unit * game.b)
    rates = [theory.local_rate(each, RING, Tracking()).rate for each in (game, scaled)]
    assert 1 - rates[1] == pytest.approx(1 - rates[0], rel=1e-4)


@pytest.mark.slow
@pytest.mark.rounding
@pytest.mark.parametrize("method", [Unknown(0.01, 0.1, 0.1), solvers.PPPA(0.3, 0.5, 0.3, 0.2)])
def test_arnoldis_method_finds_what_the_dense_solver_does(method, monkeypatch):
    arguments = solvers.CournotGame.random(24, 1, seed=1), Network.random(24), method
    sparse = theory.local_rate(*arguments).rate
    monkeypatch.setattr(spectrum, "DENSE_UP_TO", 10**6)
    assert 1 - sparse == pytest.approx(1 - theory.local_rate(*arguments).rate, rel=1e-4)


FIXED_STEPS = [
    solvers.PrimalDual(0.04, 0.1, 0.1),
    solvers.PrimalDual(),
    solvers.ForwardBackward(0.03, 20, 0.2, 0.1),
    solvers.PPPA(0.3, 0.5, 0.3, 0.2),
    solvers.PPPA(0.3, 0.5, 0.3, 0.2, inertia=0.3),
    solvers.AggregativePPPA(0.1, 0.25, 0.3, 0.2, 0.25),
    solvers.GadjovPavel(0.004, 10.0, 0.05, 0.3, 0.2),
    solvers.TRADES(0.01, 0.1),
    solvers.BelgioiosoNedicGrammatico(0.05, 1.0, decay=0.0),
    Tracking(),
]


@pytest.mark.slow
@pytest.mark.rounding
@pytest.mark.parametrize("method", FIXED_STEPS, ids=lambda method: method.name)
def test_a_long_run_is_within_two_per_cent_or_the_caveat_says_why(method):
    for seed in range(3):
        local = theory.local_rate(market(seed), RING, method)
        measured = measured_gap(market(seed), RING, method, round(35 / (1 - local.decision_rate)))
        ratio = (1 - local.decision_rate) / measured
        assert abs(ratio - 1) < 0.02 or f"shows 1 - rate = {measured:.3f}"[:-2] in local.caveat
        assert 0.7 < ratio < 1.3


@pytest.mark.rounding
def test_a_fixed_point_on_a_kink_is_linearised_on_the_runs_side():
    # Central differences at the fixed point give 0.0187, which no run shows.
    method = solvers.AggregativePPPA(0.1, 0.25, 0.3, 0.2, 0.25)
    local = theory.local_rate(market(), RING, method)
    assert not local.caveat
    assert 1 - local.rate == pytest.approx(measured_gap(market(), RING, method, 1500), rel=2e-3)


@pytest.mark.rounding
def test_conserved_and_invisible_modes_are_left_out():
    local = theory.local_rate(market(), RING, Tracking())
    assert not local.caveat and local.rate < 0.999
    assert 1 - local.rate == pytest.approx(measured_gap(market(), RING, Tracking(), 3000), rel=0.01)


@pytest.mark.rounding
@pytest.mark.parametrize("tau", [1e-4, 0.3])
def test_a_run_that_does_not_settle_still_gets_a_rate_beside_a_slack_constraint(tau):
    rate = theory.local_rate(market(), RING, solvers.ForwardBackward(tau, c=1 / tau)).rate
    same_steps = theory.local_rate(market(), RING, solvers.PrimalDual(tau, 0.1, 0.1)).rate
    assert 1 - rate == pytest.approx(1 - same_steps, rel=0.1)


@pytest.mark.slow
@pytest.mark.rounding
def test_newtons_method_finds_the_fixed_point_among_many_kinks():
    rates = [
        theory.local_rate(solvers.CournotGame.random(n, 2), Network.ring(n), method).rate
        for n in (4, 5, 6)
        for method in (solvers.ForwardBackward(1e-5), solvers.ForwardBackward(0.2))
    ]
    assert sum(rate < 1 for rate in rates[::2]) + sum(rate > 1 for rate in rates[1::2]) >= 5


def test_a_subclass_of_algorithm_1_is_judged_by_its_own_step():
    class Twice(solvers.PrimalDual):
        def step(self, players, exchange, state):
            return super().step(players, exchange, super().step(players, exchange, state))

    once, twice = (
        theory.local_rate(market(), RING, kind(0.04, 0.1, 0.1)).decision_rate
        for kind in (solvers.PrimalDual, Twice)
    )
    assert twice == pytest.approx(once**2, rel=1e-6)


class Falling(Tracking):
    def length(self, extra, gradient):
        return self.alpha / (1 + extra.count) ** 0.1


class Random(Tracking):
    draws = np.random.default_rng(0)

    def length(self, extra, gradient):
        return self.alpha * self.draws.uniform(0.9, 1.1)


class AdaGrad(Tracking):
    def length(self, extra, gradient):
        extra.last = gradient**2 + (1.0 if extra.last is None else extra.last)
        return self.alpha / extra.last**0.05


@pytest.mark.parametrize(
    ("method", "caveat"),
    [
        *((method, "adapts") for method in CONFIGURED if method.adapts),
        (AdaGrad(), "adapts"),
        (Random(), "random"),
        (Falling(), "changes with the iteration"),
        (solvers.BelgioiosoNedicGrammatico(0.05, 1.0), "changes with the iteration"),
        (solvers.PPPA(0.3, 0.5, 0.3, 0.2, 1.0, 0.3, True), "changes with the iteration"),
        (Unknown(1e-9, 0.1, 0.1), "too slow"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_method_with_no_rate_to_find_gets_a_caveat_and_no_number(method, caveat):
    local = theory.local_rate(market(), RING, method)
    assert caveat in local.caveat and not local.reliable and np.isnan(local.rate)


def test_a_method_that_settles_on_a_wrong_point_says_so():
    class Biased(Tracking):
        def step(self, players, exchange, state):
            state["arrays"][1] = 0.9 * state["arrays"][1]
            return super().step(players, exchange, state)

    local = theory.local_rate(market(), RING, Biased())
    assert "another point" in local.caveat and not local.reliable


@pytest.mark.rounding
def test_a_directed_graph():
    one_way = Network.random_directed(5)
    game = solvers.QuadraticGame(3 * np.eye(5) + 0.2, -np.arange(5), [1] * 5)
    method = solvers.PrimalDual(0.05, 0.1, 0.1)
    local = theory.local_rate(game, one_way, method)
    assert 1 - local.rate == pytest.approx(measured_gap(game, one_way, method, 3000), rel=0.02)

"""`fit_rate` on sequences whose kind is known, and on runs."""

import numpy as np
import pytest

import solvers
from solvers import theory

LENGTHS = [30, 200, 2000, 50_000]


def noisy(errors, size, seed=0):
    return errors * np.exp(size * np.random.default_rng(seed).standard_normal(len(errors)))


# Each is a function of t = k / length, and falls by e^-20 t in the end.
LINEAR = {
    "plain": lambda t: np.exp(-20 * t),
    "after a transient": lambda t: 1e3 * np.exp(-200 * t) + np.exp(-20 * t),
    "after a rise": lambda t: np.exp(-20 * t) - 0.999 * np.exp(-90 * t),
    "two close modes": lambda t: 5 * np.exp(-30 * t) + np.exp(-20 * t),
    "rippling": lambda t: np.exp(-20 * t) * (1.05 + np.cos(1234.5 * t)),
    "noisy": lambda t: noisy(np.exp(-20 * t), 0.1),
    "in other units": lambda t: 1e-30 * np.exp(-20 * t),
}
SUBLINEAR = {
    "1 / k": lambda k: 1 / k,
    "1 / sqrt(k)": lambda k: k**-0.5,
    "1 / k^2": lambda k: k**-2.0,
    "1 / k^4": lambda k: k**-4.0,
    "log(k) / k": lambda k: np.log(k + 1) / k,
    "a late 1 / k": lambda k: 1 / (k + len(k) / 2),
    "after a linear start": lambda k: 1e4 * np.exp(-100 * k / len(k)) + 1 / k,
    "exp(-sqrt(k))": lambda k: np.exp(-15 * np.sqrt(k / len(k))),
}


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_sequence_gets_its_rate(name, length):
    fit = theory.fit_rate(LINEAR[name](np.arange(length) / length))
    assert fit.kind == "linear"
    tolerance = 0.03 if length > 200 else 0.3
    assert -np.log(fit.rate) * length == pytest.approx(20, rel=tolerance)


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("name", SUBLINEAR)
def test_a_sublinear_sequence_gets_no_rate_below_one(name, length):
    fit = theory.fit_rate(SUBLINEAR[name](np.arange(1.0, length + 1)))
    assert (fit.kind, fit.rate) == ("sublinear", 1)


def test_one_over_k_is_told_from_the_line_with_the_same_slope():
    k = np.arange(1, 2001)
    rate = theory.measured_rate(1 / k)
    assert rate == pytest.approx(0.9994, abs=1e-5)
    assert theory.fit_rate(1 / k).kind == "sublinear"
    fit = theory.fit_rate(rate**k)
    assert fit.kind == "linear" and (fit.rate, fit.r_squared) == pytest.approx((rate, 1))


def test_noise_makes_no_power_law_linear():
    k = np.arange(1, 5001)
    kinds = [theory.fit_rate(noisy(k**-0.5, 0.3, seed)).kind for seed in range(100)]
    assert "linear" not in kinds and kinds.count("sublinear") >= 90


K = np.arange(1000)


@pytest.mark.parametrize(
    ("errors", "kind"),
    [
        (np.ones(50), "stalled"),
        (0.9**K + 1e-3, "stalled"),
        (0.98**K + 1e-6, "stalled"),
        (0.9**K + 1e-6 * (1 - 1e-9) ** K, "stalled"),
        (noisy(0.9**K + 1e-4, 0.3), "stalled"),
        (2 + np.sin(K), "stalled"),
        (1.01**K, "diverged"),
        (1.0 + K, "diverged"),
        (0.9**K + 1e-12 * 1.02**K, "diverged"),
        ([1, 10, np.inf], "diverged"),
        ([*0.5 ** K[:20], np.nan], "diverged"),
        ([], "too_short"),
        ([1, 0.1], "too_short"),
        (np.zeros(20), "too_short"),
        ([1] * 10 + [0] * 10, "too_short"),
        ([*0.9 ** K[:10], 1e-16], "too_short"),
        (0.1 ** (2.0 ** K[:7]), "too_short"),
    ],
)
def test_a_run_that_is_not_linear_never_gets_a_rate_below_one(errors, kind):
    fit = theory.fit_rate(errors)
    assert fit.kind == kind and not fit.rate < 1


@pytest.mark.parametrize("rate", [0.05, 0.5, 0.9])
@pytest.mark.parametrize("rounding", [0, 1e-16, 1e-13])
def test_a_short_run_gets_its_rate_whatever_follows_it(rate, rounding):
    fit = theory.fit_rate(rate**K + noisy(np.full(len(K), rounding), 0.5))
    assert fit.kind == "linear" and fit.rate == pytest.approx(rate, rel=0.01)


def test_a_negative_error_is_refused():
    with pytest.raises(ValueError, match="negative"):
        theory.fit_rate([1, -0.5, 0.25])


@pytest.mark.parametrize("has_reference", [True, False])
@pytest.mark.parametrize(
    ("method", "links", "kind"),
    [
        (solvers.PrimalDual(0.02, 0.1, 0.1), None, "linear"),
        (solvers.PrimalDual(0.1, 0.1, 0.1), None, "diverged"),
        (solvers.PrimalDual(0.02, 0.1, 0.1), solvers.Links(loss=0.1), "stalled"),
        (solvers.BelgioiosoNedicGrammatico(0.05, 1.0, 0.51), None, "sublinear"),
    ],
)
def test_runs(method, links, kind, has_reference):
    game = solvers.CournotGame.random(5, 2, reading="no_linear_cost")
    reference = solvers.reference(game) if has_reference else None
    network = solvers.Network.ring(5)
    options = {"reference": reference, "links": links, "record_every": 1, "check_every": 10}
    history = solvers.solve(game, network, method, 0, 2500, **options).history
    assert theory.fit_rate(history).kind == kind

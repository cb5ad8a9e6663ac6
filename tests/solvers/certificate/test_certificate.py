import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solvers
from solvers import Network, catalogue
from solvers.certificate import residuals
from tests.hard_games import SMALL, rescaled, with_flat_costs
from tests.support import relative_error, seeds


def nearby(game, x, prices, rng):
    """A point that is wrong in one variable, in all, or as a game with one other limit is."""
    distance, kind = 10 ** rng.uniform(-8, 0), rng.integers(3)
    if kind < 2:
        wrong = np.eye(len(x))[rng.integers(len(x))] if kind else rng.normal(size=len(x))
        return game.project(x + distance * wrong), prices
    changed = game.arguments()
    key = rng.choice(["q", "b", "b_eq"])
    changed[key] = changed[key] + distance * rng.permutation(np.eye(len(changed[key]))[0])
    try:
        found = solvers.reference(solvers.QuadraticGame(**changed))
    except solvers.InfeasibleError:
        return x, prices
    return found.x, found.multipliers


def check_no_false_certificate(seed):
    game, x, prices = with_flat_costs(seed)
    scaled, unit, price_unit = rescaled(game, seed)
    rng = np.random.default_rng(seed)
    assert solvers.certify(scaled, x / unit, prices / price_unit).residual < 1e-10
    for _ in range(6):
        point, paid = nearby(game, x, prices, rng)
        residual = solvers.certify(scaled, point / unit, paid / price_unit).residual
        assert relative_error(point, x) <= 100 * residual + 1e-12
        plain = solvers.certify(game, point, paid).residual
        assert residual == pytest.approx(plain, rel=1e-3, abs=1e-10)


@pytest.mark.slow
@settings(max_examples=40)
@given(seeds)
def test_no_units_hide_an_error(seed):
    check_no_false_certificate(seed)


def test_that_check_catches_yardsticks_in_the_users_units(monkeypatch):
    def by_norm(self, x, *_):
        size, rows = np.linalg.norm(x), np.sqrt(self.game.rows.power(2).sum(axis=1))
        return residuals.ErrorScales(size + 0 * x, size + 0 * x, rows * size, np.inf)

    monkeypatch.setattr(residuals.Certifier, "error_scales", by_norm)
    with pytest.raises(AssertionError):
        check_no_false_certificate(0)


@settings(max_examples=15)
@given(seeds, st.sampled_from([1e-3, 1e-6]))
@pytest.mark.rounding
def test_a_converged_run_is_near_the_answer_in_any_units(seed, tol):
    game, x, _ = with_flat_costs(seed)
    scaled, unit, _ = rescaled(game, seed)
    result = solvers.solve(scaled, Network.ring(4), tol=tol, max_iterations=1500)
    assert not result.converged or relative_error(result.x * unit, x) <= 100 * tol


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize("name", SMALL)
@pytest.mark.rounding
def test_small_real_cases_never_converge_falsely(name, tol):
    game, x = SMALL[name]
    result = solvers.solve(game, Network.path(2), tol=tol, max_iterations=400)
    assert not result.converged or relative_error(result.x, x) <= 100 * tol


def test_a_stiff_line_does_not_hide_unserved_load():
    assert solvers.certify(SMALL["stiff line"][0], [50, -5.5e-6, 50]).feasibility > 0.1


@pytest.mark.parametrize("upper", [None, 1e20])
def test_a_bound_that_stands_for_none_hides_nothing(upper):
    game = solvers.QuadraticGame(np.diag([1, 0]), [-1, 1], [1, 1], lower=0, upper=upper)
    assert solvers.certify(game, [1, 0]).residual == 0
    assert solvers.certify(game, [1, 0.01]).residual > 1e-3


def test_each_part_sees_its_own_fault():
    game = catalogue.get("fk_a11")
    assert solvers.certify(game, [0.75, 0.25], [0.5]).residual < 1e-15
    faults = {
        "stationarity": ([0.5, 0.5], [0.5]),
        "feasibility": ([1, 0.5], [0]),
        "complementarity": ([0.5, 0], [1]),
    }
    for part, point in faults.items():
        found = vars(solvers.certify(game, *point))
        assert {name for name, value in found.items() if value > 1e-12} == {part}


@given(seeds)
def test_multipliers_that_are_left_out_are_fitted(seed):
    game, x, _ = with_flat_costs(seed)
    scaled, unit, _ = rescaled(game, seed)
    assert solvers.certify(scaled, x / unit).residual < 1e-9
    wrong = game.project(x + 1e-3 * np.random.default_rng(seed).normal(size=len(x)))
    assert relative_error(wrong, x) < 100 * solvers.certify(scaled, wrong / unit).residual


def test_fitting_does_not_excuse_a_feasible_point_that_is_no_equilibrium():
    assert solvers.certify(catalogue.get("fk_a11"), [0.5, 0.5]).residual > 0.1

"""Each term of the certificate, on a point that it alone shows to be wrong.

The expected values follow by hand from the formulas in docs/certificate.md.
"""

import numpy as np
import pytest

import solvers
from solvers import Network, QuadraticGame, catalogue
from solvers.certificate.residuals import Certifier


def parts(game, x, multipliers=(), *gaps):
    with np.errstate(all="ignore"):
        found = Certifier(game)(np.array(x, float), np.array(multipliers, float), *gaps)
    return {name: value for name, value in vars(found).items() if value > 1e-13}


def pulled_to(goal, **limits):
    return QuadraticGame(np.eye(len(goal)), -np.array(goal, float), [1] * len(goal), **limits)


def test_a_multiplier_of_the_wrong_sign():
    # The row binds and the forces balance, but only because the price pulls outwards.
    game = pulled_to([1, 1], A=[[1, 1]], b=[4])
    assert parts(game, [2, 2], [-1]) == pytest.approx({"complementarity": 0.5})
    assert not parts(pulled_to([1, 1], A_eq=[[1, 1]], b_eq=[4]), [2, 2], [-1])


@pytest.mark.parametrize(("goal", "bound"), [(2, {"upper": 1}), (-2, {"lower": -1})])
def test_a_point_outside_its_bounds(goal, bound):
    assert parts(pulled_to([goal], **bound), [goal]) == pytest.approx({"feasibility": 0.5})


def test_estimates_that_disagree():
    found = parts(pulled_to([1, 4]), [1, 4], (), np.array([0.0, 1.0]))
    assert found == pytest.approx({"disagreement": 0.25})


def test_multipliers_that_disagree():
    game = pulled_to([3, 3], A=[[1, 1]], b=[4])
    assert parts(game, [2, 2], [1], 0.0, np.array([0.1])) == pytest.approx({"disagreement": 0.05})
    # Beside a large price, the same gap counts for less.
    game = pulled_to([102, 102], A=[[1, 1]], b=[4])
    assert parts(game, [2, 2], [100], 0.0, np.array([0.1])) == pytest.approx({"disagreement": 1e-3})


@pytest.mark.parametrize("apart", ["start", "start_multipliers"])
def test_a_run_whose_mean_is_right_has_not_converged_while_its_players_disagree(apart):
    starts = {"start": np.tile([0.75, 0.25], (2, 1)), "start_multipliers": np.full((2, 1), 0.5)}
    starts[apart] += [[0, 0.1], [0.1, 0]] if apart == "start" else [[0.1], [-0.1]]
    game, method = catalogue.get("fk_a11"), solvers.PrimalDual(0.1, 0.1, 0.1)
    result = solvers.solve(game, Network.path(2), method, max_iterations=0, **starts)
    assert not result.converged and result.certificate.stationarity < 1e-12


def test_a_small_variable_beside_a_large_one():
    # In the duality gap the large one drowns it.
    assert parts(pulled_to([1e6, 1]), [1e6, 1.25]) == pytest.approx({"stationarity": 0.2})


def test_a_force_with_little_room():
    game = pulled_to([1e6, 9], upper=[None, 1])
    assert parts(game, [1e6, 0.8]) == pytest.approx({"stationarity": 0.25})


def test_a_small_row_beside_a_large_variable():
    game = pulled_to([1e6, 3], A=[[0, 1]], b=[1])
    assert parts(game, [1e6, 3], [0]) == pytest.approx({"feasibility": 2 / 4.1}, rel=0.01)
    assert parts(game, [1e6, 0.5], [2.5]) == pytest.approx({"complementarity": 0.5 / 1.6}, rel=0.02)


def test_a_small_price_on_a_slack_row():
    game = pulled_to([1e6, 1.001], A=[[0, 1]], b=[3])
    assert parts(game, [1e6, 1], [1e-3]) == pytest.approx({"complementarity": 1e-3})


def with_a_narrow_wedge(width):
    """Two rows meet at (1, 1) at a small angle, so their prices are 1 / (2 width)."""
    A = [[1, width], [-1, width]]
    return QuadraticGame(
        np.zeros((2, 2)), [0, -1], [1, 1], A, [1 + width, width - 1], lower=0, upper=2
    )


@pytest.mark.parametrize(("y", "part"), [(1.5, "feasibility"), (0.5, "complementarity")])
def test_the_duality_gap_sees_what_each_row_hides(y, part):
    found = parts(with_a_narrow_wedge(1e-6), [1, y], [5e5, 5e5])
    assert found[part] > 0.1 and max(found, key=found.get) == part


def test_the_duality_gap_sees_a_force_that_large_prices_hide():
    found = parts(with_a_narrow_wedge(1e-6), [1, 1], [5e5, 5e5 + 0.01])
    assert found["stationarity"] == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize("upper", [1e12, 1e20])
def test_a_huge_bound_does_not_size_a_variable(upper):
    # The second would like to rise without end, but its row forces it to zero.
    game = QuadraticGame(
        np.diag([1, 0]), [-1, -1], [1, 1], [[0, 1]], [0], lower=0, upper=[None, upper]
    )
    assert not parts(game, [1, 0], [1])
    with np.errstate(all="ignore"):
        assert Certifier(game).units.size[1] <= 1e4
    assert parts(game, [1.01, 0], [1])["stationarity"] > 1e-3


def test_a_runaway_variable_counts_for_only_so_much():
    game = QuadraticGame([[1, -1], [-1, 1]], [-1, -1], [1, 1])
    assert parts(game, [1e12, 1e12])["stationarity"] == pytest.approx(1 / (100 * np.sqrt(2)))


def test_a_flat_cost_is_held_to_a_share_of_its_terms():
    game = QuadraticGame([[0]], [-1], [1], [[1]], [1])
    assert parts(game, [1], [1 + 2e-8]) == pytest.approx({"stationarity": 1e-4}, rel=1e-3)


def test_an_entry_at_zero_is_held_to_a_tenth_of_its_natural_size():
    # Both are pulled to 1 from the origin; the second then follows the first back to 0.
    game = QuadraticGame([[1, 0], [1, 1]], [-1, -1], [1, 1])
    assert parts(game, [1, 1e-6])["stationarity"] == pytest.approx(1e-5 * np.sqrt(2), rel=1e-3)


def test_a_point_that_is_not_a_number():
    assert solvers.Certificate(0, np.nan, 0).residual == np.inf
    assert set(parts(pulled_to([1]), [np.nan]).values()) == {np.inf}

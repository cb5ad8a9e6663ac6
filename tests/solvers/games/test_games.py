import numpy as np
import pytest
from scipy import sparse

import solvers
from solvers import catalogue

GOOD = {"M": np.eye(2), "q": [1, 2], "dims": [1, 1], "A": [[1, 1]], "b": [1]}


def test_constants_match_the_independent_values(paper):
    assert paper.game.mu == pytest.approx(paper.expected["mu"], rel=1e-12)
    assert pytest.approx(paper.expected["L"], rel=1e-12) == paper.game.L


def test_cournot_gradient_is_the_derivative_of_each_firms_cost():
    game = catalogue.networked_cournot(6, 4, seed=1)
    x = np.random.default_rng(0).random(game.n_variables)

    def cost(firm, flat):
        table = np.zeros(game.Q.shape)
        table[game.serves] = flat
        own, price = table[firm], game.price - game.slope * table.sum(axis=0)
        return own @ (game.Q[firm] * own + game.q[firm] - price)

    steps = zip(game.layout.owner, np.eye(len(x)), strict=True)
    slopes = [(cost(firm, x + step) - cost(firm, x - step)) / 2 for firm, step in steps]
    assert not game.serves.all()
    np.testing.assert_allclose(game.pseudo_gradient(x), slopes, atol=1e-11)


@pytest.mark.parametrize("shift", [0.0, -1.5])
def test_constants_of_a_large_factored_game_equal_the_dense_ones(shift):
    rng, n = np.random.default_rng(0), 600
    D, E, C = rng.uniform(1, 3, n) + shift, rng.normal(size=(n, 2)) / n, rng.normal(size=(2, n))
    game = solvers.AggregativeQuadraticGame(D, E, C, np.ones(n), [3] * 200)
    dense = solvers.QuadraticGame(game.M, game.q, game.dims)
    assert (game.mu, game.L) == pytest.approx((dense.mu, dense.L), rel=1e-9)
    assert game.is_monotone() == (dense.mu > 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"M": np.eye(3)}, r"M must have shape \(2, 2\)"),
        ({"M": [[1, 0], [0]]}, "M has rows of different lengths"),
        ({"M": np.eye(2) * 1j}, "M must hold real numbers"),
        ({"M": sparse.csr_array([[np.nan, 0], [0, 1]])}, "M holds NaN"),
        ({"q": [1, np.nan]}, r"q\[1\] is NaN"),
        ({"q": ["1", "2"]}, "q must hold real numbers"),
        ({"dims": [1.5, 0.5]}, "dims"),
        ({"dims": [10**12]}, "the limit is"),
        ({"b": None}, "A and b go together"),
        ({"b": [1, 2]}, "b must be a vector of length 1"),
        ({"A_eq": [[1, 1]], "b_eq": [np.inf]}, "b_eq"),
        ({"lower": [0, 2], "upper": 1}, "lower > upper at variable 1"),
        ({"lower": [np.inf, 0]}, "lower"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        solvers.QuadraticGame(**GOOD | change)


def test_a_game_does_not_follow_later_changes_to_its_input():
    M = np.eye(2)
    game = solvers.QuadraticGame(**GOOD | {"M": M})
    M[0, 0] = 9
    assert game.M[0, 0] == 1


def test_an_aggregative_game_refuses_other_coupling():
    with pytest.raises(ValueError, match="block-diagonal"):
        solvers.AggregativeQuadraticGame(np.ones((2, 2)), [1, 1], [1, 1], [0, 0], [1, 1])


def test_the_readings_behave_as_documented():
    def solved(reading):
        return solvers.reference(solvers.CournotGame.random(reading=reading))

    assert 0 < np.count_nonzero(solved("market_capacity").multipliers) < 5
    assert not solved("firm_capacity").multipliers.any()
    assert solved("no_linear_cost").multipliers.all()
    assert solved("listed_order").x.min() < 0


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'ntf1'"):
        catalogue.get("ntf")


@pytest.mark.parametrize("count", [20, 600])
def test_a_large_game_with_linear_costs_and_an_unread_aggregate_is_monotone(count):
    given = solvers.catalogue.vehicle_fleet(count, seed=1).arguments()
    linear = given | {name: 0 * given[name] for name in "DE"}
    assert solvers.AggregativeQuadraticGame(**linear).is_monotone()
    assert not solvers.AggregativeQuadraticGame(**linear | {"E": -given["E"]}).is_monotone()


def test_the_default_reading_draws_from_the_papers_intervals():
    game = solvers.CournotGame.random(2, 400)
    intervals = {"Q": (1, 8), "q": (1, 2), "price": (10, 20), "slope": (1, 3), "capacity": (5, 10)}
    for name, ends in intervals.items():
        drawn = getattr(game, name)
        assert (drawn.min(), drawn.max()) == pytest.approx(ends, rel=0.05), name

"""The plain KKT program, against known answers and against the polished reference."""

import numpy as np
import pytest
from scipy import sparse

import solvers
from replication.runs.plain_reference import compare_with_cvxpy
from solvers import catalogue
from solvers.centralized.reference import program
from solvers.centralized.reference.kkt import solve_kkt
from solvers.games.cournot import READINGS
from tests.support import as_functions, relative_error


def plain_answer(game):
    M = sparse.csr_array(game.M)
    return solve_kkt(M, game.offset, game.rows, game.limits, game.multiplier_floor < 0)


@pytest.mark.parametrize("seed", range(5))
def test_it_finds_a_planted_answer_of_a_game_with_no_potential(seed):
    game, x, multipliers = catalogue.planted_game([2, 3, 2], 2, 1, 1, skew=3, seed=seed)
    found = plain_answer(game)
    assert relative_error(found[0], x) < 1e-7 and relative_error(found[1], multipliers) < 1e-7


@pytest.mark.rounding
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_it_finds_the_independent_values(paper):
    x, multipliers = plain_answer(paper.game)
    assert relative_error(x, paper.x) < 1e-6
    assert relative_error(multipliers, paper.expected["lambda_star"]) < 1e-6


def test_an_infeasible_game_gets_no_answer():
    game = solvers.QuadraticGame(np.eye(2), [0, 0], [1, 1], [[1, 1], [-1, -1]], [1, -2])
    with pytest.raises(solvers.NotSolvedError, match="infeasible"):
        plain_answer(game)


def in_other_units(seed):
    """A Cournot game of some size and reading, in units of goods and money from 1e-3 to 1e6."""
    rng = np.random.default_rng(seed)
    firms, markets = int(rng.integers(2, 30)), int(rng.integers(1, 6))
    drawn = solvers.CournotGame.random(firms, markets, seed, reading=rng.choice(list(READINGS)))
    goods, money = 10 ** rng.uniform(-3, 6, 2)
    price, slope = money / goods, money / goods**2
    bounds = [(None, None), (0, None), (0, 0.3 * goods), (0, 1e20)][seed % 4]
    data = drawn.Q * slope, drawn.q * price, drawn.price * price, drawn.slope * slope
    return solvers.CournotGame(*data, drawn.capacity * goods, *bounds)


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 400), marks=pytest.mark.slow)])
@pytest.mark.rounding
def test_it_agrees_with_the_polished_reference_in_any_units(seeds):
    for seed in seeds:
        game = in_other_units(seed)
        exact = solvers.reference(game)
        check = compare_with_cvxpy(game, exact).check
        assert check.holds and exact.from_cvxpy, (seed, check.detail)


@pytest.mark.parametrize("build", [lambda game: game, as_functions], ids=["arrays", "functions"])
def test_the_reference_says_when_cvxpy_gave_nothing(monkeypatch, build):
    game = build(solvers.CournotGame.random(4, 2, reading="no_linear_cost"))
    usual = solvers.reference(game)
    assert usual.from_cvxpy and not usual.note
    monkeypatch.setattr(program, "solve_program", lambda *_: None)
    alone = solvers.reference(game)
    assert not alone.from_cvxpy and "CVXPY did not contribute" in alone.note
    assert relative_error(alone.x, usual.x) < 1e-9

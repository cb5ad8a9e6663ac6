"""Players whose matrices are kept sparse, against the same arithmetic on dense ones."""

import numpy as np
import pytest

import solvers
from solvers.games import stacks
from solvers.games.differences import differentiate, jacobian_of
from solvers.games.polytope import Polytope


@pytest.fixture
def all_sparse(monkeypatch):
    return lambda: monkeypatch.setattr(stacks, "_MOST_DENSE", 0)


def scattered(rng, *shape, share=0.3):
    return rng.normal(size=shape) * (rng.random(shape) < share)


@pytest.mark.parametrize("seed", range(5))
def test_a_sparse_stack_acts_as_the_dense_one(all_sparse, seed):
    rng = np.random.default_rng(seed)
    dense = scattered(rng, 3, 4, 5), scattered(rng, 3, 4, 5), scattered(rng, 3, 4, 4)
    vectors = rng.normal(size=(3, 5))

    def results(left, right, square):
        return [
            *(left[np.array([2, 0])], abs(left), left + right),
            *(stacks.times(left, vectors), stacks.diagonal(square), stacks.as_dense(left[1])),
            stacks.from_matrices([left[0], square[1][:2]], 4, 6),
        ]

    wanted = results(*dense)
    all_sparse()
    kept = [stacks.from_entries(*stacks.entries(each), each.shape) for each in dense]
    assert all(isinstance(each, stacks.SparseStack) for each in kept)
    for found, right in zip(results(*kept), wanted, strict=True):
        assert np.asarray(found) == pytest.approx(right)


GAMES = {
    "traffic": lambda: solvers.catalogue.road_traffic(3, 9),
    "vehicles": lambda: solvers.catalogue.vehicle_fleet(4, 6),
    "grid": lambda: solvers.catalogue.power_grid(72),
}


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.slow
def test_a_run_ends_alike_on_sparse_stacks(all_sparse, name):
    def answer():
        game = GAMES[name]()
        result = solvers.solve(game, solvers.Network.star(game.n_players))
        assert result.converged and result.method == "AggregativeNewton"
        return game.pseudo_gradient(result.x)

    wanted = answer()
    all_sparse()
    assert answer() == pytest.approx(wanted, rel=1e-6, abs=1e-6)


def test_a_sparse_projection_agrees_with_daqp(all_sparse):
    def projections():
        for rng in map(np.random.default_rng, range(200)):
            rows, inside = scattered(rng, 8, 14), rng.normal(size=14)
            is_equality = rng.random(8) < 0.5
            rows[-1], is_equality[-1] = rows[0] + rows[1], is_equality[:2].all()
            room = rng.choice([0, 0, 1, np.inf], (2, 14)) * rng.uniform(0.1, 1, 14)
            limits = rows @ inside + ~is_equality * rng.choice([0, 1], 8)
            polytope = Polytope(rows, limits, is_equality, inside - room[0], inside + room[1])
            x, _ = polytope.nearest(inside + rng.normal(size=14) * 10 ** rng.uniform(-2, 2))
            excess = rows @ x - limits
            yield x, np.where(is_equality, np.abs(excess), excess).max()

    wanted = list(projections())
    all_sparse()
    for (x, excess), (right, _) in zip(projections(), wanted, strict=True):
        assert excess < 1e-11 and x == pytest.approx(right, abs=1e-7)


def test_an_empty_set_has_no_sparse_projection(all_sparse):
    all_sparse()
    empty = Polytope(np.ones((1, 3)), np.array([-1.0]), np.array([False]), np.zeros(3), np.ones(3))
    assert np.isnan(empty.nearest(np.ones(3))[0]).all()


def test_no_entry_off_the_diagonal_is_missed():
    x, free = np.linspace(1, 2, 11), np.full(11, np.inf)
    for row, column in np.ndindex(11, 11):
        matrix = np.eye(11)
        matrix[row, column] = 3
        assert differentiate(matrix.__matmul__, x, -free, free) == pytest.approx(matrix)


def test_a_long_diagonal_jacobian_is_sparse():
    x = np.linspace(1, 2, 300)
    found = jacobian_of(np.square, x, 0 * x, 3 + x)
    assert found.nnz == 300 and found.diagonal() == pytest.approx(2 * x)

"""Each reduction alone."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import solvers
from solvers.compiler.analysis.convexity import convexity_of
from solvers.compiler.emit.assembly import Assembly
from solvers.compiler.emit.priced import priced_game
from solvers.compiler.emit.smooth import sizing_of
from solvers.compiler.emit.sums import shared_sums
from solvers.compiler.ir.solution import Solution
from solvers.compiler.read.expressions import Form
from solvers.compiler.read.reading import new_translator, read
from solvers.compiler.reductions.centring import Centre, Centring
from solvers.compiler.reductions.domains import Domains
from solvers.compiler.reductions.epigraphs import Epigraphs
from solvers.compiler.reductions.merging import Merging, merged

x, y = cp.Variable(2), cp.Variable(2)


def written(cost, first=(), second=()):
    model = solvers.Model()
    model.add_player(x, cp.Minimize(cost), first)
    model.add_player(y, cp.Minimize(cp.sum_squares(y)), second)
    return read(
        model._players, model._ownership, new_translator(model._ownership, Form.SMOOTH)
    ).problem


def test_reading_gives_a_row_for_each_entry_and_whom_it_binds():
    both = cp.hstack([x[0], y[0], x[1] + y[1]]) <= np.array([1, 2, np.inf])
    problem = written(x[0], [both, x[0] == 2 * y[1]], [both])
    assert problem.coefficients.toarray().tolist() == [
        [1, 0, 0, 0],
        [0, 0, 1, 0],
        [0] * 4,
        [1, 0, 0, -2],
    ]
    assert problem.rows.binds.toarray().tolist() == [[1, 0], [0, 1], [0, 0], [1, 0]]
    assert problem.is_ordinary.tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        (x[0] + y[0] <= 0.3, (y[0] + x[0]) * 3 <= 0.1 * 9, 1),
        (x[0] == y[0], y[0] == x[0], 1),
        (cp.norm(x + y) <= 1, cp.norm(y + x) <= 1, 1),
        (x[0] + y[0] <= 1, x[0] + y[0] >= 1, 2),
        (x[0] + y[0] <= 1e9, x[0] + 1.000001 * y[0] <= 1e9, 2),
        (x[0] + y[0] <= 1e-15, x[0] + y[0] <= 2e-15, 2),
        (cp.pos(x[0] - 50) + y[0] <= 1, cp.pos(x[0] - 60) + y[0] <= 1, 2),
        (cp.abs(x[0] + y[0]) <= 1, cp.abs(-y[0] - x[0]) / 3 <= 1 / 3, 1),
        (cp.abs(x[0] + y[0]) <= 1, cp.abs(x[0] - y[0]) <= 1, 2),
        (x[0] + 1e-13 * y[0] <= 1, x[0] + 2e-13 * y[0] <= 1, 2),
        (cp.exp(1e-9 * x[0]) + y[0] <= 1, cp.exp(2e-9 * x[0]) + y[0] <= 1, 2),
        (cp.max(x) + y[0] <= 1, cp.max(-x) + y[0] <= 1, 2),
        (cp.power(x[0], 2) + y[0] <= 1, cp.power(x[0], 4) + y[0] <= 1, 2),
        (solvers.given(x[0]) + y[0] + x[1] <= 1, x[0] + y[0] + x[1] <= 1, 2),
        (cp.exp(x[0]) + y[0] <= 1, cp.square(x[0]) + y[0] <= 1, 2),
    ],
)
def test_merging_joins_only_rows_that_are_the_same(first, second, count):
    problem, _ = merged(written(x[0], [first], [second]))
    assert problem.rows.binds.shape == (count, 2) and problem.rows.binds.nnz == 2


def test_domains_are_stated_where_the_bounds_do_not_imply_them():
    problem = Domains().apply(written(x[0] ** 3 - cp.log(1 - x[1]) + x[1] ** 4 + cp.sqrt(y[0])))
    assert problem.bounds.lower.tolist() == [0, -np.inf, -np.inf, -np.inf]
    assert problem.bounds.upper.tolist() == [np.inf, 1, np.inf, np.inf]
    assert len(Domains().apply(written(-cp.log(cp.sum(x)), [x >= 0])).is_linear) == 2


@pytest.mark.parametrize(
    ("cost", "added", "is_quadratic"),
    [
        (cp.norm1(x), 2, True),
        (cp.square(cp.pos(cp.sum(x))) + cp.norm1(y), 1, True),
        (cp.sum_largest(cp.hstack([x, -x]), 2), 5, True),
        (cp.norm(x), 2, False),
        (cp.norm(x - y) ** 2, 0, True),
        (x @ solvers.given(cp.abs(x)) + x @ cp.abs(y), 0, False),
    ],
)
def test_only_kinks_that_a_player_moves_become_variables(cost, added, is_quadratic):
    problem = written(cost)
    with np.errstate(all="ignore"):
        lifted = Epigraphs(sizing_of).apply(problem)
    game = Assembly(lifted).game
    assert game.dims.tolist() == [2 + added, 2] and game.is_affine == is_quadratic
    sizing = lifted.lift.sizing if lifted.lift else sizing_of(lifted)
    assert len(sizing.size) == game.n_variables and (sizing.size > 0).all()


@pytest.mark.parametrize(
    ("cost", "constraints", "verdict"),
    [
        (x @ (x + y) - x[0] * x[1], [], "proved"),
        (cp.exp(y[0]) * cp.square(x[0]) - cp.sqrt(cp.log(x[1])) + cp.log(y[1]), [], "proved"),
        (y[0] * cp.exp(x[0]), [], "refuted"),
        (x[0] * x[1], [], "refuted"),
        (x[0] * x[1] + x[0] ** 2, [x[1] == 3], "proved"),
        (x[0] * cp.exp(x[0] + y[0]), [], "open"),
        (cp.log(x[0]), [], "refuted"),
        (x[0], [cp.sum_squares(x) >= 1], "refuted"),
        (x[0], [cp.square(x[0]) == x[1]], "refuted"),
        (x[0], [x @ y == 1], "proved"),
    ],
)
def test_convexity_is_proved_refuted_or_left_open(cost, constraints, verdict):
    found = convexity_of(written(cost, constraints), [np.array([1.0, 2, -1, 1])])
    assert verdict == ("refuted" if found.fault else "proved" if found.is_proved else "open")


def test_sums_over_the_others_become_one_total():
    N, weights = 6, np.arange(1.0, 7)
    rows = sparse.csr_array((1 - np.eye(N)) * weights * np.arange(2, 8)[:, None])
    C, E, own, _ = shared_sums(rows, np.arange(N), np.arange(N))
    assert C.shape[0] == 1 and (E @ C + own).toarray() == pytest.approx(rows.toarray())
    assert own.nnz == N and own.diagonal().all()
    rows = sparse.csr_array(np.random.default_rng(0).normal(size=(N, N)))
    C, E, own, is_selection = shared_sums(rows, np.arange(N), np.arange(N))
    assert is_selection and (E @ C + own).toarray() == pytest.approx(rows.toarray())


def test_the_priced_game_has_the_same_kkt_points():
    problem, _ = merged(written(cp.sum_squares(x - 3), [x[0] + y[0] == 4, cp.sum_squares(x) <= 17]))
    assembly = Assembly(problem)
    with np.errstate(all="ignore"):
        priced = priced_game(assembly, sizing_of(problem))
    found = solvers.reference(priced.game, check=False).x
    assert priced.game.constraints.nonlinear is None and found[priced.decisions] == pytest.approx(
        [4, 1, 0, 0]
    )
    assert solvers.certify(assembly.game, [4, 1, 0, 0], priced.multipliers(found)).residual < 1e-9


def numbered(problem):
    """A solution in which each node's value and each row's price is its number, plus one."""
    return Solution(
        1.0 + np.arange(len(problem.graph)), 1.0 + np.arange(len(problem.is_linear)), {}
    )


@pytest.mark.parametrize("extension", [Domains(), Epigraphs(sizing_of)], ids=["domains", "kinks"])
def test_the_way_back_drops_what_was_added(extension):
    problem = written(cp.norm1(x) - cp.log(x[0] + 3), [x[0] + y[0] <= 1])
    with np.errstate(all="ignore"):
        extended = extension.apply(problem)
    back, wanted = extension.invert(numbered(extended)), numbered(problem)
    assert len(extended.is_linear) > 1 and back.prices.tolist() == wanted.prices.tolist()
    assert back.values.tolist() == wanted.values.tolist()


def test_the_way_back_gives_each_copy_its_share_of_the_price():
    merging = Merging()
    problem = merging.apply(written(x[0], [x[1] <= 2, x[0] + y[0] <= 1], [4 * (x[0] + y[0]) <= 4]))
    assert merging.row_numbers(np.arange(3)).tolist() == [0, 1, 1]
    prices = merging.invert(numbered(problem)).prices
    assert prices.tolist() == [1, 2, 0.5] and merging.merged_prices(prices).tolist() == [1, 2]


def test_the_way_back_adds_the_origin_and_prices_a_dropped_row_at_zero():
    origin = np.array([1.0, 2, 3, 4])
    centring = Centring(Centre(origin, np.ones(4), origin))
    with np.errstate(all="ignore"):
        problem = centring.apply(written(x[0], [cp.sum_squares(x) <= 1e9, x[0] + x[1] <= 5]))
    back = centring.invert(numbered(problem))
    assert centring.row_numbers(np.array([0, 1, -1])).tolist() == [-1, 0, -1]
    assert back.prices.tolist() == [0, 1] and back.values[1:5].tolist() == [3, 5, 7, 9]


def test_a_fraction_of_an_entry_counts_among_the_largest():
    z, model = cp.Variable(3), solvers.Model()
    try:
        largest = cp.sum_largest(z, 1.5)
    except ValueError:
        pytest.skip("this CVXPY takes whole numbers only")
    model.add_player(z, cp.Minimize(largest + cp.sum_squares(z - np.array([3, 2, 0]))))
    assert model.solve().converged and z.value == pytest.approx([2.5, 1.75, 0], abs=1e-7)

"""The players' compiled KKT factors, against SciPy's pivoting solver on the whole matrix."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg

from solvers.games.stacks import as_sparse
from solvers.methods.elimination import pattern
from solvers.methods.elimination.local import LocalStructure, LocalSystem

PLAYERS = 4
EVERYONE = np.arange(PLAYERS)


def drawn(seed):
    """Systems whose variables and rows have units from 1e-8 to 1e8. Two players share a pattern.

    The seed also decides whether D is diagonal, symmetric or skew, and whether it is all but full.
    """
    rng = np.random.default_rng(seed)
    width, rows, slots = rng.integers(1, 25), rng.integers(0, 30), rng.choice([3, 70])
    share = rng.choice([0.1, 0.3, 0.9])

    def scattered(*shape):
        is_filled = rng.random((PLAYERS, *shape)) < share
        is_filled[1] = is_filled[0]
        return rng.normal(size=is_filled.shape) * is_filled

    unit = 10 ** rng.uniform(-8, 8, (PLAYERS, width))
    row_unit = 10 ** rng.uniform(-8, 8, (PLAYERS, rows))
    root, twist = scattered(width, width), scattered(width, width)
    D = root @ root.mT + (seed % 3 == 2) * 3 * (twist - twist.mT)
    D = D * unit[:, None] * unit[:, :, None] if seed % 3 else rng.random(unit.shape) * unit**2
    return SimpleNamespace(
        D=D,
        extra=10 ** rng.uniform(-3, 8, unit.shape) * unit**2,
        free=rng.random(unit.shape) > 0.2,
        B=scattered(rows, width) * unit[:, None] * row_unit[:, :, None],
        dual=10 ** rng.uniform(-5, 12, row_unit.shape) * row_unit**2,
        G=scattered(slots, width) * unit[:, None],
        Ht=scattered(slots, width) * unit[:, None],
        side=rng.normal(size=unit.shape) * unit,
        excess=rng.normal(size=row_unit.shape) * row_unit,
        units=np.hstack([unit, row_unit]),
    )


def factorised(case, who=EVERYONE):
    structure = LocalStructure(as_sparse(case.B[who]))
    return LocalSystem(case.D[who], case.extra[who], case.free[who], structure, case.dual[who])


def inverse(case, player):
    """Of a player's KKT matrix, with zeros for the variables that are not free."""
    D, B, units = case.D[player], case.B[player], case.units[player]
    hessian = (D if D.ndim == 2 else np.diag(D)) + np.diag(case.extra[player])
    whole = np.block([[hessian, B.T], [B, -np.diag(case.dual[player])]])
    scale = 1 / np.sqrt(np.maximum(np.abs(whole.diagonal()), units**2))
    used = np.ix_(*[np.append(case.free[player], np.ones(len(B), bool))] * 2)
    found = np.zeros(whole.shape)
    found[used] = linalg.inv((whole * np.outer(scale, scale))[used])
    return found * np.outer(scale, scale)


@pytest.mark.parametrize("seed", range(0, 300, 10))
def test_solves_and_schur_complements_agree_with_scipy(seed):
    for case in map(drawn, range(seed, seed + 10)):
        system = factorised(case)
        _, slots, width = case.G.shape
        solved = np.hstack(system.solve(case.side, case.excess))
        squares = system.schur(as_sparse(case.G), as_sparse(case.Ht), EVERYONE)
        assert not solved[:, :width][~case.free].any()
        for player, square in enumerate(squares.reshape(PLAYERS, slots, slots)):
            P, units = inverse(case, player), case.units[player]
            exact = units * (P @ np.append(case.side[player], -case.excess[player]))
            assert units * solved[player] == pytest.approx(exact, abs=1e-6 * abs(exact).max())
            exact = case.G[player] @ P[:width, :width] @ case.Ht[player].T
            assert np.abs(square - exact).max() <= 1e-6 * np.abs(exact).max() + 1e-12


@pytest.mark.parametrize("seed", range(1, 30, 3))
def test_half_of_a_symmetric_term_on_some_slots_of_some_players(seed):
    case = drawn(seed)
    system, G, who = factorised(case), as_sparse(case.G), np.array([3, 0])
    kept = np.random.default_rng(seed).random(G.shape[:2]) < 0.95
    whole = system.schur(G, G, EVERYONE).reshape(PLAYERS, G.shape[1], -1)
    halves = [whole[i][kept[i]][:, kept[i]][np.tril_indices(kept[i].sum())] for i in who]
    assert system.schur(G, None, who, kept) == pytest.approx(np.concatenate(halves))


@pytest.mark.parametrize("seed", range(6))
def test_a_player_has_the_same_factors_in_any_block(seed):
    case, who = drawn(seed), np.array([2, 1])
    together, _ = factorised(case).solve(case.side, case.excess)
    apart, _ = factorised(case, who).solve(case.side[who], case.excess[who])
    np.testing.assert_array_equal(apart, together[who])


def test_a_pattern_is_analysed_once_for_all_players_and_solves():
    case = drawn(3)
    pattern._analysis.cache_clear()
    for _ in range(3):
        factorised(case, np.array([0, 1] * 50))
    assert pattern._analysis.cache_info().misses == 2  # The other is the empty pattern.


def test_a_hessian_may_change_its_pattern_and_be_infinite_on_a_bound():
    structure = LocalStructure(as_sparse(np.zeros((1, 0, 2))))
    no_rows, side = np.zeros((1, 0)), np.ones((1, 2))
    for D, free, right in [
        ([[2, 0], [0, 4]], [True, True], [0.5, 0.25]),
        ([[2, 1], [0, 4]], [True, True], [0.375, 0.25]),
        ([[2, np.inf], [np.inf, np.inf]], [True, False], [0.5, 0]),
    ]:
        system = LocalSystem(np.array([D], float), 0 * side, np.array([free]), structure, no_rows)
        assert system.solve(side, no_rows)[0][0] == pytest.approx(right)

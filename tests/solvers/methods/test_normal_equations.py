"""The batch of normal equations, against a dense solve of the whole local system."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import solvers
from solvers.methods.elimination.local import LocalSystem

PLAYERS, KEPT, LIFTED, ROWS = 3, 10, 6, 70


def own_set(rng):
    B = rng.normal(size=(PLAYERS, ROWS, KEPT + LIFTED))
    B[:, :, KEPT:] *= np.arange(ROWS)[:, None] % LIFTED == np.arange(LIFTED)
    n, dims = PLAYERS * B.shape[2], [B.shape[2]] * PLAYERS
    game = solvers.QuadraticGame(
        np.eye(n), np.zeros(n), dims, block_diag(*B), np.ones(PLAYERS * ROWS)
    )
    return solvers.Players(game, np.arange(PLAYERS)).own_set


@pytest.mark.parametrize("seed", range(100))
def test_against_the_whole_system(seed):
    rng = np.random.default_rng(seed)
    own, shape = own_set(rng), (PLAYERS, KEPT + LIFTED)
    D = rng.uniform(0.1, 1, shape) * (np.arange(shape[1]) < KEPT)
    blocks = D[..., None] * np.eye(shape[1])
    if seed % 2:
        skew = rng.normal(size=(PLAYERS, KEPT, KEPT))
        blocks[:, :KEPT, :KEPT] += skew - skew.mT
    extra, free, give = (
        np.full(shape, 1e-10),
        rng.random(shape) > 0.1,
        10 ** rng.uniform(0, 6, (PLAYERS, ROWS)),
    )
    give[:, :8] = 1e-9
    give[0, :8] = 1e-16 if seed % 3 == 0 else 1e-9  # That player needs the sparse factors.
    system = LocalSystem(blocks if seed % 2 else D, extra, free, own, give)
    assert own.first_separable == KEPT and set(system._others) <= ({0} if seed % 3 == 0 else set())
    assert seed or system._others
    force, excess = rng.normal(size=shape), rng.normal(size=(PLAYERS, ROWS))
    (move, prices), response = (
        system.solve(force, excess),
        system.response(force[..., None], np.arange(PLAYERS)),
    )
    for k, on in enumerate(free):
        B, H = own.rows[k][:, on], (blocks[k] + np.diag(extra[k]))[on][:, on]
        share = 1e-3 if k in system._others else 1e-10  # Those damp the rows of flat variables.
        whole = np.block([[H, B.T], [B, -np.diag(give[k])]])
        exact, unforced = (
            np.linalg.solve(whole, np.append(force[k, on], -e * excess[k])) for e in (1, 0)
        )
        assert np.append(move[k, on], prices[k]) == pytest.approx(
            exact, abs=share * abs(exact).max()
        )
        assert response[k, on, 0] == pytest.approx(
            unforced[: on.sum()], abs=max(share, 1e-4) * abs(unforced).max()
        )
        assert not move[k, ~on].any()

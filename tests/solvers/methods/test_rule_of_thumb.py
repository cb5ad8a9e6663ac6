"""Algorithm 1 with its own steps, on one-way rings and on games that rotate."""

import networkx as nx
import numpy as np
import pytest

import solvers
from solvers import Network, PrimalDual
from solvers.methods.published import primal_dual, rule_of_thumb


def wishes(n):
    """Player i wants i + 1, and all may have 1 together."""
    wants = np.arange(1.0, n + 1)
    game = solvers.QuadraticGame(np.eye(n), -wants, [1] * n, A=np.ones((1, n)), b=[1])
    return game, wants - (wants.sum() - 1) / n


def zero_sum(coupling):
    M = np.array([[1.0, coupling], [-coupling, 1]])
    return solvers.QuadraticGame(M, -M.sum(axis=1), [1, 1])


@pytest.mark.parametrize("n", [3, 6, 11])
def test_a_one_way_ring(n):
    game, x = wishes(n)
    result = solvers.solve(game, Network(nx.cycle_graph(n, nx.DiGraph)), PrimalDual())
    assert result.converged and result.x == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("coupling", [1, 5, 15])
def test_a_zero_sum_game(coupling):
    result = solvers.solve(zero_sum(coupling), Network.path(2), PrimalDual(), compiled=True)
    assert result.converged and result.x == pytest.approx([1, 1])


def test_no_game_of_a_skewed_family_is_unstable():
    for seed in range(12):
        game = solvers.catalogue.planted_game([2] * (2 + seed % 4), skew=1 + seed, seed=seed).game
        network = (Network.ring, Network.path, Network.star)[seed % 3](game.n_players)
        options = {"compiled": True, "check_every": 5000}
        residuals = solvers.solve(
            game, network, PrimalDual(), 1e-9, 50_000, **options
        ).history.residual
        assert residuals[-1] < max(residuals[1], 1e-9)


def test_a_checkpoint_with_the_earlier_steps_resumes(tmp_path, monkeypatch):
    arguments, path = (zero_sum(3), Network.path(2), PrimalDual()), tmp_path / "run.npz"
    with monkeypatch.context() as earlier:
        earlier.setattr(primal_dual, "Rule", rule_of_thumb.EarlierRule)
        first = solvers.solve(*arguments, max_iterations=40, checkpoint=path)
    result = solvers.solve(*arguments, checkpoint=path)
    assert result.converged and result.resumed_at == 40 and result.settings != first.settings


@pytest.mark.parametrize(
    "method", [PrimalDual(), solvers.ForwardBackward(0.05), solvers.MomentumPrimalDual()]
)
def test_weights_that_are_not_doubly_stochastic_are_named(method):
    game, _ = wishes(3)
    unbalanced = Network(nx.DiGraph([(0, 1), (1, 2), (2, 0), (0, 2)]))
    assert "not doubly stochastic" in solvers.solve(game, unbalanced, method, 1e-9, 500).note
    ring = Network(nx.cycle_graph(3, nx.DiGraph))
    assert "stochastic" not in solvers.solve(game, ring, method, 1e-9, 5).message
    assert "stochastic" not in solvers.solve(game, unbalanced, solvers.Relay(), 1e-9, 1).message


@pytest.mark.parametrize("method", [PrimalDual(), solvers.ForwardBackward(0.5, c=1)])
def test_an_infinite_gradient_ends_the_run_with_its_player(method):
    slopes = [lambda x: x[0] - 1, lambda x: (3 - x[1]) ** -2 - x[1] ** -2 - 3.84]
    game = solvers.Game(slopes, [1, 1], lower=0, upper=3)
    result = solvers.solve(game, Network.path(2), method)
    assert result.status == "nan_gradient" and result.iterations <= 20
    assert "player 1" in result.message
    assert solvers.solve(game, Network.path(2)).x == pytest.approx([1, 2.5])

"""What every method owes. A method with a file in conf/method is held to it."""

from dataclasses import dataclass

import numpy as np
import pytest

import solvers
from replication.bench import contract
from solvers import Network, catalogue
from tests.broken import DroppedTerm, Eavesdropper, FlippedSign, PrintedInitialisation
from tests.methods import METHODS
from tests.support import relative_error

GAMES = contract.games()
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


@every_method
@pytest.mark.parametrize("name", GAMES)
def test_reaches_the_equilibrium(method, name):
    if reason := method.obstacle(GAMES[name]):
        with pytest.raises(ValueError, match=reason):
            contract.reaches_the_equilibrium(method, GAMES[name])
    else:
        contract.reaches_the_equilibrium(method, GAMES[name])


def test_every_exported_method_has_a_config():
    exported = (getattr(solvers, name) for name in solvers.__all__)
    kinds = {k for k in exported if isinstance(k, type) and issubclass(k, solvers.Method)}
    assert kinds - {solvers.Method} == {type(method) for method in METHODS}


@every_method
def test_is_local(method):
    contract.is_local(method)


@every_method
def test_counts_its_traffic_and_repeats_itself(method):
    contract.counts_its_traffic(method)
    contract.repeats_itself(method)


def test_the_audit_counts_messages_of_any_length_by_itself(monkeypatch):
    method, grid = solvers.AggregativeNewton(), catalogue.power_grid(25)
    lengths, is_ragged = solvers.Messages.lengths.fget, []

    def watched(messages):
        is_ragged.append(messages.rows.dtype == object)
        return lengths(messages)

    monkeypatch.setattr(solvers.Messages, "lengths", property(watched))
    contract.counts_its_traffic(method, grid)
    assert any(is_ragged)
    monkeypatch.setattr(solvers.Messages, "floats", property(lambda self: len(self.rows)))
    for game in (grid, None):
        with pytest.raises(AssertionError, match="but used"):
            contract.counts_its_traffic(method, game)


def test_a_round_costs_the_packets_of_its_busiest_link():
    @dataclass(frozen=True)
    class Splitting(solvers.PrimalDual):
        def step(self, players, exchange, state):
            exchange.mix(np.zeros((5, 12)))  # exactly n + m
            exchange.hear(np.zeros((5, 13)))
            exchange.hear(np.zeros((5, 5, 5)))
            for count in (0, 9):  # Cutting a message into pieces saves nothing.
                ends = np.zeros(count, int), np.ones(count, int)
                exchange.send(solvers.Messages(*ends, np.zeros((count, 5))))
            return state

    result = solvers.solve(GAMES["cournot"], Network.ring(5), Splitting(), 0, 3, record_every=1)
    assert result.history.packets.tolist() == [k * (1 + 2 + 3 + 1 + 4) for k in range(4)]
    contract.counts_its_traffic(Splitting())


@every_method
def test_answers_with_its_start_before_the_first_step(method):
    # Targets are relative to the first distance, which a wilder answer would make easier.
    start = np.linspace(0, 1, 10)
    assert (
        solvers.solve(GAMES["cournot"], Network.ring(5), method, 0, 0, start=start).x == start
    ).all()


@every_method
def test_learns_of_others_only_through_the_exchange(method, monkeypatch):
    def deaf(self, messages):
        return messages._replace(
            rows=0 * messages.rows if messages.rows.shape[1] > 1 else messages.rows
        )

    monkeypatch.setattr(solvers.Exchange, "_deliver", deaf)
    monkeypatch.setattr(solvers.Exchange, "_held", lambda self, array: 0 * array)
    monkeypatch.setattr(solvers.Exchange, "mix", lambda self, *arrays: [a.copy() for a in arrays])
    assert not solvers.solve(
        GAMES["cournot"], Network.ring(5), method, max_iterations=600
    ).converged


@every_method
def test_runs_exactly_its_budget_and_repeats_itself(method):
    a, b = (solvers.solve(GAMES["cournot"], Network.ring(5), method, 0, 203) for _ in range(2))
    assert a.iterations == 203 and not a.converged and a.method == method.name
    assert 203 <= a.rounds <= 2 * 203 and (a.x == b.x).all()
    assert (a.history.rounds[-1], a.history.floats_sent[-1]) == (a.rounds, a.floats_sent)


@every_method
def test_converges_from_a_start_on_which_players_disagree(method):
    game, rng = GAMES["cournot"], np.random.default_rng(0)
    start = {"start": rng.normal(size=(5, 10)), "start_multipliers": rng.random((5, 2))}
    result = solvers.solve(game, Network.ring(5), method, **start)
    assert result.converged and relative_error(result.x, solvers.reference(game).x) < 1e-6


@pytest.mark.parametrize("kind", [PrintedInitialisation, FlippedSign, DroppedTerm])
def test_the_contract_catches_a_wrong_method(kind):
    with pytest.raises(AssertionError):
        contract.reaches_the_equilibrium(kind(), GAMES["cournot"])


def test_the_contract_catches_a_method_that_is_not_local():
    with pytest.raises(AssertionError, match="outran"):
        contract.is_local(Eavesdropper())


def test_a_players_view_offers_its_rows_in_each_form():
    """No built-in method uses these two, but users' methods may."""
    game = solvers.QuadraticGame(np.eye(3), [0, 0, 0], [2, 1], A=[[1, 2, 3], [0, 4, 5]], b=[1, 1])
    players = solvers.Players(game, np.arange(2))
    assert players.A_blocks.tolist() == [[[1, 2], [0, 4]], [[3, 0], [5, 0]]]
    assert players.row_weight(np.array([1.0, 2, 0.5])).tolist() == [[3, 8], [18, 50]]

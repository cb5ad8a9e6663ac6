"""What every method owes. Each check raises `BrokenContractError`, saying what it saw."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

import solvers
from solvers import Messages, Network, catalogue
from solvers.arrays import Array, norm
from solvers.games.base import BaseGame
from solvers.run.start import start_of, starting_point

Method = solvers.Method[Any]


class BrokenContractError(AssertionError):
    """A method failed a check."""


def _require(holds: Any, complaint: str) -> None:
    if not holds:
        raise BrokenContractError(complaint)


def games() -> dict[str, BaseGame]:
    """Small, well scaled, strongly monotone games, each with a feature that trips methods."""
    row, M, costs = [1, 1, 0, 1], np.diag([1.0, 2, 3, 4]), ([-3, -3, -3, -3], [1, 2, 1])

    def saturating(wish: float) -> Callable[[Array, Array], Array]:
        return lambda x, s: 2 * x + np.tanh(x) + s - wish

    ones = [[1, 1, 1]]
    return {
        "cournot": solvers.CournotGame.random(5, 2, seed=3),
        "some markets": catalogue.networked_cournot(5, 3),
        "non-symmetric": catalogue.planted_game([2, 1, 3], 1, 1, 1, bounds=True, seed=2).game,
        "no constraints": solvers.QuadraticGame(M, *costs),
        "zero, repeated and unlimited rows": solvers.QuadraticGame(
            M, *costs, A=[row, row, [0] * 4, [0] * 4, row], b=[1, 1, 0, 2, None]
        ),
        "sparse, with a fixed variable": solvers.QuadraticGame(
            sparse.csr_array(M),
            *costs,
            A_eq=sparse.csr_array([row]),
            b_eq=[2],
            lower=[0.5, None, None, 0],
            upper=[0.5, None, 0.2, None],
        ),
        "nonlinear": solvers.AggregativeGame(
            [*map(saturating, (4, 5, 6))], ones, ones, ones, [1.5]
        ),
        "own rows": solvers.QuadraticGame(
            M, *costs, A=[row, [0, 1, 1, 0]], b=[2, 1], A_eq=[[0, 1, -2, 0]], b_eq=[-1], lower=0
        ),
        "one player": solvers.QuadraticGame([[2]], [-4], [1], A=[[1]], b=[1]),
    }


def reaches_the_equilibrium(method: Method, game: BaseGame, iterations: int = 6000) -> None:
    """It is certified within the budget, and agrees with the reference."""
    network, exact = Network.ring(game.n_players), solvers.reference(game).x
    result = solvers.solve(game, network, method, max_iterations=iterations, compiled=True)
    error = norm(result.x - exact) / norm(exact)
    _require(
        result.converged and error < 1e-6,
        f"it ended as {result.status} after {result.iterations:,} iterations, with a relative "
        f"error of {error:.1e} and a residual of {result.residual:.1e}",
    )


def _market(method: Method, firms: int, change: float = 0.0) -> BaseGame:
    """A Cournot game that the method takes, with the first firm's costs changed."""
    base, first = solvers.CournotGame.random(firms, 2), change * (np.arange(firms) == 0)[:, None]
    data = base.Q + first, base.q - first, base.price, base.slope, base.capacity
    bounded = solvers.CournotGame(*data, lower=0)
    return solvers.CournotGame(*data) if method.obstacle(bounded) else bounded


def is_local(method: Method) -> None:
    """A change at one end of a path has gone no further than one player an exchange."""
    game, other, network = _market(method, 9), _market(method, 9, 1.0), Network.path(9)
    method = method.prepare(game, network)  # Both runs get the same global constants.
    reached = 0
    for iterations in range(1, 50):
        a, b = (solvers.solve(g, network, method, 0, iterations) for g in (game, other))
        differs = (a.x != b.x).reshape(9, 2).any(axis=1)
        differs |= (a.local_multipliers != b.local_multipliers).any(axis=1)
        if a.estimates is not None:
            differs |= (a.estimates != b.estimates).any(axis=1)
        reached = max(reached, int(np.flatnonzero(differs).max(initial=0)))
        _require(
            reached <= a.rounds,
            f"a change at player 0 outran the messages: it reached player {reached} of a path "
            f"in {a.rounds} exchanges",
        )
    _require(reached == 8, "a change at player 0 never reached the far end of a path of 9")


class _Audited(solvers.Exchange):
    """Keeps a tally of its own, message by message, which shares no code with the exchange's."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.tally: list[Counter[tuple[int, int]]] = []  # the floats on each link, in each round
        self._ends = [
            link for a, b in np.asarray(network.edges).tolist() for link in ((a, b), (b, a))
        ]

    def _broadcast(self, *arrays: Array) -> None:
        floats = {link: sum(len(np.ravel(a[link[0]])) for a in arrays) for link in self._ends}
        self.tally.append(Counter(floats))

    def mix(self, *arrays: Array) -> list[Array]:
        self._broadcast(*arrays)
        return super().mix(*arrays)

    def hear(self, array: Array) -> Array:
        self._broadcast(array)
        return super().hear(array)

    def collect(self, array: Array) -> Array:
        self._broadcast(array)
        return super().collect(array)

    def send(self, messages: Messages) -> Messages:
        self.tally.append(Counter())
        for sender, receiver, row in zip(*messages, strict=True):
            self.tally[-1][sender, receiver] += len(np.ravel(row))
        return super().send(messages)


def counts_its_traffic(method: Method, game: BaseGame | None = None) -> None:
    """The exchanges, floats and packets that a run reports are those that it used."""
    game = game or _market(method, 5)
    network = Network.ring(game.n_players)
    method, players = method.prepare(game, network), solvers.Players(game, game.layout.ids)
    exchange = _Audited(network)
    state = method.init(
        players, exchange, start_of(players, starting_point(game, method, None, None))
    )
    for _ in range(30):
        state = method.step(players, exchange, state)
    packet, tally = game.n_variables + game.n_constraints, exchange.tally
    packets = sum(math.ceil(max([1, *links.values()]) / packet) for links in tally)
    used = len(tally), sum(links.total() for links in tally), packets
    result = solvers.solve(game, network, method, 0, 30, check=False)
    _require(used[1], "it sent nothing through the exchange")
    _require(
        (result.rounds, result.floats_sent, result.packets) == used,
        f"it reports {result.rounds} exchanges, {result.floats_sent} floats and {result.packets} "
        f"packets, but used {used}",
    )


def repeats_itself(method: Method) -> None:
    """The same call gives the same iterates."""
    a, b = (solvers.solve(_market(method, 5), Network.ring(5), method, 0, 60) for _ in range(2))
    _require(
        np.array_equal(a.x, b.x, equal_nan=True) and a.floats_sent == b.floats_sent,
        "two equal runs differ: seed any random numbers, and keep all state in the state",
    )

"""A run whose traffic is counted where it is delivered, and whose players are checked alone."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

import solvers
from replication.bench.inbox import Delivery, Mail, Neighbourhood, Trace, flat
from replication.bench.isolation import Isolated, NotLocalError
from replication.bench.watching import WatchedPlayers
from replication.runs.measure import Goal, solution_of
from solvers import Messages, Network
from solvers.arrays import Array, norm
from solvers.games.base import BaseGame
from solvers.run.start import start_of, starting_point

_BLOWN_UP = 1e20
_SCATTERED_ITERATIONS = 40


@dataclass
class Audit:
    """One run. `rounds` and `distances` have an entry for each iteration, and for the set-up.

    `faults` maps "locality" and "traffic" to what was wrong. `uses` may hold "tree", "sum",
    "true decisions" and "all data". Only a watched player shows the use of the true decisions.
    """

    rounds: list[int] = field(default_factory=list)
    distances: list[float] = field(default_factory=list)  # relative to the first
    floats: int = 0
    packets: int = 0
    gradients: int = 0
    x: Array = field(default_factory=lambda: np.zeros(0))
    faults: dict[str, str] = field(default_factory=dict)
    uses: set[str] = field(default_factory=set)


class _Delivering(solvers.Exchange):
    """Keeps a tally of its own, and what each `watched` player sent and received."""

    def __init__(self, network: Network, packet: int, watched: list[int]) -> None:
        super().__init__(network)
        self.delivered = np.zeros(3, int)  # rounds, floats and packets
        self.last_chosen = np.zeros((network.n_players,) * 2, int)  # for each link, the round
        self.has_only_numbers = True
        self._packet = packet
        self._n_links = len(network.edges) * (1 if network.is_directed else 2)
        self.places = {i: _neighbourhood(network, i) for i in watched}
        self.mail: dict[int, tuple[list[Delivery], list[Array]]] = {i: ([], []) for i in watched}

    def _tally(self, arrays: Iterable[Array], floats: int, longest: int) -> None:
        self.has_only_numbers &= all(a.dtype.kind in "biuf" and a.itemsize <= 8 for a in arrays)
        self.delivered += 1, floats, max(math.ceil(longest / self._packet), 1)

    def _broadcast(self, *arrays: Array) -> None:
        length = sum(array[0].size for array in arrays)
        self._tally(arrays, length * self._n_links, length * bool(self._n_links))
        for i, (deliveries, sent) in self.mail.items():
            deliveries.append([array[self.places[i].neighbours] for array in arrays])
            sent += [np.array(array[i], float).ravel() for array in arrays]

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
        on_link = np.zeros_like(self.last_chosen)
        rows = list(map(np.asarray, messages.rows))
        np.add.at(on_link, messages[:2], [row.size for row in rows])
        self._tally(rows, on_link.sum(), on_link.max())
        self.last_chosen[messages[:2]] = self.delivered[0]
        for i, (deliveries, sent) in self.mail.items():
            deliveries.append(Messages(*(part[messages.receivers == i] for part in messages)))
            sent += flat(Messages(*(part[messages.senders == i] for part in messages)))
        return super().send(messages)

    def keeps_to_a_tree(self) -> bool:
        """Return whether, in the second half of the run, chosen messages went along a spanning
        tree.
        """
        used = self.last_chosen > self.delivered[0] / 2
        edges = np.count_nonzero(used | used.T) // 2
        players = len(used)
        return bool(
            edges == players - 1 < self._n_links // 2 and connected_components(used, False)[0] == 1
        )


def _neighbourhood(network: Network, player: int) -> Neighbourhood:
    row = network.W[[player]].toarray()[0]
    heard = np.flatnonzero(row)
    return Neighbourhood(
        player,
        heard[heard != player],
        row[heard],
        network.adjacency[[player]].indices.astype(np.int64),
    )


def prepared(method: solvers.Method[Any], game: BaseGame, network: Network) -> solvers.Method[Any]:
    """Return the method once each of its hooks has seen this game, for any of them could keep a
    part.
    """
    method.obstacle(game)
    method.floats_needed(game, game.n_players)
    return method.prepare(game, network)


def audited(
    method: solvers.Method[Any],
    game: BaseGame,
    network: Network,
    goal: Goal,
    watched: Iterable[int] = (),
    prepared_on: BaseGame | None = None,
    start: Array | None = None,
) -> Audit:
    """Run to the goal on perfect links. Each `watched` player also runs alone."""
    method.require_applies(game)
    method = prepared(method, prepared_on or game, network)
    everyone = starting_point(prepared_on or game, method, start, None)
    exchange = _Delivering(network, game.n_variables + game.n_constraints, list(watched))
    players = WatchedPlayers(game)
    found = Audit()
    try:
        _follow(found, method, game, players, exchange, everyone, goal)
    except NotLocalError as fault:
        found.faults["locality"] = str(fault)
    _count_traffic(found, exchange)
    found.uses |= _uses(players, exchange)
    found.gradients = players.evaluations
    return found


def faults_from_scattered_start(
    method: solvers.Method[Any], game: BaseGame, network: Network, goal: Goal, watched: list[int]
) -> dict[str, str]:
    """Return the faults of a short run in which the players begin far apart.

    From a common start they move alike, so a test over all of them, such as a rule for restarts,
    tends to give what each one's own test would.
    """
    rng = np.random.default_rng(0)
    size = np.abs(solution_of(game, goal.check).x).max() or 1.0
    distances = size * 10 ** rng.uniform(-2, 1, (game.n_players, 1))
    start = game.default_start() + distances * rng.normal(size=(game.n_players, game.n_variables))
    short = goal._replace(max_iterations=min(goal.max_iterations, _SCATTERED_ITERATIONS))
    start = np.clip(start, game.lower, game.upper)
    faults = audited(method, game, network, short, watched, start=start).faults
    return {kind: f"from a scattered start, {fault}" for kind, fault in faults.items()}


def _uses(players: WatchedPlayers, exchange: _Delivering) -> set[str]:
    """Return what the ordinary run shows a method to have used."""
    asked_for = {"model": "sum", "own_programs": "sum", "data": "all data"}
    uses = {use for name, use in asked_for.items() if name in vars(players)}
    with np.errstate(all="ignore"):
        if players.has_only_the_sums_right():
            uses.add("sum")
    if exchange.keeps_to_a_tree():
        uses.add("tree")
    return uses


def _follow(
    found: Audit,
    method: solvers.Method[Any],
    game: BaseGame,
    players: WatchedPlayers,
    exchange: _Delivering,
    everyone: solvers.Start,
    goal: Goal,
) -> None:
    """Make the run and record its distances, while each watched player repeats its part alone."""
    exact = solution_of(game, goal.check).x
    ends = np.cumsum([0, *game.dims])
    alone = {}
    for i, place in exchange.places.items():
        block = solvers.Players(game, np.array([i]))
        alone[i] = Isolated(method, block, start_of(block, everyone), place)
    with np.errstate(all="ignore"):
        state = method.init(players, exchange, start_of(players, everyone))
        first = 0.0
        while True:
            iterate = method.read(players, state)
            for i, (deliveries, sent) in exchange.mail.items():
                trace = Trace.of(sent, iterate, i, slice(*ends[i : i + 2]))
                alone[i].expect(Mail(deliveries, players.common_points), trace)
                exchange.mail[i] = [], []
            players.common_points = []
            error = (iterate.x if iterate.estimates is None else iterate.estimates) - exact
            distance = math.sqrt(np.vdot(error, error))
            first = first or _first_distance(distance, game, exact, error.size)
            found.rounds.append(int(exchange.delivered[0]))
            found.distances.append(distance / first)
            is_spent = (
                len(found.rounds) > goal.max_iterations or found.rounds[-1] >= goal.max_rounds
            )
            if is_spent or iterate.stuck or not goal.target < found.distances[-1] < _BLOWN_UP:
                break
            state = method.step(players, exchange, state)
        for each in alone.values():
            each.catch_up()
    found.x = np.array(iterate.x)
    if any(each.has_observed for each in alone.values()):
        found.uses.add("true decisions")


def _count_traffic(found: Audit, exchange: _Delivering) -> None:
    """Record what was delivered, and a fault if the method has reported anything else."""
    rounds, found.floats, found.packets = exchange.delivered.tolist()
    if (exchange.rounds, exchange.floats_sent) != (rounds, found.floats):
        found.faults["traffic"] = (
            f"it reports {exchange.rounds:,} exchanges and {exchange.floats_sent:,} floats, "
            f"but used {rounds:,} and {found.floats:,}"
        )
    if not exchange.has_only_numbers:
        found.faults["traffic"] = "it sent something other than real numbers"


def _first_distance(distance: float, game: BaseGame, exact: Array, entries: int) -> float:
    """Return the distance that the target is relative to.

    A wild first answer would make a relative target easy, so the plain starts limit it.
    """
    plain = max(norm(exact), norm(game.default_start() - exact)) * math.sqrt(entries / len(exact))
    return min(distance, plain) or plain or 1.0

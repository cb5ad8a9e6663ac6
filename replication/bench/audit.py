"""A run whose traffic is counted where it is delivered, and whose players are checked alone."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import solvers
from replication.bench.curves import extrapolated, is_hopeless, is_look_due
from replication.bench.delivering import DeliveringExchange
from replication.bench.inbox import Mail, Trace
from replication.bench.isolation import Isolated, NotLocalError
from replication.bench.measures import Arrival, measure_of, samples_of
from replication.bench.watching import WatchedPlayers
from replication.config.build import links_from
from replication.runs.measure import Goal, solution_of
from solvers import Network
from solvers.arrays import Array
from solvers.games.base import BaseGame
from solvers.run.setup import meter_of
from solvers.run.start import start_of, starting_point
from solvers.run.stepping import next_state

_BLOWN_UP = 1e20
_SCATTERED_ITERATIONS = 40


@dataclass
class Audit:
    """One run. `rounds`, `errors` and `samples` have an entry for each iteration and the set-up.

    `faults` maps "locality" and "traffic" to what was wrong. `uses` may hold "tree", "sum",
    "true decisions" and "all data". Only a watched player shows the use of the true decisions.
    """

    rounds: list[int] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)  # relative to the first
    samples: list[float] = field(default_factory=list)  # of a player, in a game with noise
    has_arrived: bool = False
    floats: int = 0
    packets: int = 0
    gradients: int = 0
    x: Array = field(default_factory=lambda: np.zeros(0))
    faults: dict[str, str] = field(default_factory=dict)
    uses: set[str] = field(default_factory=set)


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
    """Run to the goal, on its links. Each `watched` player also runs alone."""
    method.require_applies(game)
    method = prepared(method, prepared_on or game, network)
    everyone = starting_point(prepared_on or game, method, start, None)
    links = links_from(goal.links)
    meter = meter_of(game, network, links)
    exchange = DeliveringExchange(network, links, meter.packet, list(watched))
    players = WatchedPlayers(game)
    found = Audit()
    try:
        _follow(found, method, game, players, exchange, everyone, goal)
    except NotLocalError as fault:
        found.faults["locality"] = str(fault)
    _count_traffic(found, exchange)
    if meter.resends:
        _count_resending(found, meter.advance([exchange.take_sent()]))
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
    start = game.project(start)
    faults = audited(method, game, network, short, watched, start=start).faults
    return {kind: f"from a scattered start, {fault}" for kind, fault in faults.items()}


def _uses(players: WatchedPlayers, exchange: DeliveringExchange) -> set[str]:
    """Return what the ordinary run shows a method to have used."""
    asked_for = {"sum": "sum", "_model": "sum", "own_programs": "sum", "data": "all data"}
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
    exchange: DeliveringExchange,
    everyone: solvers.Start,
    goal: Goal,
) -> None:
    """Make the run and record its errors, while each watched player repeats its part alone."""
    measure = measure_of(game, goal)
    arrival = Arrival(goal)
    ends = np.cumsum([0, *game.dims])
    alone = {}
    for i, place in exchange.places.items():
        block = solvers.Players(game, np.array([i]))
        alone[i] = Isolated(method, block, start_of(block, everyone), place)
    with np.errstate(all="ignore"):
        state = method.init(players, exchange, start_of(players, everyone))
        first = measure.first(method.read(players, state))
        while True:
            iterate = method.read(players, state)
            for i, (deliveries, sent) in exchange.mail.items():
                trace = Trace.of(sent, iterate, i, slice(*ends[i : i + 2]))
                alone[i].expect(Mail(deliveries, players.common_points), trace)
                exchange.mail[i] = [], []
            players.common_points = []
            error = measure(iterate) / first
            samples = samples_of(players)
            found.rounds.append(int(exchange.delivered[0]))
            found.errors.append(error.item())
            found.samples.append(samples.item())
            found.has_arrived = arrival(error, samples).item()
            if found.has_arrived or iterate.stuck or _has_failed(found, goal):
                break
            state = next_state(method, players, exchange, state)
        for each in alone.values():
            each.catch_up()
    found.x = np.array(iterate.x)
    if any(each.has_observed for each in alone.values()):
        found.uses.add("true decisions")


def _has_failed(found: Audit, goal: Goal) -> bool:
    """Return whether a run has spent its budget or blown up; or may be given up, and is."""
    rounds = found.rounds
    is_spent = (
        len(rounds) > goal.max_iterations
        or rounds[-1] >= goal.max_rounds
        or found.samples[-1] >= goal.max_samples
    )
    if is_spent or not found.errors[-1] < _BLOWN_UP:
        return True
    if len(rounds) < 2 or not is_look_due(rounds[-2], rounds[-1], goal):
        return False
    needed = extrapolated(np.array(rounds), np.array(found.errors), goal.target)
    return bool(is_hopeless(needed, rounds[-1], goal))


def _count_traffic(found: Audit, exchange: DeliveringExchange) -> None:
    """Record what was delivered, and a fault if the method has reported anything else."""
    rounds, found.floats, found.packets = exchange.delivered.tolist()
    if (exchange.rounds, exchange.floats_sent) != (rounds, found.floats):
        found.faults["traffic"] = (
            f"it reports {exchange.rounds:,} exchanges and {exchange.floats_sent:,} floats, "
            f"but used {rounds:,} and {found.floats:,}"
        )
    if not exchange.has_only_numbers:
        found.faults["traffic"] = "it sent something other than real numbers"


def _count_resending(found: Audit, totals: Array) -> None:
    """Put the counts of links that resend in place of the method's own.

    `totals` (exchanges + 1, 3) has the clock, the floats and the packets after each exchange.
    """
    clock = totals[:, 0].astype(int)
    found.rounds = clock[np.minimum(found.rounds, len(clock) - 1).astype(int)].tolist()
    _, found.floats, found.packets = totals[-1].astype(int).tolist()

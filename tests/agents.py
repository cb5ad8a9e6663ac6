"""Games that can be written as one `Model` or split over agents, and agents in one process."""

import json
import queue
import threading
from collections import defaultdict
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import solvers
from solvers.network.mpi import MPIExchange
from solvers.network.peers import Peers


class Firm(NamedTuple):
    """`parts` go into the totals. `problem(totals)` gives the objective and the constraints."""

    variables: list
    parts: dict
    problem: object
    weight: float = 1.0


def as_model(firms):
    model, totals = solvers.Model(), defaultdict(float)
    for firm in firms:
        for name, part in firm.parts.items():
            totals[name] = totals[name] + part
    listed = []
    for k, firm in enumerate(firms):
        listed.append(firm.problem(totals))
        model.add_player(firm.variables, *listed[-1], name=f"firm {k}", weight=firm.weight)
    return model, [constraints for _, constraints in listed]


def as_agent(firms, first=0, agent=None):
    agent, totals = agent or solvers.Agent(), {}
    for firm in firms:
        totals |= {name: agent.total(name, part) for name, part in firm.parts.items()}
    listed = []
    for k, firm in enumerate(firms, first):
        listed.append(firm.problem(totals))
        agent.add_player(firm.variables, *listed[-1], name=f"firm {k}", weight=firm.weight)
    return agent, [constraints for _, constraints in listed]


def decisions(firms):
    return np.concatenate([np.ravel(each.value) for firm in firms for each in firm.variables])


def fleet_data(count=30, hours=12):
    """The tutorial's vehicles, with a feeder and other loads in proportion to their number."""
    rng, scale = np.random.default_rng(0), count / 30
    pairs = zip(rng.uniform(0.002, 0.01, count), rng.uniform(15, 35, count), strict=True)
    return [{"wear": wear, "need": need, "hours": hours, "scale": scale} for wear, need in pairs]


def cournot_data(count=50, markets=5):
    """The paper's firms."""
    game = solvers.CournotGame.random(count, markets)
    public = {name: getattr(game, name).tolist() for name in ("price", "slope", "capacity")}
    return [
        public | {"Q": Q, "q": q} for Q, q in zip(game.Q.tolist(), game.q.tolist(), strict=True)
    ]


def _vehicle(wear, need, hours, scale):
    power = cp.Variable(hours, bounds=[0, 7.4])
    homes = 100 + 40 * np.cos(2 * np.pi * np.arange(hours) / hours)

    def problem(totals):
        load = homes + totals["load"] / scale
        cost = wear * cp.sum_squares(power) + 0.1 * cp.exp(load / 400) @ power
        return cp.Minimize(cost), [cp.sum(power) == need, load <= 170]

    return Firm([power], {"load": power}, problem)


def _producer(Q, q, price, slope, capacity):
    x = cp.Variable(len(Q))

    def problem(totals):
        margin = np.subtract(q, price) + cp.multiply(np.array(slope), totals["supply"])
        return cp.Minimize(np.array(Q) @ x**2 + margin @ x), [
            totals["supply"] <= np.array(capacity)
        ]

    return Firm([x], {"supply": x}, problem)


def firm_from(data):
    return _vehicle(**data) if "need" in data else _producer(**data)


def fleet(*sizes):
    return list(map(firm_from, fleet_data(*sizes)))


def cournot(*sizes):
    return list(map(firm_from, cournot_data(*sizes)))


PRICES = {
    "linear": lambda s: 1 + s / 4,
    "exponential": lambda s: cp.exp(s / 10),
    "cubic": lambda s: 1 + cp.power(s / 5, 3),
    "given": lambda s: solvers.given(1 + s / 4),
    "inverse": lambda s: -8 * cp.power(s + 1, -0.5),
    "queue": lambda s: 6 * cp.inv_pos(12 - s),
}
TERMS = {
    "none": lambda x, rng: 0,
    "norm1": lambda x, rng: rng.uniform(0.1, 1) * cp.norm1(x - 0.5),
    "max": lambda x, rng: rng.uniform(0.1, 1) * cp.max(x),
    "log": lambda x, rng: -rng.uniform(0.1, 1) * cp.sum(cp.log(1 + x)),
}
LOCAL = {
    "none": lambda x, s, rng: [],
    "budget": lambda x, s, rng: [cp.sum(x) == rng.uniform(0.5, 1.5)],
    "ramp": lambda x, s, rng: [cp.abs(cp.diff(x)) <= 0.2],
    "ball": lambda x, s, rng: [cp.sum_squares(x) <= rng.uniform(0.5, 2)],
}
SHARED = {
    "none": lambda s, n: [],
    "cap": lambda s, n: [s <= 0.6 * n + 1],
    "scaled": lambda s, n: [2 * cp.sum(s) <= 3.6 * n + 4, s[0] >= 0.1 * n],
    "balance": lambda s, n: [s[0] == s[1]],
    "ball": lambda s, n: [cp.sum_squares(s) <= 1.2 * n**2 + 3],
    "peak": lambda s, n: [cp.max(s) <= 0.6 * n + 1],
}


def mixed(seed, price=None, term=None, local=None, shared=None, count=None):
    """Firms that differ in their terms, local constraints, weights and constant parts."""
    rng = np.random.default_rng(seed)

    def pick(options, chosen):
        return options[chosen or rng.choice(list(options))]

    count, price, shared = count or rng.integers(2, 6), pick(PRICES, price), pick(SHARED, shared)

    def firm():
        x, seed = cp.Variable(3, bounds=[0, rng.uniform(1, 2)]), rng.integers(1000)
        wear, worth = cp.Parameter(nonneg=True, value=rng.uniform(0.5, 2)), rng.uniform(2, 6, 3)
        own_term, own_limits = pick(TERMS, term), pick(LOCAL, local)

        def problem(totals):
            s, rng = totals["s"], np.random.default_rng(seed)
            cost = wear * cp.sum_squares(x) + (price(s) - worth) @ x + own_term(x, rng)
            return cp.Minimize(cost), [*own_limits(x, s, rng), *shared(s, count)]

        part = x + rng.uniform(0, 0.2, 3) if rng.random() < 0.3 else x
        return Firm([x], {"s": part}, problem, rng.choice([1.0, 1.0, 1.5]))

    return [firm() for _ in range(count)]


class Threads:
    """Processes as threads that take turns. `sent` has all that each gave to its transport."""

    def __init__(self, size):
        self.size, self.turn, self.sent = size, threading.Lock(), defaultdict(list)
        self.boxes = {(a, b): queue.Queue() for a in range(size) for b in range(size)}

    def agent(self, rank):
        agent = solvers.Agent()
        agent._peers, agent.rank, agent.size = _ThreadPeers(self, rank), rank, self.size
        return agent

    def run(self, calls):
        """Each call's result, or its error."""
        found = [None] * self.size

        def work(rank):
            with self.turn:
                try:
                    found[rank] = calls[rank]()
                except BaseException as error:
                    found[rank] = error

        threads = [threading.Thread(target=work, args=[rank]) for rank in range(self.size)]
        for action in ("start", "join"):
            for thread in threads:
                getattr(thread, action)()
        return found


class _ThreadPeers(Peers):
    def __init__(self, threads, rank):
        self.threads, self.rank, self.size = threads, rank, threads.size

    def swap(self, peers, outgoing):
        for peer, array in zip(peers, outgoing, strict=True):
            self.threads.sent[self.rank].append(array.tobytes())
            self.threads.boxes[self.rank, peer].put(array.tobytes())
        self.threads.turn.release()
        try:
            arrived = [self.threads.boxes[peer, self.rank].get(timeout=60) for peer in peers]
        finally:
            self.threads.turn.acquire()
        return [np.frombuffer(each, np.uint8).copy() for each in arrived]

    def announce(self, facts):
        own = np.frombuffer(json.dumps(facts).encode(), np.uint8)
        return [
            json.loads(each.tobytes()) for each in self.swap(range(self.size), [own] * self.size)
        ]

    def connect(self, network, rank_of):
        return MPIExchange(network, rank_of, self, None)


def split(firms, size):
    """The threads, the agents, and each firm's constraints."""
    threads, agents, listed = Threads(size), [], []
    for rank, own in enumerate(np.array_split(np.arange(len(firms)), size)):
        agent, constraints = as_agent([firms[k] for k in own], own[0], threads.agent(rank))
        agents.append(agent)
        listed += constraints
    return threads, agents, listed


def solved(threads, agents, *arguments, **options):
    """Each agent's result, or its error."""
    return threads.run([lambda a=agent: a.solve(*arguments, **options) for agent in agents])

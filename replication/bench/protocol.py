"""How the benchmark measures one method on one family."""

from __future__ import annotations

import hashlib
import json
import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import solvers
from replication.bench.audit import audited, faults_from_scattered_start
from replication.bench.race import Settings
from replication.bench.sibling import setup_fault
from replication.bench.tuning import SHORT_HORIZON, Instance, Search, best_nearby, explored, refined
from replication.config.build import Config, Entrant, flag, instance_from, obstacle_to
from replication.runs.cache import cached
from replication.runs.measure import Goal
from solvers.arrays import Array, as_count, as_positive

TUNINGS = ("default", "tuned", "best")
COSTS = {
    "rounds": "Exchanges",
    "floats": "Floats a player",
    "gradients": "Gradients a player",
    "packets": "Packets",
}
_PACKAGE = Path(__file__).resolve().parents[1]
_CURVE_POINTS = 40
_PROBE_ITERATIONS = 12
# Finite differences of a nonlinear game carry rounding into a probe's eighth digit.
PROBE_TOLERANCE = 1e-5
# The test seeds share out this many players, or one each, who are checked alone for a whole run.
_WATCHED = 10


class Protocol(NamedTuple):
    """What every method is given alike."""

    training_seeds: list[int]
    test_seeds: list[int]
    goal: Goal
    budget: int
    instance_budget: int
    validation_seeds: list[int]
    search_seed: int = 0
    horizon: int | None = None

    @classmethod
    def of(cls, cfg: Config) -> Protocol:
        """Read the protocol from the benchmark's config."""
        base = as_count("seed", cfg["seed"], 0)
        most = as_count("max_exchanges", cfg["max_exchanges"])
        training, validation, test = (
            [base + as_count(f"each of {key}", seed, 0) for seed in np.ravel(cfg[key]).tolist()]
            for key in ("training_seeds", "validation_seeds", "test_seeds")
        )
        if not training or not test or {*training, *validation} & set(test):
            raise ValueError(
                "training_seeds and test_seeds must each hold seeds, and share none; nor may "
                "validation_seeds hold a test seed"
            )
        target = as_positive("target", cfg["target"])
        compiled = flag(cfg, "compiled")
        goal = Goal(target, most, 5, compiled, flag(cfg, "check"), None, 50, most)
        budget, instance_budget = (
            as_count(key, cfg[key], 0) for key in ("budget", "instance_budget")
        )
        search_seed = as_count("search_seed", cfg["search_seed"], 0)
        return cls(training, test, goal, budget, instance_budget, validation, search_seed)

    def quick(self, budget: int) -> Protocol:
        """Return the protocol with fewer settings and seeds, and a short look at each run of the
        search.
        """
        fewer = self._replace(
            training_seeds=self.training_seeds[:4], validation_seeds=self.validation_seeds[:6]
        )
        return fewer._replace(budget=min(self.budget, budget), horizon=SHORT_HORIZON)

    def lengthened(self, factor: int) -> Protocol:
        """Return the protocol with that many times the exchanges."""
        most = factor * self.goal.max_iterations
        return self._replace(goal=self.goal._replace(max_iterations=most, max_rounds=most))

    @property
    def checkpoints(self) -> list[int]:
        """Return the numbers of exchanges at which a curve is kept."""
        spaced = np.geomspace(1, self.goal.max_iterations, _CURVE_POINTS)
        return sorted({0, *spaced.round().astype(int).tolist()})


class Trial:
    """One method on one family."""

    def __init__(self, family: Config, entrant: Entrant, protocol: Protocol) -> None:
        self.family = family
        self.entrant = entrant
        self.protocol = protocol.lengthened(family.get("exchange_factor", 1))
        self.method = entrant.kind(**entrant.settings)

    @property
    def first(self) -> Instance:
        """Return the first test instance."""
        return self._instance(self.protocol.test_seeds[0])

    def _instance(self, seed: int) -> Instance:
        return _instance(json.dumps(self.family), seed)

    @property
    def obstacle(self) -> str | None:
        """Return why the method does not apply, if it does not."""
        return obstacle_to(self.method, *self.first, solvers.Links())

    @property
    def key(self) -> str:
        """Return a name for all that the config says of this trial."""
        kind = self.entrant.kind
        protocol = self.protocol
        protocol = protocol._replace(goal=protocol.goal._replace(compiled=True, check=True))
        facts = [self.family, kind.__module__, kind.__name__, self.entrant.settings, protocol]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]

    def probe(self) -> list[float]:
        """Return a few numbers that change if the method or the family does, but
        not with rounding.
        """
        game, network = self.first
        result = solvers.solve(game, network, self.method, 0, _PROBE_ITERATIONS, check=False)
        if not isinstance(self.method, solvers.AggregativeNewton):
            return [result.floats_sent, _checksum(result.x)]
        # Where its guess of the active rows is singular, rounding decides a Newton step. So the
        # family is known by its data, and the method by its path on a well-conditioned game.
        start = game.default_start()
        data = np.concatenate([game.pseudo_gradient(start), game.limits, game.upper])
        return [result.floats_sent, _checksum(data), _checksum(_path_on_small_game(self.method))]

    def shipped(self) -> dict[str, Any] | None:
        """Return the result that came with the package, if today's code still gives its probe."""
        found = _shipped().get(self.key)
        is_current = found and np.allclose(found["probe"], self.probe(), PROBE_TOLERANCE, 0)
        return found if is_current else None

    @property
    def _search(self) -> Search:
        protocol = self.protocol
        entrant = self.entrant
        horizon = protocol.horizon or math.inf
        return Search(entrant.kind, entrant.settings, protocol.goal, protocol.search_seed, horizon)

    def _instances(self, seeds: list[int]) -> list[Instance]:
        return list(map(self._instance, seeds))

    def explore(self, folder: str | None) -> list[Settings]:
        """Find starts for the search, on this family and on the others.

        It spends half of the budget.
        """
        training = self._instances(self.protocol.training_seeds)
        budget = self.protocol.budget // 2
        return list(cached(folder, explored, self._search, training, budget))

    def measure(
        self, folder: str | None, tunings: tuple[str, ...], starts: list[Settings]
    ) -> dict[str, Any]:
        """Return a run for each test seed and tuning.

        Every search and run goes through the cache.
        """
        protocol = self.protocol
        search = self._search
        seeds = map(self._instances, (protocol.training_seeds, protocol.validation_seeds))
        tuned = cached(
            folder, refined, search, *seeds, starts, protocol.budget - protocol.budget // 2
        )
        runs = []
        count = len(protocol.test_seeds)
        for k, seed in enumerate(protocol.test_seeds):
            instance = self._instance(seed)
            players = np.linspace(0, instance[0].n_players - 1, max(_WATCHED, count)).astype(int)

            def score(
                settings: Config, instance: Instance = instance, players: Array = players[k::count]
            ) -> Any:
                watched = np.unique(players).tolist() * (settings == tuned)
                run = (
                    instance,
                    search.kind(**settings),
                    protocol.goal,
                    protocol.checkpoints,
                    watched,
                )
                return cached(folder, scored, *run) | {"settings": settings}

            found = {"default": score(search.default), "tuned": score(tuned)}
            if "best" in tunings:
                nearby = cached(
                    folder, best_nearby, search, instance, tuned, protocol.instance_budget
                )
                found["best"] = min(
                    [*found.values(), score(nearby)], key=lambda run: run["rounds"] or np.inf
                )
            for tuning, run in found.items():
                curve = run["curve"] if tuning == "tuned" else None
                runs.append(run | {"seed": seed, "tuning": tuning, "curve": curve})
        faults = {kind: fault for run in runs[::-1] for kind, fault in run.pop("faults").items()}
        uses = {use for run in runs for use in run.pop("uses")}
        return {"probe": self.probe(), "faults": faults, "uses": sorted(uses), "runs": runs}


def _checksum(values: Array) -> float:
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    return float(np.abs(finite) @ np.arange(1, len(finite) + 1))


def _path_on_small_game(method: solvers.Method[Any]) -> Array:
    """Return the norm of the decisions at each of a few iterations."""
    game = solvers.catalogue.networked_cournot(4, 3)
    network = solvers.Network.star(4)
    options: dict[str, Any] = {"reference": np.zeros(game.n_variables), "record_every": 1}
    return solvers.solve(game, network, method, 0, _PROBE_ITERATIONS, **options).history.distance


def scored(
    instance: Instance, method: solvers.Method[Any], goal: Goal, at: list[int], watched: list[int]
) -> dict[str, Any]:
    """Return what an audited run spends to reach the target, and its distance after
    `at` exchanges.
    """
    audit = audited(method, *instance, goal, watched)
    players = instance[0].n_players
    if watched:
        audit.faults = faults_from_scattered_start(method, *instance, goal, watched) | audit.faults
        fault = setup_fault(method, *instance, goal)
        if fault:
            audit.faults["set-up"] = fault
    rounds = audit.rounds or [0]
    distances = np.array(audit.distances or [1.0])
    latest = np.maximum(np.searchsorted(rounds, at, side="right") - 1, 0)
    curve = [float(f"{d:.3g}") for d in np.nan_to_num(distances[latest], nan=1e99, posinf=1e99)]
    found = {"curve": curve, "faults": audit.faults, "uses": sorted(audit.uses)}
    if not distances[-1] <= goal.target or rounds[-1] > goal.max_rounds:
        return found | dict.fromkeys(COSTS)
    costs = rounds[-1], audit.floats / players, audit.gradients / players, audit.packets
    return found | dict(zip(COSTS, costs, strict=True))


@cache
def _instance(family: str, seed: int) -> Instance:
    """Return one object an instance, so that its reference solution is computed once."""
    return instance_from(json.loads(family), seed=seed)


@cache
def _shipped() -> dict[str, Any]:
    """Return the shipped results. A wheel holds the committed record beside this file."""
    for path in (_PACKAGE / "benchmark.json", _PACKAGE.parent / "figures" / "benchmark.json"):
        if path.exists():
            results: dict[str, Any] = json.loads(path.read_text())["results"]
            return results
    return {}

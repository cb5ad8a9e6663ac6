"""How the benchmark measures one method on one family."""

from __future__ import annotations

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import solvers
from replication.bench.tuning import Instance, tune, validated
from replication.config.build import Config, Entrant, flag, instance_from, obstacle_to
from replication.runs.cache import cached
from replication.runs.measure import Goal, cost_to, run_to
from solvers.arrays import as_count, as_positive
from solvers.games.base import BaseGame

TUNINGS = ("default", "tuned", "best")
COSTS = {
    "rounds": "Exchanges",
    "floats": "Floats a player",
    "gradients": "Gradients a player",
    "packets": "Packets",
}
_PACKAGE = Path(__file__).resolve().parents[1]
_CURVE_POINTS, _PROBE_ITERATIONS = 40, 12
# The search on a test instance starts from tuned settings, and stays near them.
_INSTANCE_SPREAD = 0.15


class Protocol(NamedTuple):
    """What every method is given alike."""

    training_seeds: list[int]
    test_seeds: list[int]
    goal: Goal
    budget: int
    instance_budget: int
    validation_seeds: list[int]

    @classmethod
    def of(cls, cfg: Config) -> Protocol:
        """From the benchmark's config."""
        base, most = (
            as_count("seed", cfg["seed"], 0),
            as_count("max_exchanges", cfg["max_exchanges"]),
        )
        training, validation, test = (
            [base + as_count(f"each of {key}", seed, 0) for seed in np.ravel(cfg[key]).tolist()]
            for key in ("training_seeds", "validation_seeds", "test_seeds")
        )
        if not training or not test or {*training, *validation} & set(test):
            raise ValueError(
                "training_seeds and test_seeds must each hold seeds, and share none; nor may "
                "validation_seeds hold a test seed"
            )
        target, compiled = as_positive("target", cfg["target"]), flag(cfg, "compiled")
        goal = Goal(target, most, 5, compiled, flag(cfg, "check"), None, 50, most)
        budget, instance_budget = (
            as_count(key, cfg[key], 0) for key in ("budget", "instance_budget")
        )
        return cls(training, test, goal, budget, instance_budget, validation)

    def lengthened(self, factor: int) -> Protocol:
        """With that many times the exchanges."""
        most = factor * self.goal.max_iterations
        return self._replace(goal=self.goal._replace(max_iterations=most, max_rounds=most))

    @property
    def checkpoints(self) -> list[int]:
        """The numbers of exchanges at which a curve is kept."""
        spaced = np.geomspace(1, self.goal.max_iterations, _CURVE_POINTS)
        return sorted({0, *spaced.round().astype(int).tolist()})


class Trial:
    """One method on one family."""

    def __init__(self, family: Config, entrant: Entrant, protocol: Protocol) -> None:
        self.family, self.entrant = family, entrant
        self.protocol = protocol.lengthened(family.get("exchange_factor", 1))
        self.method = entrant.kind(**entrant.settings)
        self.first = self._instance(protocol.test_seeds[0])

    def _instance(self, seed: int) -> Instance:
        return _instance(json.dumps(self.family), seed)

    @property
    def obstacle(self) -> str | None:
        """Why the method does not apply, if it does not."""
        return obstacle_to(self.method, *self.first, solvers.Links())

    @property
    def key(self) -> str:
        """A name for all that the config says of this trial."""
        kind, protocol = self.entrant.kind, self.protocol
        protocol = protocol._replace(goal=protocol.goal._replace(compiled=True, check=True))
        facts = [self.family, kind.__module__, kind.__name__, self.entrant.settings, protocol]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]

    def probe(self) -> list[float]:
        """A few iterations, whose outcome changes if the method or the family does."""
        result = solvers.solve(*self.first, self.method, 0, _PROBE_ITERATIONS, check=False)
        x = np.nan_to_num(result.x, posinf=0, neginf=0)
        return [result.floats_sent, float(np.abs(x) @ np.arange(1, len(x) + 1))]

    def shipped(self) -> dict[str, Any] | None:
        """The result that came with the package, if today's code still gives its probe."""
        found = _shipped().get(self.key)
        return found if found and np.allclose(found["probe"], self.probe(), 1e-6, 0) else None

    def measure(self, folder: str | None, tunings: tuple[str, ...]) -> dict[str, Any]:
        """A run for each test seed and tuning. Every search and run goes through the cache."""
        protocol, kind, default = self.protocol, self.entrant.kind, self.entrant.settings
        goal, training = protocol.goal, list(map(self._instance, protocol.training_seeds))
        tuned = cached(folder, tune, training, kind, default, goal, protocol.budget)["settings"]
        further = list(map(self._instance, protocol.validation_seeds))
        tuned = cached(folder, validated, further, kind, default, tuned, goal)
        runs = []
        for seed in protocol.test_seeds:
            instance = self._instance(seed)

            def score(settings: Config, instance: Instance = instance) -> Any:
                return cached(
                    folder, scored, *instance, kind(**settings), goal, protocol.checkpoints
                ) | {"settings": settings}

            found = {"default": score(default), "tuned": score(tuned)}
            if "best" in tunings:
                effort = protocol.instance_budget, _INSTANCE_SPREAD
                searched = cached(folder, tune, [instance], kind, tuned, goal, *effort)
                candidates = [*found.values(), score(searched["settings"])]
                found["best"] = min(candidates, key=lambda run: run["rounds"] or np.inf)
            for tuning, run in found.items():
                curve = run["curve"] if tuning == "tuned" else None
                runs.append(run | {"seed": seed, "tuning": tuning, "curve": curve})
        return {"probe": self.probe(), "runs": runs}


def scored(
    game: BaseGame, network: solvers.Network, method: solvers.Method[Any], goal: Goal, at: list[int]
) -> dict[str, Any]:
    """What a run spends to reach the target, and its relative distance after `at` exchanges."""
    result = run_to(game, network, method, goal)
    history, cost = result.history, cost_to(result, goal.target)
    latest = np.maximum(np.searchsorted(history.rounds, at, side="right") - 1, 0)
    with np.errstate(all="ignore"):
        curve = np.nan_to_num(history.distance[latest] / history.distance[0], nan=1e99, posinf=1e99)
    found = {"curve": [float(f"{value:.3g}") for value in curve], **dict.fromkeys(COSTS)}
    if cost["rounds"] is None or cost["rounds"] > goal.max_rounds:
        return found
    # The history does not count gradients, so the run is repeated to just that iteration.
    exact = solvers.solve(
        game,
        network,
        method,
        0,
        cost["iterations"],
        check=False,
        check_every=goal.max_iterations,
        compiled=goal.compiled,
    )
    floats, gradients = (
        exact.floats_sent / game.n_players,
        exact.gradient_evaluations / game.n_players,
    )
    return found | dict(zip(COSTS, (exact.rounds, floats, gradients, exact.packets), strict=True))


@cache
def _instance(family: str, seed: int) -> Instance:
    """One object an instance, so that its reference solution is computed once."""
    return instance_from(json.loads(family), seed=seed)


@cache
def _shipped() -> dict[str, Any]:
    """A wheel holds the committed record beside this file."""
    for path in (_PACKAGE / "benchmark.json", _PACKAGE.parent / "figures" / "benchmark.json"):
        if path.exists():
            results: dict[str, Any] = json.loads(path.read_text())["results"]
            return results
    return {}

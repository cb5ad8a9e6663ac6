"""The one procedure by which every method is tuned."""

from __future__ import annotations

import math
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from cmaes import CMA

import solvers
from replication.runs.measure import Goal, cost_to, run_to
from solvers.arrays import Array
from solvers.games.base import BaseGame

Instance = tuple[BaseGame, solvers.Network]
Settings = dict[str, Any]

# A failure is scored as this multiple of the budget, as in the SAT competitions' PAR-2.
PENALTY = 2
# A run is cut short once it is this many times slower than the best one on its instance; but not
# before it has had this share of that one's exchanges.
_SLOWER, _GRACE = 2.0, 0.25
# The search ends if this share of its budget has brought no instance this gain.
_PATIENCE, _GAIN = 1 / 3, 0.98
_LAST_GENERATIONS = 4
_DIVERGED = 1e12
# How much of the way from the default settings to the tuned ones is kept, in turn.
_SHARES = (1.0, 0.9, 0.75, 0.5, 0.0)


class _Run(NamedTuple):
    exchanges: float  # to the target; extrapolated if it was not reached
    settings: Settings
    rounds: Array
    distances: Array  # relative to the first


def tune(
    instances: list[Instance],
    kind: type[solvers.Method[Any]],
    settings: Settings,
    goal: Goal,
    budget: int,
    spread: float = 0.8,
) -> dict[str, Any]:
    """The best of at most `budget` settings, by CMA-ES on the logs of those that are floats.

    `spread` is the first standard deviation of those logs. Each generation runs on one instance,
    in turn. The last generations' means and winners then run on all, so that a setting at the edge
    of stability of one instance does not win.
    """
    names = [name for name, value in settings.items() if isinstance(value, float) and value > 0]
    if not names or not budget:
        return {"settings": settings, "tuning_runs": 0}

    def settings_at(logs: Array) -> Settings:
        return settings | dict(zip(names, np.exp(logs).tolist(), strict=False))

    # The package needs two dimensions, so a method with one setting gets an idle one.
    first = np.log([settings[name] for name in names] + [1.0] * (len(names) == 1))
    search, records = CMA(first, spread, seed=0), [_Record(*each, kind, goal) for each in instances]
    finalists, tried, gained_at = [], 0, 0
    for record in cycle(records):
        count = min(search.population_size, budget - tried)
        points = [search.mean.copy(), *(search.ask() for _ in range(count - 1))]
        before, scores = record.least, [record.exchanges(settings_at(point)) for point in points]
        finalists += [settings_at(points[0]), settings_at(points[int(np.argmin(scores))])]
        tried += count
        gained_at = tried if record.least < _GAIN * before else gained_at
        if tried == budget or tried - gained_at > max(_PATIENCE * budget, count * len(records)):
            break
        search.tell(list(zip(points, scores, strict=True)))

    winners = [record.best.settings for record in records if record.best]
    if len(records) > 1 or not winners:
        winners += [*finalists[-2 * _LAST_GENERATIONS :], settings]
        winners = [one for place, one in enumerate(winners) if one not in winners[:place]]
        winners.sort(key=lambda one: math.prod(record.exchanges(one) for record in records))
    return {"settings": winners[0], "tuning_runs": tried}


def validated(
    instances: list[Instance],
    kind: type[solvers.Method[Any]],
    default: Settings,
    tuned: Settings,
    goal: Goal,
) -> Settings:
    """The tuned settings, moved back towards the default if they fail on further instances.

    The fastest settings lie at the edge of stability, which differs from one instance to the next.
    """
    best, least, fewest = tuned, math.inf, math.inf
    for share in _SHARES if tuned != default and instances else ():
        changed = (name for name in tuned if tuned[name] != default[name])
        settings = tuned | {k: default[k] ** (1 - share) * tuned[k] ** share for k in changed}
        runs = (run_to(*each, kind(**settings), goal, give_up=_blows_up) for each in instances)
        needed = [cost_to(run, goal.target)["rounds"] for run in runs]
        score = sum(math.log(each or PENALTY * goal.max_iterations) for each in needed)
        best, least = (settings, score) if score < least else (best, least)
        # More failures at milder settings are for want of speed, and not of stability.
        if not 0 < (failures := needed.count(None)) <= min(fewest, len(needed) - 1):
            break
        fewest = failures
    return best


def _blows_up(rounds: int, distance: float) -> bool:
    return not distance < 1e6


class _Record:
    """One instance, and the best run on it so far."""

    def __init__(
        self, game: BaseGame, network: solvers.Network, kind: type[solvers.Method[Any]], goal: Goal
    ) -> None:
        self._instance, self._kind, self._goal = (game, network), kind, goal
        self.best: _Run | None = None

    @property
    def least(self) -> float:
        return self.best.exchanges if self.best else math.inf

    def exchanges(self, settings: Settings) -> float:
        """What these settings need. Among runs that diverge, slower growth scores better."""
        try:
            method = self._kind(**settings)
        except ValueError:
            return 1e3 * _DIVERGED
        history = (
            result := run_to(*self._instance, method, self._goal, give_up=self._lags)
        ).history
        with np.errstate(all="ignore"):
            distances = history.distance / history.distance[0]
            growth = np.nan_to_num(np.log(distances[-1]), nan=700, posinf=700)
        growth /= max(result.rounds, 1)
        if (reached := cost_to(result, self._goal.target)["rounds"]) is not None:
            needed = float(reached)
        elif growth < 0:
            needed = min(math.log(self._goal.target) / growth, _DIVERGED)
        else:
            return float(_DIVERGED * (1 + growth))
        if needed < self.least:
            self.best = _Run(needed, settings, history.rounds, distances)
        return needed

    def _lags(self, rounds: int, distance: float) -> bool:
        """Whether a run is far behind both the best one, and a straight line to its end."""
        if _blows_up(rounds, distance):
            return True
        if not self.best or rounds < _GRACE * min(self.least, self.best.rounds[-1]):
            return False
        line = self._goal.target ** (rounds / _SLOWER / self.least)
        if rounds > _SLOWER * self.least:
            return True
        return bool(distance > max(line, np.interp(rounds / _SLOWER, *self.best[2:])))


def tuned_run(
    game: BaseGame,
    network: solvers.Network,
    kind: type[solvers.Method[Any]],
    settings: Settings,
    goal: Goal,
    budget: int,
) -> dict[str, Any]:
    """What one instance costs at the settings tuned on it."""
    found = tune([(game, network)], kind, settings, goal, budget)
    result = run_to(game, network, kind(**found["settings"]), goal)
    return {**cost_to(result, goal.target), **found}

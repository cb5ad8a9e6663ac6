"""Some methods' errors against their cost, over seeded instances, for a figure in a paper."""

from __future__ import annotations

from typing import Any

import solvers
from replication.bench.tuning import Instance, Search, explored, refined
from replication.config.build import (
    Config,
    Entrant,
    flag,
    instance_from,
    links_from,
    obstacle_to,
    seeds_of,
    start_from,
)
from replication.config.methods import methods_of
from replication.output.outcome import Outcome, Row, describe, distinct, where
from replication.output.samples import Samples, add_sample, medians_of, rate_sample
from replication.output.tables import Cells, as_latex, as_markdown, spread, with_range
from replication.runs.cache import cached
from replication.runs.checks import check_no_divergence
from replication.runs.measure import Goal
from replication.runs.parallel import in_parallel, jobs_of
from replication.runs.trajectory import COSTS, ERRORS, trajectory
from solvers.arrays import as_count
from solvers.errors import suggestion
from solvers.games.base import BaseGame
from solvers.text import as_text

# Settings are tuned, and then tested for stability, on these seeds after the config's `seed`.
_TRAINING = range(1_000_000, 1_000_004)
_VALIDATION = range(1_000_004, 1_000_010)


def run(cfg: Config) -> Outcome:
    """Return one row for each method, seed and recorded iteration."""
    drawn = {"x": _among(cfg, "x", COSTS)[0], "y": _among(cfg, "y", ERRORS)}
    drawn["log_x"] = None if cfg["log_x"] is None else flag(cfg, "log_x")
    instances = {seed: instance_from(cfg, seed=seed) for seed in seeds_of(cfg)}
    entrants, skipped = _applicable(cfg, list(instances.values()))
    if flag(cfg, "tune"):
        entrants = in_parallel(_tuned, [(cfg, each) for each in entrants], jobs_of(cfg), "tuning")

    rows, runs = _measured(cfg, entrants, instances)

    settings = {entrant.key: entrant.settings for entrant in entrants}
    samples = _samples(runs)
    cells = _table(runs)
    lines = [f"Median (range) to a relative distance of {cfg['target']:g}", as_text(cells)]
    if cfg["tune"]:
        lines += [f"tuned {each.label}: {_worded(each.settings)}" for each in entrants]
    lines += [f"skipped {label}: {reason}" for label, reason in skipped.items()]
    summary = {
        "runs": runs,
        "settings": settings,
        "samples": samples,
        "skipped": skipped,
        "instances": {seed: describe(*instance) for seed, instance in instances.items()},
    }
    files = {"md": as_markdown(cells), "tex": as_latex(cells)}
    outcome = Outcome(rows, summary, "\n".join(lines), medians_of(samples), files, drawn=drawn)
    labelled = {f"{run['label']} on seed {run['seed']}": run for run in runs}
    outcome.add_checks([check_no_divergence(labelled)])
    return outcome


def _measured(
    cfg: Config, entrants: list[Entrant], instances: dict[int, tuple[BaseGame, solvers.Network]]
) -> tuple[list[Row], list[Row]]:
    """Run each method on each seed's instance. Return a row for each point, and for each run."""
    series = []
    calls = []
    for entrant in entrants:
        for seed, (game, network) in instances.items():
            method = entrant.kind(**entrant.settings)
            goal = Goal.of(cfg)._replace(links=cfg["links"] | {"seed": seed})
            start = start_from(cfg | {"seed": seed}, game)
            series.append({"method": entrant.key, "label": entrant.label, "seed": seed})
            calls.append((cfg["cache"], trajectory, game, network, method, goal, start))
    results = in_parallel(cached, calls, jobs_of(cfg), "convergence")
    rows: list[Row] = []
    runs: list[Row] = []
    for names, found in zip(series, results, strict=True):
        points = found.pop("points")
        rows += [{"method": names["method"], "seed": names["seed"]} | point for point in points]
        costs = {key: points[-1][key] if found["status"] == "reached" else None for key in COSTS}
        runs.append(names | found | costs)
    return rows, runs


def _among(cfg: Config, key: str, known: tuple[str, ...]) -> Any:
    """Return the config's names under `key`, as a list. Only `y` may have several."""
    names = cfg[key] if isinstance(cfg[key], list) and key == "y" else [cfg[key]]
    for name in names or [names]:
        if name not in known:
            raise ValueError(f"{key} cannot be {name!r}. {suggestion(str(name), known)}")
    return list(dict.fromkeys(names))


def _applicable(cfg: Config, instances: list[Instance]) -> tuple[list[Entrant], dict[str, str]]:
    """Return the methods that take every instance, so that all are drawn on the same; and the
    others.
    """
    links = links_from(cfg["links"])
    entrants = []
    skipped = {}
    for entrant in methods_of(cfg):
        method: solvers.Method[Any] = entrant.kind(**entrant.settings)
        obstacles = (obstacle_to(method, *instance, links) for instance in instances)
        obstacle = next(filter(None, obstacles), None)
        if obstacle:
            skipped[entrant.label] = obstacle
        else:
            entrants.append(entrant)
    if not entrants:
        raise ValueError(f"no method applies to this game: {skipped}")
    return entrants, skipped


def _tuned(cfg: Config, entrant: Entrant) -> Entrant:
    """Return the method with one set of settings for all seeds, from the benchmark's search."""
    budget = as_count("budget", cfg["budget"], 0)
    seed = as_count("search_seed", cfg["search_seed"], 0)
    search = Search(entrant.kind, entrant.settings, Goal.of(cfg), seed)
    if not search.names:
        return entrant
    training = [instance_from(cfg, seed=cfg["seed"] + each) for each in _TRAINING]
    validation = [instance_from(cfg, seed=cfg["seed"] + each) for each in _VALIDATION]
    starts = cached(cfg["cache"], explored, search, training, budget // 2)
    rest = budget - budget // 2
    settings = cached(cfg["cache"], refined, search, training, validation, starts, rest)
    return entrant._replace(settings=settings)


def _samples(runs: list[Row]) -> Samples:
    samples: Samples = {}
    for run in runs:
        found = {key: run[key] for key in COSTS} | rate_sample(run["one_minus_rate"], run["kind"])
        add_sample(samples, run, found)
    return samples


def _table(runs: list[Row]) -> Cells:
    cells = [
        ["Method", "Reached", "Iterations", "Exchanges", "Floats a player", "Gradients a player"]
    ]
    for label in distinct(runs, "label"):
        own = where(runs, label=label)
        spreads = [spread([run[key] for run in own]) for key in COSTS]
        reached = f"{len(where(own, status='reached'))}/{len(own)}"
        cells.append([label, reached, *map(with_range, spreads)])
    return cells


def _worded(settings: Config) -> str:
    floats = {key: value for key, value in settings.items() if isinstance(value, float)}
    return ", ".join(f"{key} = {value:.3g}" for key, value in floats.items()) or "nothing to tune"

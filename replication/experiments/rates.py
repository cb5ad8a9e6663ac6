"""The measured, local and proved rates of some methods, over seeded instances."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import solvers
from replication.config.build import Config, Entrant, instance_from, obstacle_to, seeds_of
from replication.config.methods import methods_of
from replication.output.outcome import Outcome, Row, describe, distinct, where
from replication.output.records import read_record
from replication.output.samples import Samples, add_sample, medians_of, rate_sample
from replication.output.tables import Cells, as_latex, as_markdown, number, spread, with_range
from replication.runs.cache import cached
from replication.runs.checks import check_both_loops, check_no_divergence
from replication.runs.instances import count_binding, with_some_binding
from replication.runs.measure import SOUND_ENDS, Goal, solution_of
from replication.runs.parallel import in_parallel, jobs_of
from replication.runs.rates import RATES, TOLERANCE, changes, is_slower_than, rates_of
from solvers import theory
from solvers.arrays import as_positive
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.text import as_text
from solvers.theory import Condition

_COLUMNS = ("method", "seed", "binding", "kind", *RATES, "caveat")
_ITERATIONS = 100_000
# The compiled loop gets as many iterations as update this many estimates, within these limits.
_COMPILED_FLOATS = 10**10
_COMPILED_ITERATIONS = 10**7


class _RateCase(NamedTuple):
    """One method on one instance."""

    entrant: Entrant
    seed: int
    game: BaseGame
    network: solvers.Network
    method: solvers.Method[Any]


def run(cfg: Config) -> Outcome:
    """Return one row for each method and seed."""
    baseline = _baseline(cfg["baseline"])
    jobs, skipped, instances = _jobs(cfg)
    calls = [
        (cfg["cache"], rates_of, job.game, job.network, job.method, _goal(cfg, job)) for job in jobs
    ]
    runs = [
        {
            "method": job.entrant.key,
            "label": job.entrant.label,
            "seed": job.seed,
            "binding": count_binding(job.game),
            "settings": job.method.settings(),
        }
        | found
        for job, found in zip(jobs, in_parallel(cached, calls, jobs_of(cfg), "rates"), strict=True)
    ]
    samples = _samples(runs)
    cells = _table(runs)
    outcome = Outcome(
        [{key: run[key] for key in _COLUMNS} for run in runs],
        {"runs": runs, "samples": samples, "skipped": skipped, "instances": instances},
        "\n".join(
            [
                "1 - rate of the distance: median (range) over the seeds that have one",
                as_text(cells),
                *_remarks(runs),
                *(f"skipped {label}: {reason}" for label, reason in skipped.items()),
            ]
        ),
        medians_of(samples),
        {"md": as_markdown(cells), "tex": as_latex(cells)},
    )
    labelled = {f"{run['label']} on seed {run['seed']}": run for run in runs}
    outcome.add_checks([check_no_divergence(labelled), _check_proved(labelled)])
    outcome.add_checks(_check_loops(cfg, jobs, runs))
    if baseline is not None:
        outcome.add_checks([_check_baseline(baseline, runs)])
    return outcome


def _jobs(cfg: Config) -> tuple[list[_RateCase], dict[str, str], dict[int, Row]]:
    """Return the jobs, method by method; why a method has none on some instance;
    and the instances.
    """
    entrants = methods_of(cfg)
    instances = {seed: _instance(cfg, seed) for seed in seeds_of(cfg)}
    jobs = []
    skipped = {}
    for entrant in entrants:
        for seed, (game, network) in instances.items():
            method = _with_steps(entrant.kind(**entrant.settings), game, network)
            obstacle = obstacle_to(method, game, network, solvers.Links())
            if obstacle:
                skipped[entrant.label] = obstacle
            else:
                jobs.append(_RateCase(entrant, seed, game, network, method))
    if not jobs:
        raise ValueError(f"no method applies to this game: {skipped}")
    return jobs, skipped, {seed: describe(*instance) for seed, instance in instances.items()}


def _instance(cfg: Config, seed: int) -> tuple[BaseGame, solvers.Network]:
    """Return the instance of a seed. Only a game that was drawn has its capacities cut."""
    cut = as_positive("capacity_cut", cfg["capacity_cut"], or_zero=True)
    game, network = instance_from(cfg, seed=seed)
    solution_of(game, cfg["check"])
    if isinstance(game, solvers.CournotGame) and not cfg["game"].get("path"):
        return with_some_binding(game, cut), network
    return game, network


def _with_steps(
    method: solvers.Method[Any], game: BaseGame, network: solvers.Network
) -> solvers.Method[Any]:
    """Return the method with steps.

    Algorithm 1 with no steps gets certified ones, where the theorem applies.
    """
    if type(method) is not solvers.PrimalDual or any(method.settings().values()):
        return method
    return theory.certified_steps(game, network) if theory.report(game, network).holds else method


def _has_compiled_loop(job: _RateCase) -> bool:
    has_kernel = type(job.method) in (solvers.PrimalDual, solvers.ForwardBackward)
    return has_kernel and isinstance(job.game, AffineGame) and not job.network.is_directed


def _goal(cfg: Config, job: _RateCase) -> Goal:
    most = _ITERATIONS
    if cfg["compiled"] and _has_compiled_loop(job):
        estimates = job.game.n_players * job.game.n_variables
        most = max(most, min(_COMPILED_FLOATS // estimates, _COMPILED_ITERATIONS))
    given = cfg["max_iterations"]
    return Goal.of(cfg | {"max_iterations": most if given is None else given})


def _samples(runs: list[Row]) -> Samples:
    samples: Samples = {}
    for run in runs:
        found = rate_sample(run["measured"], run["kind"])
        found |= {f"one_minus_{key}_rate": run[key] for key in RATES[1:] if run[key] is not None}
        add_sample(samples, run, found)
    return samples


def _table(runs: list[Row]) -> Cells:
    def summed_up(values: list[float | None]) -> str:
        known = [value for value in values if value is not None]
        return with_range(spread(known)) if known else "-"

    cells = [["Method", "Linear", "Binding", "Measured", "Local", "Proved", "Measured / proved"]]
    for label in distinct(runs, "label"):
        own = where(runs, label=label)
        ratios = [
            run["measured"] / run["proved"] for run in own if run["measured"] and run["proved"]
        ]
        linear = f"{len(where(own, kind='linear'))}/{len(own)}"
        columns = [[run[key] for run in own] for key in ("binding", *RATES)]
        cells.append([label, linear, *map(summed_up, [*columns, ratios])])
    return cells


def _remarks(runs: list[Row]) -> list[str]:
    """Return which runs are not linear, and each caveat with the seeds that have it."""
    lines = []
    for label in distinct(runs, "label"):
        own = where(runs, label=label)
        kinds = Counter(run["kind"] for run in own if run["kind"] != "linear")
        lines += [
            f"{label}: {kind} in {count} of {len(own)} runs." for kind, count in kinds.items()
        ]
        for caveat in filter(None, distinct(own, "caveat")):
            seeds = ", ".join(str(run["seed"]) for run in where(own, caveat=caveat))
            lines.append(f"{label}, local rate on seed {seeds}: {caveat}.")
        if any("alpha" in run["settings"] and run["settings"]["alpha"] is None for run in own):
            lines.append(f"{label}: a step that is null and not certified is set by rule of thumb.")
    return lines


def _check_proved(runs: dict[str, Row]) -> Condition:
    covered = {label: run for label, run in runs.items() if run["proved"]}
    if not covered:
        return Condition("proved rates", None, "Theorem 1 covers none of the runs.")
    broken = [
        f"{label} is {run['kind']}, with 1 - rate = {number(run['measured'])} measured and "
        f"{number(run['local'])} local, where {number(run['proved'])} is proved."
        for label, run in covered.items()
        if run["kind"] not in ("linear", "too_short")
        or is_slower_than(run["proved"], [run["measured"], run["local"]])
    ]
    detail = " ".join(broken) or f"None of the {len(covered)} runs is slower than is proved."
    return Condition("proved rates", not broken, detail)


def _check_loops(cfg: Config, jobs: list[_RateCase], runs: list[Row]) -> list[Condition]:
    """Check that a rate from the compiled loop is that of the readable step, on the
    first instance.
    """
    compiled = [
        job
        for job, run in zip(jobs, runs, strict=True)
        if job.seed == jobs[0].seed and _has_compiled_loop(job) and run["status"] in SOUND_ENDS
    ]
    if not compiled:
        return []
    first = compiled[0]
    methods = [job.method for job in compiled]
    return [check_both_loops(first.game, first.network, methods, _goal(cfg, first), None)]


def _baseline(path: Any) -> list[Row] | None:
    """Return the runs of an earlier record. It is read first, so that a wrong path costs no run."""
    if path is None:
        return None
    record = read_record(Path(str(path)))
    runs = record.get("runs")
    needed = {"method", "seed", "kind", *RATES}
    is_list = record["experiment"] == "rates" and isinstance(runs, list)
    if not is_list or not all(isinstance(run, dict) and needed <= run.keys() for run in runs or ()):
        raise ValueError(f"baseline: {path} is not a record of +exp=rates")
    return runs


def _check_baseline(baseline: list[Row], runs: list[Row]) -> Condition:
    """Check that no run has moved.

    One that the baseline lacks counts as moved, since none guards it.
    """

    def figures(rows: list[Row]) -> dict[str, Any]:
        return {
            f"{row['method']}, seed {row['seed']}, {key}": row[key]
            for row in rows
            for key in ("kind", *RATES)
        }

    repeated = [row for row in baseline if where(runs, method=row["method"], seed=row["seed"])]
    moved = changes(figures(repeated), figures(runs))
    detail = f"No rate has moved by more than {TOLERANCE:.0%}."
    if moved:
        detail = "\n    ".join([f"These have moved by more than {TOLERANCE:.0%}:", *moved])
    if len(repeated) < len(baseline):
        detail += f"\n    {len(baseline) - len(repeated)} of the baseline's runs were not repeated."
    return Condition("baseline", not moved, detail)

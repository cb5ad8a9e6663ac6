"""The median and spread, over seeds, of what a sweep's jobs measured."""

from __future__ import annotations

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from replication.config.build import Config
from replication.output.outcome import Outcome, Row
from replication.output.samples import spread_of
from replication.output.sweep import Job, follows, is_seed, jobs_in, swept_keys
from replication.output.tables import Cells, as_latex, as_markdown, number
from solvers.errors import suggestion
from solvers.text import as_text

_STATISTICS = ("median", "q1", "q3", "min", "max")
_NO_RESULT = "(no result)"


def run(cfg: Config) -> Outcome:
    """Gather a sweep's jobs.

    Jobs that differ only in a seed form a group, with a row for each series and metric.
    """
    folder = Path(str(cfg["sweep"]))
    jobs = jobs_in(folder)
    metrics = _metrics(folder, jobs)
    drawn_metrics = _drawn_metrics(cfg["y"], metrics)
    keys = swept_keys(jobs)
    x = _x_key(cfg["x"], jobs, keys)
    if x is not None and x not in keys:
        keys.append(x)
    # A key that moves with x, as taus does with alphas, makes no line of its own.
    others = [key for key in keys if key != x]
    with_x = [key for key in others if x is not None and follows(jobs, key, [x])]
    line_keys = [key for key in others if key not in with_x]

    entries = [
        entry | _place(group[0], entry["name"], x, line_keys)
        for group in _groups(jobs, keys)
        for entry in _entries(group, keys, metrics)
    ]
    entries.sort(key=lambda entry: entry["metric"])
    counts = ["jobs", "missed"]
    if any(entry["runs"] != entry["jobs"] for entry in entries):
        counts.insert(1, "runs")
    rows = [
        {key: entry[key] for key in ("metric", "series", *counts)}
        | entry["spread"]
        | entry["values"]
        for entry in entries
    ]
    failed = {job.path: job.record["failure"] for job in jobs if job.record.get("failure")}
    cells = _table(entries, keys, counts)
    return Outcome(
        rows,
        {"records": [job.path for job in jobs], "failed": failed, "statistics": rows},
        "\n".join([as_text(cells), *_remarks(jobs, x, with_x)]),
        files={"md": as_markdown(cells), "tex": as_latex(cells)},
        drawn={"x": x, "metrics": drawn_metrics, "entries": entries},
    )


def _metrics(folder: Path, jobs: list[Job]) -> dict[str, list[str]]:
    """Return the metrics that each experiment's jobs have."""
    if not any(job.is_finished for job in jobs):
        reasons = "".join(f"\n  {job.path}: {job.record.get('failure')}" for job in jobs)
        raise ValueError(
            f"sweep: {folder} holds no finished jobs. Give the folder that -m wrote to.{reasons}"
        )
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for job in jobs:
        for metrics in job.samples.values():
            found[job.record["experiment"]] |= dict.fromkeys(metrics)
    if not found:
        raise ValueError(f"sweep: the jobs in {folder} are of an experiment that has no metrics")
    return {experiment: list(names) for experiment, names in found.items()}


def _drawn_metrics(y: Any, metrics: dict[str, list[str]]) -> list[str]:
    known = sorted({name for names in metrics.values() for name in names})
    wanted = known if y is None else y
    names = wanted if isinstance(wanted, list) and wanted else [wanted]
    for name in names:
        if name not in known:
            raise ValueError(f"y: the jobs have no metric {name!r}. {suggestion(str(name), known)}")
    return names


def _x_key(x: Any, jobs: list[Job], keys: list[str]) -> str | None:
    """Return the key that was asked for; else the first that holds numbers, or the first of all."""
    if x is None:
        numeric = (k for k in keys if all(_as_number(job.value(k)) is not None for job in jobs))
        return next(numeric, keys[0] if keys else None)
    if not isinstance(x, str) or all(job.value(x) is None for job in jobs):
        raise ValueError(f"x: the jobs have no key {x!r}. {suggestion(str(x), keys or ['seed'])}")
    return x


def _as_number(value: Any) -> float | None:
    """Return a number, also if it is typed as text or is a list's only entry."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    try:
        return None if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return None


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _rank(value: Any) -> tuple[bool, float, str]:
    """Return the key by which a swept value is sorted.

    Numbers come first, in numerical order, and then text.
    """
    position = _as_number(value)
    return (True, 0.0, _shown(value)) if position is None else (False, position, "")


def _groups(jobs: list[Job], keys: list[str]) -> list[list[Job]]:
    """Return the jobs that share an experiment and all the `keys`, with numbers in
    numerical order.
    """
    groups = defaultdict(list)
    for job in jobs:
        groups[job.record["experiment"], *(_rank(job.value(key)) for key in keys)].append(job)
    return [groups[place] for place in sorted(groups)]


def _entries(group: list[Job], keys: list[str], metrics: dict[str, list[str]]) -> list[Row]:
    """Return a group's statistics. A job that left no results is a miss in each of them."""
    pooled: dict[tuple[str, str], dict[str, float | None]] = defaultdict(dict)
    jobs: dict[tuple[str, str], int] = defaultdict(int)
    for job in group:
        for name, by_metric in job.samples.items():
            for metric, by_seed in by_metric.items():
                pooled[name, metric] |= by_seed  # An instance that two jobs share counts once.
                jobs[name, metric] += 1
    first = group[0]
    unfinished = [job for job in group if not job.is_finished]
    if len(unfinished) == len(group):
        every = metrics.get(first.record["experiment"]) or next(iter(metrics.values()))
        pooled = {(_NO_RESULT, metric): {} for metric in every}
    lost = sum(_runs_in(job) for job in unfinished)
    values = {key: first.value(key) for key in keys}
    entries = []
    for (name, metric), by_seed in pooled.items():
        samples = [*by_seed.values(), *[None] * lost]
        entries.append(
            {
                "metric": metric,
                "name": name,
                "series": f"{_label(first, keys)} {name}",
                "jobs": jobs[name, metric] + len(unfinished),
                "runs": len(samples),
                "missed": samples.count(None),
                "spread": spread_of(metric, samples),
                "values": {k: _shown(v) if isinstance(v, list) else v for k, v in values.items()},
            }
        )
    return entries


def _runs_in(job: Job) -> int:
    """Return how many samples a job would have had."""
    seeds = job.settings.get("seeds")
    has_samples = job.record["experiment"] in ("rates", "convergence")
    return seeds if has_samples and isinstance(seeds, int) and seeds > 0 else 1


def _label(job: Job, keys: list[str]) -> str:
    """Return the experiment, its overrides but the seeds, and the swept keys that
    were not typed.
    """
    typed = [entry for entry in job.record["overrides"] if not is_seed(entry.split("=")[0])]
    untyped = [key for key in keys if key not in job.typed or is_seed(key)]
    settings = [f"{key}={_shown(job.value(key))}" for key in untyped]
    return " ".join([job.record["experiment"], *sorted(typed), *settings])


def _place(job: Job, name: str, x: str | None, line_keys: list[str]) -> Row:
    """Return the line of the figure that an entry belongs to, and its place on the x axis."""
    value = None if x is None else job.value(x)
    position = _as_number(value)
    # A series such as "PrimalDual 0.02" or "N=20 paper" may have the swept value in its name.
    words = [
        word
        for word in name.split(" ")
        if position is None or _as_number(word.rpartition("=")[2]) != position
    ]
    settings = [f"{key}={_shown(job.value(key))}" for key in line_keys]
    return {
        "line": ", ".join(filter(None, [" ".join(words) or name, *settings])),
        "x": _shown(value) if position is None else position,
    }


def _table(entries: list[Row], keys: list[str], counts: list[str]) -> Cells:
    cells = [["metric", "series", *keys, *counts, *_STATISTICS]]
    for entry in entries:
        settings = [_shown(entry["values"][key]) for key in keys]
        figures = [entry[key] for key in counts] + [entry["spread"][key] for key in _STATISTICS]
        cells.append([entry["metric"], entry["name"], *settings, *map(number, figures)])
    return cells


def _remarks(jobs: list[Job], x: str | None, with_x: list[str]) -> list[str]:
    lines = []
    if with_x:
        lines.append(f"These change together with {x}: {', '.join(with_x)}.")
    sources = {job.source for job in jobs if job.is_finished}
    if len(sources) > 1:
        lines.append(f"The jobs were run with {len(sources)} different versions of the code.")
    failed = [job for job in jobs if job.record.get("failure")]
    if failed:
        lines.append(f"{len(failed)} of the {len(jobs)} jobs failed:")
    for job in failed:
        reason = " ".join(str(job.record["failure"]).split())
        lines.append(f"  {Path(job.path).parent}: {reason}")
    return lines

"""The median and spread, over seeds, of what a sweep's jobs measured."""

from __future__ import annotations

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from replication.config.build import Config
from replication.config.settings import digest_of
from replication.output.outcome import Outcome, Row
from replication.output.tables import as_latex, as_markdown, number, spread
from solvers.files.documents import read_json
from solvers.files.reading import reading, require_known_version
from solvers.text import as_text


def run(cfg: Config) -> Outcome:
    """Jobs that differ only in a seed form one group."""
    folder = Path(str(cfg["sweep"]))
    groups: dict[tuple[str, str], list[float | None]] = defaultdict(list)
    records = _records(folder)
    for record, label in zip(records.values(), _labels(list(records.values())), strict=True):
        for series, metrics in record["metrics"].items():
            for metric, value in metrics.items():
                groups[metric, f"{label} {series}"].append(value)
    if not groups:
        raise ValueError(
            f"sweep: {folder} holds no finished jobs. Give the folder that -m wrote to."
        )

    rows: list[Row] = [
        {
            "metric": metric,
            "series": series,
            "jobs": len(values),
            "missed": values.count(None),
            **spread(values),
        }
        for (metric, series), values in sorted(groups.items(), key=lambda group: group[0][0])
    ]
    keys = ("jobs", "missed", "median", "q1", "q3", "min", "max")
    cells = [["metric", "series", *keys]]
    cells += [[row["metric"], row["series"], *(number(row[key]) for key in keys)] for row in rows]
    files = {"md": as_markdown(cells), "tex": as_latex(cells)}
    return Outcome(
        rows, {"records": list(records), "statistics": rows}, as_text(cells), files=files
    )


def _records(folder: Path) -> dict[str, Row]:
    """Each job's record, under its path within the sweep."""
    records = {}
    for path in sorted(folder.glob("*/*.json")):
        if not path.with_suffix(".csv").exists():
            continue
        with reading(path):
            record = read_json(path)
            needed = {"experiment", "overrides", "metrics"}
            if not isinstance(record, dict) or not needed <= record.keys():
                raise ValueError("it is not the record of a job")
            require_known_version(record.get("format_version"))
        records[path.relative_to(folder).as_posix()] = record
    return records


def _labels(records: list[Row]) -> list[str]:
    """Each job's overrides but its seeds, and a digest where those hide a difference."""
    labels, digests = [], []
    for record in records:
        settings = [o for o in record["overrides"] if o.split("=")[0].split(".")[-1] != "seed"]
        labels.append(" ".join([record["experiment"], *sorted(settings)]))
        digests.append(digest_of(_without_seeds(record.get("config", {}))))
    kinds = Counter(label for label, _ in set(zip(labels, digests, strict=True)))
    return [
        label if kinds[label] == 1 else f"{label} (settings {digest})"
        for label, digest in zip(labels, digests, strict=True)
    ]


def _without_seeds(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    return {key: _without_seeds(value) for key, value in node.items() if key != "seed"}

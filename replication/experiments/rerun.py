"""A stored job, run again from its record, and compared with what it gave."""

from __future__ import annotations

import json
from importlib import import_module
from pathlib import Path
from typing import Any

from replication.config.build import Config
from replication.config.keys import completed
from replication.output.comparison import Pair, record_pairs, table_pairs
from replication.output.outcome import Outcome, Repeated, Row
from replication.output.records import read_record, record_of
from replication.output.tables import as_csv
from solvers.arrays import as_positive
from solvers.files.reading import read_text, reading
from solvers.text import as_text
from solvers.theory import Condition

_SHOWN = 12


def run(cfg: Config) -> Outcome | None:
    """Return one row for each result that both runs have; None on MPI ranks other than 0."""
    path = Path(str(cfg["record"]))
    tolerance = as_positive("tolerance", cfg["tolerance"], or_zero=True)
    old = read_record(path)
    with reading(path):
        again = _config_to_repeat(old, cfg)
    old_table = _table_beside(path)
    repeated: Outcome | None = import_module(f"replication.experiments.{again['name']}").run(again)
    if repeated is None:
        return None
    new = json.loads(json.dumps(record_of(again, old["overrides"], repeated)))
    pairs = record_pairs(old, new)
    if old_table is not None:
        pairs += table_pairs(old_table, as_csv(repeated.rows))
    pairs.sort(key=lambda pair: -pair.difference)
    apart = [pair for pair in pairs if pair.difference > tolerance]

    versions = _other_versions(old.get("versions") or {}, new["versions"])
    lines = [f"Repeated {path}, a record of +exp={again['name']}."]
    if old_table is None:
        lines.append("Its table is not beside it, so only the record is compared.")
    if _instances(old) != _instances(new):
        lines.append("The data of a game or a graph differ, if only in their last bits.")
    lines.append(_worded_versions(versions))
    if apart:
        cells = [[pair.name, _shown(pair.old), _shown(pair.new)] for pair in apart[:_SHOWN]]
        lines.append(as_text([["result", "old", "new"], *cells]))
    outcome = Outcome(
        [pair._asdict() | {"old": _shown(pair.old), "new": _shown(pair.new)} for pair in pairs],
        {"agree": not apart, "differences": len(apart), "other_versions": versions},
        "\n".join(lines),
        failure=repeated.failure and f"The repeated run failed: {repeated.failure}",
        interrupted=repeated.interrupted,
        repeated=Repeated(again, old["overrides"], repeated),
    )
    outcome.add_checks([_agreement(pairs, apart, tolerance)])
    return outcome


def _config_to_repeat(record: Row, cfg: Config) -> Config:
    """Return the record's settings, with this command's cache and processes."""
    if record["experiment"] in ("rerun", "all"):
        raise ValueError("name the record of the experiment itself, which lies beside this one")
    again = completed(record["config"])
    for part in (again, *again.get("parts", {}).values()):
        part |= {key: cfg[key] for key in ("cache", "jobs", "shipped") if key in part}
    if any(cfg["plot"].values()):
        again["plot"] = cfg["plot"]
    if "checkpoint" in again:  # The run would else resume at its end, and replace the file.
        again["checkpoint"] = None
    return again


def _table_beside(record: Path) -> str | None:
    path = record.with_suffix(".csv")
    if not path.exists():
        return None
    with reading(path):
        return read_text(path)


def _instances(node: Any) -> list[str]:
    """Return the hashes of a record's games and graphs."""
    if isinstance(node, list):
        return [found for entry in node for found in _instances(entry)]
    if not isinstance(node, dict):
        return []
    own = [node[key] for key in ("game_sha256", "network_sha256") if key in node]
    return own + _instances(list(node.values()))


def _other_versions(old: Row, new: Row) -> dict[str, Row]:
    """Return the old and the new version of whatever has changed, or was not recorded."""
    names = [name for name in {**new, **old} if old.get(name) != new.get(name)]
    return {name: {"old": old.get(name), "new": new.get(name)} for name in names}


def _worded_versions(versions: dict[str, Row]) -> str:
    if not versions:
        return "All versions are the same."
    cells = [["versions that differ", "old", "new"]]
    for name, both in versions.items():
        cells.append([name, *(str(each or "not recorded")[:12] for each in both.values())])
    return as_text(cells)


def _agreement(pairs: list[Pair], apart: list[Pair], tolerance: float) -> Condition:
    if apart:
        detail = f"DO NOT AGREE: {len(apart)} of {len(pairs)} differ by more than {tolerance:g}."
    else:
        detail = f"agree: the largest relative difference is {pairs[0].difference:.1g}."
    return Condition("results", not apart, f"The old and the new results {detail}")


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)[:60]

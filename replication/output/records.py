"""A job's record: writing it, reading it, and what stands for it until the job has finished."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from replication.config.build import Config
from replication.config.settings import digest_of, settings_of
from replication.config.versions import versions_for
from replication.output.failures import Failure
from replication.output.outcome import Outcome, Row
from solvers.files.atomic import write_atomically
from solvers.files.documents import read_json
from solvers.files.games import to_plain
from solvers.files.reading import FORMAT_VERSION, reading, require_known_version

UNFINISHED = "unfinished-"
_FIELDS = {"experiment": str, "overrides": list, "config": dict, "metrics": dict}


def record_of(cfg: Config, overrides: list[str], outcome: Outcome) -> Row:
    """Return the record, in the plain values that JSON holds."""
    record: Row = to_plain(
        {
            "format_version": FORMAT_VERSION,
            "experiment": cfg["name"],
            "overrides": overrides,
            "config": settings_of(cfg),
            "versions": versions_for(cfg),
            "threads": max((pool["num_threads"] for pool in threadpool_info()), default=1),
            "failure": outcome.failure,
            "metrics": outcome.metrics,
            **outcome.summary,
        }
    )
    return record


def as_json(value: Any, indent: str = "") -> str:
    """Return JSON with one key a line, and each array on one line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(str(k))}: {as_json(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    return json.dumps(value, allow_nan=False)


def read_record(path: Path) -> Row:
    """Return the record in a file, of this release or an earlier one."""
    with reading(path):
        record = read_json(path)
        if not isinstance(record, dict):
            raise ValueError("it is not the record of a job")
        for key, kind in _FIELDS.items():
            if not isinstance(record.get(key), kind):
                raise ValueError(f"it is not the record of a job: it has no {key}")
        require_known_version(record.get("format_version"))
    return record


@contextmanager
def marked_unfinished(folder: Path, cfg: Config, overrides: list[str]) -> Iterator[None]:
    """Keep a record without results until the job has written its own.

    So `gather` counts a job that crashed or was killed.
    """
    path = folder / f"{UNFINISHED}{digest_of(cfg)}.json"

    def mark(reason: str) -> None:
        record = record_of(cfg, overrides, Outcome([], {}, "", failure=reason))
        write_atomically(path, f"{as_json(record)}\n".encode())

    mark("it was stopped, or is still running")
    try:
        yield
    except Exception as error:
        mark(Failure.of(error).message)
        raise
    path.unlink(missing_ok=True)  # Under MPI, another rank may have been first.
    with suppress(OSError):  # The folder is empty only if the results went beside it.
        folder.rmdir()

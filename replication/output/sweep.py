"""The jobs in a sweep's folder, and the settings in which they differ."""

from __future__ import annotations

import json
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from replication.config.settings import digest_of, settings_of, shipped_configs
from replication.output.outcome import Row
from replication.output.records import UNFINISHED, read_record
from replication.output.samples import Samples

_SEEDS = ("seed", "first_seed", "search_seed")


@dataclass(frozen=True, eq=False)
class Job:
    """A job's record, and its `path` within the sweep."""

    path: str
    record: Row
    is_finished: bool

    @cached_property
    def typed(self) -> dict[str, str]:
        """Return the value of each override, as it was typed."""
        pairs = (str(entry).partition("=") for entry in self.record["overrides"])
        return {key.lstrip("+"): value for key, _, value in pairs}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Return each setting under its dotted key, such as game.n_firms."""
        settings = settings_of(self.record["config"])
        return _leaves({key: value for key, value in settings.items() if key != "plot"})

    def value(self, key: str) -> Any:
        """Return a setting; or for a group such as `network`, the choice that was typed."""
        return self.settings.get(key, self.typed.get(key))

    @property
    def source(self) -> str | None:
        """Return the hash of this project's source when the job ran, if it was recorded."""
        source: str | None = self.record.get("versions", {}).get("source_sha256")
        return source

    @property
    def samples(self) -> Samples:
        """Return its metrics on each seed. A job with one seed has one value for each."""
        single = {
            series: {metric: {self.path: value} for metric, value in metrics.items()}
            for series, metrics in self.record["metrics"].items()
        }
        samples: Samples = self.record.get("samples", single)
        return samples


def jobs_in(folder: Path) -> list[Job]:
    """Return each job once. One that was repeated counts by a run that finished, if any did."""
    names = shipped_configs().keys() - {"gather", "rerun"}
    jobs: dict[str, Job] = {}
    for path in sorted(folder.rglob("*.json")):
        is_finished = path.stem in names and path.with_suffix(".csv").exists()
        if not is_finished and not path.name.startswith(UNFINISHED):
            continue
        job = Job(path.relative_to(folder).as_posix(), read_record(path), is_finished)
        digest = digest_of(job.record["config"])
        if digest not in jobs or (is_finished and not jobs[digest].is_finished):
            jobs[digest] = job
    return list(jobs.values())


def is_seed(key: str) -> bool:
    """Return whether jobs that differ only in this key are draws of one experiment."""
    return key.rpartition(".")[2] in _SEEDS


def swept_keys(jobs: list[Job]) -> list[str]:
    """Return the keys that tell the jobs apart, without their seeds.

    Those that were typed come first. Then come the settings that differ for another reason, such as
    an edited file, unless the choice of their group accounts for them.
    """
    typed = dict.fromkeys(key for job in jobs for key in job.typed)
    keys = [key for key in typed if key != "exp" and not is_seed(key) and differs(jobs, key)]
    same_experiment = defaultdict(list)
    for job in jobs:
        same_experiment[job.record["experiment"]].append(job)
    for key in dict.fromkeys(key for job in jobs for key in job.settings):
        if key in keys or is_seed(key):
            continue
        groups = [group for group in keys if key.startswith(f"{group}.")]
        if not all(follows(alike, key, groups) for alike in same_experiment.values()):
            keys.append(key)
    return keys


def differs(jobs: list[Job], key: str) -> bool:
    """Return whether the key has more than one value."""
    return not follows(jobs, key, [])


def follows(jobs: list[Job], key: str, others: list[str]) -> bool:
    """Return whether jobs that agree in the `others` also agree in the key."""
    seen: dict[str, Any] = {}
    for job in jobs:
        alike = json.dumps([job.value(other) for other in others])
        if seen.setdefault(alike, job.value(key)) != job.value(key):
            return False
    return True


def _leaves(node: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    leaves: dict[str, Any] = {}
    for key, value in node.items():
        if isinstance(value, dict) and value:
            leaves |= _leaves(value, f"{prefix}{key}.")
        else:
            leaves[f"{prefix}{key}"] = value
    return leaves

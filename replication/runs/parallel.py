"""Independent calls, shared out between processes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from replication.config.build import Config
from solvers.arrays import as_count

T = TypeVar("T")


def jobs_of(cfg: Config) -> int:
    """Return the configured number of processes; -1, which joblib reads as one a core, for null."""
    return -1 if cfg["jobs"] is None else as_count("jobs", cfg["jobs"])


def in_parallel(
    function: Callable[..., T], calls: Sequence[tuple[Any, ...]], jobs: int, title: str
) -> list[T]:
    """Return the function's result for each tuple of arguments, with a progress bar."""
    # Under Hydra's joblib launcher the default would be threads, which share the audit's pipe.
    pool = Parallel(jobs if len(calls) > 1 else 1, "loky", return_as="generator", batch_size=1)
    results = pool(delayed(function)(*arguments) for arguments in calls)
    return list(tqdm(results, desc=title, total=len(calls), leave=False, disable=None))

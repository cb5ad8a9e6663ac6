"""A sweep's Slurm jobs: their ids are printed, and they are not submitted twice."""

from __future__ import annotations

import getpass
import hashlib
import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from solvers.files.atomic import write_atomically


@contextmanager
def watching_submissions(command: list[str]) -> Iterator[None]:
    """Watch the submissions while Hydra runs the `command`.

    Its launcher has no hook of its own around a submission.
    """
    from submitit import AutoExecutor

    digest = hashlib.sha256(json.dumps(sorted(command)).encode()).hexdigest()[:16]
    submitted = Path("outputs", "slurm", digest).absolute()
    submit = AutoExecutor.map_array

    def submit_once(executor: Any, *arguments: Any) -> list[Any]:
        if executor.cluster != "slurm":
            return submit(executor, *arguments)
        queued = _queued(submitted.read_text().split()) if submitted.exists() else ""
        if queued:
            raise ValueError(
                f"this sweep is still queued or running, as Slurm job {queued}. Wait for it, or "
                f"end it with: scancel {queued}"
            )
        jobs = submit(executor, *arguments)
        ids = [job.job_id for job in jobs]
        arrays = " ".join(dict.fromkeys(each.partition("_")[0] for each in ids))
        print(
            f"submitted Slurm jobs {' '.join(ids)}. They go on if this command is interrupted. "
            f"To end them: scancel {arrays}",
            flush=True,
        )
        write_atomically(submitted, arrays.encode())
        return jobs

    with patch.object(AutoExecutor, "map_array", submit_once):
        yield


def _queued(ids: list[str]) -> str:
    """Return those of the job arrays that Slurm has not finished."""
    asked = ["squeue", "--noheader", "--format=%F", f"--user={getpass.getuser()}"]
    listed = subprocess.run(asked, capture_output=True, text=True)
    if listed.returncode:
        raise OSError(f"squeue cannot say whether this sweep is still queued: {listed.stderr}")
    return " ".join(each for each in ids if each in listed.stdout.split())

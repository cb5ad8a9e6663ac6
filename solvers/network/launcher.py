"""What the launcher says of this process, against what MPI sees."""

from __future__ import annotations

import os

# MPICH, Open MPI and Slurm each set one of these for the processes that they start.
_RANKS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# An mpiexec may itself run in a step of Slurm, so its own count comes first.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def is_launched() -> bool:
    """Return whether this process is a rank of an MPI job, or one of several tasks."""
    return any(map(os.environ.get, _RANKS)) or _tasks()[1] > 1


def require_all_joined(size: int) -> None:
    """Refuse a world of one process if the launcher started several. Each would solve alone."""
    variable, tasks = _tasks()
    if size == 1 < tasks:
        raise ValueError(
            f"the launcher started {tasks} tasks ({variable}={tasks}), but MPI sees only this one, "
            "so each would solve alone. Launch with the mpiexec of the MPI library that mpi4py "
            "uses, or with srun --mpi=pmi2 for MPICH and srun --mpi=pmix for Open MPI. "
            f"If the tasks are meant to be separate, unset {variable} in each."
        )


def _tasks() -> tuple[str, int]:
    """Return the variable that counts the launcher's tasks, and its value."""
    for variable in _SIZES:
        if os.environ.get(variable, "").isdigit():
            return variable, int(os.environ[variable])
    return "", 1

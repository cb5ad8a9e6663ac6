"""Launchers that MPI does not understand, processes that end early, and long messages."""

import os
import sys

import pytest

from solvers.network import launcher
from tests.support import ENVIRONMENT, launch, mpiexec


@pytest.mark.parametrize(
    ("variables", "is_refused"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4"}, True),
        ({"PMI_SIZE": "2"}, True),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, True),
        ({"SLURM_STEP_NUM_TASKS": "1"}, False),
        ({"SLURM_NTASKS": "4"}, False),  # A batch script is one process, whatever it was granted.
        ({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "1"}, False),
    ],
)
def test_a_world_of_one_under_a_launcher_of_several(monkeypatch, variables, is_refused):
    monkeypatch.setattr(os, "environ", variables)
    launcher.require_all_joined(2)
    if is_refused:
        with pytest.raises(ValueError, match="srun --mpi=pmi2"):
            launcher.require_all_joined(1)
    else:
        launcher.require_all_joined(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    ["Agent()", "solve(solvers.catalogue.get('ntf1'), solvers.Network.path(2), backend='mpi')"],
)
def test_plain_srun_never_lets_a_task_solve_alone(tmp_path, monkeypatch, call):
    monkeypatch.setitem(ENVIRONMENT, "SLURM_STEP_NUM_TASKS", "3")
    done = launch(tmp_path, [sys.executable, "-c", f"import solvers; solvers.{call}"])
    assert done.returncode and "started 3 tasks" in done.stderr


START = """
import sys, cvxpy as cp, solvers
from mpi4py import MPI
agent, x = solvers.Agent(), cp.Variable()
agent.add_player(x, cp.Minimize((x - 3) ** 2), [agent.total("load", x) <= 2])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "rest", "said"),
    [
        ([], "agent.solve(); MPI.Finalize()", None),
        ([], "MPI.Finalize() if agent.rank else agent.solve()", "ended without calling solve"),
        ([], "MPI.Finalize(); agent.solve()", "MPI was finalised"),
        ([], "1 / 0 if agent.rank else MPI.COMM_WORLD.gather(0)", "ZeroDivisionError"),
        (["-m", "mpi4py"], "sys.exit(3) if agent.rank else MPI.COMM_WORLD.gather(0)", "has failed"),
    ],
)
def test_a_process_that_ends_early_never_hangs_the_job(tmp_path, options, rest, said):
    done = launch(tmp_path, [*mpiexec(2), sys.executable, *options, "-c", START + rest])
    assert (done.returncode != 0 and said in done.stderr) if said else done.returncode == 0


PIECES = """
import numpy as np
from solvers.network import transport
transport._PIECE = 64
link = transport.Transport()
for length in (0, 3, 8, 16, 21):
    sent = np.arange(length) + 100.0 * link.rank
    (arrived,) = link.swap([1 - link.rank], [sent])
    assert arrived.view(float).tolist() == (np.arange(length) + 100.0 * (1 - link.rank)).tolist()
"""


@pytest.mark.slow
def test_a_long_message_goes_in_pieces(tmp_path):
    done = launch(tmp_path, [*mpiexec(2), sys.executable, "-m", "mpi4py", "-c", PIECES])
    assert done.returncode == 0, done.stderr

"""Agents as processes of `mpiexec`."""

import sys
from functools import cache

import numpy as np
import pytest

from tests.agents import as_model, cournot_data, decisions, firm_from, fleet_data
from tests.solvers.agent.own_file import answers, write_files
from tests.support import ROOT, launch, mpiexec

GAMES = {"fleet": fleet_data(), "cournot": cournot_data()}


def run(folder, size, *fault):
    return launch(
        folder,
        [*mpiexec(size), sys.executable, "-m", "tests.solvers.agent.own_file", folder, *fault],
    )


@cache
def by_model(name):
    firms = list(map(firm_from, GAMES[name]))
    return as_model(firms)[0].solve().rounds, decisions(firms)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 3, 8])
@pytest.mark.parametrize("name", GAMES)
def test_processes_that_read_their_own_files_agree_with_a_model(name, size, tmp_path):
    write_files(tmp_path, GAMES[name], size)
    done = run(tmp_path, size)
    assert done.returncode == 0, done.stderr
    found, (rounds, x) = answers(tmp_path, size), by_model(name)
    assert all(each["status"] == "converged" and each["rounds"] <= 2 * rounds for each in found)
    assert np.concatenate([each["x"] for each in found]) == pytest.approx(x, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("raise", "process 1 ended without calling solve"),
        ("stop", "it waited 3 s for process 1"),
        ("early", "waited 2 s for the others to make their Agent"),
        ("kill", ""),
    ],
)
def test_a_mistake_ends_every_process(fault, said, tmp_path):
    write_files(tmp_path, cournot_data(4, 2), 2)
    done = run(tmp_path, 2, fault)
    assert done.returncode and not list(tmp_path.glob("*.answer.json"))
    assert not said or done.stderr.count(said) == 1, done.stderr


@pytest.mark.slow
def test_the_example(tmp_path):
    done = launch(tmp_path, [*mpiexec(2), sys.executable, ROOT / "docs" / "examples" / "home.py"])
    assert done.stdout.count("converged") == 2, done.stderr


@pytest.mark.slow
def test_ranks_that_pass_different_games_are_refused(tmp_path):
    script = (
        "import solvers; from mpi4py import MPI\n"
        "game = solvers.CournotGame.random(4, 2, seed=MPI.COMM_WORLD.rank)\n"
        "solvers.solve(game, solvers.Network.ring(4), backend='mpi')"
    )
    done = launch(tmp_path, [*mpiexec(2), sys.executable, "-c", script])
    assert done.returncode and "ranks 0 and 1 passed different games" in done.stderr

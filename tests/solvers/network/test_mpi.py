import json
import shutil
import sys
from pathlib import Path

import pytest

import solvers
from tests.methods import METHODS
from tests.support import DATA, command, launch, mpiexec, relative_error

SCRIPT = [sys.executable, Path(__file__).with_name("mpi_ranks.py")]
# Waiting ranks spin, so two jobs at once would slow each other badly.
pytestmark = pytest.mark.xdist_group("mpi")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_ranks_match_one_process(tmp_path, ranks):
    job = launch(tmp_path, [*mpiexec(ranks), *SCRIPT, "compare"])
    assert job.returncode == 0, job.stderr
    gaps = json.loads(job.stdout)
    assert len(gaps) >= 2 * len(METHODS) and all(gap < 1e-10 for gap in gaps.values()), gaps


@pytest.mark.slow
def test_ranks_solve_a_model_with_cones(tmp_path):
    job = launch(tmp_path, [*mpiexec(2), *SCRIPT, "cones"])
    assert job.returncode == 0, job.stderr


@pytest.mark.slow
def test_ranks_resume_from_a_checkpoint(tmp_path):
    job = launch(tmp_path, [*mpiexec(2), *SCRIPT, "resume"])
    assert job.returncode == 0 and len(list(tmp_path.iterdir())) == 2 * len(METHODS), job.stderr


@pytest.mark.slow
def test_ranks_resume_a_released_checkpoint_in_its_own_split(tmp_path):
    shutil.copytree(DATA / "format2", tmp_path, dirs_exist_ok=True)
    job = launch(tmp_path, [*mpiexec(2), *SCRIPT, "resume_released"])
    assert job.returncode == 0, job.stderr


@pytest.mark.slow
@pytest.mark.parametrize("how", ["error", "killed"])
def test_a_fault_on_one_rank_ends_the_job(tmp_path, how):
    job = launch(tmp_path, [*mpiexec(2), *SCRIPT, "fail", how])
    assert job.returncode != 0
    assert how == "killed" or "a fault on one rank" in job.stderr


@pytest.mark.slow
def test_the_command_line_writes_once(tmp_path):
    job = command(
        tmp_path, "+exp=solve", "backend=mpi", "game.n_firms=9", "out=.", prefix=mpiexec(2)
    )
    assert job.returncode == 0 and job.stdout.count("wrote") == 1, job.stderr
    exact = solvers.reference(solvers.CournotGame.random(9))
    assert relative_error(solvers.load_result(tmp_path / "solve.json").x, exact.x) < 1e-8


@pytest.mark.slow
def test_more_ranks_than_players(tmp_path):
    job = command(tmp_path, "+exp=solve", "backend=mpi", "game=ntf1", prefix=mpiexec(3))
    assert job.returncode != 0 and "Traceback" not in job.stderr
    assert job.stderr.count("3 MPI ranks but only 2 players") == 1


def test_mpi_not_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(ValueError, match="needs mpi4py"):
        solvers.solve(solvers.catalogue.get("ntf1"), solvers.Network.path(2), backend="mpi")


@pytest.mark.slow
def test_mpiexec_without_the_backend_solves_once_and_says_so(tmp_path):
    job = command(tmp_path, "+exp=solve", "game=ntf1", prefix=mpiexec(2))
    assert job.returncode == 0 and job.stdout.count("wrote") == 1 and "backend=mpi" in job.stderr

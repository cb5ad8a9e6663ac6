import json
import statistics

import pytest

from replication.output.tables import spread
from tests.support import command, read_csv

JOB = ["+exp=fig2", "game.n_firms=4", "game.n_markets=1", "alphas=[0.02]", "cache=null"]
LAUNCHERS = {
    "joblib": ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"],
    "submitit": ["hydra/launcher=submitit_local"],
}


@pytest.mark.slow
@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_results_do_not_depend_on_the_launcher(run, tmp_path, launcher):
    assert run("-m", *JOB, "seed=0,1", "out=series")[0] == 0
    job = command(tmp_path, "-m", *JOB, "seed=0,1", *LAUNCHERS[launcher], "out=parallel")
    assert job.returncode == 0, job.stderr
    series, parallel = (
        sorted((tmp_path / out).glob("*/fig2.csv")) for out in ("series", "parallel")
    )
    assert len({path.read_bytes() for path in series}) == 2
    assert [path.read_bytes() for path in series] == [path.read_bytes() for path in parallel]
    assert json.loads(parallel[0].with_suffix(".json").read_text())["threads"] == 1


@pytest.mark.slow
def test_gather_gives_the_median_over_seeds(run, tmp_path):
    assert run(*JOB, "-m", "seed=0,1,2")[0] == 0 and not (tmp_path / "figures").exists()
    (sweep,) = (tmp_path / "outputs" / "sweep").iterdir()
    assert run("+exp=gather", f"sweep={sweep}")[0] == 0 and (sweep / "gather.png").exists()
    counts = [
        json.loads(p.read_text())["runs"][0]["iterations_to_1e-8"]
        for p in sweep.glob("*/fig2.json")
    ]
    row = read_csv(sweep / "gather.csv")[0]
    assert "PrimalDual" in row["series"] and row["jobs"] == "3"
    assert float(row["median"]) == statistics.median(counts)


def test_missed_runs_count_against_the_median():
    assert spread([1, None, None])["median"] == float("inf")
    assert spread([1, 3, None])["median"] == 3

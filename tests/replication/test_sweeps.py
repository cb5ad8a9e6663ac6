import json
import math
import statistics

import pytest

from replication.experiments import fig1
from replication.output.samples import spread_of
from replication.output.tables import spread
from replication.plots import gather as plot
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


def gathered(run, tmp_path, *options):
    code, out, errors = run("+exp=gather", "sweep=s", *options)
    assert code == 0, errors
    return read_csv(tmp_path / "s/gather.csv"), out


def test_a_miss_is_the_worst_in_every_metric():
    assert spread_of("one_minus_rate", [0.1, None, 0.3]) == pytest.approx(
        {"min": -math.inf, "q1": -math.inf, "median": 0.1, "q3": 0.2, "max": 0.3}
    )
    assert spread_of("rounds", [1, None, 3])["max"] == math.inf


def test_a_diverged_run_never_ranks_as_the_fastest(run, tmp_path):
    options = ["game.n_firms=5", "game.n_markets=2", "network=ring", "alphas=[0.06]"]
    assert run("-m", "+exp=fig2", "seed=0,1,2", *options, "out=s")[0] == 1
    rows, out = gathered(run, tmp_path)
    row = next(r for r in rows if r["metric"] == "one_minus_rate" and "PrimalDual" in r["series"])
    assert int(row["missed"]) > 0 and float(row["min"]) == -math.inf and float(row["max"]) < 1
    assert "jobs failed" in out


@pytest.mark.parametrize(
    "launcher", [[], *(pytest.param(each, marks=pytest.mark.slow) for each in LAUNCHERS.values())]
)
def test_a_sweep_reports_every_job_that_failed(tmp_path, launcher):
    options = "game=ntf1", "method=primal_dual", "max_iterations=1,-5,2,9000"
    job = command(tmp_path, "-m", "+exp=solve", *options, *launcher, "out=s")
    assert job.returncode == 2 and "3 of the sweep's jobs failed" in job.stderr
    assert all(f"max_iterations={count} " in job.stderr for count in (1, -5, 2))
    assert not list(tmp_path.glob("s/.failures*"))


def test_a_job_that_crashed_is_counted_until_it_is_repeated(run, tmp_path, monkeypatch):
    sweep = ["-m", "+exp=fig1", "game.n_firms=4", "seed=0,1,2", "out=s"]
    experiment = fig1.run
    with monkeypatch.context() as patched:
        patched.setattr(fig1, "run", lambda cfg: 1 / 0 if cfg["seed"] else experiment(cfg))
        code, _, errors = run(*sweep)
    assert code == 1 and "2 of the sweep's jobs failed" in errors
    rows, out = gathered(run, tmp_path)
    assert (rows[0]["jobs"], rows[0]["missed"]) == ("3", "2") and out.count("ZeroDivision") == 2
    assert run(*sweep)[0] == 0 and not list(tmp_path.rglob("unfinished*"))
    assert gathered(run, tmp_path)[0][0]["missed"] == "0"


def test_a_job_that_was_killed_is_counted(run, tmp_path):
    (tmp_path / "games.py").write_text(
        "import os, solvers\n"
        "def game(seed):\n"
        "    return os._exit(9) if seed else solvers.CournotGame.random(4, 1)\n"
    )
    (tmp_path / "conf/game").mkdir(parents=True)
    (tmp_path / "conf/game/mine.yaml").write_text("_target_: games.game\nseed: ${seed}\n")
    job = command(tmp_path, "-m", "-cd", "conf", "+exp=fig1", "game=mine", "seed=0,1", "out=s")
    rows, out = gathered(run, tmp_path)
    assert job.returncode == 9 and rows[0]["missed"] == "1" and "it was stopped" in out


@pytest.mark.slow
def test_a_metric_against_a_swept_key(run, tmp_path, monkeypatch):
    options = ["game.n_firms=10,2,30", "method=accelerated,flood", "seed=0,1", "game.n_markets=1"]
    assert run("-m", "+exp=solve", *options, "out=s")[0] == 0
    figures = []
    draw = plot.draw
    monkeypatch.setattr(plot, "draw", lambda outcome: figures.append(draw(outcome)) or figures[-1])
    rows, _ = gathered(run, tmp_path, "x=game.n_firms", "y=rounds")
    rows = [row for row in rows if row["metric"] == "rounds" and row["method"] == "flood"]
    assert [(row["game.n_firms"], row["jobs"]) for row in rows] == [
        (n, "2") for n in ("2", "10", "30")
    ]
    lines = [line for line in figures[0].axes[0].lines if len(line.get_xdata())]
    assert [list(line.get_xdata()) for line in lines] == [[2, 10, 30]] * 2
    assert list(lines[1].get_ydata()) == [float(row["median"]) for row in rows]
    for option, hint in (("x=game.firms", "game.n_firms"), ("y=round", "rounds")):
        code, _, errors = run("+exp=gather", "sweep=s", option)
        assert code == 2 and f"Did you mean '{hint}'" in errors


def test_jobs_with_several_seeds_are_pooled_by_instance(run, tmp_path):
    options = ["game=small_cournot", "use=[pppa]", "target=1e-3", "seeds=2", "jobs=1"]
    assert run("-m", "+exp=convergence", *options, "seed=0,1", "out=s")[0] == 0
    counts = {
        found["seed"]: found["iterations"]
        for path in tmp_path.glob("s/*/convergence.json")
        for found in json.loads(path.read_text())["runs"]
    }
    row = next(row for row in gathered(run, tmp_path)[0] if row["metric"] == "iterations")
    assert (row["jobs"], row["runs"]) == ("2", "3")
    assert float(row["median"]) == statistics.median(counts.values())

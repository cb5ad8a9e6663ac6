import csv

import pytest
import yaml

import solvers
from replication.experiments.robustness import endure
from tests.support import ROOT, read_csv


@pytest.mark.parametrize(
    ("method", "budget", "end"),
    [
        (solvers.NewtonTracking(), 500, "converged"),
        (solvers.PrimalDual(0.02, 0.1, 0.1), 1500, "wrong point"),
        # A lost message biases its estimate of the sum, and the prices absorb the bias.
        (solvers.GadjovPavel(0.02, 10.0, 0.05, 0.3, 0.2), 2500, "wrong prices"),
        (solvers.ForwardBackward(0.02), 2000, "slow"),
        (solvers.PrimalDual(5, 0.1, 0.1), 500, "diverged"),
    ],
)
def test_each_kind_of_end_is_told_from_the_others(method, budget, end):
    game = solvers.CournotGame.random(4, 2, reading="no_linear_cost")
    assert endure(game, solvers.Network.ring(4), method, {"loss": 0.1}, 1e-8, budget)["end"] == end


def test_a_budget_too_short_for_perfect_links_blames_no_fault(run, tmp_path):
    faults = ["faults.loss=[0,0.1]", "~faults.delay", "~faults.awake"]
    code, _, errors = run("+exp=robustness", "seeds=1", "max_iterations=40", "out=.", *faults)
    assert code == 0, errors
    with (tmp_path / "robustness.csv").open(newline="") as file:
        ends = {row["end"] for row in csv.DictReader(file)}
    assert "slow" in ends and not ends & {"wrong point", "wrong prices"}


def test_a_command_that_adds_pppa_is_accepted(run):
    code, config, _ = run("+exp=robustness", "+methods.pppa._target_=solvers.PPPA", "--cfg", "job")
    assert code == 0 and "\n  pppa:" in config


def test_each_method_is_shown_with_and_without_resending(run, tmp_path):
    kept = ("primal_dual", "newton_tracking", "aggregative_newton")
    methods = yaml.safe_load((ROOT / "conf/exp/robustness.yaml").read_text())["methods"]
    dropped = [f"~methods.{name}" for name in methods if name not in kept]
    dropped += [f"~faults.{name}" for name in ("delay", "awake", "switching")]
    small = ["seeds=1", "game.n_firms=4", "game.n_markets=1", "max_iterations=2500", "tol=1e-4"]
    faults = ["faults.loss=[0,0.3]", "+faults.cycle=[1]"]
    code, out, errors = run("+exp=robustness", *small, *faults, *dropped, "out=.")
    assert code == 0 and "loss 0.3, resending" in out, errors
    rows = [row for row in read_csv(tmp_path / "robustness.csv") if row["links"] == "loss 0.3"]
    assert [row["end"] for row in rows] == [
        "wrong point",
        *["converged"] * 3,
        "declines",
        "converged",
    ]
    assert all(int(r["packets"]) > int(r["rounds"]) for r in rows if r["resend"] == "True")

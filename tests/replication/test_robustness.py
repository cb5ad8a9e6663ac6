import csv

import pytest

import solvers
from replication.experiments.robustness import endure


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

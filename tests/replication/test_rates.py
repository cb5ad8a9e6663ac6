"""`+exp=rates` and `+exp=convergence`, and the other experiments that take any method."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from matplotlib.image import imread

import solvers
from replication.config.build import entrants
from replication.runs import rates
from tests.solvers.theory.test_local_rate import Tracking
from tests.support import ROOT, read_csv

SERIAL = ["jobs=1", "cache=null"]
RATES = ["+exp=rates", "game.n_firms=3", "seeds=2", *SERIAL]
MINE = ["use=[mine]", f"+methods.mine._target_={__name__}.Tracking"]
SMALL = ["game=small_cournot", "game.reading=no_linear_cost"]
CONVERGENCE = ["+exp=convergence", *SMALL, "seeds=2", "target=1e-4", *SERIAL]


def record(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


@pytest.mark.slow
@pytest.mark.rounding
def test_the_shipped_rates_hold(run, tmp_path):
    code, out, errors = run("+exp=rates", f"baseline={ROOT}/figures/rates.json", *SERIAL, "out=.")
    assert code == 0 and "baseline: passed" in out, errors
    rows = read_csv(tmp_path / "rates.csv")
    assert len(rows) == 10 and all(int(row["binding"]) > 0 for row in rows)
    assert all(0 < float(row["proved"]) < float(row["measured"]) for row in rows)


def test_the_proved_rate_is_that_of_the_distance(run, tmp_path):
    assert run(*RATES, "game.reading=no_linear_cost", "seeds=1", "out=.")[0] == 0
    game, ring = solvers.CournotGame.random(3, 2, reading="no_linear_cost"), solvers.Network.ring(3)
    a = solvers.theory.rate(game, ring, solvers.theory.certified_steps(game, ring))
    (row,) = read_csv(tmp_path / "rates.csv")
    assert float(row["proved"]) == pytest.approx(1 - a**0.5) and row["binding"] == "2"


def test_steps_outside_the_theorem_have_no_proved_rate(run, tmp_path):
    steps = [f"methods.primal_dual.{name}=0.03" for name in ("alpha", "beta", "gamma")]
    code, out, _ = run(*RATES, *steps, "out=.")
    assert code == 0 and "proved rates: not checked" in out
    assert [row["proved"] for row in read_csv(tmp_path / "rates.csv")] == ["", ""]


def test_a_broken_proved_rate_fails(run, monkeypatch):
    proved = rates.proved_gap
    monkeypatch.setattr(rates, "proved_gap", lambda *instance: 8 * proved(*instance))
    code, _, errors = run(*RATES, "seeds=1")
    assert code == 1 and "The check of the proved rates failed" in errors


def test_a_broken_readable_step_fails(run, monkeypatch):
    monkeypatch.setattr(solvers.PrimalDual, "step", lambda self, players, exchange, state: state)
    code, _, errors = run(*RATES, "seeds=1")
    assert code == 1 and "two loops" in errors


@pytest.mark.rounding
def test_a_baseline_catches_a_slower_method_and_is_never_replaced(run, tmp_path):
    once = [*RATES, *MINE, "seeds=1", "out=."]
    assert run(*once)[0] == 0
    before = (tmp_path / "rates.json").read_bytes()
    assert run(*once, "baseline=rates.json")[0] == 0
    code, _, errors = run(*once, "baseline=rates.json", "+methods.mine.alpha=0.03")
    assert code == 1 and "mine, seed 0, measured: old " in errors and "local: old " in errors
    assert (tmp_path / "rates.json").read_bytes() == before and (
        tmp_path / "new/rates.csv"
    ).exists()
    code, _, errors = run(*once, "baseline=rates.json", "first_seed=1")
    assert code == 1 and "seed 1, kind: old None" in errors


@pytest.mark.rounding
def test_runs_that_are_not_linear_get_no_measured_rate(run, tmp_path):
    methods = "use=[belgioioso_nedic_grammatico,trades,accelerated]", "methods.trades.delta=0.5"
    code, _, errors = run(*RATES, *methods, "seeds=1", "max_iterations=3000", "out=.")
    assert code == 1 and "TRADES (reconstructed) on seed 0 ended as diverged" in errors
    falling, diverged, short = read_csv(tmp_path / "rates.csv")
    assert (falling["kind"], falling["measured"], falling["local"]) == ("sublinear", "", "")
    assert (diverged["kind"], diverged["measured"]) == ("diverged", "")
    assert float(diverged["local"]) < 0 < float(short["measured"]) and "adapts" in short["caveat"]


def test_a_run_that_is_cut_short_says_how_long_it_must_be(run, tmp_path):
    assert run(*RATES, "seeds=1", "max_iterations=300", "out=.")[0] == 0
    (row,) = read_csv(tmp_path / "rates.csv")
    assert (row["kind"], row["measured"]) == ("too_short", "") and "needs about" in row["caveat"]


def test_a_run_that_arrives_before_its_third_record_has_a_rate(run, tmp_path):
    solvers.save_game(solvers.QuadraticGame(np.eye(2), [-1, -2], [1, 1]), tmp_path / "g.json")
    assert run("+exp=fig2", "game.path=g.json", "alphas=[0.4]", "c=2", "out=.")[0] == 0
    first = record(tmp_path, "fig2")["runs"][0]
    assert first["last_iteration"] <= 200 and first["kind"] == "linear"
    assert 0.1 < first["one_minus_rate"] < 0.6


def test_convergence_holds_what_solve_gives(run, tmp_path):
    options = "use=[forward_backward]", "links.loss=0.2", "links.resend=true", "seeds=1", "seed=1"
    assert run(*CONVERGENCE, *options, "x=floats", "y=[distance,violation]", "out=.")[0] == 0
    first, *_, before, last = read_csv(tmp_path / "convergence.csv")
    assert float(before["distance"]) > 1e-4 >= float(last["distance"])
    assert int(last["iterations"]) == int(before["iterations"]) + 1 and first["distance"] == "1.0"

    game = solvers.CournotGame.random(4, 2, seed=1, reading="no_linear_cost")
    result = solvers.solve(
        game,
        solvers.Network.random(4, seed=1),
        solvers.ForwardBackward(0.02, 50.0),
        tol=0,
        max_iterations=int(last["iterations"]),
        reference=solvers.reference(game),
        links=solvers.Links(loss=0.2, resend=True, seed=1),
    )
    expected = {
        "exchanges": result.rounds,
        "floats": result.floats_sent / 4,
        "gradients": result.gradient_evaluations / 4,
        "distance": result.history.distance[-1] / result.history.distance[0],
        "residual": result.residual,
        "violation": result.certificate.feasibility,
        "disagreement": result.certificate.disagreement,
    }
    assert {key: float(last[key]) for key in expected} == pytest.approx(expected, rel=1e-3)


def test_a_diverged_method_is_drawn_and_fails(run, tmp_path):
    code, out, _ = run(*CONVERGENCE, *MINE, "+methods.mine.alpha=5.0", "out=.")
    assert code == 1 and "0/2" in out and (tmp_path / "convergence.pdf").exists()
    assert record(tmp_path, "convergence")["metrics"]["mine"]["iterations"] is None


@pytest.mark.slow
def test_tuning_uses_other_seeds_and_helps(run, tmp_path):
    slow = [*CONVERGENCE, "use=[primal_dual]", "methods.primal_dual.alpha=0.005"]
    assert run(*slow, "out=a")[0] == 0
    assert run(*slow, "tune=true", "budget=96", "search_seed=20261225", "out=b")[0] == 0
    given, tuned = (record(tmp_path / out, "convergence") for out in "ab")
    assert tuned["instances"] == given["instances"]
    iterations = [found["metrics"]["primal_dual"]["iterations"] for found in (given, tuned)]
    assert iterations[1] < iterations[0] / 2


def test_the_size_of_a_figure_and_mathematics_in_its_labels(run, tmp_path):
    short = [*CONVERGENCE, "seeds=1", "max_iterations=20", "use=[pppa]"]
    labels = {"math": "Top-$k$", "plain": "Top-k", "broken": r"$\nope$"}
    for out, label in labels.items():
        options = f"methods.pppa.label={label}", "plot.width=5", "plot.font_size=10"
        assert run(*short, *options, f"out={out}")[0] == 0
    assert imread(tmp_path / "math/convergence.png").shape[1] == 5 * 300
    has_italics = {
        out: b"Oblique" in (tmp_path / out / "convergence.pdf").read_bytes() for out in labels
    }
    assert has_italics == {"math": True, "plain": False, "broken": False}


@pytest.mark.rounding
def test_topology_takes_any_method(run, tmp_path):
    dropped = ["path", "star", "grid", "small_world", "random", "regular", "dense_random"]
    graphs = ["+exp=topology", *SMALL, *(f"~networks.{name}" for name in dropped)]
    assert run(*graphs, f"method._target_={__name__}.Tracking", "out=.")[0] == 0
    for row in read_csv(tmp_path / "topology.csv"):
        assert float(row["local"]) == pytest.approx(float(row["measured"]), rel=0.1)
    code, out, _ = run(*graphs, "method=momentum_primal_dual", "out=.")
    assert code == 0 and "adapts" in out
    assert all(row["measured"] and not row["local"] for row in read_csv(tmp_path / "topology.csv"))


@pytest.mark.rounding
def test_stepsizes_takes_any_method(run, tmp_path):
    plane = ["+exp=stepsizes", *SMALL, "network=ring", "out=."]
    steps = "steps=[tau,sigma]", "alphas=[0.03,0.5]", "betas=[0.1]"
    code, out, _ = run(*plane, "method=forward_backward", *steps)
    assert code == 0 and "tau (sigma = 0.1)" in out
    stable, unstable = read_csv(tmp_path / "stepsizes.csv")
    game = solvers.CournotGame.random(4, 2, reading="no_linear_cost")
    local = solvers.theory.local_rate(game, solvers.Network.ring(4), solvers.ForwardBackward(0.03))
    assert float(stable["one_minus_rate"]) == pytest.approx(1 - local.rate)
    assert unstable["stable"] == "0" and stable["certified"] == "0"

    code, out, _ = run(*plane, f"method._target_={__name__}.Tracking", "alphas=[0.05]")
    assert code == 0 and len(read_csv(tmp_path / "stepsizes.csv")) == 1
    code, out, _ = run(*plane, "method=momentum_primal_dual", "alphas=[0.3]", "betas=[0.1]")
    assert code == 0 and "1 - measured rate" in out
    assert float(read_csv(tmp_path / "stepsizes.csv")[0]["one_minus_rate"]) > 0


@dataclass(frozen=True)
class ThreeSettings(Tracking):
    beta: float = 0.3
    noise: float = 1.0
    untuned = ("noise",)


@pytest.mark.parametrize(
    ("target", "named", "tuned"),
    [
        (f"{__name__}.ThreeSettings", {}, {"alpha": 0.05, "beta": 0.3}),
        (f"{__name__}.ThreeSettings", {"alpha": 0.01}, {"alpha": 0.01, "beta": 0.3}),
        ("solvers.ForwardBackward", {"tau": 0.5}, {"tau": 0.5, "c": 20, "nu": 0.1, "sigma": 0.1}),
    ],
)
def test_naming_one_setting_leaves_the_others_tuned(target, named, tuned):
    (entrant,) = entrants({"mine": {"_target_": target, **named}})
    assert entrant.settings == tuned


def test_use_chooses_the_methods_of_a_comparison(run, tmp_path):
    chosen = "use=[trades,flood]", "seeds=1", "budget=0", "max_iterations=50"
    assert run("+exp=compare", *SMALL, *chosen, "out=.")[0] == 0
    assert [row["method"] for row in read_csv(tmp_path / "compare.csv")] == ["trades", "flood"]

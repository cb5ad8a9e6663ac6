"""Each check of an experiment can fail, and a failure exits 1 and is recorded."""

import json
from dataclasses import replace

import cvxpy as cp
import pytest

import solvers
from replication.experiments import fig2, theorem
from replication.output import folders
from replication.runs import measure
from solvers.theory.theorem import RateTerms
from tests.replication.test_figures import ADVICE, FIGURES, record
from tests.support import read_csv

SMALL = ["game.n_firms=5", "game.n_markets=2", "game.reading=no_linear_cost", "cache=null"]
FIG2 = ["+exp=fig2", *SMALL, "alphas=[0.02]", "max_iterations=600", "out=."]
THEOREM = ["+exp=theorem", "game.n_markets=3", "sizes=[2]", "alphas=[0.01]", "worst_sizes=[2]"]
THEOREM += [
    "corollary_draws=1",
    "lyapunov_iterations=40",
    "max_iterations=9",
    "cache=null",
    "out=.",
]


def recorded(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def failed_checks(folder, name):
    found = recorded(folder, name)
    failed = [check["name"] for check in found["checks"] if check["holds"] is False]
    assert bool(found["failure"]) == bool(failed)
    return failed


def test_fig2_reports_its_checks(run, tmp_path):
    code, out, _ = run(*FIG2)
    assert code == 0 and not failed_checks(tmp_path, "fig2")
    assert "c = 20" in out and "CVXPY's own KKT answer" in out
    assert "stored curves: not checked" in out
    assert 0 <= recorded(tmp_path, "fig2")["reference"]["cvxpy_distance"] < 1e-8


@pytest.mark.parametrize("settings", ["alphas=[5]", "c=1000"])
def test_a_diverged_run_fails(run, tmp_path, settings):
    code, _, errors = run(*FIG2, settings)
    assert code == 1 and "diverged" in errors and failed_checks(tmp_path, "fig2") == ["runs"]
    assert recorded(tmp_path, "fig2")["runs"][-1]["one_minus_rate"] is None


@pytest.mark.parametrize(
    ("kind", "setting"), [(solvers.PrimalDual, "gamma"), (solvers.ForwardBackward, "nu")]
)
def test_a_fault_in_the_readable_step_alone_fails(run, tmp_path, monkeypatch, kind, setting):
    step = kind.step

    def slightly_off(self, *arguments):
        return step(replace(self, **{setting: 1.001 * getattr(self, setting)}), *arguments)

    monkeypatch.setattr(kind, "step", slightly_off)
    code, _, errors = run(*FIG2)
    assert code == 1 and kind.__name__ in errors
    assert failed_checks(tmp_path, "fig2") == ["two loops"]


@pytest.mark.parametrize("part", ["x", "multipliers"])
def test_a_wrong_reference_fails(run, tmp_path, monkeypatch, part):
    reference = solvers.reference

    def slightly_off(*arguments, **options):
        found = reference(*arguments, **options)
        return replace(found, **{part: 1.0001 * getattr(found, part)})

    monkeypatch.setattr(solvers, "reference", slightly_off)
    code, _, errors = run(*FIG2)
    assert code == 1 and "DO NOT AGREE" in errors
    assert failed_checks(tmp_path, "fig2") == ["reference"]


def test_fig2_fails_if_cvxpy_gives_nothing(run, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise cp.SolverError("no answer")

    monkeypatch.setattr(cp.Problem, "solve", refuse)
    code, out, _ = run(*FIG2)
    assert code == 1 and "CVXPY did not contribute" in out
    assert failed_checks(tmp_path, "fig2") == ["reference"]
    assert recorded(tmp_path, "fig2")["reference"]["cvxpy_distance"] is None


def test_a_failure_at_the_shipped_settings_leaves_figures_alone(run, tmp_path, monkeypatch):
    monkeypatch.setattr(solvers.PrimalDual, "prepare", lambda self, *_: replace(self, alpha=1.0))
    monkeypatch.setattr(solvers.ForwardBackward, "prepare", lambda self, *_: replace(self, tau=1))
    code, _, errors = run("+exp=fig2", "cache=null")
    assert code == 1 and "DO NOT AGREE" in errors and not (tmp_path / folders.FIGURES).exists()
    assert failed_checks(tmp_path / "outputs/fig2/failed", "fig2") == ["runs", "stored curves"]


def test_curves_that_differ_from_the_stored_ones_fail():
    config = record("fig2")["config"]
    rows = [
        row | {key: float(row[key]) for key in ("step", "iteration", "distance")}
        for row in read_csv(FIGURES / "fig2.csv")
    ]
    assert fig2.agreement(config, rows).holds, ADVICE
    further = [row | {"distance": 1.01 * row["distance"]} for row in rows]
    assert fig2.agreement(config, further).holds is False
    assert fig2.agreement(config, rows[:100]).holds is False
    assert fig2.agreement(config | {"seed": 1}, rows).holds is None


@pytest.mark.slow
def test_the_theorem_is_shown_where_capacities_bind(run, tmp_path):
    code, out, errors = run(*THEOREM)
    (found,) = recorded(tmp_path, "theorem")["contractions"]
    assert code == 0 and "2 of 3 constraints bind" in out, errors
    assert found["binding"] == found["priced_in_run"] == 2


@pytest.mark.slow
def test_a_rate_that_is_too_good_fails_the_theorem(run, tmp_path, monkeypatch):
    monkeypatch.setattr(RateTerms, "one_minus_a", property(lambda terms: 100 * min(terms)))
    assert run(*THEOREM)[0] == 1
    assert failed_checks(tmp_path, "theorem") == ["rate a", "worst states", "proved rates"]


def test_a_wrong_corollary_fails_the_theorem():
    summary = record("theorem")
    assert all(check.holds for check in theorem._checks(summary)), ADVICE
    summary["corollary"]["failures"] = 1
    assert [check.name for check in theorem._checks(summary) if not check.holds] == ["corollary"]


def test_a_certified_step_that_is_unstable_fails(run, tmp_path, monkeypatch):
    monkeypatch.setattr(measure.theory, "local_rate", lambda *_: solvers.theory.LocalRate(2, 2))
    assert run("+exp=stepsizes", *SMALL, "alphas=[1e-7]", "betas=[0.001]", "out=.")[0] == 1
    assert failed_checks(tmp_path, "stepsizes") == ["certified steps"]


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        ("printed alpha=1 max_iterations=1000", 1, "diverged, at iteration 100"),
        ("printed game.lower=0 game.upper=0 max_iterations=100", 0, "corrected"),
        ("equality alphas=[5] lyapunov_iterations=2", 1, "diverged"),
        ("topology alpha=5 ~networks.regular", 1, "The run on path ended as diverged"),
        ("topology networks=3", 2, "networks must give each graph a name"),
        ("topology game.n_firms=2", 2, "'~networks.small_world' drops it"),
        ("fig2 start=1e200", 2, "start is too large"),
        ("stepsizes alphas=[1e-16,0.01] betas=[0.1]", 0, "too near zero to compute"),
        ("stepsizes alphas=[1e20,1e300] betas=[0.1,1e300]", 0, "unstable"),
        ("gain alphas=[5] seeds=1 jobs=1", 1, "Both methods arrive in 0 of"),
    ],
)
@pytest.mark.filterwarnings("ignore:game.reading has no effect", "ignore:Data has no positive")
def test_extreme_settings_get_a_true_report(run, arguments, code, said):
    name, *settings = arguments.split()
    found, out, errors = run(f"+exp={name}", *SMALL, *settings)
    assert found == code and said in out + errors


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("+exp=theorem game.n_firms=7 sizes=[1]", "sizes"),
        ("+exp=scaling game.n_firms=7 sizes=[]", "sizes"),
        ("+exp=compare game.seed=7 seeds=0", "first_seed"),
        ("+exp=claims parts.theorem.game.n_firms=7 parts.fig2.beta=0", "sizes"),
    ],
)
def test_a_key_that_the_experiment_varies_gets_a_warning(run, arguments, remedy):
    with pytest.warns(UserWarning, match=f"has no effect.*Change {remedy}"):
        run(*arguments.split())

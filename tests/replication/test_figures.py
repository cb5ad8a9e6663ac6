"""The committed figures' data against today's code: cheap ones whole, long ones in part."""

import json

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from replication import cli
from replication.config.build import entrants, instance_from
from replication.experiments import claims, fig2
from replication.runs.measure import Goal, cost_to, run_to
from tests.support import ROOT, read_csv

FIGURES = ROOT / "figures"
ADVICE = "the committed figure is out of date: run `make figures`"


def record(name):
    return json.loads((FIGURES / f"{name}.json").read_text())


@pytest.mark.parametrize(
    "name", sorted(set(cli.EXPERIMENTS) - {"all", "solve", "gather", "contract"})
)
def test_each_figure_was_made_with_todays_config(name):
    with initialize_config_dir(str(cli.CONF), version_base="1.3"):
        config = OmegaConf.to_container(compose("config", [f"+exp={name}"]), resolve=True)
    places = {key: config[key] for key in ("out", "cache", "shipped", "jobs") if key in config}
    assert record(name)["config"] | places == config, ADVICE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides", "keys", "values"),
    [
        ("fig1", [], "kind player neighbour", "weight"),
        ("printed", ["max_iterations=2000"], "form iteration", "distance"),
        ("fig2", [], "method step iteration", "distance"),
        (
            "equality",
            ["alphas=[0.02]", "lyapunov_iterations=5"],
            "method step iteration",
            "distance",
        ),
        (
            "theorem",
            ["sizes=[3]", "corollary_draws=1", "worst_sizes=[2]"],
            "panel N steps iteration",
            "E V bound local proved",
        ),
        (
            "stepsizes",
            ["alphas=[0.02,0.1]", "betas=[0.1]"],
            "alpha beta",
            "one_minus_rate certified",
        ),
        (
            "topology",
            [
                f"~networks.{n}"
                for n in ["path", "ring", "star", "grid", "small_world", "dense_random", "complete"]
            ],
            "graph",
            "spectral_gap local measured",
        ),
        ("scaling", ["sizes=[20]"], "method N", "rounds floats_per_player"),
    ],
)
def test_data_match_the_code(run, tmp_path, name, overrides, keys, values):
    code, _, err = run(f"+exp={name}", *overrides, "out=.")
    assert code == 0, err

    def indexed(folder):
        # The rows of the proved runs belong to the largest game, and a search has no key.
        rows = [
            r for r in read_csv(folder / f"{name}.csv") if r.get("panel") not in ("runs", "worst")
        ]
        return {tuple(row[key] for key in keys.split()): row for row in rows}

    old, new = indexed(FIGURES), indexed(tmp_path)
    # A curve's last point can come or go with rounding.
    assert len((new.keys() - old.keys()) if overrides else (new.keys() ^ old.keys())) <= 0.01 * len(
        new
    ), ADVICE
    for value in values.split():
        both = [key for key in new if key in old and new[key][value]]
        now, then = ([float(rows[key][value]) for key in both] for rows in (new, old))
        floor = 1e-10 if value == "distance" else 0
        assert both and now == pytest.approx(then, rel=1e-3, abs=floor), ADVICE


def test_the_tuned_settings_still_cost_what_compare_says():
    config = record("compare")["config"]
    kinds = {entrant.key: entrant.kind for entrant in entrants(config["methods"])}
    for row in read_csv(FIGURES / "compare.csv")[: 2 * len(kinds)]:
        game, network = instance_from(config, seed=int(row["seed"]))
        result = run_to(
            game, network, kinds[row["method"]](**json.loads(row["settings"])), Goal.of(config)
        )
        assert cost_to(result, config["target"])["rounds"] == pytest.approx(
            int(row["rounds"]), rel=0.02
        ), ADVICE


def test_the_verdicts_follow_from_the_committed_findings():
    assert (
        claims.judge({name: record(name) for name in claims.SOURCES}) == record("claims")["claims"]
    ), ADVICE


def test_other_findings_give_other_verdicts():
    findings = {name: record(name) for name in claims.SOURCES}
    for run in findings["fig2"]["runs"] + findings["equality"]["runs"]:
        run["iterations_to_1e-8"] = None
    for found in findings["theorem"]["contractions"][0], findings["equality"]["contraction"]:
        found["least_decrease"] = found["least_decrease_of_V"] = 0.0
    for state in findings["theorem"]["worst_states"]:
        state["multiple"] = 1.5
    findings["theorem"]["counterexample"]["ratio"] = 0.5
    for run in findings["theorem"]["runs"]:
        run["global"] = None
    findings["theorem"]["corollary"]["failures"] = 1
    findings["fig2"]["conditions"][0]["holds"] = False
    findings["compare"]["statistics"]["primal_dual"] = findings["compare"]["statistics"][
        "forward_backward"
    ]
    findings["stepsizes"]["cut"] = []
    for row in findings["theorem"]["rates"]:
        row["local"] = 0.0
    verdicts = [row["verdict"] for row in claims.judge(findings)]
    assert verdicts[1:5] == [claims.UNREFUTED, claims.FAILS, claims.FAILS, "not proved"]
    assert {verdicts[0], *verdicts[5:]} == {claims.FAILS}


def test_one_bad_state_refutes_the_repair():
    findings = {name: record(name) for name in claims.SOURCES}
    next(s for s in findings["theorem"]["worst_states"] if s["search"] == "V")["multiple"] = 0.999
    assert claims.judge(findings)[2]["verdict"] == claims.FAILS


def test_the_default_run_of_fig2_says_whether_it_agrees():
    config = record("fig2")["config"]
    rows = [
        {
            "method": r["method"],
            "step": float(r["step"]),
            "iteration": int(r["iteration"]),
            "distance": float(r["distance"]),
        }
        for r in read_csv(FIGURES / "fig2.csv")
    ]
    assert "curves agree" in fig2.agreement(config, rows), ADVICE
    assert "DO NOT" in fig2.agreement(
        config, [r | {"distance": 1.01 * r["distance"]} for r in rows]
    )
    assert "DO NOT" in fig2.agreement(config, rows[:100])
    assert fig2.agreement(config | {"seed": 1}, rows) == ""

import json

import pytest

import solvers
from replication.bench import leaderboard, protocol
from replication.bench.tuning import tune, validated
from replication.config.build import entrants
from replication.experiments import benchmark
from replication.plots.style import looks
from replication.runs.measure import Goal, cost_to, run_to
from tests.replication.test_figures import ADVICE, record
from tests.support import read_csv

TINY = ["+exp=benchmark", "max_exchanges=150", "budget=3", "instance_budget=2", "test_seeds=[0]"]
TINY += ["validation_seeds=[9]"]


@pytest.fixture(scope="module")
def trials():
    config = record("benchmark")["config"]
    rules, methods = protocol.Protocol.of(config), entrants(config["methods"])
    found = [
        protocol.Trial(f, m, rules) for f in benchmark._families(config).values() for m in methods
    ]
    return [trial for trial in found if not trial.obstacle]


def test_every_shipped_result_fits_the_code(trials):
    assert all(trial.shipped() for trial in trials), ADVICE
    for trial in trials[::4]:
        stored = next(run for run in trial.shipped()["runs"] if run["tuning"] == "tuned")
        method = trial.entrant.kind(**stored["settings"])
        found = protocol.scored(*trial.first, method, trial.protocol.goal, [0])
        for cost in protocol.COSTS:
            assert (found[cost] or 0) == pytest.approx(stored[cost] or 0, rel=0.05), ADVICE


def test_a_changed_method_does_not_get_its_shipped_result(trials, monkeypatch):
    kind = trials[0].entrant.kind
    step = kind.step
    monkeypatch.setattr(
        kind, "step", lambda self, p, e, state: step(self, p, e, step(self, p, e, state))
    )
    assert trials[0].shipped() is None


def test_a_users_family_joins_and_a_second_run_uses_the_cache(run, tmp_path, monkeypatch):
    (tmp_path / "my_games.py").write_text(
        "import solvers\ndef pair(seed):\n"
        "    return solvers.QuadraticGame([[4, 1], [-1, 4]], [-4, -seed], [1, 1], [1, 1], 1)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    arguments = [*TINY, "+families.mine._target_=my_games.pair", "only=mine", "out=."]
    code, out, err = run(*arguments)
    assert code == 0 and "it needs an aggregative game" in out, err
    rows = read_csv(tmp_path / "benchmark.csv")
    assert {row["family"] for row in rows} == {"mine"} and "PPPA (reconstructed)" in out
    for method in {row["method"] for row in rows}:
        default, tuned, best = (float(r["rounds"] or "inf") for r in rows if r["method"] == method)
        assert best <= min(default, tuned)
    monkeypatch.setattr(protocol, "run_to", None)
    monkeypatch.setattr("replication.bench.tuning.run_to", None)
    assert run(*arguments)[1] == out


def runs_of(method, rounds, packets_a_round=1):
    common = {"group": leaderboard.GROUPS[0], "label": method, "tuning": "tuned", "seed": 0}
    return [
        common | {"method": method, "family": f, "rounds": r, "packets": r and r * packets_a_round}
        for f, r in enumerate(rounds)
    ]


def test_failing_or_declining_gains_no_place():
    rows = runs_of("declines", [40]) + runs_of("fails", [50, None]) + runs_of("steady", [60, 60])
    found = leaderboard.standings(rows, {0: 100, 1: 100})
    assert [entry["method"] for entry in found] == ["steady", "declines", "fails"]
    assert found[2]["tuned"] == {"solved": 1, "of": 2, "score": pytest.approx(100)}


def test_long_messages_lose_by_packets_but_never_to_a_failure():
    rows = runs_of("wordy", [10], 90) + runs_of("brief", [60]) + runs_of("fails", [None])
    found = {entry["method"]: entry for entry in leaderboard.standings(rows, {0: 100})}
    assert (found["brief"]["place"], found["wordy"]["place_by_exchanges"]) == (1, 1)
    assert found["fails"]["packets"] == pytest.approx(found["wordy"]["packets"]) == 900


def test_tuning_finds_a_distant_setting_that_holds_on_unseen_games():
    games = [(solvers.CournotGame.random(5, 2, seed=s), solvers.Network.ring(5)) for s in range(4)]
    goal, poor = Goal(1e-6, 20_000, 5, True), {"alpha": 0.004, "beta": 0.02, "gamma": 0.5}
    found = tune(games[:3], solvers.PrimalDual, poor, goal, 70)
    before, after = (
        cost_to(run_to(*games[3], solvers.PrimalDual(**settings), goal), 1e-6)["rounds"]
        for settings in (poor, found["settings"])
    )
    assert found["tuning_runs"] <= 70 and after < before / 8


def test_settings_that_fail_on_some_further_game_move_back_towards_the_default():
    soft_and_stiff = (solvers.QuadraticGame([[c, 1], [1, c]], [-c, -c], [1, 1]) for c in (4, 40))
    games = [(game, solvers.Network.path(2)) for game in soft_and_stiff]
    goal, default = Goal(1e-6, 5000, 5, False), {"alpha": 0.005, "beta": 0.1, "gamma": 0.1}
    good, unstable = default | {"alpha": 0.02}, default | {"alpha": 0.1}
    assert validated(games, solvers.PrimalDual, default, good, goal) == pytest.approx(good)
    assert 0.01 < validated(games, solvers.PrimalDual, default, unstable, goal)["alpha"] < 0.06


def test_a_method_has_one_colour_and_marker_wherever_it_stands():
    labels = [entrant.label for entrant in entrants(record("benchmark")["config"]["methods"])]
    styles = looks([*labels, "mine"])
    for part in ("color", "marker"):
        assert len({style[part] for style in styles.values()}) == len(styles)
    for name in ("compare", "scaling", "robustness"):
        others = looks(entrant.label for entrant in entrants(record(name)["config"]["methods"]))
        assert others == {label: styles[label] for label in others}


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        (["method=accelerated"], 0, "passed"),
        (
            ["method._target_=tests.broken.Eavesdropper", "max_iterations=9"],
            1,
            "outran the messages",
        ),
        (["method._target_=tests.broken.Undercounting", "max_iterations=9"], 1, "but used"),
        (["method._target_=tests.broken.Restless", "max_iterations=9"], 1, "two equal runs differ"),
    ],
)
def test_the_contract_command_says_what_failed(run, tmp_path, arguments, code, said):
    found, out, _ = run("+exp=contract", *arguments, "out=.")
    assert found == code and said in out
    assert len(json.loads((tmp_path / "contract.json").read_text())["checks"]) == 12

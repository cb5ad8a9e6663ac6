import json
import subprocess
import sys

import pytest

import solvers
from replication import cli
from replication.output import tables
from solvers.files import atomic
from tests.solvers.run.test_checkpoint import INTERRUPTIBLE
from tests.support import DATA, ENVIRONMENT, command, read_csv, relative_error

SMALL = ["game.n_firms=5", "game.n_markets=2"]


@pytest.mark.parametrize("arguments", [[], ["--help"]])
def test_help_lists_every_experiment(run, arguments):
    code, out, _ = run(*arguments)
    names = {path.stem for path in (cli.CONF / "exp").glob("*.yaml")}
    assert (
        code == 0 and names == set(cli.EXPERIMENTS) and all(f"  {name} " in out for name in names)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("+exp=fig22", "Did you mean 'fig2'"),
        ("exp=fig2", "+exp=fig2"),
        ("seed=1", "+exp=NAME"),
        ("+exp=fig2 sead=1", "sead"),
        ("+exp=fig2 +sead=1", "sead"),
        ("+exp=fig2 seed=abc", "seed"),
        ("+exp=fig2 seed=0,1", "multirun"),
        ("+exp=fig2 alphas=[0.1,-1]", "alphas"),
        ("+exp=fig2 beta=null", "beta"),
        ("+exp=fig2 game.n_firms=0", "n_firms"),
        ("+exp=fig2 +game.firms=3", "Did you mean 'n_firms'"),
        ("+exp=fig2 game.reading=other", "market_capacity"),
        ("+exp=fig2 network=torus", "ring"),
        ("+exp=fig2 start=hot", "start"),
        ("+exp=fig2 method=accelerated", "method"),
        ("+exp=fig2 alphas=[1", "cannot read the override"),
        ("+exp=solve game.path=absent.json", "absent.json: no such file"),
        ("+exp=solve game=ntf1 method=aggregative_newton", "does not apply"),
        (f"+exp=solve game=ntf1 network.path={DATA}/cournot50/edges.csv", "50 nodes"),
        ("+exp=compare +methods.mine._target_=nowhere.Method", "cannot load"),
        ("+exp=solve game.path=a.json game.lower=0", "no effect"),
        ("+exp=theorem game=ntf1", "varies N"),
        ("+exp=solve ++tolerance=1e-3", "tolerance"),
        ("+exp=solve ++links.lost=0.1", "links.lost"),
        ("+exp=all +parts.fig2.betta=1", "betta"),
        ("+exp=solve links.loss=30", "loss is a chance"),
        ("+exp=solve network.header=true", "network.path"),
        (f"+exp=solve network.path={DATA}/graphs/other/three_words.sif", "'network.columns=[0,2]'"),
        ("+exp=solve +method.alpha=0.1", "method.alpha needs a method"),
        ("+exp=solve checkpoint=true", "takes a path"),
        ("+exp=benchmark only=other", "cournot"),
        ("+exp=benchmark test_seeds=[100]", "share none"),
        ("+exp=gather", "sweep"),
        ("+exp=gather sweep=.", "no finished jobs"),
    ],
)
def test_a_bad_override_gets_one_message(run, tmp_path, arguments, message):
    code, _, err = run(*arguments.split())
    assert code == 2 and err.startswith("error: ") and message in err and "Traceback" not in err
    assert not (tmp_path / "figures").exists()


@pytest.mark.slow
def test_the_same_config_gives_the_same_files(run, tmp_path):
    for out in "ab":
        assert (
            "capacities that bind"
            in run("+exp=fig2", *SMALL, "start=random", "cache=null", f"out={out}")[1]
        )
    assert all(
        path.read_bytes() == (tmp_path / "b" / path.name).read_bytes()
        for path in (tmp_path / "a").iterdir()
    )
    assert (
        len(
            {
                row["distance"]
                for row in read_csv(tmp_path / "a/fig2.csv")
                if row["iteration"] == "0"
            }
        )
        == 1
    )


def test_solve_from_files(run, tmp_path, paper):
    files = f"game.path={DATA}/cournot50/game.json", f"network.path={DATA}/cournot50/edges.csv"
    code, out, _ = run("+exp=solve", *files, "out=.")
    saved = json.loads((tmp_path / "solve.json").read_text())
    assert code == 0 and "A[0]" in out and "A[3]" in out and "A[1]" not in out
    assert (
        saved["converged"] and saved["rounds"] < 300 and relative_error(saved["x"], paper.x) < 1e-8
    )


@pytest.mark.parametrize(
    "settings", [["max_iterations=2"], ["method=primal_dual", "method.alpha=1e200"]]
)
def test_an_unconverged_solve_says_so_everywhere(run, tmp_path, settings):
    code, out, _ = run("+exp=solve", *SMALL, *settings, "out=.")
    assert code == 1 and "NOT CONVERGED" in out and "not an equilibrium" in out
    assert not solvers.load_result(tmp_path / "solve.json").converged


@pytest.mark.slow
@pytest.mark.parametrize("game", sorted(path.stem for path in (cli.CONF / "game").glob("*.yaml")))
def test_every_configured_game_solves(run, game):
    code, out, _ = run("+exp=solve", f"game={game}")
    assert code == 0 and "the default, a ring" in out


def test_a_failed_write_keeps_the_earlier_files(run, tmp_path, monkeypatch):
    run("+exp=fig1", "out=kept")
    before = {path: path.read_bytes() for path in (tmp_path / "kept").iterdir()}

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(atomic.os, "fsync", disk_full)
    code, _, err = run("+exp=fig1", "seed=1", "out=kept")
    assert code == 2 and "No space left" in err
    assert {path: path.read_bytes() for path in (tmp_path / "kept").iterdir()} == before


def test_labels_stay_text(run, tmp_path):
    (tmp_path / "edges.csv").write_text("=1+1,$\\nope$\n$\\nope$,_x\n")
    assert run("+exp=fig1", "game.n_firms=3", "network.path=edges.csv", "out=.")[0] == 0
    assert read_csv(tmp_path / "fig1.csv")[0]["label"] == "'=1+1"
    assert r"50\% \textbackslash{}input\{a\_b\}" in tables.as_latex([["x"], [r"50% \input{a_b}"]])
    assert r"a\|b" in tables.as_markdown([["x"], ["a|b"]])


@pytest.mark.slow
def test_all_runs_every_part_on_small_games(run, tmp_path):
    parts = ("fig1", "fig2", "stepsizes", "topology", "compare", "equality", "robustness")
    small = [f"parts.{part}.game.{size}" for part in parts for size in ("n_firms=8", "n_markets=1")]
    small += [
        "parts.theorem.sizes=[2,3]",
        "parts.theorem.corollary_draws=50",
        "parts.theorem.worst_sizes=[2]",
        "parts.scaling.sizes=[8]",
    ]
    small += [f"parts.{part}.lyapunov_iterations=50" for part in ("theorem", "equality")]
    small += ["parts.stepsizes.betas=[0.01]", "parts.compare.seeds=2", "parts.compare.budget=5"]
    small += ["parts.printed.max_iterations=10", "parts.gain.seeds=1", "parts.gain.jobs=1"]
    small += ["parts.fig2.alphas=[0.02]", "parts.choices.proved_alpha=null"]
    small += ["parts.choices.lyapunov_iterations=5", "parts.choices.max_iterations=2000"]
    small += ["parts.robustness.seeds=1", "parts.robustness.max_iterations=40"]
    code, _, err = run("+exp=all", *small, "out=all")
    assert code == 0, err
    assert {path.stem for path in (tmp_path / "all").glob("*.png")} == {
        *parts,
        "theorem",
        "scaling",
        "printed",
        "gain",
    }


def test_a_closed_pipe_does_not_lose_the_files(run, tmp_path, monkeypatch):
    def closed(*_, **__):
        raise BrokenPipeError

    monkeypatch.setattr("replication.job.print", closed, raising=False)
    assert run("+exp=fig1", "out=.")[0] != 0 and (tmp_path / "fig1.json").exists()


@pytest.mark.filterwarnings("ignore:The game is not monotone")
@pytest.mark.parametrize(
    "arguments", [["+exp=solve", "gaps=true"], ["+exp=fig2", "max_iterations=9"]]
)
def test_a_game_that_is_not_monotone_is_tried_on_request(run, tmp_path, arguments):
    solvers.save_game(solvers.QuadraticGame([[1, 3], [0, 1]], [1, 1], [1, 1]), tmp_path / "g.json")
    code, _, err = run(*arguments, "game.path=g.json")
    assert code == 2 and "check=False" in err
    code, out, _ = run(*arguments, "game.path=g.json", "check=False")
    assert code == 0 and ("may not be unique" in out or "fig2" in out)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["2024.10", "2024_01_15", "007", "1e3", "true", "a (1),b", "it's\\"]
)
def test_a_folder_keeps_its_name(run, tmp_path, name):
    assert run("+exp=solve", "game=ntf1", f"out={name}")[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_words_for_none_and_the_home_folder(run, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert run("+exp=solve", "game=ntf1", "checkpoint=None", "++tol=1e-3", "out=~/a")[0] == 0
    small = [*SMALL, "seeds=1", "budget=0", "methods.relay.label=1.10"]
    code, out, _ = run("+exp=compare", *small, "cache=false", "out=~/b")
    assert code == 0 and "1.10 " in out and [path.name for path in tmp_path.iterdir()] == ["home"]


def test_links_and_a_directed_file(run, tmp_path):
    (tmp_path / "e.csv").write_text("n,p,q\n9,a,b\n9,b,c\n9,c,a\n")
    graph = "network.path=e.csv", "network.directed=true", "network.columns=[p,q]"
    code, out, _ = run("+exp=solve", "game.n_firms=3", *graph, "links.loss=0.3")
    assert code == 0 and "3 one-way links" in out and "converged: NewtonTracking" in out


def test_a_name_outside_the_terminals_code_page(tmp_path, monkeypatch):
    (tmp_path / "e.csv").write_text("東京,Köln\n", encoding="utf-8")
    monkeypatch.setitem(ENVIRONMENT, "PYTHONIOENCODING", "ascii")
    job = command(tmp_path, "+exp=solve", "game=ntf1", "network.path=e.csv")
    assert job.returncode == 0 and "converged" in job.stdout, job.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", [("NUMBA_DISABLE_JIT", "1"), ("NUMBA_CACHE_LOCATOR_CLASSES", "ZipCacheLocator")]
)
def test_without_numba_or_its_cache(tmp_path, monkeypatch, setting):
    monkeypatch.setitem(ENVIRONMENT, *setting)
    job = command(tmp_path, "+exp=fig2", *SMALL, "alphas=[0.02]", "max_iterations=300")
    assert job.returncode == 0, job.stderr


MODEL = """
import cvxpy as cp, solvers
x, rest = cp.Variable(), [cp.Variable(), cp.Variable()]
link, game = x + sum(rest) <= 4, solvers.Model()
for weight, own in zip((2, 1, 1), (x, *rest)):
    game.add_player(own, cp.Maximize(weight * cp.log(own)), [link])
"""


def test_a_model_is_solved_from_a_python_file(run, tmp_path):
    (tmp_path / "link.py").write_text(MODEL)
    code, out, _ = run("+exp=solve", "game.path=link.py", "out=.")
    found = json.loads((tmp_path / "solve.json").read_text())["variables"]
    assert code == 0 and "rest[1]" in out
    assert found == pytest.approx({"x": 2, "rest[0]": 1, "rest[1]": 1})
    assert solvers.load_result(tmp_path / "solve.json").converged


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x = 1", "must leave one solvers.Model"),
        ("\n1 / 0", "link.py, line 2: ZeroDivisionError"),
        ("def f(:", "SyntaxError"),
        (MODEL.replace("Maximize", "Minimize"), "player 0: the objective"),
    ],
)
def test_a_bad_model_file_is_named(run, tmp_path, text, said):
    (tmp_path / "link.py").write_text(text)
    code, _, errors = run("+exp=solve", "game.path=link.py")
    assert code == 2 and said in errors


def test_help_shows_an_experiments_keys(run):
    code, out, _ = run("+exp=fig2", "--help")
    assert code == 0 and "Fig. 2" in out and "alphas:" in out


def test_an_unwritable_out_is_found_before_the_solve(run, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(atomic.os, "fsync", full)
    monkeypatch.setattr(solvers, "solve", None)
    code, _, errors = run("+exp=solve", "out=results")
    assert code == 2 and "out cannot be written" in errors and "No space" in errors


def test_ctrl_c_during_start_up_prints_no_traceback(tmp_path):
    (tmp_path / "hydra.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGINT)")
    started = subprocess.run(
        [sys.executable, "-c", INTERRUPTIBLE], cwd=tmp_path, env=ENVIRONMENT, capture_output=True
    )
    assert started.returncode == 130 and not started.stderr

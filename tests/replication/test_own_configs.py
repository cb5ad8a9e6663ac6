"""A user's own experiment files and groups, Hydra's folders, and keys that nothing reads."""

import json

import matplotlib
import pytest

from replication.config.keys import completed
from replication.config.settings import digest_of, shipped_config, shipped_configs
from tests.support import command

DUOPOLY = "# @package _global_\ndefaults: [solve, {override /game: fk_a12_duopoly}, _self_]\n"


@pytest.fixture
def write(tmp_path):
    def to(name, text):
        path = tmp_path / "conf" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    return to


@pytest.mark.parametrize(
    "words",
    [
        "--config-dir conf +exp=mine tol=1e-6",
        "+exp=mine --config-dir conf tol=1e-6",
        "+exp=mine tol=1e-6 --config-dir=conf",
        "-m -cd conf +exp=mine tol=1e-6",
        "+exp=mine -cd conf tol=1e-6 --multirun",
    ],
)
def test_an_own_experiment_file_in_any_position(run, tmp_path, write, words):
    write("exp/mine.yaml", DUOPOLY)
    assert run(*words.split())[0] == 0
    (path,) = tmp_path.rglob("solve.json")
    config = json.loads(path.read_text())["config"]
    assert (config["tol"], config["game"]["name"]) == (1e-6, "fk_a12_duopoly")
    assert "exp=mine" in path.parent.name


def test_own_groups_and_a_sweep_from_a_file(run, tmp_path, write):
    write("network/dense.yaml", "_target_: solvers.Network.random\np: 0.9\nseed: ${seed}\n")
    write(
        "exp/mine.yaml",
        "# @package _global_\ndefaults: [fig1, _self_]\nsize: 4\ngame: {n_firms: '${size}'}\n"
        "hydra: {mode: MULTIRUN, sweeper: {params: {size: '4,6'}}}\n",
    )
    assert run("-cd", "conf", "+exp=mine", "network=dense", "out=study")[0] == 0
    configs = [json.loads(path.read_text())["config"] for path in tmp_path.glob("study/*/*.json")]
    assert sorted((c["game"]["n_firms"], c["network"]["p"]) for c in configs) == [
        (4, 0.9),
        (6, 0.9),
    ]


def test_help_knows_own_files(run, write):
    write("exp/mine.yaml", DUOPOLY + "tol: 0.125\n")
    assert "mine " in run("--config-dir", "conf", "--help")[1]
    code, out, _ = run("--config-dir", "conf", "+exp=mine", "--help")
    assert code == 0 and "tol: 0.125" in out


def test_a_file_that_the_projects_own_hides_gets_a_warning(run, write):
    write("exp/solve.yaml", DUOPOLY)
    with pytest.warns(UserWarning, match="solve.yaml is not read"):
        run("--config-dir", "conf", "+exp=solve", "game=ntf1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DUOPOLY + "tolerance: 1e-3", "tolerance is not a setting"),
        (DUOPOLY + "links: {los: 0.1}", "links.los is not a setting"),
        (DUOPOLY + "plot: {widht: 3}", "Did you mean 'width'"),
        (DUOPOLY + "plot: 3", "plot must hold keys"),
        (DUOPOLY + "game: {path: g.json, firms: 3}", "firms"),
        (DUOPOLY + "name: my_study", "the experiment that the config extends"),
        ("defaults: [_self_]\ntol: 1e-3", "@package _global_"),
        ("# @package _global_\nname: fig1\n", "the config lacks game"),
    ],
)
def test_a_faulty_file_gets_one_message(run, write, text, message):
    write("exp/mine.yaml", text)
    code, _, errors = run("--config-dir", "conf", "+exp=mine")
    assert code == 2 and message in errors and "Traceback" not in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("+exp=benchmark +families.grid.netwrok.p=1", "families.grid.netwrok"),
        ("+exp=benchmark only=skewed +families.skewed.game.skw=1", "skw"),
        ("+exp=benchmark only=skewed +families.grid.game.buses=1", "buses"),
        ("+exp=choices +variants.mine.network.q=1", "variants.mine.network"),
        ("+exp=choices +variants.mine.out=a", "variants.mine.out"),
        ("+exp=compare +methods.relay.max_firms=3", "only by +exp=scaling"),
        ("+exp=compare use=[flood] methods.relay.memroy=3", "Did you mean 'memory'"),
        ("+exp=claims +parts.fig2.links.los=1", "parts.fig2.links.los"),
        ("+exp=claims +parts.fig3.beta=1", "parts.fig3"),
        ("+exp=fig2 +use=[pppa]", "use is not a setting"),
        ("+exp=topology method=pppa alpha=0.1", "set method.alpha"),
        ("+exp=stepsizes method=pppa steps=[alpha,c]", "no setting 'c'"),
        ("+exp=stepsizes method=flood", "no step sizes"),
        ("+exp=rates use=[ppa]", "Did you mean 'pppa'"),
        ("+exp=rates use=[]", "use must list"),
        ("+exp=rates baseline=absent.json", "absent.json: no such file"),
        ("+exp=rates plot.width=-1", "plot.width"),
        ("+exp=convergence x=time", "exchanges"),
        ("+exp=convergence y=[distance,gap]", "violation"),
    ],
)
def test_a_key_that_nothing_reads_is_refused_at_any_depth(run, words, message):
    code, _, errors = run(*words.split())
    assert code == 2 and message in errors


@pytest.mark.parametrize("name", shipped_configs())
def test_a_recorded_config_lacks_nothing_that_it_needs(name):
    shipped = shipped_config(name)
    recorded = {
        k: v for k, v in shipped.items() if k not in ("out", "cache", "jobs", "plot", "use")
    }
    assert digest_of(completed(recorded)) == digest_of(shipped)


@pytest.mark.parametrize(
    ("words", "folder"),
    [
        ("hydra.run.dir=mine", "mine"),
        ("hydra.run.dir=.", "."),
        ("hydra.run.dir=mine hydra.job.chdir=true", "mine"),
        ("-m hydra.sweep.dir=all hydra.sweep.subdir=${hydra.job.num} seed=1", "all/0"),
        ("-m hydra.sweep.dir=all hydra.job.chdir=true seed=1", "all/game=ntf1,seed=1"),
    ],
)
def test_hydras_folders_are_obeyed(run, tmp_path, words, folder):
    assert run("+exp=solve", "game=ntf1", *words.split())[0] == 0
    assert list(tmp_path.rglob("solve.json")) == [tmp_path / folder / "solve.json"]


def test_a_users_matplotlibrc_changes_no_figure(run, tmp_path):
    assert run("+exp=solve", "game=ntf1", "out=plain")[0] == 0
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight", "font.size": 20}):
        assert run("+exp=solve", "game=ntf1", "out=styled")[0] == 0
    pictures = [(tmp_path / out / "solve.png").read_bytes() for out in ("plain", "styled")]
    assert pictures[0] == pictures[1]


@pytest.mark.slow
def test_the_benchmark_under_the_joblib_launcher(tmp_path):
    options = ["only=skewed", "use=[pppa,primal_dual,forward_backward]", "budget=0", "jobs=2"]
    options += ["instance_budget=0", "test_seeds=[0,1]", "max_exchanges=3000", "seed=0,1"]
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    job = command(tmp_path, "-m", "+exp=benchmark", *options, *launcher, "out=study")
    assert job.returncode == 0, job.stderr
    records = [json.loads(path.read_text()) for path in tmp_path.glob("study/*/benchmark.json")]
    assert [found["faults"] for found in records] == [{}, {}]

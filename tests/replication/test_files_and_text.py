"""Users' text stays text, no old answer stays beside a failure, and no cache stops a run."""

import csv
import io
import json
import os
import sys

import pytest

import solvers
from replication.output import tables
from replication.plots import solve as plot
from solvers.model.network import network_of
from tests.support import ENVIRONMENT, command, launch, read_csv

MODEL = """
import cvxpy as cp, solvers
x, model = cp.Variable(2, nonneg=True), solvers.Model()
limit = cp.sum(x) <= {capacity}
for i in range(2):
    model.add_player(x[i], cp.Minimize((x[i] - 3) ** 2), [limit])
"""


def test_an_earlier_answer_never_stays_beside_a_later_failure(run, tmp_path):
    def solved(capacity):
        (tmp_path / "m.py").write_text(MODEL.format(capacity=capacity))
        return run("+exp=solve", "game.path=m.py", "out=o")[0]

    answer = tmp_path / "o/solve.answer.csv"
    assert solved(2) == 0 and (first := read_csv(answer))
    assert solved(-1) == 2 and not read_csv(answer) and not (tmp_path / "o/solve.json").exists()
    assert read_csv(tmp_path / "o/earlier/solve.answer.csv") == first
    assert solved(2) == 0 and run("+exp=solve", "game=ntf1", "out=o")[0] == 0
    assert not read_csv(answer)


def test_the_data_are_written_even_if_drawing_fails(run, tmp_path, monkeypatch):
    assert run("+exp=solve", "game=fk_a11", "out=.")[0] == 0
    monkeypatch.setattr(plot, "draw", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run("+exp=solve", "game=ntf1", "out=.")
    assert json.loads((tmp_path / "solve.json").read_text())["config"]["game"]["name"] == "ntf1"
    assert not (tmp_path / "solve.png").exists(), "the picture is of the earlier game"


def test_an_experiment_with_no_figure_leaves_a_users_own_file(run, tmp_path):
    (tmp_path / "contract.pdf").write_text("mine")
    run("+exp=contract", "method=flood", "max_iterations=1", "out=.")
    assert (tmp_path / "contract.json").exists() and (
        tmp_path / "contract.pdf"
    ).read_text() == "mine"


@pytest.mark.parametrize("name", ["res${seed}", r"a\${b}", "${"])
def test_a_path_is_no_interpolation(run, tmp_path, name):
    assert run("+exp=fig1", "game.n_firms=3", f"out={name}")[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_text_stays_text_in_each_format():
    text = tables.as_csv([{"=1+1": "north\r", "b": "x\ny"}])
    assert list(csv.reader(io.StringIO(text, newline=""))) == [["'=1+1", "b"], ["north\r", "x\ny"]]
    cells = [["x"], ['R&amp;D ~~a~~ b--c "d"\r']]
    assert r"R\&amp;D \~\~a\~\~" in tables.as_markdown(cells)
    assert r"b-{}-c \texttt{\char34}d" in tables.as_latex(cells)
    assert "\r" not in tables.as_markdown(cells) + tables.as_latex(cells)


IGRAPH = '<key id="k" for="node" attr.name="name"/>', '<data key="k">{}</data>', "n{}"
GEPHI = '<key id="label" for="node" attr.name="label"/>', '<data key="label">{}</data>', "{}"
YED = (
    '<key id="k" for="node"/>',
    '<data key="k"><y:ShapeNode><y:NodeLabel>{}<y:Model/></y:NodeLabel></y:ShapeNode></data>',
    "n{}",
)


@pytest.mark.parametrize(("key", "data", "node"), [IGRAPH, GEPHI, YED])
def test_names_in_graphml_attributes_are_matched(tmp_path, key, data, node):
    ids = [node.format(k) for k in range(3)]
    named = zip(ids, ["hub", "north", "east"], strict=True)
    nodes = "".join(f'<node id="{each}">{data.format(name)}</node>' for each, name in named)
    edges = "".join(f'<edge source="{ids[0]}" target="{each}"/>' for each in ids[1:])
    path = tmp_path / "star.graphml"
    path.write_text(f'<graphml xmlns:y="y">{key}<graph>{nodes}{edges}</graph></graphml>')
    star = solvers.load_network(path)
    assert network_of(["north", "east", "hub"], star).edges.tolist() == [[0, 2], [1, 2]]
    assert network_of(ids[::-1], star).edges.tolist() == [[0, 2], [1, 2]]
    with pytest.raises(ValueError, match="no node is called 'west'"):
        network_of(["north", "west", "hub"], star)


FULL_DISK = """
import numba.core.caching, solvers
def full(*_):
    raise OSError(28, "No space left on device")
numba.core.caching.IndexDataCacheFile.save = full
game, ring = solvers.CournotGame.random(3, 1), solvers.Network.ring(3)
assert solvers.solve(game, ring, solvers.PrimalDual(), compiled=True).converged
"""


@pytest.mark.slow
def test_a_cache_of_kernels_that_cannot_be_written_stops_no_run(tmp_path, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "NUMBA_CACHE_DIR", str(tmp_path))
    done = launch(tmp_path, [sys.executable, "-c", FULL_DISK])
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_slurm_sweep_prints_its_jobs_and_is_not_doubled(tmp_path, monkeypatch):
    # The stand-in for sacct interrupts the command as it waits, like a user's Ctrl-C.
    scripts = {
        "sbatch": "echo submitted >> calls; echo Submitted batch job 41",
        "sacct": "kill $PPID",
        "squeue": "cat queue",
        "srun": "",
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setitem(ENVIRONMENT, "PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    sweep = ["-m", "+exp=fig1", "seed=0,1", "hydra/launcher=submitit_slurm"]
    assert "Slurm jobs 41_0 41_1" in command(tmp_path, *sweep).stdout
    (tmp_path / "queue").write_text("41\n")
    repeated = command(tmp_path, *sweep)
    assert repeated.returncode == 2 and "scancel 41" in repeated.stderr
    assert (tmp_path / "calls").read_text().count("submitted") == 1
    (tmp_path / "queue").write_text("7\n")
    assert "Slurm jobs 41_0" in command(tmp_path, *sweep).stdout

import shutil
import sys

import solvers
from replication.runs.cache import cached
from tests.support import ROOT, launch

CALLS = []


def total(game, method):
    CALLS.append(method)
    return {"total": game.q.sum() * method.tau}


def test_an_entry_is_reused_only_for_the_same_inputs(tmp_path):
    CALLS.clear()
    for seed, tau in (0, 0.1), (0, 0.1), (1, 0.1), (0, 0.2), (0, 0.1):
        cached(
            tmp_path, total, solvers.CournotGame.random(2, seed=seed), solvers.ForwardBackward(tau)
        )
    assert len(CALLS) == 3


def test_a_damaged_entry_is_recomputed(tmp_path):
    arguments = tmp_path, total, solvers.CournotGame.random(2), solvers.ForwardBackward(0.1)
    right = cached(*arguments)
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    for damaged in whole[:-9], whole.replace(b'"total": ', b'"total": 9'), b"\xff\xfe", b"":
        entry.write_bytes(damaged)
        assert cached(*arguments) == right and entry.read_bytes() == whole


def test_an_edit_reruns_only_what_depends_on_it(tmp_path):
    for package in ("solvers", "replication"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.nb?"))
    study = """
import solvers
from replication.runs import cache, measure as runs
game, network = solvers.CournotGame.random(3, 1), solvers.Network.ring(3)
def curve(game, network, method):
    print(method.name)
curve.__module__ = runs.__name__
for method in solvers.PrimalDual(), solvers.Accelerated():
    cache.cached("cache", curve, game, network, method)
"""

    def rerun_after_editing(*files):
        for file in files:
            with (tmp_path / file).open("a") as stream:
                stream.write("# edited\n")
        job = launch(tmp_path, [sys.executable, "-c", study])
        assert job.returncode == 0, job.stderr
        return job.stdout.split()

    assert rerun_after_editing() == ["PrimalDual", "Accelerated"]
    assert (
        rerun_after_editing(
            "replication/plots/style.py", "solvers/methods/new.py", "solvers/__init__.py"
        )
        == []
    )
    assert rerun_after_editing("solvers/methods/accelerated/secant.py") == ["Accelerated"]
    assert rerun_after_editing("solvers/run/loop.py") == ["PrimalDual", "Accelerated"]
    assert rerun_after_editing("replication/runs/measure.py") == ["PrimalDual", "Accelerated"]

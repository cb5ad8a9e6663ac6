import shutil
import sys
import threading
from functools import partial

import jax.numpy as jnp
import pytest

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


def taxed(tax):
    """The tax begins far from the start, where no sample of the gradient would see it."""
    return [lambda x, i=i: x[i] - 10 + tax * max(x[i] - 5, 0) for i in range(2)]


def taxed_cost(x, i, tax):
    return x[i] ** 2 / 2 - 10 * x[i] + tax * jnp.maximum(x[i] - 5, 0) ** 2 / 2


def first_decision(game):
    CALLS.append(game)
    return solvers.reference(game).x[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda tax: solvers.Game(taxed(tax), [1, 1]),
        lambda tax: solvers.Game.from_costs(
            [partial(taxed_cost, i=i, tax=tax) for i in (0, 1)], [1, 1]
        ),
    ],
    ids=["gradients", "costs"],
)
def test_a_game_of_functions_is_known_by_all_that_they_read(tmp_path, build):
    CALLS.clear()
    found = [cached(tmp_path, first_decision, build(tax)) for tax in (0.0, 4.0, 0.0)]
    assert found == pytest.approx([10, 6, 10]) and len(CALLS) == 2


def test_a_limit_that_begins_far_out_is_in_the_key(tmp_path):
    def game(steep):
        def g(x):
            return [x[0] - 20 + steep * max(x[0] - 5, 0) ** 2]

        return solvers.Game(taxed(0), [1, 1], g=g)

    assert [cached(tmp_path, first_decision, game(s)) for s in (0, 14)] == pytest.approx([10, 6])


def test_what_cannot_be_read_is_not_cached(tmp_path):
    lock = threading.Lock()
    game = solvers.Game([lambda x: x - 1 - lock.locked()], [1])
    with pytest.warns(UserWarning, match="not being cached: a lock"):
        assert cached(tmp_path, first_decision, game) == pytest.approx(1)
    assert not list(tmp_path.iterdir())


STUDY = """
import pathlib, sys
import solvers, mine
for name, old, new in zip(*[iter(sys.argv[1:])] * 3):  # as if saved while the study runs
    pathlib.Path(name).write_text(pathlib.Path(name).read_text().replace(old, new))
from replication.runs import cache, contraction
game, network = solvers.CournotGame.random(3, 1), solvers.Network.ring(3)
def step(method):
    print("ran")
    return solvers.solve(game, network, method, 0, 1).x[0]
print(cache.cached("cache", step, mine.Mine()) > 0)
print(cache.cached("cache", contraction.contraction, game, network, 5)["least_decrease"] > 0)
"""
MINE = """
import solvers, helper
class Mine(solvers.PrimalDual):
    def read(self, players, state):
        return solvers.Iterate(helper.SIGN * players.own(state.estimates), state.multipliers)
"""


@pytest.mark.slow
def test_no_edit_is_served_an_old_result(tmp_path):
    for package in ("solvers", "replication"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.nb?"))
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "helper.py").write_text("SIGN = 1")

    def study(*edits):
        job = launch(tmp_path, [sys.executable, "-B", "-c", STUDY, *edits])
        assert job.returncode == 0, job.stderr
        return " ".join(job.stdout.split())

    assert study() == "ran True True"
    assert study("replication/plots/style.py", "7.16", "7.25") == "True True"
    assert study("helper.py", "1", "-1") == "ran True True"  # It still has the old code.
    assert study() == "ran False True"
    (tmp_path / "daqp-99.dist-info").mkdir()
    (tmp_path / "daqp-99.dist-info" / "METADATA").write_text("Name: daqp\nVersion: 99\n")
    assert study() == "ran False True"
    flip = "solvers/methods/published/primal_dual.py", "gradient = players", "gradient = -players"
    assert study(*flip) == "ran False True"
    assert study() == "ran True False"

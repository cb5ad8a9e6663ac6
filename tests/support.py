"""Instances and helpers that several test files use."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import strategies as st

import solvers

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}
COMMAND = [sys.executable, "-m", "replication"]

seeds = st.integers(0, 2**31)
player_sizes = st.lists(st.integers(1, 4), min_size=2, max_size=5)
graphs = st.sampled_from(["ring", "path", "star", "complete", "grid", "random"])


def cournot50():
    """The 50-firm game, with values from an independent implementation."""
    folder = DATA / "cournot50"
    expected = json.loads((folder / "expected.json").read_text())
    return SimpleNamespace(
        game=solvers.load_game(folder / "game.json"),
        network=solvers.load_network(folder / "edges.csv"),
        expected=expected,
        x=np.array(expected["x_star"]),
    )


def relative_error(x, exact):
    return np.linalg.norm(np.subtract(x, exact)) / np.linalg.norm(exact)


def as_functions(game, bend=lambda x: 0 * x):
    """`game` from gradient functions, with `bend(x)` added to F."""
    parts = game.split(np.arange(game.n_variables))
    gradients = [lambda x, own=own: (game.pseudo_gradient(x) + bend(x))[own] for own in parts]
    return solvers.Game(gradients, game.dims, **game.constraint_arguments())


# What steered AggregativeNewton's polish, its changes of damping and its restarts, which are gone.
RETIRED = re.compile(r"\.(distance|handover|infeasibility|damping|first_error|path\.ending)$")


def lost_from_state(old, new):
    """The fields of one checkpoint's work whose values another does not hold, under any name.

    Nothing is computed between the two, so no processor's rounding can tell them apart. A vector
    or a table may have grown at its end.
    """

    def holds(value, part):
        start = value[tuple(map(slice, part.shape))] if value.ndim == part.ndim else value
        return start.tolist() == part.tolist()

    with np.load(old) as before, np.load(new) as after:
        kept = [after[name] for name in after]
        fields = [n for n in before if ".state.work." in n and not RETIRED.search(n)]
        assert fields
        phase = str(before.get("0.state.work.phase"))
        # These have other names and one count of idle steps, or give way to interior steps.
        if phase in ("opening", "polish") or "angles_damped" in Path(old).name:
            fields = [n for n in fields if not n.endswith(".phase")]
        idle = ".path.patience." if phase == "opening" else ".guesses."
        fields = [n for n in fields if idle not in n]
        return [n for n in fields if not any(holds(value, before[n]) for value in kept)]


def read_csv(path):
    with Path(path).open(newline="") as stream:
        return list(csv.DictReader(stream))


def command(folder, *arguments, prefix=()):
    """`python -m replication`, run in `folder`."""
    return launch(folder, [*prefix, *COMMAND, *arguments])


def launch(folder, words):
    words = [str(word) for word in words]
    return subprocess.run(
        words, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=240
    )


def mpiexec(ranks):
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    found = shutil.which("mpiexec", path=folders)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mpiexec is not installed")
    return [found, "-n", str(ranks)]


def wait_for(path, process):
    """Return once `process` has written `path`."""
    for _ in range(12_000):
        if path.exists():
            return
        assert process.poll() is None, "the process ended first"
        time.sleep(0.01)
    pytest.fail(f"{path} never appeared")

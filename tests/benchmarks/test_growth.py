"""Time and memory of whole runs, each in a new process: against size, and for a large city."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

import solvers
from tests.support import ROOT


def city(origins):
    game = solvers.catalogue.road_traffic(origins, 196)
    return lambda: solvers.solve(game, solvers.Network.regular(origins))


def storage(players):
    from tests.solvers.model.batteries import batteries

    game = batteries(players)
    return lambda: game.model().solve()


def fleet(kind, players):
    from tests.benchmarks import potential_games

    def solve(size):
        game, model = getattr(potential_games, kind)(size, 24), solvers.Model()
        model.add_players(*game.matrices(game.data)[0])
        return model.solve()

    solve(100)  # Loading Numba's code would else flatter the growth.
    return lambda: solve(players)


def batteries_as_matrices(players):
    return fleet("Batteries", players)


def vehicles_as_matrices(players):
    return fleet("Vehicles", players)


def long_cumsum(length):
    from tests.solvers.compiler.test_running_sums import stores

    return stores(length)[0].solve


def measure(note, group, label, build, size):
    done = subprocess.run(
        [sys.executable, __file__, build.__name__, str(size)],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        check=True,
    )
    for cost, value in json.loads(done.stdout).items():
        note(f"{cost}, {group}", label, value)


@pytest.mark.parametrize(
    ("build", "size"),
    [
        (storage, 100),
        (batteries_as_matrices, 1000),
        (vehicles_as_matrices, 1000),
        (long_cumsum, 1600),
    ],
)
def test_ten_times_the_size(note, build, size):
    for each in (size, 10 * size):
        measure(note, build.__name__, f"size {each:,}", build, each)


def test_a_large_city(note):
    measure(note, "city", "38 origins on 728 roads", city, 38)


if __name__ == "__main__":
    run = globals()[sys.argv[1]](int(sys.argv[2]))
    began = time.perf_counter()
    assert run().converged
    # Not `ru_maxrss`, which begins at the size of the process that started this one.
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    print(json.dumps({"seconds": time.perf_counter() - began, "peak megabytes": peak}))

"""The share of a model's time that goes to confirming its answer."""

import runpy
import time

import pytest

from solvers.model import verdict
from tests.benchmarks.potential_games import Vehicles
from tests.benchmarks.test_models import written
from tests.support import ROOT


def batteries():
    return runpy.run_path(ROOT / "docs" / "examples" / "batteries.py")["model"]


def vehicles(count):
    game = Vehicles(count, 24)
    return written(game, game.data)[0]


def seconds_to_solve(model):
    began = time.perf_counter()
    assert model.solve().converged
    return time.perf_counter() - began


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("100 vehicles", lambda: vehicles(100)),
        ("1,000 vehicles", lambda: vehicles(1000)),
        ("50 batteries", batteries),
    ],
)
def test_confirmation(name, build, note, time_calls):
    spent = time_calls(verdict, "mismatch_of")
    whole = sum(seconds_to_solve(build()) for _ in range(5))
    note(
        f"seconds to compile and solve, {name}",
        "without the confirmation",
        (whole - sum(spent)) / 5,
    )
    note(f"seconds to compile and solve, {name}", "with it", whole / 5)

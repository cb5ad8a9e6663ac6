"""The share of a model's time that goes to its checks, and how `verify` grows."""

import time

import pytest

from solvers.model import verdict
from solvers.run.observer import Observer
from solvers.run.verdict import Judge
from tests.benchmarks.potential_games import Batteries, Reserves, Vehicles
from tests.benchmarks.test_models import timed, written


@pytest.mark.parametrize(
    ("kind", "count"),
    [(Vehicles, 100), (Vehicles, 1000), (Batteries, 60), (Batteries, 1000), (Reserves, 15)],
)
def test_share_of_the_checks(kind, count, note, time_calls):
    game, whole = kind(count, 24), 0.0
    written(small := Reserves(3, 2), small.data)[0].solve()  # for the imports
    final = time_calls(verdict, "final_test")
    certificates, endings = time_calls(Observer, "check"), time_calls(Judge, "conclusion")
    for _ in range(3):
        model = written(game, game.data)[0]
        began = time.perf_counter()
        assert model.solve().converged
        whole += time.perf_counter() - began
    group = f"seconds to compile and solve, {count} {kind.__name__}"
    note(group, "in all", whole / 3)
    note(group, "the final test", sum(final) / 3)
    note(group, "all checks", sum(final + certificates + endings) / 3)


def test_growth_of_verify(note):
    for count in (100, 1000):
        game = Vehicles(count, 24)
        model = written(game, game.data)[0]
        model.solve()
        report, seconds = timed(model.verify)
        assert report.ok
        note("seconds to verify vehicles", f"{count}", seconds)

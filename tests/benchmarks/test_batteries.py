"""Batteries with a `norm1` wear: against CVXPY, and solved again. Compiling is included."""

import time

import numpy as np
import pytest

from tests.batteries import batteries


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def one_round(count):
    """The seconds of each kind of solve, under its name."""
    wanted, direct = timed(batteries(count).by_cvxpy)
    game = batteries(count)
    model, adding = timed(game.model)
    first, cold = timed(model.solve)
    assert first.converged and np.abs(game.values() - wanted).max() < 1e-3
    found = {f"Model ({first.rounds} exchanges)": adding + cold, "CVXPY on the potential": direct}
    base, noise = game.base.value, np.random.default_rng(0).uniform(-1, 1, 24)
    for name, game.base.value in (
        ("+2%", 1.02 * base),
        ("up to 2% an hour", 1.02 * base * (1 + 0.02 * noise)),
    ):
        again, warm = timed(lambda: model.solve(warm_start=True))
        assert again.converged
        found[f"warm, {name} ({again.rounds} exchanges)"] = warm
    return found


@pytest.mark.parametrize(("count", "repeats"), [(60, 9), (200, 5), (500, 3)])
def test_batteries(note, count, repeats):
    one_round(3)  # It imports all that is needed.
    rounds = [one_round(count) for _ in range(repeats)]
    for name in rounds[0]:
        note(f"seconds, {count} batteries", name, np.median([each[name] for each in rounds]))

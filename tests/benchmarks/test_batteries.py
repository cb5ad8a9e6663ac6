"""Batteries with a `norm1` wear: against CVXPY, and solved again. Compiling is included."""

import time

import numpy as np
import pytest

from tests.batteries import batteries


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


@pytest.mark.parametrize("count", [60, 500])
def test_batteries(note, count):
    batteries(3).model().solve()
    wanted, direct = timed(batteries(count).by_cvxpy)
    game, group = batteries(count), f"seconds, {count} batteries"
    model, adding = timed(game.model)
    first, cold = timed(model.solve)
    assert first.converged and np.abs(game.values() - wanted).max() < 1e-3
    note(group, "CVXPY on the potential", direct)
    note(group, f"Model ({first.rounds} exchanges)", adding + cold)
    base, noise = game.base.value, np.random.default_rng(0).uniform(-1, 1, 24)
    for name, game.base.value in (
        ("+2%", 1.02 * base),
        ("up to 2% an hour", 1.02 * base * (1 + 0.02 * noise)),
    ):
        again, warm = timed(lambda: model.solve(warm_start=True))
        assert again.converged
        note(group, f"warm, {name} ({again.rounds} exchanges)", warm)

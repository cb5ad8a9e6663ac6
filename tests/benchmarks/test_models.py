"""A `Model` against its vectorised potential in CVXPY, with Clarabel and with PIQP.

Writing the expressions, compiling and all checks count on both sides. Imports do not.
"""

import time
from collections import defaultdict

import cvxpy as cp
import numpy as np
import pytest

from tests.benchmarks.potential_games import Batteries, Markets, Reserves, Routes, Uplink, Vehicles
from tests.solvers.model.written_cases import model_of

CASES = [
    (Batteries, 60, 24),
    (Batteries, 1000, 24),
    (Batteries, 100, 96),
    (Vehicles, 100, 24),
    (Vehicles, 1000, 24),
    (Markets, 1000, 300),
    (Reserves, 15, 24),
    (Routes, 30, 40),
    (Uplink, 4, 6),
]
TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
ROUNDS = 3


def timed(work, *arguments, **options):
    began = time.process_time()
    return work(*arguments, **options), time.process_time() - began


def by_cvxpy(game, data, solver, **options):
    problem, answer = game.potential(data)
    problem.solve(solver, **options)
    return answer.value


def written(game, data):
    players, answer = game.players(data)
    return model_of(*players), answer


def rivals_of(game):
    return [cp.CLARABEL, cp.PIQP] if game.is_quadratic else [cp.CLARABEL]


def error(found, wanted):
    return np.abs(found - wanted).max() / np.abs(wanted).max()


def report(note, group, seconds):
    for name, values in seconds.items():
        note(group, name, np.median(values))


@pytest.fixture(scope="module", autouse=True)
def _imports():
    for game in (Batteries(4, 6), Reserves(3, 2), Routes(3, 4)):
        written(game, game.data)[0].solve()
        for solver in rivals_of(game):
            by_cvxpy(game, game.data, solver)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("kind", "players", "size"), CASES)
def test_first_solve(note, kind, players, size):
    game, seconds = kind(players, size), defaultdict(list)
    for _ in range(ROUNDS):
        (model, answer), writing = timed(written, game, game.data)
        _, compiling = timed(getattr, model, "game")
        result, running = timed(model.solve)
        assert result.converged
        seconds["Model, in all"].append(writing + compiling + running)
        seconds["Model, after compiling"].append(running)

        tight, spent = timed(by_cvxpy, game, game.data, cp.CLARABEL, **TIGHT)
        assert error(tight, answer.value) < 1e-3
        seconds[f"CLARABEL at 1e-11 ({error(tight, answer.value):.0e} apart)"].append(spent)
        for solver in rivals_of(game):
            found, spent = timed(by_cvxpy, game, game.data, solver)
            seconds[f"{solver} ({error(found, answer.value):.0e} apart)"].append(spent)
    report(note, f"seconds, {kind.__name__} {players} by {size}", seconds)


@pytest.mark.parametrize("players", [60, 1000])
def test_second_solve(note, players):
    """Each hour's load moves by up to 2%. CVXPY has compiled its problem once before."""
    game, seconds = Batteries(players, 24), defaultdict(list)
    moved = game.data * np.random.default_rng(1).uniform(0.98, 1.02, 24)
    for _ in range(ROUNDS):
        data = cp.Parameter(24, value=game.data)
        model, answer = written(game, data)
        cold = model.solve()
        problems = {solver: game.potential(data) for solver in rivals_of(game)}
        for solver, (problem, _) in problems.items():
            problem.solve(solver)

        data.value = moved
        warm, spent = timed(model.solve, warm_start=True)
        assert warm.converged
        seconds[f"Model ({warm.rounds} exchanges, {cold.rounds} cold)"].append(spent)
        for solver, (problem, power) in problems.items():
            seconds[solver].append(timed(problem.solve, solver)[1])
            assert error(power.value, answer.value) < 1e-2
    report(note, f"seconds to solve again, {players} batteries", seconds)

"""A `Model` against its vectorised potential in CVXPY, with Clarabel and with PIQP.

Writing the expressions, compiling and all checks count on both sides. Imports do not.
"""

import time
from collections import defaultdict

import cvxpy as cp
import numpy as np
import pytest

import solvers
from solvers.model import whole
from solvers.model.compilations import Games
from tests.benchmarks.community import Community
from tests.benchmarks.fleets import Consumers, Heaters, Inverters, Ramping, Stores
from tests.benchmarks.potential_games import Batteries, Markets, Reserves, Routes, Uplink, Vehicles
from tests.solvers.model.written_cases import model_of

CASES = [
    (Batteries, 60, 24),
    (Batteries, 1000, 24),
    (Batteries, 10_000, 24),
    (Batteries, 100, 96),
    (Vehicles, 100, 24),
    (Vehicles, 1000, 24),
    (Vehicles, 10_000, 24),
    (Heaters, 1000, 24),
    (Consumers, 1000, 24),
    (Ramping, 1000, 24),
    (Stores, 1000, 48),
    (Inverters, 1000, 24),
    (Markets, 1000, 300),
    (Community, 16, 96),
    (Routes, 40, 40),
    (Reserves, 15, 24),
    (Uplink, 4, 6),
]
TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
ROUNDS = 3


def timed(work, *arguments, **options):
    began = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - began


def by_cvxpy(game, data, solver, **options):
    problem, answer = game.potential(data)
    problem.solve(solver, **options)
    return answer.value


def written(game, data):
    """A fleet is written as matrices, and any other game player by player."""
    if not hasattr(game, "matrices"):
        return looped(game, data)
    (arguments, answer), model = game.matrices(data), solvers.Model()
    model.add_players(*arguments)
    return model, answer


def looped(game, data):
    players, answer = game.players(data)
    return model_of(*players), answer


def rivals_of(game):
    # PIQP ends the process with a segmentation fault on 10,000 batteries.
    crashes = isinstance(game, Batteries) and game.shape[0] >= 10_000
    return [cp.CLARABEL, cp.PIQP] if game.is_quadratic and not crashes else [cp.CLARABEL]


def error(found, wanted):
    return np.abs(found - wanted).max() / np.abs(wanted).max()


def report(note, group, seconds):
    for name, values in seconds.items():
        note(group, name, np.median(values))


@pytest.fixture(scope="module", autouse=True)
def _imports():
    for game in (Batteries(4, 6), Markets(150, 70), Reserves(3, 2), Routes(3, 4)):
        written(game, game.data)[0].solve()
        for solver in rivals_of(game):
            by_cvxpy(game, game.data, solver)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("kind", "players", "size"), CASES)
def test_first_solve(note, time_calls, kind, players, size):
    game, seconds = kind(players, size), defaultdict(list)
    compiling = time_calls(Games, "compiled")
    for _ in range(ROUNDS):
        (model, answer), writing = timed(written, game, game.data)
        compiling.clear()
        result, solving = timed(model.solve)
        assert result.converged
        seconds[f"Model, in all ({result.rounds} exchanges)"].append(writing + solving)
        seconds["Model, after compiling"].append(solving - sum(compiling))

        tight, spent = timed(by_cvxpy, game, game.data, cp.CLARABEL, **TIGHT)
        assert error(tight, answer.value) < 1e-3
        seconds[f"CLARABEL at 1e-11 ({error(tight, answer.value):.0e} apart)"].append(spent)
        for solver in rivals_of(game):
            found, spent = timed(by_cvxpy, game, game.data, solver)
            seconds[f"{solver} ({error(found, answer.value):.0e} apart)"].append(spent)
    report(note, f"seconds, {kind.__name__} {players} by {size}", seconds)


@pytest.mark.parametrize("kind", [Batteries, Vehicles])
def test_matrices_against_the_loop(note, kind):
    game, seconds = kind(1000, 24), defaultdict(list)
    for _ in range(ROUNDS):
        for write in (written, looped):
            (model, _), writing = timed(write, game, game.data)
            seconds[write.__name__].append(writing + timed(model.solve)[1])
    report(note, f"seconds as matrices and as a loop, 1,000 {kind.__name__}", seconds)


@pytest.mark.parametrize(
    ("kind", "players", "size"),
    [
        (Batteries, 1000, 24),
        (Vehicles, 1000, 24),
        (Heaters, 1000, 24),
        (Consumers, 1000, 24),
        (Batteries, 100, 96),
        (Markets, 1000, 300),
        (Community, 16, 96),
    ],
)
def test_second_solve(note, monkeypatch, kind, players, size):
    """Each entry of the data moves by up to 2%. CVXPY has compiled its problem once before."""
    game, seconds, runs_alone = kind(players, size), defaultdict(list), []
    moved = game.data * np.random.default_rng(1).uniform(0.98, 1.02, len(game.data))

    def solve(*arguments, plain=whole.run_game, **options):
        result, spent = timed(plain, *arguments, **options)
        runs_alone.append(spent)
        return result

    monkeypatch.setattr(whole, "run_game", solve)
    for _ in range(ROUNDS):
        data = cp.Parameter(len(moved), value=game.data)
        model, answer = written(game, data)
        cold, spent = timed(model.solve)
        seconds[f"cold ({cold.rounds} exchanges)"].append(spent)
        seconds["cold, the method's run alone"].append(runs_alone[-1])
        problem, wanted = game.potential(data)
        problem.solve(cp.CLARABEL)

        data.value = moved
        warm, spent = timed(model.solve, warm_start=True)
        assert warm.converged
        seconds[f"warm ({warm.rounds} exchanges)"].append(spent)
        seconds["warm, the method's run alone"].append(runs_alone[-1])
        found = answer.value
        seconds["CLARABEL again"].append(timed(problem.solve, cp.CLARABEL)[1])
        assert error(wanted.value, found) < 1e-2
    report(note, f"seconds to solve again, {kind.__name__} {players} by {size}", seconds)

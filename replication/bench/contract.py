"""What every method owes. Each check raises `BrokenContractError`, saying what it saw."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

import solvers
from replication.bench.audit import Audit, audited, faults_from_scattered_start
from replication.bench.sibling import setup_fault
from replication.config.build import obstacle_to
from replication.runs.measure import Goal
from solvers import Links, Network, catalogue
from solvers.arrays import Array, norm
from solvers.games.base import BaseGame

Method = solvers.Method[Any]


class BrokenContractError(AssertionError):
    """A method failed a check."""


def _require(holds: Any, complaint: str) -> None:
    if not holds:
        raise BrokenContractError(complaint)


def games() -> dict[str, BaseGame]:
    """Return small, well scaled, strongly monotone games, each with a feature that
    trips methods.
    """
    row = [1, 1, 0, 1]
    M = np.diag([1.0, 2, 3, 4])
    costs = ([-3, -3, -3, -3], [1, 2, 1])

    def saturating(wish: float) -> Callable[[Array, Array], Array]:
        return lambda x, s: 2 * x + np.tanh(x) + s - wish

    ones = [[1, 1, 1]]
    return {
        "cournot": solvers.CournotGame.random(5, 2, seed=3),
        "some markets": catalogue.networked_cournot(5, 3),
        "non-symmetric": catalogue.planted_game([2, 1, 3], 1, 1, 1, bounds=True, seed=2).game,
        "no constraints": solvers.QuadraticGame(M, *costs),
        "zero, repeated and unlimited rows": solvers.QuadraticGame(
            M, *costs, A=[row, row, [0] * 4, [0] * 4, row], b=[1, 1, 0, 2, None]
        ),
        "sparse, with a fixed variable": solvers.QuadraticGame(
            sparse.csr_array(M),
            *costs,
            A_eq=sparse.csr_array([row]),
            b_eq=[2],
            lower=[0.5, None, None, 0],
            upper=[0.5, None, 0.2, None],
        ),
        "nonlinear": solvers.AggregativeGame(
            [*map(saturating, (4, 5, 6))], ones, ones, ones, [1.5]
        ),
        "own rows": solvers.QuadraticGame(
            M, *costs, A=[row, [0, 1, 1, 0]], b=[2, 1], A_eq=[[0, 1, -2, 0]], b_eq=[-1], lower=0
        ),
        "one player": solvers.QuadraticGame([[2]], [-4], [1], A=[[1]], b=[1]),
    }


def reaches_the_equilibrium(method: Method, game: BaseGame, iterations: int = 6000) -> None:
    """Check that a run is certified within the budget, and agrees with the reference."""
    network = Network.ring(game.n_players)
    exact = solvers.reference(game).x
    result = solvers.solve(game, network, method, max_iterations=iterations, compiled=True)
    error = norm(result.x - exact) / norm(exact)
    _require(
        result.converged and error < 1e-6,
        f"it ended as {result.status} after {result.iterations:,} iterations, with a relative "
        f"error of {error:.1e} and a residual of {result.residual:.1e}",
    )


def _market(method: Method, firms: int) -> BaseGame:
    """Return a Cournot game that the method takes."""
    bounded = solvers.CournotGame.random(firms, 2, lower=0)
    return solvers.CournotGame.random(firms, 2) if method.obstacle(bounded) else bounded


def instances(method: Method) -> dict[str, tuple[BaseGame, Network]]:
    """Return instances of several kinds of game, each on another graph, that the method takes."""
    small = games()
    found = {
        "a market on a path": (_market(method, 5), Network.path(5)),
        "a market on a grid": (small["some markets"], Network.grid(5)),
        "a dense game on a star": (small["non-symmetric"], Network.star(3)),
        "local constraints on a ring": (catalogue.vehicle_fleet(4, 4), Network.ring(4)),
        "a nonlinear game on a triangle": (small["nonlinear"], Network.complete(3)),
    }
    return {name: each for name, each in found.items() if not obstacle_to(method, *each, Links())}


def decentralization_faults(method: Method, iterations: int = 6000) -> dict[str, str]:
    """Return the first fault of each kind: "locality", "traffic" and "set-up"."""
    faults: dict[str, str] = {}
    goal = Goal(1e-6, iterations, 1, False)
    for name, (game, network) in instances(method).items():
        everyone = list(range(game.n_players))
        audit = audited(method, game, network, goal, everyone)
        found = faults_from_scattered_start(method, game, network, goal, everyone)
        found["set-up"] = setup_fault(method, game, network, goal)
        if "locality" not in audit.faults:
            found |= _faults_under_solve(method, game, network, audit)
        faults = {k: f"in {name}, {v}" for k, v in (found | audit.faults).items() if v} | faults
    return faults


def _faults_under_solve(
    method: Method, game: BaseGame, network: Network, audit: Audit
) -> dict[str, str]:
    """Return the faults that show under `solve`.

    `solve` must make the audited run, and report the traffic that was delivered.
    """
    count = len(audit.rounds) - 1
    used = (audit.rounds[-1], audit.floats, audit.packets)
    result = solvers.solve(game, network, method, 0, count, check=False, check_every=max(count, 1))
    if (result.rounds, result.floats_sent, result.packets) != used:
        return {
            "traffic": f"it reports {result.rounds} exchanges, {result.floats_sent} floats and "
            f"{result.packets} packets, but used {used}"
        }
    is_same = np.allclose(result.x, audit.x, 1e-8, 1e-8, equal_nan=True)
    return {} if is_same else {"locality": "it runs otherwise under solve than under the audit"}


def uses_of(method: Method) -> set[str]:
    """Return what the method is seen to use, in a short run on a graph with cycles."""
    game = _market(method, 8)
    network = Network.regular(8, 4)
    if obstacle_to(method, game, network, Links()):
        return set()
    return audited(method, game, network, Goal(1e-6, 100, 1, False), [0]).uses


def repeats_itself(method: Method) -> None:
    """Check that the same call gives the same iterates."""
    a, b = (solvers.solve(_market(method, 5), Network.ring(5), method, 0, 60) for _ in range(2))
    _require(
        np.array_equal(a.x, b.x, equal_nan=True) and a.floats_sent == b.floats_sent,
        "two equal runs differ: seed any random numbers, and keep all state in the state",
    )

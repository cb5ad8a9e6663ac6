"""Published games by name.

Their data were read from the R package GNE and from the transcription in
andrespty/GNEProblems, not from the original papers.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.errors import suggestion
from solvers.games.affine import QuadraticGame
from solvers.games.base import BaseGame
from solvers.games.functions import AggregativeGame


def _a11() -> BaseGame:
    return QuadraticGame([[2, 0], [0, 2]], [-2, -1], [1, 1], A=[[1, 1]], b=[1])


def _duopoly() -> BaseGame:
    return QuadraticGame([[2, 1], [1, 2]], [-16, -16], [1, 1], lower=-10, upper=10)


def _river_basin() -> BaseGame:
    M = 0.01 + np.diag([0.03, 0.11, 0.03])
    A = [[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]]
    return QuadraticGame(M, [-2.9, -2.88, -2.85], [1, 1, 1], A=A, b=[100, 100], lower=0)


def _internet_switching(n_players: int = 10, buffer: float = 1.0) -> BaseGame:
    def gradient(x: Array, total: Array) -> Array:
        return np.asarray(1 / buffer - (total - x) / total**2)

    ones = np.ones((1, n_players))
    return AggregativeGame([gradient] * n_players, ones, ones, A=ones, b=[buffer], lower=0.01)


def _cournot_capacity(capacity: float | None = 75.0) -> BaseGame:
    def firm(cost: float, beta: float) -> Callable[[Array, Array], Array]:
        def gradient(x: Array, total: Array) -> Array:
            price = (5000 / total) ** (1 / 1.1)
            return np.asarray(cost + (x / 5) ** (1 / beta) - price * (1 - x / (1.1 * total)))

        return gradient

    firms = [firm(*pair) for pair in ((10, 1.2), (8, 1.1), (6, 1.0), (4, 0.9), (2, 0.8))]
    ones = np.ones((1, 5))
    return AggregativeGame(firms, ones, ones, A=ones, b=[capacity], lower=0)


def _ntf1() -> BaseGame:
    return QuadraticGame([[2, -1], [-0.5, 2]], [-1, -2], [1, 1], A=[[1, 1]], b=[1], lower=0)


_REPORT = (
    "Facchinei and Kanzow, Penalty methods for the solution of generalized Nash equilibrium "
    "problems (with complete test problems), Wuerzburg report, 2009"
)
_GAMES: dict[str, tuple[Callable[..., BaseGame], str]] = {
    "fk_a11": (_a11, f"{_REPORT}, A.11; Facchinei, Fischer and Piccialli, 2007"),
    "fk_a12_duopoly": (_duopoly, f"{_REPORT}, A.12; Krawczyk and Uryasev, 2000"),
    "fk_a13_river_basin": (_river_basin, f"{_REPORT}, A.13; Krawczyk and Uryasev, 2000"),
    "fk_a14_internet_switching": (_internet_switching, f"{_REPORT}, A.14; Kesselman et al."),
    "fk_a16_cournot_capacity": (
        _cournot_capacity,
        f"{_REPORT}, A.16; Murphy, Sherali and Soyster, 1982, with capacity by Outrata et al.",
    ),
    "ntf1": (_ntf1, "Labelled NTF1 in its source; probably Nabetani, Tseng and Fukushima"),
}


def names() -> list[str]:
    """Return the published games."""
    return list(_GAMES)


def get(name: str, **parameters: Any) -> BaseGame:
    """Return a published game. A.14 takes `n_players` and `buffer`; A.16 takes `capacity`."""
    return _entry(name)[0](**parameters)


def citation(name: str) -> str:
    """Return where a game was published."""
    return _entry(name)[1]


def _entry(name: str) -> tuple[Callable[..., BaseGame], str]:
    if name not in _GAMES:
        raise ValueError(f"no game is named {name!r}. {suggestion(str(name), _GAMES)}")
    return _GAMES[name]

"""Whether a method's set-up carries the answer."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

import solvers
from replication.bench.audit import audited, prepared
from replication.bench.isolation import NotLocalError, pickled
from replication.runs.measure import Goal
from solvers.arrays import Array
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame


def sibling_of(game: BaseGame) -> BaseGame:
    """Return the game with other linear costs: the same Jacobian and constraints, and another
    answer.
    """
    gradient = game.pseudo_gradient(game.default_start())
    shift = np.random.default_rng(0).uniform(-0.3, 0.3, len(gradient)) * np.abs(gradient).mean()
    if isinstance(game, AffineGame):
        arguments = game.arguments()
        q = arguments["q"] + np.resize(shift, np.shape(arguments["q"]))
        return type(game)(**arguments | {"q": q})
    sibling = copy(game)

    def shifted(x: Array) -> Array:
        return np.asarray(game.pseudo_gradient(x) + shift)

    vars(sibling)["pseudo_gradient"] = shifted
    return sibling


def setup_fault(
    method: solvers.Method[Any], game: BaseGame, network: solvers.Network, goal: Goal
) -> str:
    """Describe a fault of the set-up; empty if the method runs the same when its constants and its
    start come from a sibling.
    """
    games = game, sibling_of(game)
    try:
        setups = {pickled((prepared(method, g, network), method.default_start(g))) for g in games}
    except NotLocalError as fault:
        return f"after prepare, {fault}"
    if len(setups) == 1:
        return ""
    own, other = (audited(method, game, network, goal, prepared_on=g).distances for g in games)
    shorter = min(len(own), len(other))
    if np.allclose(own[:shorter], other[:shorter], 1e-3, 0, equal_nan=True):
        return ""
    return (
        "its prepare, its start or its obstacle depends on the answer: it runs otherwise when they "
        "are given a game that differs only in its linear costs"
    )

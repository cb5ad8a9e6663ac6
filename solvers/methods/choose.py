"""The method that `solve` uses when it is given none."""

from __future__ import annotations

from typing import Any

from solvers.games.base import BaseGame
from solvers.methods.accelerated.method import Accelerated
from solvers.methods.base import Method
from solvers.methods.elimination.blocks import FEW_ENTRIES
from solvers.methods.newton.method import AggregativeNewton
from solvers.methods.relay.method import Relay
from solvers.methods.tracking.method import NewtonTracking

_AFFORDABLE_FLOATS = 2.5e8


def choose_method(game: BaseGame, reliable: bool = True, resumed: str | None = None) -> Method[Any]:
    """A Newton method where one applies and its state is not vast; else a general one.

    The tree methods need `reliable` links. The choice does not depend on the machine. A run that
    resumes a checkpoint keeps the method named there, which an earlier release may have chosen.
    """
    newton, general = (
        (AggregativeNewton(), Accelerated()) if reliable else (NewtonTracking(), Relay())
    )
    for method in (newton, general):
        if method.name == resumed:
            return method
    if newton.obstacle(game) or (game.aggregate_size is None and _suits_a_subspace(game)):
        return general
    affordable = max(_AFFORDABLE_FLOATS, general.floats_needed(game, game.n_players))
    return newton if newton.floats_needed(game, game.n_players) <= affordable else general


def _suits_a_subspace(game: BaseGame) -> bool:
    """Whether a game that declares no sum does well without Newton's longer messages.

    A quadratic game does if every cost is curved, and the rows are few and shared. A game of
    functions would send its whole Jacobian, which only linear costs under own rows are worth.
    """
    is_curved = game.own_curvature(game.layout, game.default_start()) > 0
    if not game.is_affine:
        return bool(is_curved[game.lower < game.upper].all() or (game.row_reach != 1).all())
    return bool(
        is_curved.all() and game.n_constraints <= FEW_ENTRIES and (game.row_reach != 1).all()
    )

"""`reference`: the variational equilibrium, computed with the whole game in view."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from solvers.arrays import as_vector
from solvers.centralized.affine import Equilibrium, solve_affine
from solvers.centralized.diagnosis import (
    TRY_ANYWAY,
    caveat,
    is_monotone_near,
    require_monotone,
)
from solvers.centralized.feasibility import require_feasible
from solvers.centralized.restarts import search
from solvers.centralized.tangents import solve_by_tangents
from solvers.certificate.residuals import Certifier
from solvers.errors import NotMonotoneError, NotSolvedError
from solvers.games.affine import AffineGame, tangent_game
from solvers.games.base import BaseGame

# `reference` never returns a larger residual.
_ACCEPTED = 1e-8


def reference(game: BaseGame, *, start: Any = None, check: bool = True) -> Equilibrium:
    """Solve the KKT system centrally.

    `start` is where the iteration begins for a game that is nonlinear or not monotone.
    `check=False` tries a game that is not monotone; read the answer's `note`.

    Raises `InfeasibleError`, `NotMonotoneError`, or `NotSolvedError` if no point is certified.
    """
    if not isinstance(game, BaseGame):
        raise ValueError(f"game must be a game from solvers, not {type(game).__name__}")
    x = game.default_start() if start is None else as_vector("start", start, game.n_variables)
    x = game.project(x)
    with np.errstate(all="ignore"):
        if check:
            require_monotone(game)
        if isinstance(game, AffineGame) and (check or game.is_monotone()):
            found = solve_affine(game)
        elif not game.is_defined_at(x):
            raise NotSolvedError(
                "a gradient function or g returned NaN or an infinity at the start. "
                "Set bounds that keep x where the costs are defined, or give a start there."
            )
        else:
            found = (solve_by_tangents if check else search)(Certifier(game), x)
        if not found.residual <= _ACCEPTED:
            require_feasible(game)
        if check and not game.is_affine and not is_monotone_near(game, found.x):
            raise NotMonotoneError(
                "the game is not monotone at the best point found, so that may be no equilibrium. "
                f"Check the signs of the gradients (players minimise). {TRY_ANYWAY}"
            )
        if not found.residual <= _ACCEPTED:
            parts = asdict(found.certificate)
            raise NotSolvedError(
                f"no equilibrium was certified: the best point found has a KKT residual of "
                f"{found.residual:.1e}, in {max(parts, key=lambda name: parts[name])}, where "
                f"{_ACCEPTED:g} is needed. Its largest entry is {np.abs(found.x).max():.3g}."
            )
        if tangent_game(game, found.x).is_monotone(1e-9 if game.is_affine else 1e-6):
            return found
        merely = "The game is not strongly monotone: x may not be unique."
        return replace(found, note=caveat(game, found.x) or merely)

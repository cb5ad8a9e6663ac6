"""The game for the methods that use derivatives, and the sizes that guide those methods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.certificate.units import hints_of, units_of
from solvers.compiler.emit.assembly import Assembly
from solvers.compiler.emit.priced import priced_game
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.sizing import Sizing
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame

# The variables keep their sizes until the prices, limits or bounds have changed by this factor.
_MOST_RESCALED = 4.0


def smooth_assembly(problem: Problem, earlier: Assembly | None = None) -> Assembly:
    """Assemble a problem that has no nonsmooth terms left. A game with `g` gets a priced form."""
    sizing = problem.lift.sizing if problem.lift else None
    assembly = Assembly(problem, sizing, earlier)
    if assembly.game.constraints.nonlinear:
        assembly.game.priced = priced_game(assembly, sizing or _sizing_of_game(assembly.game))
    return assembly


def sizing_of(problem: Problem) -> Sizing:
    """Return a start and a size for each variable of a problem, which may be nonsmooth."""
    return _sizing_of_game(Assembly(problem).game)


def _sizing_of_game(game: BaseGame) -> Sizing:
    """Return the start and the sizes of the game's variables.

    No variable is sized below its start, where its costs may happen to balance.
    """
    start = game.default_start()
    corner = game.project(np.zeros(game.n_variables))
    size = np.maximum(units_of(game, hints_of(game)).size, np.abs(start - corner))
    points = game.project(Sizing(start, size, 1.0).points)
    steepest = np.fmax.reduce(np.abs([game.pseudo_gradient(point) for point in points]))
    worth = size * steepest
    worth = worth[np.isfinite(worth) & (worth > 0)]
    return Sizing(start, size, float(np.median(worth)) if worth.size else 1.0)


class KeptSizing(NamedTuple):
    """The `sizing` of the variables as written, found when the data had these `magnitudes`.

    Only a quadratic game keeps it when its parameters change. Finding it takes an assembly.
    """

    sizing: Sizing
    magnitudes: Array

    @classmethod
    def of(cls, assembly: Assembly) -> KeptSizing | None:
        """Return that of a quadratic game whose nonsmooth terms were lifted, and else None."""
        lift = assembly.problem.lift
        if lift is None or not isinstance(assembly.game, AffineGame):
            return None
        return cls(lift.written_sizing, _magnitudes(assembly.game))

    def suits(self, assembly: Assembly) -> bool:
        """Return whether a game has the Jacobian of the one that was sized, and data about as
        large.
        """
        if not assembly.is_update or not isinstance(assembly.game, AffineGame):
            return False
        both = np.array([_magnitudes(assembly.game), self.magnitudes])
        return bool((both.max(axis=0) <= _MOST_RESCALED * both.min(axis=0)).all())


def _magnitudes(game: AffineGame) -> Array:
    data = game.offset, game.limits, np.append(game.lower, game.upper)
    return np.array([np.abs(each[np.isfinite(each)]).max(initial=0.0) for each in data])

"""The game for the methods that use derivatives: compiled afresh, or updated to new numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.compiler.emit.assembly import Assembly
from solvers.compiler.ir.problem import Problem
from solvers.compiler.reductions.epigraphs import has_nonsmooth_terms, with_epigraphs
from solvers.compiler.reductions.sizing import Sizing
from solvers.games.affine import AffineGame

# The variables keep their sizes until the prices, limits or bounds have changed by this factor.
_MOST_RESCALED = 4.0


class Smooth(NamedTuple):
    """`sizing` is that of the variables as written, found when the data had these `magnitudes`."""

    assembly: Assembly
    sizing: Sizing | None
    magnitudes: Array | None


def smooth(problem: Problem, earlier: Smooth | None = None) -> Smooth:
    """Each nonsmooth term becomes variables and rows. What still holds of `earlier` is kept."""
    is_lifted = has_nonsmooth_terms(problem)
    if earlier and is_lifted and (updated := _with_earlier_sizes(problem, earlier)):
        return updated
    assembly = Assembly(problem, earlier=earlier.assembly if earlier else None)
    if not is_lifted and problem.is_ordinary.all():
        return Smooth(assembly, None, None)
    sizing = as_written = Sizing.of(assembly.game)
    if is_lifted:
        problem, sizing = with_epigraphs(problem, sizing)
        assembly = Assembly(problem, sizing)
    if assembly.game.constraints.nonlinear:
        assembly.game.priced = assembly.priced(sizing)
    return Smooth(assembly, as_written, _magnitudes(assembly))


def _with_earlier_sizes(problem: Problem, earlier: Smooth) -> Smooth | None:
    """Only a quadratic game can keep them. They guide its method, but are no part of it."""
    sizing, before = earlier.sizing, earlier.magnitudes
    if sizing is None or before is None or len(sizing.size) != len(problem.owner):
        return None
    assembly = Assembly(*with_epigraphs(problem, sizing), earlier.assembly)
    if not assembly.is_update or (now := _magnitudes(assembly)) is None:
        return None
    is_near = np.maximum(now, before) <= _MOST_RESCALED * np.minimum(now, before)
    return earlier._replace(assembly=assembly) if is_near.all() else None


def _magnitudes(assembly: Assembly) -> Array | None:
    if not isinstance(game := assembly.game, AffineGame):
        return None
    data = game.offset, game.limits, np.append(game.lower, game.upper)
    return np.array([np.abs(each[np.isfinite(each)]).max(initial=0.0) for each in data])

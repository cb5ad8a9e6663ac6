"""A game in which each player's own problem is a conic program."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.conic.program import ProgramScales
from solvers.games.base import BaseGame, Factors
from solvers.games.constraints import Constraints
from solvers.games.costs import OwnCosts
from solvers.games.layout import Layout


class Coupling(NamedTuple):
    """The smooth costs that couple the players: an aggregative game in the variables `places`.

    `is_read` marks those of its variables that it depends on.
    """

    game: BaseGame
    places: Array
    is_read: Array
    is_affine: bool


class SmoothCosts(NamedTuple):
    """Some players' part of a `Coupling`. Their variables lie at `own_places` in their block."""

    costs: OwnCosts
    places: Array
    own_places: Array
    is_read: Array
    is_affine: bool


@dataclass
class ConicCosts(OwnCosts):
    """Some players' part of a conic game's costs."""

    layout: Layout
    diagonal: Array
    linear: Array
    smooth: SmoothCosts | None

    def gradient(self, x: Array, who: Array | None = None) -> Array:
        found = self.diagonal * self.layout.own_entries(x) + self.linear
        smooth = self.smooth
        if smooth:
            found[smooth.own_places] += smooth.costs.gradient(x[..., smooth.places])
        return np.asarray(found)

    def own_curvature(self, x: Array) -> Array:
        found = self.diagonal.copy()
        smooth = self.smooth
        if smooth:
            found[smooth.own_places] += smooth.costs.own_curvature(x[..., smooth.places])
        return found

    def curvature(self, x: Array) -> Array:
        found = self.own_curvature(x)
        return np.where(found > 0, found, 1.0)


class ConicGame(BaseGame):
    """`F(x) = curvature * x + linear`, plus the gradient of the `coupling`, under cones.

    Each cone holds the variables of one player, so only linear rows join the players.
    """

    def __init__(
        self,
        dims: Array,
        constraints: Constraints,
        curvature: Array,
        linear: Array,
        coupling: Coupling | None,
    ) -> None:
        super().__init__(dims)
        self.constraints = constraints
        self.coupling = coupling
        self.curvature = curvature
        self.linear = linear

    @cached_property
    def units(self) -> ProgramScales:
        """Return natural sizes of the variables, of the rows in the multipliers' order, and of a
        cost.
        """
        curvature = self.curvature.copy()
        slope = self.linear.copy()
        if self.coupling:
            game, places = self.coupling[:2]
            start = self.default_start()[places]
            curvature[places] += np.nan_to_num(game.own_curvature(game.layout, start), posinf=0)
            if self.coupling.is_affine:
                slope[places] += game.pseudo_gradient(0 * start)
        program, order = self.constraints.program(curvature, slope)
        units = program.natural_units()
        return units._replace(row=units.row[order])

    def dual_residual(self, x: Array, multipliers: Array) -> Array:
        """Return the gradient of each player's Lagrangian, without the bounds' part."""
        return np.asarray(self.pseudo_gradient(x) + multipliers @ self.constraints.all_charges)

    def default_start(self) -> Array:
        return np.array(self.constraints.inside)

    def own_costs(self, layout: Layout) -> ConicCosts:
        smooth = None
        if self.coupling:
            game, places, is_read, is_affine = self.coupling
            own = Layout(game.dims, layout.ids)
            at = layout.variables.searchsorted(own.own(places))
            smooth = SmoothCosts(game.own_costs(own), places, at, own.own(is_read), is_affine)
        return ConicCosts(layout, layout.own(self.curvature), layout.own(self.linear), smooth)

    def derivative(self, x: Array) -> Factors:
        own = as_csr(sparse.diags_array(self.curvature))
        if not self.coupling:
            return Factors.whole(own)
        D, E, C = self.coupling.game.derivative(x[self.coupling.places])
        picks = sparse.eye_array(self.n_variables, format="csr")[self.coupling.places]
        return Factors(as_csr(own + picks.T @ D @ picks), as_csr(picks.T @ E), as_csr(C @ picks))

    def deviations(self, x: Array) -> Callable[[int, Array], tuple[float | None, Array]]:
        raise ValueError("a game with cones has no search for better replies: use model.verify()")

    def _cost_data(self) -> list[Array | Sparse]:
        return [
            self.curvature,
            self.linear,
            *(self.coupling.game._cost_data() if self.coupling else ()),
        ]


def require_no_cones(game: BaseGame, instead: str) -> None:
    """Refuse a conic game, for a function that would overlook its cones."""
    if isinstance(game, ConicGame):
        raise ValueError(f"this function does not take a game with cones: use {instead}")

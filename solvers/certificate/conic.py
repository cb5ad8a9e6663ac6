"""The KKT residuals of a conic game. They need no derivative at a cone's tip."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.arrays import Array, norm
from solvers.certificate.residuals import Certificate, Errors
from solvers.games.base import Factors
from solvers.games.conic import ConicGame

# No variable, and no player's gradient, counts as smaller than this share of its natural size.
_LEAST_SHARE = 0.1
# Nor does a variable count as more than this many, or a runaway would make every error look small.
_MOST_GROWTH = 1e4


class ConicCertifier:
    """Each process measures the whole game, in its natural units."""

    def __init__(self, game: ConicGame) -> None:
        assert game.constraints.cones is not None
        self.game = game
        self.units = game.units
        self._cones = game.constraints.cones.cones
        self._rows = game.constraints.all_rows
        self._limits = game.constraints.all_limits
        self._magnitude = abs(self._rows)
        self._effect = abs(game.constraints.all_charges).T
        self._firsts = np.cumsum(game.dims) - game.dims
        self._jacobian: Factors | None = None
        self.natural_size = norm(self.units.variable)

    def sizes(self, x: Array) -> Array:
        """Return what counts as a whole error in each variable."""
        return np.asarray(self._counted(x) + self._level(x) * self.units.variable)

    def _counted(self, x: Array) -> Array:
        return np.minimum(np.abs(x), _MOST_GROWTH * self.units.variable)

    def _level(self, x: Array) -> float:
        """Return a typical variable, in natural units.

        One that is near zero counts as that large.
        """
        return max(float(np.quantile(self._counted(x) / self.units.variable, 0.75)), _LEAST_SHARE)

    def gradient_sizes(self, x: Array, multipliers: Array) -> Array:
        """Return the size of each entry of a Lagrangian's gradient: its player's largest term."""
        game = self.game
        unit = self.units.variable
        if self._jacobian is None or (game.coupling and not game.coupling.is_affine):
            self._jacobian = Factors(*map(abs, game.derivative(x)))
        terms = np.abs(game.pseudo_gradient(x)) + self._jacobian.times(self._counted(x))
        terms = unit * (terms + self._effect @ np.abs(multipliers))
        largest = np.maximum.reduceat(terms, self._firsts) + _LEAST_SHARE * self.units.cost
        return np.asarray(largest[game.layout.owner] / unit)

    def __call__(self, x: Array, multipliers: Array, *_: Any) -> Certificate:
        """Return the certificate. All players hold the same prices, so they cannot disagree."""
        return self.errors(x, multipliers, 0.0, 0.0).certificate

    def errors(self, x: Array, multipliers: Array, _: Any, __: Any, shares: Any = 1.0) -> Errors:
        """Return the certificate's parts, as `Certifier.errors` does."""
        game = self.game
        cones = self._cones
        n_linear = len(self.game.limits)
        residual = game.dual_residual(x, multipliers)
        slack = self._limits - self._rows @ x
        if not np.isfinite(np.append(residual, slack)).all():
            return Errors.undefined()
        residual = residual * game.is_judged(game.layout)
        size = self.sizes(x)
        whole = self.gradient_sizes(x, multipliers)
        cost = np.maximum.reduceat(whole * self._level(x) * self.units.variable, self._firsts)
        cost = cost.sum() + (np.abs(game.pseudo_gradient(x)) * size).sum()

        # A bound's multiplier takes up the residual, at the price of a duality gap.
        room = np.maximum(np.where(residual > 0, x - game.lower, game.upper - x), 0.0)
        gaps = np.where(np.isfinite(room), np.abs(residual) * room / cost, np.inf)
        stationarity = np.minimum(np.abs(residual) / whole, gaps).max()

        terms = np.abs(self._limits) + self._magnitude @ size + self._level(x) * self.units.row
        missed = np.where(
            game.multiplier_floor[:n_linear] < 0, abs(slack[:n_linear]), -slack[:n_linear]
        )
        outside = cones.excess(slack[n_linear:]) / cones.totals(terms[n_linear:])
        feasibility = _largest(
            missed / terms[:n_linear], outside, np.abs(x - game.project(x)) / size
        )

        paid = shares * multipliers * slack
        gap = np.abs(paid[:n_linear]).sum() + np.abs(cones.totals(paid[n_linear:])).sum()
        wrong_sign = (game.multiplier_floor - multipliers)[:n_linear] * terms[:n_linear]
        not_dual = cones.excess(cones.from_dual @ multipliers[n_linear:]) * cones.totals(
            terms[n_linear:]
        )
        peaks = stationarity, feasibility, _largest(wrong_sign, not_dual) / cost, 0.0
        return Errors(np.array(peaks), np.array([0.0, 0.0, gap]), float(cost))


def _largest(*errors: Any) -> float:
    return max(float(np.max(part, initial=0.0)) for part in errors) + 0.0

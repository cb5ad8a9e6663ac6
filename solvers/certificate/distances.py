"""The sizes of an array game that do not change with the origin: distances at the answer."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from solvers.arrays import Array, Sparse, as_csr, row_peak, with_entries
from solvers.certificate.portion import Portion
from solvers.certificate.units import Hints
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.games.layout import Layout

# A variable counts as at most this many of its distances, and a row as at most this many times
# the terms of its smallest player.
_MOST_DISTANCES = 10.0
_MOST_PLAYERS = 1e4
# A distance below the first share of a magnitude is an error, and one above the second is far.
_RESOLVED = 1e-8
_FAR = 100.0
# No error needs to be below this share of a magnitude, since rounding would prevent that.
_ROUNDING = 1e-12


class RowEntries:
    """The magnitudes of some players' columns of the rows, arranged once for all checks."""

    def __init__(self, magnitude: Sparse, layout: Layout) -> None:
        self.magnitude = magnitude
        self.inverse_by_variable = as_csr(with_entries(magnitude, 1 / magnitude.data).T)
        self.inverse = self.inverse_by_variable.T
        self._layout = layout

    @cached_property
    def parts(self) -> tuple[Sparse, Array]:
        """Return the magnitudes with a row for each player's part of a row; and the row of each
        part.
        """
        return self._layout.parts(self.magnitude)


class Distances:
    """`least_share` is the least share of its magnitude that anything counts as, at this `tol`."""

    def __init__(
        self, game: BaseGame, portion: Portion, hints: Hints, tol: float, start: Array | None
    ) -> None:
        self._portion = portion
        self._hints = hints
        self._is_judged = game.is_judged(portion.layout)
        self._start = None if start is None else portion.layout.own(start)
        self.least_share = _ROUNDING / max(tol, _ROUNDING)
        if isinstance(game, AffineGame):
            is_inside = bool(((game.lower <= 0) & (game.upper >= 0)).all())
            is_still = is_inside and not game.offset.any()
        else:
            is_still = all(portion.share(not hints.origin.any() and not hints.gradient.any()))
        self._is_origin_an_answer = is_still and not game.violation(-hints.limits).any()

    def at_origin(self, size: Array) -> Array | float:
        """Return what each variable counts as if zero is an equilibrium, where no magnitude is
        left.
        """
        if not self._is_origin_an_answer:
            return 0.0
        if self._start is None:
            return size
        return np.minimum(size, np.where(self._start != 0, np.abs(self._start), np.inf))

    def share(
        self,
        x: Array,
        magnitude: Array,
        rows: tuple[Sparse, Array, RowEntries],
        forces: tuple[Array, Array],
        curvature: Array,
    ) -> Array:
        """Return, for each own variable, the share of its `magnitude` that it counts as.

        `rows` has the own columns, the limits and the entries. `forces` has the gradient, and the
        magnitude of the prices on each variable. The longest distance counts: to a bound, to a
        row's limit, or the one that the prices hold the variable back by. With none, that from the
        start does.
        """
        if self.least_share == 1:
            return np.ones(len(magnitude))
        columns, limits, entries = rows
        gradient, prices = forces
        own = self._portion.layout.own(x)
        hints = self._hints
        load, reach = self._portion.total(columns @ own, entries.magnitude @ magnitude)
        room = np.abs(limits - load)
        room = np.where((room > _RESOLVED * reach) & (room < _FAR * reach), room, 0.0)
        distance = row_peak(entries.inverse_by_variable, room)

        below = own - hints.lower
        above = hints.upper - own
        pushed = np.abs(gradient) / curvature
        is_at_bound = np.where(gradient > 0, below, above) < pushed
        held = np.where(curvature > 0, np.maximum(prices / curvature, pushed * is_at_bound), 0.0)
        np.maximum(distance, held, out=distance)
        for to_bound in (below, above):
            np.maximum(distance, to_bound, out=distance, where=to_bound < _FAR * magnitude)
        if self._start is not None:
            distance = np.where(
                distance > _RESOLVED * magnitude, distance, np.abs(own - self._start)
            )
        share = np.where(
            distance > _RESOLVED * magnitude, _MOST_DISTANCES * distance / magnitude, 1.0
        )
        return np.asarray(np.clip(share, self.least_share, 1.0))

    def smallest_part(self, entries: RowEntries, size: Array) -> Array:
        """Return the most that each row counts as, if the own variables have these sizes."""
        smallest = np.full(entries.magnitude.shape[0], np.inf)
        if self.least_share == 1:
            return smallest
        by_part, row = entries.parts
        parts = by_part @ (size * self._is_judged)
        np.minimum.at(smallest, row, np.where(parts > 0, parts, np.inf))
        return np.asarray(-_MOST_PLAYERS * self._portion.peak(-smallest)[0])

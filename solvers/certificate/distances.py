"""The sizes of an array game that do not change with the origin: distances at the answer."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array, Sparse, as_csr, magnitudes, row_peak, with_entries
from solvers.certificate.portion import Portion
from solvers.certificate.units import Hints
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame

# A variable counts as at most this many of its distances, and a row as at most this many times
# the terms of its smallest player.
_MOST_DISTANCES, _MOST_PLAYERS = 10.0, 1e4
# A distance below the first share of a magnitude is an error, and one above the second is far.
_RESOLVED, _FAR = 1e-8, 100.0
# No error needs to be below this share of a magnitude, since rounding would prevent that.
_ROUNDING = 1e-12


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
        """What each variable counts as if zero is an equilibrium, where no magnitude is left."""
        if not self._is_origin_an_answer:
            return 0.0
        if self._start is None:
            return size
        return np.minimum(size, np.where(self._start != 0, np.abs(self._start), np.inf))

    def share(
        self,
        x: Array,
        magnitude: Array,
        rows: tuple[Sparse, Array],
        forces: tuple[Array, Array],
        curvature: Array,
    ) -> Array:
        """For each own variable, the share of its `magnitude` that it counts as.

        `rows` has the own columns and the limits. `forces` has the gradient, and the magnitude of
        the prices on each variable. The longest distance counts: to a bound, to a row's limit, or
        the one that the prices hold the variable back by. With none, that from the start does.
        """
        if self.least_share == 1:
            return np.ones(len(magnitude))
        (columns, limits) = rows
        (gradient, prices) = forces
        own = self._portion.layout.own(x)
        hints = self._hints
        entries = magnitudes(columns)
        load, reach = self._portion.total(columns @ own, entries @ magnitude)
        room = np.abs(limits - load)
        room = np.where((room > _RESOLVED * reach) & (room < _FAR * reach), room, 0.0)
        to_rows = row_peak(as_csr(with_entries(entries, 1 / entries.data).T), room)

        below = own - hints.lower
        above = hints.upper - own
        pushed = np.abs(gradient) / curvature
        is_at_bound = np.where(gradient > 0, below, above) < pushed
        held = np.where(curvature > 0, np.maximum(prices / curvature, pushed * is_at_bound), 0.0)
        to_bounds = (np.where(each < _FAR * magnitude, each, 0.0) for each in (below, above))
        distance = np.maximum.reduce([to_rows, held, *to_bounds])
        if self._start is not None:
            distance = np.where(
                distance > _RESOLVED * magnitude, distance, np.abs(own - self._start)
            )
        share = np.where(
            distance > _RESOLVED * magnitude, _MOST_DISTANCES * distance / magnitude, 1.0
        )
        return np.asarray(np.clip(share, self.least_share, 1.0))

    def smallest_part(self, entries: Sparse, size: Array) -> Array:
        """The most that each row counts as, given the magnitudes of its own `entries`."""
        smallest = np.full(entries.shape[0], np.inf)
        if self.least_share == 1:
            return smallest
        row = np.arange(len(smallest)).repeat(np.diff(entries.indptr))
        player = self._portion.layout.owner[entries.indices]
        firsts = np.flatnonzero(np.diff(row, prepend=-1) | np.diff(player, prepend=-1))
        parts = np.add.reduceat(entries.data * (size * self._is_judged)[entries.indices], firsts)
        np.minimum.at(smallest, row[firsts], np.where(parts > 0, parts, np.inf))
        return np.asarray(-_MOST_PLAYERS * self._portion.peak(-smallest)[0])

"""The natural size of each variable, from costs and constraints together.

Each size changes with the user's units exactly as its variable does, so whatever is measured
in these sizes does not depend on those units. The rules need only sums along rows, so the
certificate, the reference and the players can all apply them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, Sparse, magnitudes, with_entries
from solvers.certificate.portion import Portion
from solvers.games.affine import AffineGame
from solvers.games.base import BaseGame
from solvers.steps import Steps, completed

# Takes products (matrix shaped like the rows, vector) and some numbers for each variable.
# Gives each product along every row, and each kind of number added over all variables.
AddUp = Callable[[list[tuple[Sparse, Array]], list[Array]], Steps[tuple[Array, Array]]]

# A limit or a cost this far below its peers is what rounding left of a zero.
NEGLIGIBLE = 1e-11
# A bound or limit may stand for none, as 1e20 does. No variable is sized at more than this many
# times the amount that would cost as much as a typical variable does.
_MOST_AFFORDED = 1e3
# Sizes spread one row a sweep. Variables further than this from any hint are sized by cost.
_MAX_SWEEPS = 40


class Hints(NamedTuple):
    """What some variables' owners know: their columns, and their costs at the `origin`.

    `free_move` is how far its own cost would move each variable: infinite if that is linear.
    """

    columns: Sparse
    limits: Array
    is_equality: Array
    lower: Array
    upper: Array
    origin: Array
    gradient: Array
    curvature: Array
    free_move: Array


class Units(NamedTuple):
    """A natural size for each variable, and the cost of a typical variable at its size."""

    size: Array
    cost: float

    def metric(self, curvature: Array) -> Array:
        """Return the curvature, or that which would make each size cost `cost`, if that is more."""
        return np.asarray(np.maximum(curvature, self.cost / self.size**2))


def natural_units(hints: Hints, add_up: AddUp) -> Steps[Units]:
    """Size each variable by the firmest hint that reaches it.

    In order: rows that the origin violates, its cost's own minimum, rows that leave it room,
    and its bounds. After each kind, sizes spread along the rows to variables that have none.
    """
    spread = _Spread(hints, add_up)
    forced, room = yield from spread.from_limits()
    lower = hints.lower
    upper = hints.upper
    origin = hints.origin
    # A fixed variable is sized by its rows, like a free one.
    span = np.where(lower < upper, np.maximum(upper - origin, origin - lower), np.inf)
    ahead = np.where(hints.gradient < 0, upper - origin, origin - lower)
    moves = (hints.gradient != 0) & (ahead > 0)
    free_move = np.where(moves, hints.free_move, np.inf)
    most = np.minimum(np.minimum(span, room), free_move)
    seeds = (
        np.where(np.isfinite(forced), np.minimum(forced, span), np.inf),
        np.where(np.isfinite(free_move), most, np.inf),
        np.where(moves & np.isfinite(room), most, np.inf),
        np.where(moves, most, np.inf),
    )
    size = np.full(len(origin), np.inf)
    cost = 0.0
    for seed in seeds:
        afforded = _MOST_AFFORDED * _afforded(hints, cost) if cost else np.inf
        size = np.where(
            np.isinf(size), np.minimum(seed, np.where(seed < np.inf, afforded, seed)), size
        )
        size, typical, unsized = yield from spread.along_rows(size, most)
        cost = cost or typical
        if not unsized:
            break
    if cost:
        size = np.where(np.isinf(size), np.minimum(most, _afforded(hints, cost)), size)
    size = np.where((size > 0) & np.isfinite(size), size, np.where(origin, np.abs(origin), 1.0))
    return Units(size, cost or 1.0)


def _afforded(hints: Hints, cost: float) -> Array:
    """Return how much of each variable `cost` pays for."""
    return np.asarray(
        1 / np.maximum(np.abs(hints.gradient) / cost, np.sqrt(hints.curvature / cost))
    )


class _Spread:
    """Carries sizes between variables and rows."""

    def __init__(self, hints: Hints, add_up: AddUp) -> None:
        self.hints = hints
        self.add_up = add_up
        self.magnitude = magnitudes(hints.columns)
        self.pattern = with_entries(self.magnitude, np.ones(self.magnitude.nnz))

    def from_limits(self) -> Steps[tuple[Array, Array]]:
        """Return the sizes suggested by the rows that the origin breaks, and by all rows with a
        limit.
        """
        hints = self.hints
        ones = np.ones(len(self.hints.origin))
        logs = with_entries(self.magnitude, np.log(self.magnitude.data))
        products = [(hints.columns, hints.origin), (self.magnitude, np.abs(hints.origin))]
        (load, terms, log_entries, count), (limit_sum, entries) = yield from self.add_up(
            [*products, (logs, ones), (self.pattern, ones)],
            [self.pattern.T @ np.abs(hints.limits), self.pattern.T @ np.ones(len(hints.limits))],
        )
        excess = load - hints.limits
        # Rounding happened in the user's units, so only here do those matter: a limit is set
        # beside its row's entries and the mean limit, unless limits of 1e20 inflate that.
        entry = np.exp(log_entries / count)
        peers = np.maximum(terms, np.sqrt(entry * np.minimum(limit_sum / entries, 1e6 * entry)))
        room = np.where(np.abs(excess) > NEGLIGIBLE * peers, np.abs(excess), 0.0)
        return self._to_variables(room * (hints.is_equality | (excess > 0))), self._to_variables(
            room
        )

    def along_rows(self, size: Array, most: Array) -> Steps[tuple[Array, float, bool]]:
        """Return more sizes, the typical cost of those that are known, and whether
        any is missing.
        """
        hints = self.hints
        missing = np.inf
        for _ in range(_MAX_SWEEPS):
            known = np.where(np.isinf(size), 0.0, size)
            worth = known * (np.abs(hints.gradient) + hints.curvature * known)
            (terms, count), (log_sum, costed, unsized) = yield from self.add_up(
                [(self.magnitude, known), (self.pattern, np.sign(known))],
                [np.log(np.where(worth > 0, worth, 1.0)), worth > 0, np.isinf(size)],
            )
            if unsized in (0, missing):
                break
            found = self._to_variables(terms / np.maximum(count, 1))
            size = np.where(np.isinf(size) & (found < np.inf), np.minimum(found, most), size)
            missing = unsized
        return size, float(np.exp(log_sum / costed)) if costed else 0.0, bool(unsized)

    def _to_variables(self, row_size: Array) -> Array:
        """Return a harmonic mean over the rows with a size: it ignores huge limits and tiny
        entries.
        """
        sized = row_size > 0
        count = self.pattern.T @ sized.astype(float)
        inverse = self.magnitude.T @ np.where(sized, 1 / row_size, 0.0)
        return np.where(count > 0, count / inverse, np.inf)


def free_move_of(gradient: Array, curvature: Array) -> Array:
    """Return how far each variable's own cost would move it; infinite if the cost is linear."""
    return np.where(curvature > 0, np.abs(gradient) / curvature, np.inf)


def hints_of(game: BaseGame, portion: Portion | None = None) -> Hints:
    """Return the hints of a game, or a portion of it, at its default start."""
    portion = portion or Portion(game)
    layout = portion.layout
    origin = game.project(game.default_start())
    gradient = np.nan_to_num(portion.gradient(origin), posinf=0, neginf=0)
    curvature = game.own_curvature(layout, origin)
    free_move = free_move_of(gradient, curvature)
    if isinstance(game, AffineGame):
        # In a zero-sum game, what holds a variable back is its effect on the others' gradients.
        inverse = portion.joined(np.where(gradient != 0, 1 / np.abs(gradient), 0.0))
        effect = layout.own(magnitudes(game.D).T @ inverse)
        free_move = np.where(effect * free_move > 1 / np.sqrt(NEGLIGIBLE), 1 / effect, free_move)
    linear = game.constraints.at(origin)
    is_equality = game.multiplier_floor < 0
    columns = layout.own_columns(linear.rows)
    if linear.cuts:
        columns = with_entries(columns, np.nan_to_num(columns.data))
    lower, upper, origin = map(layout.own, (game.lower, game.upper, origin))
    limits = np.nan_to_num(linear.limits)
    return Hints(columns, limits, is_equality, lower, upper, origin, gradient, curvature, free_move)


def units_of(game: BaseGame, hints: Hints, portion: Portion | None = None) -> Units:
    """Return the units that follow from the hints of a game, or of a portion of it."""
    own = portion or Portion(game)

    def at_once(
        products: list[tuple[Sparse, Array]], numbers: list[Array]
    ) -> Steps[tuple[Array, Array]]:
        yield
        along_rows, sums = own.total(
            np.array([matrix @ vector for matrix, vector in products]),
            np.array([part.sum() for part in numbers], float),
        )
        return along_rows, sums

    units = completed(natural_units(hints, at_once))
    if isinstance(game, AffineGame) and any(own.share(not hints.curvature.all())):
        # A cost such as a matrix game's lies wholly off the diagonal.
        coupling = abs(own.layout.own_rows(game.D)) @ own.joined(units.size)
        worth = own.joined(units.size * (np.abs(hints.gradient) + coupling))
        if worth.any():
            return units._replace(cost=float(np.exp(np.log(worth[worth > 0]).mean())))
    return units

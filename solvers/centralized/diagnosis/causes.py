"""Why a run or `reference` may be stuck: a kink, a non-convex `g`, or no equilibrium."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from solvers.arrays import Array
from solvers.centralized.diagnosis.feasibility import looks_convex
from solvers.centralized.replies.rays import last_where
from solvers.centralized.scaling import ScaledGame
from solvers.certificate.residuals import Certifier
from solvers.games.affine import AffineGame, tangent_game
from solvers.games.base import BaseGame

# The variables furthest from balance are tested, within this share of their size.
_SUSPECTS = 12
_NEIGHBOURHOOD = 0.05
_DIVISIONS = 10
# An entry of g is far from met if it exceeds this share of its terms.
_BROKEN = 0.1
# Above this many entries, the linear program can take longer than the whole run.
_MOST_ENTRIES = 20_000
# So can the dense Hessian of `g`, above this many variables.
_MOST_IN_A_HESSIAN = 500


def likely_cause(certifier: Certifier, x: Array, multipliers: Array) -> str:
    """Return a sentence on what blocks an equilibrium near `x`; empty if nothing is found.

    The certifier must cover all players.
    """
    game = certifier.game
    x = certifier.game.project(x)
    if isinstance(game, AffineGame):
        player = _runs_away(game, certifier)
        if player is None:
            return ""
        return (
            "The game seems to have no equilibrium: a linear program finds no point and prices at "
            f"which {game.player_name(player)}'s cost stops falling. "
            "So it seems to be unbounded. Bound the decisions, or add curvature."
        )
    if not (np.isfinite(np.append(x, multipliers)).all() and game.is_defined_at(x)):
        return ""
    curved = game.constraints.nonlinear
    if curved:
        rows = certifier.error_scales(x, game.pseudo_gradient(x), multipliers).row[
            len(game.limits) :
        ]
        if (curved.value(x) > _BROKEN * rows).any() and not looks_convex(game, x, []):
            return (
                "No point that meets g was found, and g is not convex, so there may still be one. "
                "Give a start that meets it."
            )
    lines = _suspects(certifier, x, multipliers)
    kink = next(filter(None, (line.kink() for line in lines)), "")
    if kink:
        return kink
    player = next((line.player for line in lines if line.falls_without_end()), None)
    if player is None and (not curved or game.n_variables <= _MOST_IN_A_HESSIAN):
        player = _runs_away(tangent_game(game, x, multipliers), certifier)
    if player is None:
        return ""
    return (
        f"The game may have no equilibrium: from here, {game.player_name(player)}'s cost seems "
        "to fall without end, as in an unbounded problem. Bound the decisions, or add curvature."
    )


def _suspects(certifier: Certifier, x: Array, multipliers: Array) -> list[_Profile]:
    """Return the variables that are furthest from balance."""
    game = certifier.game
    size = np.maximum(np.abs(x), certifier.units.size)
    dual_residual = game.pseudo_gradient(x) + multipliers @ game.constraints.at(x).charges
    room = np.minimum(np.where(dual_residual > 0, x - game.lower, game.upper - x), size)
    order = np.argsort(-np.abs(dual_residual) * room)[:_SUSPECTS]
    # A cost that levels off as it falls has hardly any slope, so the largest are tested too.
    order = np.append(order, np.argsort(-np.abs(x) / certifier.units.size)[:2])
    return [_Profile(game, x, multipliers, j, size[j]) for j in dict.fromkeys(order.tolist())]


class _Profile:
    """The slopes along one variable, with all else held."""

    def __init__(self, game: BaseGame, x: Array, multipliers: Array, j: int, size: float) -> None:
        self.game = game
        self.x = x
        self.j = j
        self.size = size
        self.player = int(game.layout.owner[j])
        self._deviations = game.deviations(x)
        self._column = game.rows[:, [j]].toarray()[:, 0]
        prices, self._g_prices = np.split(multipliers, [len(game.limits)])
        self._charge = float(prices @ self._column)
        self._side = -np.sign(self.dual_residual(x[j]))
        self._balance = self._sign_change()

    def _moved(self, value: float) -> Array:
        return np.where(np.arange(len(self.x)) == self.j, value, self.x)

    def cost_slope(self, value: float) -> float:
        layout = self.game.layout
        with suppress(ArithmeticError, ValueError):
            decision = self._moved(value)[layout.owner == self.player]
            return float(self._deviations(self.player, decision)[1][layout.slot[self.j]])
        return np.nan

    def g_slope(self, value: float) -> float:
        curved = self.game.constraints.nonlinear
        if curved is None or not self._g_prices.any():
            return 0.0
        with suppress(ArithmeticError, ValueError):
            slopes = curved.jacobian(self._moved(value), slice(self.j, self.j + 1))
            return float(self._g_prices @ slopes[:, 0])
        return np.nan

    def dual_residual(self, value: float) -> float:
        return self.cost_slope(value) + self.g_slope(value) + self._charge

    def _sign_change(self) -> float:
        """Return where the Lagrangian stops falling: a bound, or infinity, if it never does."""
        here = self.x[self.j]
        box = (self.game.lower[self.j], self.game.upper[self.j])

        def pushes(value: float) -> bool:
            return bool(self._side * self.dual_residual(value) <= 0)

        for distance in self.size * np.geomspace(1e-3, 1e6, 19):
            there = float(np.clip(self.x[self.j] + self._side * distance, *box))
            if not pushes(there):
                return last_where(pushes, here, there)
            here = there
        return float(box[int(self._side > 0)] if self._side else here)

    def kink(self) -> str:
        """Return a sentence on a jump of either slope, at the point or where the gradient changes
        sign.
        """
        lower = self.game.lower[self.j]
        upper = self.game.upper[self.j]
        for centre in filter(np.isfinite, (self.x[self.j], self._balance)):
            low = max(centre - _NEIGHBOURHOOD * self.size, (centre + lower) / 2)
            high = min(centre + _NEIGHBOURHOOD * self.size, (centre + upper) / 2)
            where = (
                f"seems to have a kink near x[{self.j}] = {centre:.6g}, where no slope balances."
            )
            if _jumps(self.cost_slope, low, high):
                return (
                    f"The cost of {self.game.player_name(self.player)} {where} "
                    "Smooth it, or write it with an extra variable and rows."
                )
            if _jumps(self.g_slope, low, high):
                return f"g {where} Give each smooth piece, as of a maximum, an entry of its own."
        return ""

    def falls_without_end(self) -> bool:
        """Return whether a curved cost does, with no constraint in the way."""
        game = self.game
        here = self.x[self.j]
        is_equality = game.multiplier_floor[: len(game.limits)] < 0
        blocked = np.where(is_equality, self._column != 0, self._side * self._column > 0).any()
        if blocked or game.constraints.nonlinear or np.isfinite(self._balance):
            return False
        return self.cost_slope(here) != self.cost_slope(here + self._side * self.size)


def _jumps(slope: Callable[[float], float], low: float, high: float) -> bool:
    """Return whether one part of an interval keeps standing out from the others as
    it is divided.
    """
    standing_out = []
    for _ in range(_DIVISIONS):
        points = np.linspace(low, high, 6)
        values = np.array([slope(point) for point in points])
        odd = np.abs(np.diff(values) - np.median(np.diff(values)))
        if not odd.max() > 1e-5 * np.abs(values).max():
            return False
        low, high = points[odd.argmax() : odd.argmax() + 2]
        standing_out.append(odd.max())
    return bool(standing_out[-1] > standing_out[-4] / 3)


def _runs_away(game: AffineGame, certifier: Certifier) -> int | None:
    """Return a player whose gradient no feasible x and no prices can balance, by a linear program.

    For a monotone game, that is the only way to have no equilibrium (Cottle, Pang and Stone,
    The Linear Complementarity Problem, 3.1.2).
    """
    from scipy.optimize import linprog  # Slow to import.

    is_open = np.isinf(game.lower) | np.isinf(game.upper)
    if not is_open.any() or sum(m.nnz for m in (*game.factors, game.rows)) > _MOST_ENTRIES:
        return None
    scaled = ScaledGame.natural(game, certifier.units)
    n = game.n_variables
    rank = scaled.C.shape[0]
    m = len(scaled.limits)
    equal = scaled.floor < 0
    # Unknowns: x, the sum, the prices, the bounds' multipliers, and the residual either way.
    eye = sparse.eye_array(n)
    matrix = sparse.block_array(
        [
            [scaled.D, scaled.E, scaled.rows.T, -eye, eye, -eye],
            [scaled.C, -sparse.eye_array(rank), None, None, None, None],
            [scaled.rows, None, sparse.csr_array((m, m)), None, None, None],
        ],
        format="csr",
    )
    side = np.concatenate([-scaled.q, np.zeros(rank), scaled.limits])
    exact = np.append(np.ones(n + rank, bool), equal)
    pushes = (
        np.where(np.isinf(game.upper), 0.0, -np.inf),
        np.where(np.isinf(game.lower), 0.0, np.inf),
    )
    lower = np.concatenate(
        [scaled.lower, np.full(rank, -np.inf), scaled.floor, pushes[0], np.zeros(2 * n)]
    )
    upper = np.concatenate(
        [scaled.upper, np.full(rank + m, np.inf), pushes[1], np.full(2 * n, np.inf)]
    )
    cost = np.append(np.zeros(2 * n + rank + m), np.ones(2 * n))
    found = linprog(
        cost,
        matrix[~exact],
        side[~exact],
        matrix[exact],
        side[exact],
        np.column_stack([lower, upper]),
    )
    if found.status or not found.fun > 1e-6 * np.abs(scaled.q).max():
        return None
    return int(game.layout.owner[found.x[-2 * n :].argmax() % n])

"""Mehrotra's predictor-corrector steps (Nocedal and Wright, sections 14.2 and 16.6).

A step forms the residuals, solves for the affine direction, takes the centring parameter from how
far that direction can go, adds the second-order correction, and stops short of the boundary.
Each list of three arrays follows `Point.pairs`: bounds, local and coupling constraints.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.methods.elimination.blocks import Estimate
from solvers.methods.elimination.regularisation import PINNED, PRIMAL_DAMPING
from solvers.methods.newton.point import (
    BOUNDS,
    OWN,
    SHARED,
    SIDES,
    Point,
    barrier_weights,
    complementary_pairs,
)
from solvers.methods.newton.reduced import Diagonals, ReducedSystem
from solvers.methods.newton.scales import Scales
from solvers.methods.newton.symmetry import Symmetry
from solvers.methods.newton.system import RowTerms, SumReply, System, Terms
from solvers.methods.newton.waiting import WaitingRows, waiting_at_first
from solvers.steps import Steps

# A step covers at most this share of the way to the nearest limit.
_TO_BOUNDARY = 0.995
# Where a cost is undefined on a bound, the answer keeps this share of the iterate's distance.
_OFF_THE_BOUND = 1e-6


class Residuals(NamedTuple):
    """Those of the KKT conditions at a point, in the metric of `Scales`."""

    squared_infeasibility: float  # of the Lagrangian's gradient and of the constraints
    gap: float  # the sum of the complementary products
    pairs: float
    natural_residual: float  # the squared lesser of each slack and price
    waiting_excess: float  # the most that a row outside the working set is broken

    @property
    def error(self) -> float:
        """Estimate the distance to a solution of the working set."""
        return float(np.sqrt(self.squared_infeasibility + self.natural_residual))

    @property
    def merit(self) -> float:
        """Return what a Newton direction lowers."""
        return float(np.sqrt(self.squared_infeasibility) + np.sqrt(self.gap))


class Move(NamedTuple):
    """The next iterate is `base + length * direction`, where the mean product is about `mu`.

    `base` is the step's own point, but for the rows that join the `working` set.
    """

    base: Point
    direction: Point
    length: float
    mu: float
    working: Array
    has_joined: bool
    estimate: Estimate  # the answer so far


class InteriorStep:
    """The step from one point: `predictor` takes a sum, and `corrector` two more."""

    def __init__(self, system: System, point: Point, scales: Scales, working: Array) -> None:
        self._system = system
        self._blocks = blocks = system.blocks
        self._point = point
        self._scales = scales
        self._working = working
        self._exists = complementary_pairs(blocks, working)
        self._barrier = barrier_weights(blocks, self._exists)
        self._slacks = [slack for slack, _ in point.pairs()]
        self._prices = [
            np.where(exists, price, 1.0)
            for exists, (_, price) in zip(self._exists, point.pairs(), strict=True)
        ]
        self._products = self._products_of(point)

        tangent = blocks.tangent(point.estimate)
        free = blocks.lower < blocks.upper
        of_bounds = point.z[:, 0] - point.z[:, 1]
        self._dual_residual = np.where(free, tangent.lagrangian_gradient - of_bounds, 0.0)
        own_slack = self._exists[OWN] * point.own_slack
        self._own_residual = _primal_residual(blocks.own.excess(point.x), own_slack)

        ratios = point.z / point.gaps
        own = np.where(blocks.own.present, self._dual_diagonal(OWN, scales.own_weight), PINNED)
        limits = Diagonals(free, ratios[:, 0] + ratios[:, 1], own)
        self._reduced = ReducedSystem(blocks, tangent, scales.metric, limits)

    def predictor(self, symmetry: Symmetry) -> Steps[tuple[Residuals, SumReply]]:
        """Return the residuals, and dw of the affine direction, whose target for every product is
        zero.
        """
        blocks = self._blocks
        point = self._point
        scales = self._scales
        dual_side, own_side, shared_side = self._sides([-each for each in self._products])
        diagonal = np.where(blocks.is_price, self._dual_diagonal(SHARED, scales.weight), 1.0)
        natural = self._natural_residuals()
        shared_slack = self._exists[SHARED] * point.slack

        def by_row(entries: Array, loads: Array) -> RowTerms:
            excess = blocks.excess(loads[0], point.w, entries)
            is_working = self._working[entries]
            residual = is_working * _primal_residual(excess, shared_slack[entries])
            weight = scales.weight[entries]
            of_pairs = self._products[SHARED], self._barrier[SHARED], natural[SHARED]
            return RowTerms(
                diagonal=diagonal[entries],
                sides=[residual + shared_side[entries]],
                sums=[residual**2 / weight, *(part[entries] for part in of_pairs)],
                peaks=[~is_working * excess / weight**0.5],
            )

        infeasibility = _sum_by_player(
            self._dual_residual**2 / scales.metric, self._own_residual**2 / scales.own_weight
        )
        of_pairs = self._products, self._exists, natural
        side = self._reduced.side(dual_side - self._dual_residual, own_side + self._own_residual)
        terms = Terms(
            loads=[blocks.load(point.x)],
            sides=[side],
            sums=[infeasibility, *(_sum_by_player(*each[:SHARED]) for each in of_pairs)],
        )
        matrix = self._reduced.matrix(symmetry, self._working)
        reply = yield from self._system.combine(terms, by_row, matrix)
        return Residuals(*(reply.sums + reply.row_sums), *reply.row_peaks), reply

    def corrector(self, residuals: Residuals, predicted: SumReply, cost: float) -> Steps[Move]:
        """Return the centred and corrected step. `cost` is a typical one, as in `Sizing`."""
        blocks = self._blocks
        (affine_dw,) = predicted.solutions
        affine = self._completed(affine_dw, [-each for each in self._products])
        second_order = self._products_of(affine)
        reply = yield from self._responses(affine, second_order, predicted)
        to_centring, to_second_order = reply.solutions

        affine_length = 1 / max(*reply.peaks, *reply.row_peaks, 1.0)
        sigma = _centring(residuals.gap, affine_length, reply.sums[0] + reply.row_sums[0])
        mu = residuals.gap / residuals.pairs if residuals.pairs else cost
        target = sigma * mu
        # The correction is damped where the affine direction can go only a short way.
        dw = affine_dw + target * to_centring - affine_length * to_second_order
        parts = zip(self._barrier, self._products, second_order, strict=True)
        changes = [target * weight - now - affine_length * extra for weight, now, extra in parts]
        direction = self._completed(dw, changes)

        change = reply.loads[0] if len(reply.loads) else np.zeros(blocks.k)
        weight = self._scales.weight
        waiting = WaitingRows(blocks, self._working, weight, predicted.loads[0], change)
        length, has_joined = yield from self._length(direction, waiting, cost)
        if residuals.pairs:
            mu += length * (target - mu)
        base = waiting.joined(self._point, length, mu)
        working = self._working | waiting.joining
        return Move(base, direction, length, mu, working, has_joined, self._rounded(affine))

    def _responses(
        self, affine: Point, second_order: list[Array], predicted: SumReply
    ) -> Steps[SumReply]:
        """Make one sum, which solves for the centring and the second-order parts of dw.

        It also adds up the second-order products, and finds the affine direction's largest step
        ratio. Where rows may wait, it adds up that direction's loads.
        """
        blocks = self._blocks
        sides = [self._sides(self._barrier), self._sides(second_order)]
        ratios = self._step_ratios(affine)

        def by_row(entries: Array, loads: Array) -> RowTerms:
            return RowTerms(
                sides=[side[SHARED][entries] for side in sides],
                sums=[second_order[SHARED][entries]],
                peaks=[ratios[SHARED][entries]],
            )

        may_wait = waiting_at_first(blocks.reach, blocks.floor).any()
        terms = Terms(
            loads=[blocks.load(affine.x)] if may_wait else [],
            sides=[self._reduced.side(*side[:SHARED]) for side in sides],
            sums=[_sum_by_player(*second_order[:SHARED])],
            peaks=[_peak_by_player(*ratios[:SHARED])],
        )
        return (yield from self._system.combine(terms, by_row, predicted))

    def _length(
        self, direction: Point, waiting: WaitingRows, cost: float
    ) -> Steps[tuple[float, bool]]:
        """Find in one sum how far the direction may be followed, and whether any row joins."""
        at_slots = self._blocks.at_slots
        *ratios, of_rows = self._step_ratios(direction)
        of_rows = np.maximum(of_rows, waiting.step_ratios(cost))
        peaks = [
            _peak_by_player(*ratios, at_slots(of_rows)),
            _peak_by_player(at_slots(waiting.joining)),
        ]
        largest, has_joined = yield from self._system.tree.total(np.column_stack(peaks), peaks=2)
        return _TO_BOUNDARY / max(largest, _TO_BOUNDARY), bool(has_joined)

    def _products_of(self, point: Point) -> list[Array]:
        """Return each slack times its multiplier, and zero where there is no pair."""
        parts = zip(self._exists, point.pairs(), strict=True)
        return [exists * slack * price for exists, (slack, price) in parts]

    def _natural_residuals(self) -> list[Array]:
        """Return the square of the lesser of each slack and its multiplier, in the metric."""
        scales = self._scales
        weights = 1 / scales.metric[:, None], scales.own_weight, scales.weight
        parts = zip(self._exists, self._slacks, self._prices, weights, strict=True)
        return [
            exists * np.minimum(slack, price * weight) ** 2 / weight
            for exists, slack, price, weight in parts
        ]

    def _dual_diagonal(self, kind: int, weight: Array) -> Array:
        """Return a row's slack over its multiplier, plus a dual regularisation for
        dependent rows.
        """
        ratio = self._exists[kind] * self._slacks[kind] / self._prices[kind]
        return np.asarray(ratio + PRIMAL_DAMPING * weight)

    def _sides(self, changes: Sequence[Array]) -> tuple[Array, Array, Array]:
        """Return the right sides that change each product by these amounts, and nothing else."""
        of_bounds = changes[BOUNDS] / self._point.gaps
        return (
            of_bounds[:, 0] - of_bounds[:, 1],
            changes[OWN] / self._prices[OWN],
            changes[SHARED] / self._prices[SHARED],
        )

    def _completed(self, dw: Array, changes: Sequence[Array]) -> Point:
        """Return the whole direction that goes with dw, and with these changes of the products."""
        point = self._point
        dual_side, own_side, _ = self._sides(changes)
        dx, d_own = self._reduced.move(
            dual_side - self._dual_residual, own_side + self._own_residual, dw
        )
        d_gaps = self._exists[BOUNDS] * SIDES * dx[:, None]
        dz = (changes[BOUNDS] - point.z * d_gaps) / point.gaps
        d_own_slack, d_slack = (
            self._exists[kind] * (changes[kind] - self._slacks[kind] * d_price) / self._prices[kind]
            for kind, d_price in ((OWN, d_own), (SHARED, dw))
        )
        return Point(dx, d_own * self._blocks.own.present, dw, d_gaps, dz, d_own_slack, d_slack)

    def _step_ratios(self, direction: Point) -> list[Array]:
        """Return the share of each slack or price that a full step would use up."""
        parts = zip(self._exists, self._slacks, self._prices, direction.pairs(), strict=True)
        return [
            exists * -np.minimum(d_slack / slack, d_price / price)
            for exists, slack, price, (d_slack, d_price) in parts
        ]

    def _rounded(self, affine: Point) -> Estimate:
        """Return the end of the affine direction, which is nearer the answer than the iterate is.

        Of each slack and its multiplier, the one that falls faster is zero (Tapia's indicators).
        """
        blocks = self._blocks
        point = self._point
        parts = zip(self._slacks, self._prices, affine.pairs(), strict=True)
        on_bound, own_binds, binds = (
            d_slack / slack < d_price / price for slack, price, (d_slack, d_price) in parts
        )
        at_lower, at_upper = (on_bound & self._exists[BOUNDS]).transpose(1, 0, 2)
        x = np.where(at_lower, blocks.lower, np.where(at_upper, blocks.upper, point.x + affine.x))
        own = (point.own + affine.own) * (own_binds | ~self._exists[OWN])
        w = (point.w + affine.w) * (binds | ~self._exists[SHARED])
        estimate = blocks.projected(Estimate(x, own, w))
        if blocks.players.is_affine:
            return estimate

        x = estimate.x
        gradient = blocks.model.gradient(x, estimate.w[: blocks.p])
        is_undefined = ~np.isfinite(gradient).all(axis=1, keepdims=True)
        must_leave = is_undefined & ((x == blocks.lower) | (x == blocks.upper))
        return estimate._replace(x=np.where(must_leave, x + _OFF_THE_BOUND * (point.x - x), x))


def _centring(gap: float, length: float, second_order: float) -> float:
    """Return Mehrotra's sigma, if the affine direction can go this `length`."""
    affine_gap = (1 - length) * gap + length**2 * second_order
    return float(np.clip(affine_gap / max(gap, 1e-300), 0.0, 1.0) ** 3)


def _primal_residual(excess: Array, slack: Array) -> Array:
    """Return the residual of each limit, beyond what rounding explains.

    A limit such as 1e20, standing for none, cannot be met more closely than it rounds.
    """
    return np.where(np.abs(excess + slack) <= 1e-14 * slack, 0.0, excess + slack)


def _sum_by_player(*parts: Array) -> Array:
    """Return the sum (players,) over arrays that have a first axis of players."""
    return np.asarray(sum(part.sum(axis=tuple(range(1, part.ndim))) for part in parts), float)


def _peak_by_player(*parts: Array) -> Array:
    """Return the maximum (players,) over such arrays, and at least zero."""
    peaks = [part.max(axis=tuple(range(1, part.ndim)), initial=0.0) for part in parts]
    return np.asarray(np.max(peaks, axis=0))

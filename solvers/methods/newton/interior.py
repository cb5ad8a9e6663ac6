"""Mehrotra's predictor-corrector steps (Nocedal and Wright, sections 14.2 and 16.6).

A step forms the residuals, solves for the affine direction, takes the centring parameter from how
far that direction can go, adds the second-order correction, and stops short of the boundary.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.stacks import times
from solvers.methods.elimination.blocks import Estimate
from solvers.methods.elimination.local import LocalSystem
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
from solvers.methods.newton.scales import Scales
from solvers.methods.newton.system import Matrix, Reply, RowTerms, System, Terms
from solvers.steps import Steps

# A step covers at most this share of the way to the nearest limit.
_TO_BOUNDARY = 0.99
# Products that vanish while the equations do not yet hold jam every later step. So their sum
# stays above this share of what the residual is worth, but still falls a little at each step.
_LEAD, _MOST_CENTRING = 1e-3, 0.9
# For a delayed variable: what its player eliminates it against, and its proximal term. With the
# usual proximal term, the angles of a grid with stiff lines take several times as many steps.
_PROXIMAL_WEIGHT, _DELAYED_DAMPING = 1e-4, 1e-16


class Residuals(NamedTuple):
    """Those of the KKT conditions at a point, in the metric of `Scales`."""

    dual_residual: float  # the squared norm of the Lagrangian's gradient
    primal_residual: float  # and of the constraints' residuals
    gap: float  # the sum of the complementary products
    pairs: float
    natural_residual: float  # the squared lesser of each slack and price
    squared_size: float
    waiting_excess: float  # the most that a row outside the working set is broken

    @property
    def infeasibility(self) -> float:
        """The residual of all equations."""
        return float(np.sqrt(self.dual_residual + self.primal_residual))

    @property
    def error(self) -> float:
        """About the distance to a solution of the working set."""
        return float(np.sqrt(self.dual_residual + self.primal_residual + self.natural_residual))

    @property
    def merit(self) -> float:
        """What a Newton direction lowers."""
        return float(self.infeasibility + np.sqrt(self.gap))


class NewtonStep:
    """The step from one point: `predictor` takes a sum, and `direction` two more."""

    def __init__(self, system: System, point: Point, scales: Scales, working: Array) -> None:
        self.system, self.point, self.scales, self.working = system, point, scales, working
        self.blocks = blocks = system.blocks
        self.exists = complementary_pairs(blocks, working)
        self.barrier = barrier_weights(blocks, self.exists)
        self.slacks = [slack for slack, _ in point.pairs()]
        self.prices = [
            np.where(on, p, 1.0) for on, (_, p) in zip(self.exists, point.pairs(), strict=True)
        ]
        self.products = [
            on * s * p for on, s, p in zip(self.exists, self.slacks, self.prices, strict=True)
        ]
        tangent = blocks.tangent(point.estimate)
        free = blocks.lower < blocks.upper
        self.dual_residual = np.where(
            free, tangent.lagrangian_gradient - (point.z[:, 0] - point.z[:, 1]), 0.0
        )
        self.own_residual = _primal_residual(
            blocks.own.excess(point.x), self.exists[OWN] * point.own_slack
        )
        dual_diagonal = np.where(
            blocks.own.present, self._dual_diagonal(OWN, scales.own_weight), PINNED
        )
        self.G, self.H, proximal_weight = blocks.delaying(
            tangent.H, _PROXIMAL_WEIGHT * scales.metric
        )
        damping = np.where(proximal_weight, _DELAYED_DAMPING, PRIMAL_DAMPING) * scales.metric
        extra = (point.z / point.gaps).sum(axis=1) + damping + proximal_weight
        self.local = LocalSystem(tangent.D, extra, free, blocks.own, dual_diagonal)

    def _dual_diagonal(self, kind: int, weight: Array) -> Array:
        """A row's slack over its multiplier, plus a dual regularisation for dependent rows."""
        ratio = self.exists[kind] * self.slacks[kind] / self.prices[kind]
        return np.asarray(ratio + PRIMAL_DAMPING * weight)

    def _sides(self, targets: Sequence[Array]) -> tuple[Array, Array, Array]:
        """The right sides that change each product by its target, and nothing else."""
        of_bounds = targets[BOUNDS] / self.point.gaps
        return (
            of_bounds[:, 0] - of_bounds[:, 1],
            targets[OWN] / self.prices[OWN],
            targets[SHARED] / self.prices[SHARED],
        )

    def predictor(self) -> Steps[tuple[Residuals, Reply]]:
        """The residuals, and the affine direction, whose target for every product is zero."""
        blocks, point, scales = self.blocks, self.point, self.scales
        gradient, own_side, side = self._sides([-product for product in self.products])
        dual_diagonal = np.where(
            blocks.is_aggregate | blocks.is_delayed, 1.0, self._dual_diagonal(SHARED, scales.weight)
        )
        weights = 1 / scales.metric[:, None], scales.own_weight, scales.weight
        natural_residual = [
            on * np.minimum(slack, price * weight) ** 2 / weight
            for on, slack, price, weight in zip(
                self.exists, self.slacks, self.prices, weights, strict=True
            )
        ]

        def by_row(entries: Array, loads: Array) -> RowTerms:
            excess, used = blocks.excess(loads[0], point.w, entries), self.working[entries]
            primal_residual = used * _primal_residual(
                excess, (self.exists[SHARED] * point.slack)[entries]
            )
            weight = scales.weight[entries]
            pairs = (self.products[SHARED], self.barrier[SHARED], natural_residual[SHARED])
            sums = [primal_residual**2 / weight, *(part[entries] for part in pairs)]
            return RowTerms(
                dual_diagonal[entries],
                [primal_residual + side[entries]],
                sums,
                [~used * excess / weight**0.5],
            )

        local_step, _ = self.local.solve(
            gradient - self.dual_residual, own_side + self.own_residual
        )
        sums = [
            _each(self.dual_residual**2 / scales.metric),
            _each(self.own_residual**2 / scales.own_weight),
            *(_each(*kind[:SHARED]) for kind in (self.products, self.exists, natural_residual)),
            _each(scales.metric * point.x**2),
        ]
        terms = Terms([blocks.load(point.x)], [times(self.G, local_step)], sums)
        matrix = Matrix(self.local, self.G, self.H, self.working)
        reply = yield from self.system.combine(terms, by_row, matrix)
        totals = reply.sums + np.pad(reply.row_sums, 1)  # Rows have no dual residual or size.
        return Residuals(*totals, *reply.row_peaks), reply

    def direction(
        self, residuals: Residuals, predicted: Reply
    ) -> Steps[tuple[Point, float, Estimate]]:
        """The centred and corrected direction, how far to follow it, and the answer so far."""
        blocks, (dw,) = self.blocks, predicted.solutions
        targets = [-product for product in self.products]
        affine = self._completed(dw, targets)
        second_order = [
            on * ds * dp for on, (ds, dp) in zip(self.exists, affine.pairs(), strict=True)
        ]
        sides = [self._sides(self.barrier), self._sides(second_order)]
        *ratios, row_ratios = self._step_ratios(affine)

        def by_row(entries: Array, loads: Array) -> RowTerms:
            rights = [side[entries] for _, _, side in sides]
            return RowTerms(0.0, rights, [second_order[SHARED][entries]], [row_ratios[entries]])

        local_steps = [times(self.G, self.local.solve(*side[:2])[0]) for side in sides]
        terms = Terms((), local_steps, [_each(*second_order[:SHARED])], [_largest(*ratios)])
        reply = yield from self.system.combine(terms, by_row, predicted)

        length = 1 / max(*reply.peaks, *reply.row_peaks, 1.0)
        target = _target(residuals, length, reply.sums[0] + reply.row_sums[0])
        # A nonlinear game's step is checked against the merit, which a correction need not lower.
        correction = length if blocks.players.is_affine else 0.0
        dw = dw + target * reply.solutions[0] - correction * reply.solutions[1]
        targets = [
            a + target * weight - correction * b
            for a, weight, b in zip(targets, self.barrier, second_order, strict=True)
        ]
        direction = self._completed(dw, targets)
        *ratios, row_ratios = self._step_ratios(direction)
        inverse_step = _largest(*ratios, blocks.at_slots(row_ratios))[:, None]
        (largest_inverse,) = yield from self.system.tree.total(inverse_step, peaks=1)
        return direction, _TO_BOUNDARY / max(largest_inverse, _TO_BOUNDARY), self._rounded(affine)

    def _rounded(self, affine: Point) -> Estimate:
        """The end of the affine direction, which is nearer the answer than the iterate is.

        Of each slack and its multiplier, the one that falls faster is zero (Tapia's indicators).
        """
        blocks, end = self.blocks, self.point.moved(1.0, affine)
        parts = zip(self.slacks, self.prices, affine.pairs(), strict=True)
        on_bound, own_binds, binds = (ds / s < dp / p for s, p, (ds, dp) in parts)
        at_lower, at_upper = (on_bound & self.exists[BOUNDS]).transpose(1, 0, 2)
        x = np.where(at_lower, blocks.lower, np.where(at_upper, blocks.upper, end.x))
        return Estimate(
            x.clip(blocks.lower, blocks.upper),
            np.maximum(end.own, blocks.own.floor) * (own_binds | ~self.exists[OWN]),
            np.maximum(end.w, blocks.floor) * (binds | ~self.exists[SHARED]),
        )

    def _completed(self, dw: Array, targets: Sequence[Array]) -> Point:
        """The whole step that goes with dw."""
        point, (gradient, own_side, _) = self.point, self._sides(targets)
        gradient = gradient - self.dual_residual - times(self.H, self.blocks.at_slots(dw))
        dx, d_own = self.local.solve(gradient, own_side + self.own_residual)
        d_gaps = self.exists[BOUNDS] * SIDES * dx[:, None]
        own_slack, slack = (
            self.exists[kind] * (targets[kind] - self.slacks[kind] * change) / self.prices[kind]
            for kind, change in ((OWN, d_own), (SHARED, dw))
        )
        dz = (targets[BOUNDS] - point.z * d_gaps) / point.gaps
        return Point(dx, d_own * self.blocks.own.present, dw, d_gaps, dz, own_slack, slack)

    def _step_ratios(self, direction: Point) -> list[Array]:
        """The share of each slack or price that a full step would use up."""
        parts = zip(self.exists, self.slacks, self.prices, direction.pairs(), strict=True)
        return [on * np.maximum(-ds / slack, -dp / price) for on, slack, price, (ds, dp) in parts]


def _target(residuals: Residuals, length: float, second_order: float) -> float:
    """sigma mu, the target for each product, if the affine direction can go this `length`."""
    gap = max(residuals.gap, 1e-300)
    affine_gap = (1 - length) * residuals.gap + length**2 * second_order
    sigma = np.clip(affine_gap / gap, 0.0, 1.0) ** 3
    least_gap = _LEAD * residuals.infeasibility * np.sqrt(residuals.squared_size)
    sigma = max(sigma, min(least_gap / gap, _MOST_CENTRING))
    return float(sigma * residuals.gap / max(residuals.pairs, 1))


def _primal_residual(excess: Array, slack: Array) -> Array:
    """A limit such as 1e20, standing for none, cannot be met more closely than it rounds."""
    return np.where(np.abs(excess + slack) <= 1e-14 * slack, 0.0, excess + slack)


def _each(*parts: Array) -> Array:
    """Each player's sum over these arrays."""
    return np.asarray(sum(part.sum(axis=tuple(range(1, part.ndim))) for part in parts), float)


def _largest(*parts: Array) -> Array:
    """Each player's maximum over these arrays, and at least zero."""
    peaks = [part.max(axis=tuple(range(1, part.ndim)), initial=0.0) for part in parts]
    return np.asarray(np.max(peaks, axis=0))

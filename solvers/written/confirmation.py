"""Confirms an answer on the user's own expressions.

The compiler states what its problem's costs and constraints are, at the answer and at points near
it. Here CVXPY's atoms evaluate the written ones at the same points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.written.evaluation import Values
from solvers.written.player import Player
from solvers.written.problems import Point, Problems
from solvers.written.wording import shown

# The points near the answer lie within this share of each variable's size.
STEP = 1e-3
# Two values agree if they differ by this share of their change over such a step.
_AGREEMENT = 1e-6
# A limit may be missed by this share of its terms, and by this many times the run's residual.
_LEAST_SLACK, _RESIDUALS = 1e-7, 100.0
# Rounding is estimated by perturbing every intermediate value by this share.
_NOISE = 1e-13
# Few points are quick, but may understate what is allowed. A fault is tested again on more.
_FEW_POINTS, _MANY_POINTS = 2, 8


class Claim(NamedTuple):
    """What the compiler says of one point. Whatever is `given` keeps its value at the answer.

    `costs` are right up to a constant. `constraints` has the entries of each constraint's `expr`,
    by Python's `id`. The limits that the compiler added are `implied <= 0`, and `sources` has the
    `id` of the variable or atom that it gives as the reason for each.
    """

    values: Values
    costs: Array
    constraints: dict[int, Array]
    implied: Array
    sources: Array


def mismatch(players: list[Player], claims: Iterator[Claim], residual: float) -> str:
    """The first fault, with its player and expression; empty if there is none.

    The first claim is of the answer, and as many as are wanted follow from points near it.
    """
    return _tested(players, claims, residual, _Comparison.fault)


def broken_limit(players: list[Player], values: Values, sizes: Values, residual: float) -> str:
    """The same for an answer that no compiler made: only its constraints and domains are tested."""

    def points() -> Iterator[Claim]:
        rng, nothing, near = np.random.default_rng(0), np.zeros(0), values
        while True:
            yield Claim(near, nothing, {}, nothing, nothing)
            near = {
                key: x + STEP * (np.abs(x) + sizes[key] / 100) * rng.uniform(-1, 1, x.shape)
                for key, x in values.items()
            }

    return _tested(players, points(), residual, _Comparison.broken)


def _tested(
    players: list[Player],
    claims: Iterator[Claim],
    residual: float,
    test: Callable[[_Comparison], str],
) -> str:
    problems, stated = Problems(players), list(islice(claims, 1 + _FEW_POINTS))
    with np.errstate(all="ignore"):
        if not test(_Comparison(problems, stated, residual)):
            return ""
        comparison = _Comparison(problems, [*stated, *islice(claims, _MANY_POINTS)], residual)
        comparison.allow_for_rounding_and_domains()
        return test(comparison)


class _Comparison:
    def __init__(self, problems: Problems, claims: list[Claim], residual: float) -> None:
        self.problems, self.claims = problems, claims
        self._slack = _LEAST_SLACK + _RESIDUALS * residual
        self._cost_noise: Array | float = 0.0
        self._noise: Array | float = 0.0
        self._is_waived = np.zeros(problems.starts[-1], bool)
        self._evaluate()

    def _evaluate(self) -> None:
        answer = self.problems.at(self.claims[0].values)
        near = (
            self.problems.at(claim.values, answer)._replace(nodes=[]) for claim in self.claims[1:]
        )
        self.points = [answer, *near]
        self._cost_change, self._change = _spread(self.points)

    def allow_for_rounding_and_domains(self) -> None:
        rng, values = np.random.default_rng(0), self.claims[0].values
        self._is_waived = self.problems.waive_domains(values, self.points[0], self._is_broken())
        self._evaluate()

        # Where every point near the answer leaves a domain, its edge shows the terms' sizes.
        on_edge = [self.problems.at(claim.values)._replace(nodes=[]) for claim in self.claims]
        self._change = np.where(self._change > 0, self._change, _spread(on_edge)[1])

        def noise(value: Any) -> Any:
            return value * (1 + _NOISE * rng.uniform(-1, 1, np.shape(value)))

        noisy = [
            self.problems.at({key: noise(value) for key, value in values.items()}, noise=noise)
            for _ in range(_MANY_POINTS)
        ]
        self._cost_noise, self._noise = _spread([self.points[0], *noisy])
        # A limit that nothing moves has no terms, and may hold what rounding left of a zero.
        excess, starts = np.abs(_finite(self.points[0].excess)), self.problems.starts
        peers = np.maximum.reduceat(np.append(excess, 0.0), starts[:-1]).repeat(np.diff(starts))
        self._noise = self._noise + _NOISE * np.maximum(peers, 1.0) * (self._change == 0)

    def _is_broken(self) -> Array:
        allowed = self._slack * self._change / STEP + self._noise
        return np.asarray(~(self.problems.violation(self.points[0]) <= allowed) & ~self._is_waived)

    def broken(self) -> str:
        problems, answer = self.problems, self.points[0]
        for entry in np.flatnonzero(self._is_broken()):
            missed = problems.violation(answer)[entry]
            return f"{self._named(entry)} is broken by {missed:.6g}"
        return ""

    def fault(self) -> str:
        if fault := self.broken():
            return fault
        for claim, point in zip(self.claims, self.points, strict=True):
            if fault := self._other_row(claim, point) or self._other_cost(claim, point):
                return fault
        return next(filter(None, map(self._unwritten_limit, self.claims, self.points)), "")

    def _named(self, entry: Any) -> str:
        player = self.problems.holder_of(entry)
        return f"{player.name}: {self.problems.described(entry, player)}"

    def _other_row(self, claim: Claim, point: Point) -> str:
        listed = self.problems.limits[: self.problems.n_listed]
        parts = (limit.sign * claim.constraints[id(limit.source)] for limit in listed)
        stated = np.concatenate([np.zeros(0), *parts])
        written, allowed = point.excess, _AGREEMENT * self._change + self._noise
        for entry in np.flatnonzero(
            _differ(stated, written[: len(stated)], allowed[: len(stated)])
        ):
            return (
                f"{self._named(entry)} was compiled wrongly: its sides differ by "
                f"{written[entry]:.9g} as written, and by {stated[entry]:.9g} as compiled"
            )
        return ""

    def _other_cost(self, claim: Claim, point: Point) -> str:
        stated, written = claim.costs - self.claims[0].costs, point.costs - self.points[0].costs
        allowed = _AGREEMENT * self._cost_change + self._cost_noise
        is_wrong = _differ(stated, written, allowed) & np.isfinite(self.claims[0].costs)
        is_wrong |= np.isfinite(self.claims[0].costs) & ~np.isfinite(self.points[0].costs)
        for i in np.flatnonzero(is_wrong):
            player = self.problems.players[i]
            return (
                f"{player.name}: the objective {shown(player.objective)} was compiled wrongly: "
                f"near the answer, the cost changes by {written[i]:.9g} as written, and by "
                f"{stated[i]:.9g} as compiled"
            )
        return ""

    def _unwritten_limit(self, claim: Claim, point: Point) -> str:
        """Each limit that the compiler added must be an entry of its source's bounds or domain."""
        problems = self.problems
        first = problems.starts[problems.n_listed]
        sources = [id(each.source) for each in problems.limits]
        # Complex numbers sort by their source, and then by their value.
        written = np.repeat(sources, np.diff(problems.starts)) + 1j * _finite(point.excess)
        order = first + written[first:].argsort()
        stated, is_found = claim.sources + 1j * _finite(claim.implied), ~np.isfinite(claim.implied)
        allowed = _AGREEMENT * self._change + self._noise
        place = written[order].searchsorted(stated)
        for side in (place - 1, place)[: 2 * bool(len(order))]:
            nearest = order[np.clip(side, 0, len(order) - 1)]
            gap = written[nearest] - stated
            is_found |= (gap.real == 0) & (np.abs(gap.imag) <= allowed[nearest])
        for key in claim.sources[~is_found]:
            source = next(node for node in problems.evaluation.nodes if id(node) == key)
            name = problems.user_of(source).name
            return f"{name}: {shown(source)} was compiled with a limit that it does not have"
        return ""


def _differ(stated: Array, written: Array, allowed: Array) -> Array:
    """A point that lies outside a domain, if only by rounding, shows nothing."""
    return np.asarray(np.isfinite(written - stated) & (np.abs(stated - written) > allowed))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _spread(points: list[Point]) -> tuple[Array, Array]:
    """How far each cost and each entry gets from its value at the first point."""
    costs, excess = np.array([p.costs for p in points]), np.array([p.excess for p in points])
    return np.abs(_finite(costs - costs[0])).max(axis=0), np.abs(_finite(excess - excess[0])).max(
        axis=0
    )

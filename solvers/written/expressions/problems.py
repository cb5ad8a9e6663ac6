"""All players' costs, constraints and implied limits, evaluated at a point."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.written.expressions.cones import expression_of
from solvers.written.expressions.evaluation import Evaluation, Rule, Values, dense, is_given
from solvers.written.expressions.player import Player, constraints_of, groups_of, owners_of, uses
from solvers.written.expressions.terms import power_of
from solvers.written.expressions.wording import index_text, shown

# It stands for an infinity on the edge of a domain, so that a weight of zero cancels it.
_EDGE = 1e100
_SIGNS = {"nonneg": 0, "pos": 0, "nonpos": 1, "neg": 1}


class Limit(NamedTuple):
    """`sign * (the node at place - bound) <= 0`, or `= 0`.

    Its `source` is a constraint, or a variable with bounds, or an atom with a domain.
    """

    source: Any
    place: int
    sign: float = 1.0
    is_equality: bool = False
    bound: Any = None


class ProblemValues(NamedTuple):
    """Each node's value, each player's cost, and all limits' entries in turn."""

    nodes: list[Any]
    costs: Array
    excess: Array


class Problems:
    """The first `n_listed` of the `limits` are constraints. Variables and atoms imply the rest.

    `objectives` has the place of each group's costs, and `owned` those of its variables.
    """

    def __init__(self, players: list[Player]) -> None:
        self.players = players
        evaluation = Evaluation()
        self.evaluation = evaluation
        self.groups = list(groups_of(players))
        self.objectives = [evaluation.add(group.costs) for group, _ in self.groups]
        self.senses = np.array([player.sense for player in players])
        listed = constraints_of(players)
        self.limits = [self._limit(each, each) for each in listed]
        self.n_listed = len(listed)
        self.domains: dict[int, list[Limit]] = {}
        self._add_domains()
        self.owned = [list(map(evaluation.add, group.variables)) for group, _ in self.groups]
        for place in list(evaluation.variables):
            variable = evaluation.nodes[place]
            self.limits += [Limit(variable, place, s, False, b) for s, b in bounds_of(variable)]
            self.limits += [self._limit(variable, each) for each in cones_of(variable)]
        self._number_entries()
        self._given = [k for k in evaluation.atoms if is_given(evaluation.nodes[k])]
        # For an atom: the entries that are negative by right, and those that count as zero.
        self._outside: dict[int, tuple[Array, Array]] = {}

    def _add_domains(self) -> None:
        """Add the limits that the atoms' domains imply."""
        evaluation = self.evaluation
        unconfined = set()  # CVXPY is slow to say so, and players repeat each other's atoms.
        for place in list(evaluation.atoms):
            atom = evaluation.nodes[place]
            arguments = evaluation.arguments[place]
            kind = type(atom), _exponent(atom), *map(evaluation.is_constant, arguments[:2])
            if kind in unconfined:
                continue
            domain = [each for each in atom._domain() if each.variables()]
            if domain:
                self.domains[place] = [self._limit(atom, each) for each in domain]
                self.limits += self.domains[place]
            else:
                unconfined.add(kind)

    def _number_entries(self) -> None:
        """Lay the entries of all limits end to end, each with its kind, sign and bound."""
        evaluation = self.evaluation
        sizes = [evaluation.nodes[limit.place].size for limit in self.limits]
        self.starts = np.cumsum([0, *sizes])
        self.is_equality = np.repeat([limit.is_equality for limit in self.limits], sizes) > 0
        self.signs = np.repeat([limit.sign for limit in self.limits], sizes)
        self.offsets = np.zeros(self.starts[-1])
        for k, limit in enumerate(self.limits):
            if limit.bound is not None:
                entries = self.offsets[self.starts[k] : self.starts[k + 1]]
                entries.reshape(limit.source.shape)[...] = limit.bound

    def _limit(self, source: Any, constraint: Any) -> Limit:
        kind = type(constraint).__name__
        sign = -1.0 if kind == "NonNeg" else 1.0
        is_equality = kind in ("Equality", "Zero")
        return Limit(source, self.evaluation.add(expression_of(constraint)), sign, is_equality)

    def at(
        self, values: Values, given: ProblemValues | None = None, noise: Any = None
    ) -> ProblemValues:
        """Return the values at another point, where what is `given` stays as it was judged.

        `noise(value)` perturbs each atom's.
        """
        evaluation = self.evaluation
        rules: dict[int, Rule] = dict.fromkeys(
            self.domains, self._within if given else self._on_edge
        )
        if given:
            rules |= dict.fromkeys(self._given, lambda place, _: given.nodes[place])
        if noise:
            exact = rules
            rules = {}
            for place in evaluation.atoms:
                rule = exact.get(place, evaluation.numeric)
                rules[place] = lambda place, arguments, rule=rule: noise(rule(place, arguments))  # type: ignore[misc]
        nodes = evaluation.at(values, rules)
        costs = self.senses * np.concatenate([dense(nodes[k]).ravel() for k in self.objectives])
        parts = [np.zeros(0), *(dense(nodes[limit.place]).ravel() for limit in self.limits)]
        with np.errstate(all="ignore"):
            excess = self.signs * (np.concatenate(parts) - self.offsets)
        return ProblemValues(
            nodes,
            *(np.where(abs(v) > _EDGE**0.5, np.copysign(np.inf, v), v) for v in (costs, excess)),
        )

    def _on_edge(self, place: int, arguments: list[Any]) -> Any:
        """Return an atom's value at the edge of its domain.

        An argument that rounding put outside the domain counts as on its edge.
        """
        if place in self._outside:
            arguments = [
                np.where(self._outside[place][1], np.maximum(arguments[0], 0), arguments[0])
            ]
        value = self.evaluation.numeric(place, arguments)
        if np.isfinite(value).all():
            return value
        on_edge = self.evaluation.numeric(place, [np.maximum(dense(a), 0) for a in arguments])
        value = np.where(np.isfinite(value), value, on_edge)
        return np.nan_to_num(value, nan=_EDGE, posinf=_EDGE, neginf=-_EDGE)

    def _within(self, place: int, arguments: list[Any]) -> Any:
        """Return an atom's value near the point that was judged.

        There, a power whose base turns negative is undefined.
        """
        if not _is_power(self.evaluation.nodes[place]):
            return np.clip(self.evaluation.numeric(place, arguments), -_EDGE, _EDGE)
        is_free, is_zero = self._outside.get(place, (False, False))
        base = np.where(is_zero, np.maximum(arguments[0], 0), arguments[0])
        is_outside = (base < 0) & ~np.asarray(is_free)
        return np.where(is_outside, np.nan, self.evaluation.numeric(place, [base]))

    def judged_at(self, values: Values) -> tuple[ProblemValues, Array]:
        """Return the point, and the entries of its `excess` that are in domains
        which bind nobody.
        """
        point = self.at(values)
        is_waived = self._waive_domains(values, point, ~(self.violation(point) <= 0))
        return self.at(values) if self._outside else point, is_waived

    def _waive_domains(self, values: Values, point: ProblemValues, is_broken: Array) -> Array:
        """Return the entries of broken domains that bind nobody. Later evaluations allow for them.

        A domain binds a player who uses the atom and moves that entry. It binds nobody if the atom
        is a power of a convex base, since CVXPY then takes the power of the positive part.
        """
        is_waived = np.zeros(len(is_broken), bool)
        broken = {id(self.limits[k]): k for k in self.limit_of(np.flatnonzero(is_broken))}
        for place, limits in self.domains.items():
            for limit, k in ((each, broken[id(each)]) for each in limits if id(each) in broken):
                entries = slice(self.starts[k], self.starts[k + 1])
                is_bound, is_convex = self._moved(limit, values, point)
                is_waived[entries] = (is_broken[entries] & ~is_bound.ravel()) | is_convex.ravel()
                if _is_power(limit.source):
                    self._outside[place] = ~is_bound, is_convex
        return is_waived

    def _moved(self, limit: Limit, values: Values, point: ProblemValues) -> tuple[Array, Array]:
        """Return the entries of a domain that some user of its atom moves; and those of a convex
        base.
        """
        atom = limit.source
        before = dense(point.nodes[limit.place])
        alone = Evaluation([self.evaluation.nodes[limit.place]])
        known = self.known(point)
        is_bound, is_convex = np.zeros((2, *before.shape), bool)
        rules: dict[int, Rule] = {
            k: lambda k, _: known[id(alone.nodes[k])]
            for k in alone.atoms
            if is_given(alone.nodes[k])
        }
        inside = [alone.nodes[k].id for k in alone.variables if alone.nodes[k].id in self._owners]
        for movers in self._movers(limit):
            rng = np.random.default_rng(0)
            ends = []
            owned = {key: np.isin(self._owners[key], movers) for key in inside}
            steps = {
                key: 1e3 * is_own * rng.uniform(1, 2, is_own.shape) * (1 + np.abs(values[key]))
                for key, is_own in owned.items()
                if is_own.any()
            }
            for sign in (1, -1):
                moved = {key: values[key] + sign * step for key, step in steps.items()}
                ends.append(dense(alone.at({**values, **moved}, rules)[-1]) - before)
            is_bound |= ~((ends[0] == 0) & (ends[1] == 0))
            # The limit is minus the base, so it lies below its chord if the base is convex.
            is_bent = ends[0] + ends[1] < -1e-9 * np.minimum(np.abs(ends[0]), np.abs(ends[1]))
            is_convex |= is_bent & _is_power(atom)
        return is_bound, is_convex

    def _movers(self, limit: Limit) -> list[range]:
        """Return the users of a domain's atom, in sets that may move at once to test it.

        A product may be bent in a joint move and in no player's own, so its users move alone.
        """
        users = [numbers for group, numbers in self.groups if uses(group, limit.source)]
        with suppress(RecursionError):  # A recurrence can nest deeper than CVXPY can follow.
            if self.evaluation.nodes[limit.place].is_dcp():
                return users
        return [range(k, k + 1) for numbers in users for k in numbers]

    @cached_property
    def _owners(self) -> dict[int, Array]:
        return owners_of(self.players)

    def known(self, point: ProblemValues) -> dict[int, Any]:
        """Return each node's value, by Python's `id`."""
        return dict(zip(map(id, self.evaluation.nodes), point.nodes, strict=True))

    def limit_of(self, entries: Any) -> Array:
        """Return the limit that each of these entries of `excess` belongs to."""
        return np.asarray(self.starts.searchsorted(entries, "right") - 1)

    def violation(self, point: ProblemValues) -> Array:
        """Return how far each entry is from holding."""
        return np.where(self.is_equality, np.abs(point.excess), np.maximum(point.excess, 0))

    def described(self, entry: Any, player: Player) -> str:
        """Return an entry of `excess`, in the terms of a player who must see to it."""
        number = int(self.limit_of(entry))
        source, place = self.limits[number][:2]
        index = index_text(entry - self.starts[number], self.evaluation.nodes[place].shape)
        if number < self.n_listed:
            whole = player.constraint_name(source)
        else:
            kind = "domain" if self.limits[number].bound is None else "bounds"
            whole = f"the {kind} of {shown(source)}"
        return f"entry {index} of {whole}" if index else whole


def bounds_of(variable: Any) -> Iterator[tuple[float, Array]]:
    """Yield a sign and a bound for each `sign * (variable - bound) <= 0` that its
    attributes state.
    """
    sides = [(side, 0.0) for name, side in _SIGNS.items() if variable.attributes.get(name)]
    for side, bound in [*sides, *enumerate(variable.attributes.get("bounds") or ())]:
        if bound is not None:
            yield 2.0 * side - 1, dense(getattr(bound, "value", bound))


def cones_of(variable: Any) -> list[Any]:
    """Return the constraints that its attributes `PSD` and `NSD` state."""
    signs = {"PSD": 1, "NSD": -1}.items()
    return [sign * variable >> 0 for name, sign in signs if variable.attributes.get(name)]


def _exponent(atom: Any) -> float | None:
    """Return the exponent of a power or a norm, and None for any other atom."""
    p = getattr(atom, "p", None)
    value = getattr(p, "value", p)
    return None if p is None or np.ndim(value) else float(value)  # type: ignore[arg-type]


def _is_power(atom: Any) -> bool:
    """Return whether it is one with an exponent above 1."""
    return (power_of(atom) or 0) > 1

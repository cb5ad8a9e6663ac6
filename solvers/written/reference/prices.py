"""Who is bound by each constraint of a joint problem, and at what price."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.written.expressions.cones import expression_of, is_cone
from solvers.written.expressions.evaluation import Evaluation, Values, dense
from solvers.written.expressions.player import Player
from solvers.written.reference.joint import NoJointProblemError, Owners

# Copies are told by their values at this many points, this share of a size from the answer.
_POINTS = 5
_STEP = 1e-3
_SAME = 1e-6


def share_prices(players: list[Player], owners: Owners, values: Values, sizes: Values) -> None:
    """Give each copy of a constraint the whole price, which CVXPY divides among them.

    A joint problem binds everyone by every constraint. So this raises `NoJointProblemError` if
    one holds back a player who has not listed it, nor a copy of it.
    """
    listers: dict[int, tuple[Any, set[int]]] = {}
    for number, player in enumerate(players):
        for each in player.constraints:
            listers.setdefault(id(each), (each, set()))[1].add(number)
    partial = [(c, who) for c, who in listers.values() if owners.reach(expression_of(c), who)[1]]
    if not partial:
        return
    if any(is_cone(each) or not owners.reach(each.expr, who)[0] for each, who in partial):
        raise NoJointProblemError
    shared = [(c, who) for c, who in listers.values() if len(who) > 1 and not is_cone(c)]
    constraints, lists = zip(
        *{id(c): (c, who) for c, who in (*partial, *shared)}.values(), strict=True
    )
    sides = _Sides(constraints, values)
    changes = _changes(sides, values, sizes)
    duals = np.concatenate([np.ravel(each.dual_value) for each in constraints])
    by_group: dict[frozenset[int], list[int]] = defaultdict(list)
    for copies, scales in _copies(changes, sides):
        price = duals[copies] @ scales
        charged = set[int]()
        for entry, scale in zip(copies, scales, strict=True):
            who = lists[sides.constraint[entry]]
            duals[entry] = price / scale * bool(who - charged)  # Nobody is charged twice.
            charged |= who
        by_group[frozenset(charged)] += copies.tolist()
    for group, entries in by_group.items():
        reached = [owners.entries_moved(each.expr, group, by_others=True) for each in constraints]
        if np.concatenate(reached, axis=None)[entries].any():
            raise NoJointProblemError
    for k, each in enumerate(constraints):
        each.save_dual_value(duals[sides.constraint == k].reshape(each.shape))


def _changes(sides: _Sides, values: Values, sizes: Values) -> Array:
    """Return how each entry changes over some seeded steps, as (entries, steps)."""
    rng = np.random.default_rng(0)
    steps = [
        {
            key: _STEP * (np.abs(x) + sizes[key] / 100) * rng.uniform(-1, 1, np.shape(x))
            for key, x in values.items()
        }
        for _ in range(_POINTS)
    ]
    changes = np.column_stack([sides.change(step) for step in steps])
    if not np.isfinite(changes).all():
        raise NoJointProblemError
    return changes


class _Sides:
    """Some constraints' entries, as expressions that must be zero or at most zero."""

    def __init__(self, constraints: tuple[Any, ...], values: Values) -> None:
        self._evaluation = Evaluation()
        self._values = values
        self._places = [self._evaluation.add(each.expr) for each in constraints]
        self.constraint = np.arange(len(constraints)).repeat([each.size for each in constraints])
        kinds = np.array([type(each).__name__ for each in constraints])[self.constraint]
        self.is_equality = np.isin(kinds, ("Equality", "Zero"))
        self._signs = 1.0 - 2 * (kinds == "NonNeg")
        self.now = self._at(values)

    def _at(self, values: Values) -> Array:
        nodes = self._evaluation.at(values)
        return np.asarray(
            self._signs * np.concatenate([dense(nodes[k]).ravel() for k in self._places])
        )

    def change(self, step: Values) -> Array:
        moved = self._at({key: x + step[key] for key, x in self._values.items()})
        return np.where(np.isneginf(self.now), 0.0, moved - self.now)


def _copies(changes: Array, sides: _Sides) -> list[tuple[Array, Array]]:
    """Return groups of entries that bind and are multiples of each other, with those multiples."""
    scale = np.linalg.norm(changes, axis=1)
    binding = np.flatnonzero((scale > 0) & (sides.now >= -scale))
    first = changes[np.arange(len(scale)), np.abs(changes).argmax(axis=1)]
    scale *= np.where(sides.is_equality, np.sign(first), 1.0)
    shapes = np.column_stack([changes / scale[:, None], sides.now / scale, sides.is_equality])
    groups = []
    while len(binding):
        is_same = np.abs(shapes[binding] - shapes[binding[0]]).max(axis=1) <= _SAME
        groups.append((binding[is_same], scale[binding[is_same]]))
        binding = binding[~is_same]
    return groups

"""The constraints on totals alone, in a form that the processes can compare."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.model.expressions import Translator
from solvers.model.forms import Forms
from solvers.model.graph import Builder
from solvers.model.merging import rounded_classes
from solvers.model.reading import KINDS, blamed, rows_of
from solvers.model.totals import Total, is_total, stand_for
from solvers.written.cones import is_cone
from solvers.written.evaluation import dense, is_given
from solvers.written.player import Player


def totals_in(constraint: Any) -> list[Any]:
    """The totals of a shared constraint. None, if it has a variable of its own or a given part."""
    found = []
    for node in _parts(constraint):
        if is_total(node):
            found.append(node)
        elif is_given(node) or (not node.args and not node.is_constant()):
            return []
    return found


def _parts(constraint: Any) -> Iterator[Any]:
    waiting, seen = list(constraint.args), set()
    while waiting:
        if id(node := waiting.pop()) not in seen:
            seen.add(id(node))
            yield node
            waiting += [] if is_total(node) else node.args


class SharedConstraints:
    """Those that a process's players list.

    Each linear one gives rows `a @ totals + constant <= 0`, or `= 0`. `table` has each distinct
    row as (a, constant, whether it is an equality), scaled so that its first coefficient is 1 or
    -1. The others are `curved`, each under a key that only a constraint written alike has.
    """

    def __init__(self, players: list[Player], totals: list[Total]) -> None:
        self.listers: dict[int, list[int]] = {}  # of each constraint, by Python's `id`
        self.curved: dict[str, list[Any]] = {}
        self.linear: list[Any] = []
        build, size = Builder(), sum(total.rest.size for total in totals)
        translate, parts, known = Translator(build, np.asarray), [], set()
        stand_for(totals, build.variables(np.zeros(size, int)), translate)
        for number, player in enumerate(players):
            for each in player.constraints:
                if id(each) not in known and totals_in(each):
                    self.listers[id(each)] = []
                    if is_cone(each) or not all(side.is_affine() for side in each.args):
                        self.curved.setdefault(_key(each), []).append(each)
                    else:
                        with blamed(player.name):
                            parts.append(rows_of(translate, each))
                        self.linear.append(each)
                known.add(id(each))
                self.listers.get(id(each), []).append(number)

        forms, source = Forms.stacked(parts), np.arange(len(parts)).repeat(list(map(len, parts)))
        table = np.roll(forms.matrix(1 + size).toarray(), -1, axis=1)
        is_equality = np.array([KINDS[type(each).__name__][0] for each in self.linear], bool)[
            source
        ]
        kept = table[:, :size].any(axis=1)
        table, self.source = np.column_stack([table, is_equality])[kept], source[kept]
        # `source` and `row` give each written row's constraint, and its place in the table.
        self.table, self.row = distinct_rows(table)


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Those of a table like `SharedConstraints.table`; and each row's place among them."""
    if not len(table):
        return table, np.zeros(0, int)
    table, is_equality = table.copy(), table[:, -1] > 0
    leading = table[np.arange(len(table)), (table != 0).argmax(axis=1)]
    table[:, :-1] /= np.where(is_equality, leading, np.abs(leading))[:, None]
    classes = rounded_classes(table.ravel()).reshape(table.shape)
    whole = classes.view(f"V{classes[0].nbytes}").ravel()
    _, first, place = np.unique(whole, return_index=True, return_inverse=True)
    order = np.lexsort((first, is_equality[first]))
    return table[first[order]], order.argsort()[place]


def _key(constraint: Any) -> str:
    def described(node: Any) -> Any:
        if isinstance(node, list | tuple):
            return list(map(described, node))
        if not hasattr(node, "args"):
            return node.tolist() if isinstance(node, np.ndarray) else repr(node)
        if is_total(node):
            return node.label
        if not node.args:
            return dense(node.value).tolist()
        settings = None if hasattr(node, "dual_variables") else node.get_data()
        return (
            type(node).__name__,
            getattr(node, "axis", None),
            described(settings),
            described(node.args),
        )

    return hashlib.sha256(repr(described(constraint)).encode()).hexdigest()


def with_variables(node: Any, variables: dict[int, Any]) -> Any:
    """A constraint or an expression, with a variable in place of each total, by Python's `id`."""
    if id(node) in variables or not node.args:
        return variables.get(id(node), node)
    return node.copy([with_variables(each, variables) for each in node.args])

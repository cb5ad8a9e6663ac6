"""Totals: named sums over processes, of which a model has only its own part."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import as_csr
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.read.atoms import Tensor
from solvers.compiler.read.expressions import Translator, entries_of
from solvers.written.expressions.evaluation import parts_of
from solvers.written.expressions.terms import settings_of


class Total:
    """`expression` is the sum of the own `parts` and of `rest`, which stands for the others'."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        import cvxpy as cp

        from solvers.written.expressions.atoms import total

        self.name = name
        self.shape = shape
        self.parts = list[Any]()
        self.rest = cp.Variable(shape, name=f"the others' part of {name}")
        self.expression = total(self.rest)
        self.expression.label = name

    @cached_property
    def _known(self) -> set[Hashable]:
        """Return the descriptions of the parts.

        They hold variables' ids, which a deep copy changes.
        """
        return set(map(_description, self.parts))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_known"}

    def add(self, part: Any) -> bool:
        """Add a part, unless one with the same variables in the same expression is there."""
        description = _description(part)
        has_variable = any(not node.args and not node.is_constant() for node in parts_of([part]))
        if has_variable and description in self._known:
            return False
        self._known.add(description)
        self.parts.append(part)
        return True

    def settle(self) -> None:
        """Put the parts into the expression, once all are known."""
        from cvxpy.atoms.affine.add_expr import AddExpression

        self.expression.args[0] = AddExpression([*self.parts, self.rest])


def _description(part: Any) -> Hashable:
    return tuple(map(_described, parts_of([part])))


def _described(node: Any) -> Any:
    if node.args:
        return type(node), len(node.args), settings_of(node.get_data())
    return settings_of(node) if type(node).__name__ == "Constant" else node.id


class Totals(NamedTuple):
    """All totals, in the order that all processes use.

    `one` is a variable fixed at 1. It carries the constants of the own parts, which can then be
    added up over the links like the rest.
    """

    each: list[Total]
    one: Any

    def declare(self, build: Builder, translate: Translator) -> None:
        """Give each entry a node of its own, by which the game's aggregate will be known."""
        forms = Forms.stacked(
            [entries_of(translate, total.expression.args[0]) for total in self.each]
        )
        graph = build.graph()
        one = translate(self.one).forms.nodes[0]
        forms = Forms(forms.starts, np.where(forms.nodes > 0, forms.nodes, one), forms.weights)
        over_x = Forms.from_matrix(as_csr(forms.matrix(len(graph)) @ graph.expansion))
        flat = Forms(over_x.starts, graph.variables[over_x.nodes], over_x.weights)
        stand_for(
            self.each, build.nodes(Op.SUM, flat, parameter=1 + np.arange(len(flat))), translate
        )


def stand_for(totals: list[Total], entries: Forms, translate: Translator) -> None:
    """Translate the totals as these forms, one for each of their entries in turn."""
    ends = np.cumsum([0, *(total.rest.size for total in totals)])
    for total, first, last in zip(totals, ends, ends[1:], strict=False):
        translate.assign(
            total.expression, Tensor(entries.take(np.arange(first, last)), total.shape)
        )


def is_total(node: Any) -> bool:
    """Return whether a node is what `Agent.total` returned."""
    return type(node).__name__ == "total"

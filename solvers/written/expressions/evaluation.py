"""Evaluates many CVXPY expressions by their atoms' own `numeric`, each shared part once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from solvers.arrays import Array

# Takes an atom's place and its arguments' values, and gives its value.
Rule = Callable[[int, list[Any]], Any]
# The values of variables, by CVXPY's `id`.
Values = Mapping[int, Array]


class Evaluation:
    """`nodes` lists every part of some expressions, each after its `arguments`."""

    def __init__(self, expressions: Iterable[Any] = ()) -> None:
        self.nodes: list[Any] = []
        self.arguments: list[tuple[int, ...]] = []
        self.variables: list[int] = []
        self.atoms: list[int] = []  # those that depend on a variable
        self._constants: list[Any] = []
        self._beside_sparse: set[int] = set()  # CVXPY may fail on these unless all is dense.
        self._places: dict[int, int] = {}
        for expression in expressions:
            self.add(expression)

    def add(self, expression: Any) -> int:
        """Return an expression's place among the nodes."""
        waiting = [expression]
        places = self._places
        while waiting:  # A recurrence can nest deeper than Python's stack.
            node = waiting[-1]
            if id(node) in places:
                waiting.pop()
                continue
            arguments: list[Any] = [places.get(id(each)) for each in node.args]
            if None in arguments:
                waiting += [each for each in node.args if id(each) not in places]
                continue
            self._append(waiting.pop(), arguments)
        return places[id(expression)]

    def _append(self, node: Any, arguments: list[int]) -> None:
        """Add a node whose arguments are at these places. A constant one is evaluated now."""
        constants = self._constants
        place = len(constants)
        self._places[id(node)] = place
        self.nodes.append(node)
        self.arguments.append(tuple(arguments))
        constants.append(None)
        if not arguments and not node.is_constant():
            self.variables.append(place)
        elif not arguments:
            constants[place] = _shaped(node.value, node.shape)
        elif any(constants[k] is None for k in arguments):
            self.atoms.append(place)
            has_sparse = any(hasattr(constants[k], "toarray") for k in arguments)
            if has_sparse and type(node).__name__ not in ("MulExpression", "QuadForm"):
                self._beside_sparse.add(place)
        else:
            constants[place] = self.numeric(place, [constants[k] for k in arguments])

    def is_constant(self, place: int) -> bool:
        """Return whether a node depends on no variable."""
        return self._constants[place] is not None

    def numeric(self, place: int, arguments: list[Any]) -> Any:
        """Return an atom's value, as CVXPY computes it."""
        node = self.nodes[place]
        shape = node.shape
        try:
            return np.zeros(shape) if 0 in shape else _shaped(node.numeric(arguments), shape)
        except ValueError:  # as for the eigenvalues of a matrix that holds NaN
            return np.full(shape, np.nan)

    def at(self, values: Values, rules: Mapping[int, Rule] | None = None) -> list[Any]:
        """Return the value of each node. `rules` replace `numeric` at some places."""
        found = list(self._constants)
        rules = rules or {}
        for place in self.variables:
            found[place] = values[self.nodes[place].id]
        with np.errstate(all="ignore"):
            for place in self.atoms:
                arguments = [found[k] for k in self.arguments[place]]
                if place in self._beside_sparse:
                    arguments = list(map(dense, arguments))
                found[place] = rules.get(place, self.numeric)(place, arguments)
        return found


def dense(value: Any) -> Array:
    """Return a node's value as an array."""
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, float)


def parts_of(
    expressions: Iterable[Any], stops_at: Callable[[Any], bool] | None = None
) -> Iterator[Any]:
    """Yield each node of some expressions, once, without entering those that it `stops_at`."""
    waiting = list(expressions)
    seen = set()
    while waiting:
        node = waiting.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            if stops_at is None or not stops_at(node):
                waiting += node.args


def is_given(node: Any) -> bool:
    """Return whether a node is `solvers.given(...)`."""
    return type(node).__name__ == "given"


def _shaped(value: Any, shape: tuple[int, ...]) -> Any:
    if getattr(value, "shape", None) == shape:
        return value
    return dense(value).reshape(shape)

"""Walks CVXPY expressions, and visits what several of them share only once."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array
from solvers.compiler.ir.forms import Forms, total_of
from solvers.compiler.ir.graph import Builder, Mark
from solvers.compiler.read.atoms import (
    RULES,
    Rule,
    Tensor,
    forms_of,
    require_room_for,
    squared_norm_in,
    squares,
)
from solvers.compiler.read.conic_atoms import conic_rule
from solvers.compiler.read.running_sums import is_cut, with_partial_sums
from solvers.written.expressions.evaluation import dense
from solvers.written.expressions.wording import index_text, shown

# Players often write these out again, and each copy is as long as there are players.
_REPEATED = ("Sum", "Vstack", "Hstack")
_ADDING = ("AddExpression", "Sum", "cumsum", "MulExpression", "kron", "conv", "convolve")
_SETTINGS = ("p", "M", "alpha")


class Form(Enum):
    """The games that a model can become."""

    SMOOTH = "smooth"
    # The smooth game, with variables for parts of its long running sums.
    PARTIAL_SUMS = "partial sums"
    CONIC = "conic"

    def rule(self, atom: Any, arguments: list[Any]) -> Rule | None:
        """Return how this game holds an atom, or None if it cannot."""
        name = type(atom).__name__
        may_cut = name == "cumsum" and self is not Form.SMOOTH
        if may_cut and is_cut(atom, is_conic=self is Form.CONIC):
            return with_partial_sums
        if self is Form.CONIC:
            return conic_rule(atom, arguments)
        return RULES.get(name)


class _Visit(NamedTuple):
    """What translating an expression added: the nodes between two marks, and keys of repeats."""

    expression: Any
    first: Mark
    last: Mark
    repeats: list[tuple[Any, ...]]


class Translator:
    """Gives each expression as a `Tensor`, or as a constant. `origins` lists the atoms met.

    Whoever gives it an expression that is written anew at each reading clears `may_update`.
    """

    def __init__(
        self, build: Builder, nodes_of: Callable[[Any], Array], form: Form = Form.SMOOTH
    ) -> None:
        self.build = build
        self._nodes_of = nodes_of
        self.form = form
        self._values: dict[int, tuple[Any, Any]] = {}  # It holds the keys, so no id is reused.
        self._repeats: dict[tuple[Any, ...], Tensor] = {}
        self._domains: dict[int, frozenset[int]] = {}
        self._origin: dict[int, int] = {}
        self._parametric: dict[int, _Visit] = {}  # the expressions that hold a parameter, in order
        self.origins: list[Any] = []
        self.may_update = True

    @property
    def parameters(self) -> list[Any]:
        """Return the parameters in the expressions that have been translated."""
        return [each.expression for each in self._parametric.values() if not each.expression.args]

    def __call__(self, expression: Any) -> Any:
        waiting = [expression]
        values = self._values
        while waiting:  # A recurrence can nest deeper than Python's stack.
            node = waiting[-1]
            if id(node) in values:
                waiting.pop()
                continue
            missing = [each for each in node.args if id(each) not in values]
            if missing:
                waiting += missing
                continue
            before = self.build.confined
            self._visit(node)
            if self.build.confined:
                self._note_domains(node, self.build.confined > before)
        return values[id(expression)][1]

    def update(self) -> bool:
        """Translate again only what holds a parameter, which gives the graph that all would give.

        False says that the graph's operations have changed, so that a new translator is needed.
        """
        visits = list(self._parametric.values())
        for key in (key for visit in visits for key in visit.repeats):
            del self._repeats[key]
        redone = (
            self.build.redo(first, last, partial(self._visit, node, (first, last)))
            for node, first, last, _ in visits
        )
        origins = len(self.origins)
        return all(redone) and len(self.origins) == origins

    def _visit(self, node: Any, marks: tuple[Mark, Mark] | None = None) -> None:
        import cvxpy as cp

        settings = _settings_of(node)
        arguments = [self._values[id(each)][1] for each in node.args]
        for setting in settings:
            self(setting)
        first = self.build.mark
        known = len(self._repeats)
        value = self._atom(node, arguments) if arguments else self._leaf(node)
        self._values[id(node)] = node, value
        is_parameter = not arguments and isinstance(node, cp.Parameter)
        if is_parameter or not self._parametric.keys().isdisjoint(map(id, (*node.args, *settings))):
            added = list(islice(reversed(self._repeats), len(self._repeats) - known))
            self._parametric[id(node)] = _Visit(node, *(marks or (first, self.build.mark)), added)

    def assign(self, expression: Any, tensor: Tensor) -> None:
        """Take an expression to be this, whatever is inside it."""
        self._values[id(expression)] = expression, tensor

    def domains_in(self, expression: Any) -> frozenset[int]:
        """Return the origins of a translated expression's atoms with a domain, outside `given`."""
        return self._domains.get(id(expression), frozenset())

    def _note_domains(self, node: Any, has_own: bool) -> None:
        parts = set(filter(None, map(self.domains_in, node.args)))
        if has_own:
            parts.add(frozenset([self.build.origin]))
        if parts and type(node).__name__ != "given":
            self._domains[id(node)] = parts.pop().union(*parts) if len(parts) > 1 else parts.pop()

    def _leaf(self, leaf: Any) -> Any:
        import cvxpy as cp

        if isinstance(leaf, cp.Variable):
            return Tensor(Forms.of(self._nodes_of(leaf)), leaf.shape)
        value = leaf.value
        if value is None:
            raise ValueError(f"the parameter {shown(leaf)} has no value")
        if leaf.is_complex():
            raise ValueError(f"{shown(leaf)} is complex")
        return value if sparse.issparse(value) else dense(value).reshape(leaf.shape)

    def _atom(self, atom: Any, arguments: list[Any]) -> Any:
        if Tensor not in map(type, arguments):
            value = atom.numeric(arguments)
            return value if sparse.issparse(value) else dense(value).reshape(atom.shape)
        require_room_for(atom.size, "an expression")
        name = type(atom).__name__
        if name == "AddExpression" and len(arguments) > 3:
            return self._long_sum(atom, arguments)
        key = name, getattr(atom, "axis", None), atom.shape, *map(id, arguments)
        if name in _REPEATED and key in self._repeats:
            return self._repeats[key]
        forms = self._by_rule(atom, arguments)
        tensor = Tensor(self.build.with_sums(forms) if name in _ADDING else forms, atom.shape)
        if name in _REPEATED:
            self._repeats[key] = tensor
        return tensor

    def _by_rule(self, atom: Any, arguments: list[Any]) -> Forms:
        """Translate an atom by this form's rule, as the origin of the nodes that it adds."""
        self.build.origin = self._origin.setdefault(id(atom), len(self.origins))
        if self.build.origin == len(self.origins):
            self.origins.append(atom)
        with suppress(NotImplementedError):  # CVXPY raises it for some atoms that it cannot write.
            rule = self.form.rule(atom, arguments)
            norm = squared_norm_in(atom)
            if rule is not None and norm is not None:  # It is quadratic, and has no kink.
                return squares(self.build, norm, self(norm.args[0]))
            if rule is not None:
                return rule(self.build, atom, *arguments)
        raise ValueError(f"the atom {type(atom).__name__} is not supported, in {shown(atom)}")

    def _long_sum(self, atom: Any, terms: list[Any]) -> Tensor:
        """Translate a sum of many terms.

        CVXPY flattens `base + total - mine`, so the total must be found again.
        """
        present = set(map(id, atom.args))
        inside: list[Any] = []
        outside: list[Any] = []
        for written, term in zip(atom.args, terms, strict=True):
            cancels = type(written).__name__ == "NegExpression" and id(written.args[0]) in present
            (inside if isinstance(term, Tensor) and not cancels else outside).append(term)
        key = (atom.shape, *map(id, inside))
        if key not in self._repeats:
            total = total_of([forms_of(term, atom.shape) for term in inside])
            self._repeats[key] = Tensor(self.build.with_sums(total), atom.shape)
        if not outside:
            return self._repeats[key]
        parts = [forms_of(term, atom.shape) for term in (self._repeats[key], *outside)]
        return Tensor(total_of(parts), atom.shape)


def _settings_of(atom: Any) -> list[Any]:
    """Return the expressions that are no arguments, such as an exponent that is a parameter."""
    settings = (getattr(atom, name, None) for name in _SETTINGS)
    return [each for each in settings if hasattr(each, "args")]


class EntryError(ValueError):
    """A fault in one `entry` of an expression, whose form has these `nodes`."""

    def __init__(self, fault: str, expression: Any, forms: Forms, entry: Any) -> None:
        index = index_text(entry, expression.shape) if expression.size > 1 else ""
        super().__init__(f"{fault}, in its entry {index}" if index else fault)
        self.entry = int(entry)
        self.nodes = forms.nodes[forms.starts[entry] : forms.starts[entry + 1]]


def entries_of(translate: Translator, expression: Any) -> Forms:
    """Return a form for each entry of an expression. An infinite constant is left to the caller."""
    forms = forms_of(translate(expression))
    if np.isfinite(forms.weights).all():
        return forms
    is_bad = np.isnan(forms.weights) | (np.isinf(forms.weights) & (forms.nodes > 0))
    if is_bad.any():
        entry = forms.form_of_term[is_bad.argmax()]
        raise EntryError(f"{shown(expression)} holds NaN or an infinity", expression, forms, entry)
    return forms

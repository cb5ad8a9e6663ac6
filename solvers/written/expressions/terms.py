"""A cost as a sum of terms, so that those which follow CVXPY's rules can be told from the rest."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from solvers.written.expressions.evaluation import Evaluation, dense

# Linear in their one argument that is not constant.
_LINEAR = (
    *("NegExpression", "Sum", "multiply", "MulExpression", "DivExpression", "Promote"),
    *("index", "special_index", "reshape", "transpose", "broadcast_to"),
    *("nonneg_wrap", "nonpos_wrap"),
)
_PRODUCTS = ("multiply", "MulExpression")


class Term(NamedTuple):
    """A number times an expression."""

    factor: float
    expression: Any

    @property
    def value(self) -> Any:
        """Return the term as one expression, with its factor."""
        return self.factor * self.expression

    def is_convex(self) -> bool:
        """Return whether the term is convex by CVXPY's rules."""
        return bool(
            self.expression.is_convex() if self.factor >= 0 else self.expression.is_concave()
        )


def terms_of(expression: Any, factor: float = 1.0) -> list[Term]:
    """Return terms of the expression's shape, which add up to `factor` times it."""
    kind = type(expression).__name__
    arguments = expression.args
    moving = [k for k, each in enumerate(arguments) if not each.is_constant()]
    if not expression.is_affine() and kind == "AddExpression":
        terms = []
        for each in arguments:
            if each.shape == expression.shape:
                terms += terms_of(each, factor)
            else:
                terms.append(Term(factor, each + np.zeros(expression.shape)))
        return terms
    if expression.is_affine() or kind not in _LINEAR or len(moving) != 1:
        return [Term(factor, expression)]
    (k,) = moving
    if kind == "NegExpression":
        return terms_of(arguments[0], -factor)
    if kind == "DivExpression" and k:
        return [Term(factor, expression)]
    is_scaled = len(arguments) == 2 and not arguments[1 - k].shape
    number = dense(arguments[1 - k].value).item() if is_scaled else 0.0
    if number and kind == "DivExpression":
        return terms_of(arguments[k], factor / number)
    if number:
        return terms_of(arguments[k], factor * number)
    parts = terms_of(arguments[k], factor)
    return [
        Term(f, expression.copy([*arguments[:k], part, *arguments[k + 1 :]])) for f, part in parts
    ]


def is_product(atom: Any) -> bool:
    """Return whether an atom multiplies two expressions, neither of them constant."""
    return type(atom).__name__ in _PRODUCTS and not any(each.is_constant() for each in atom.args)


def power_of(atom: Any) -> float | None:
    """Return the exponent of a power, and None for any other atom."""
    is_power = type(atom).__name__.lower().startswith("power")
    return float(getattr(atom.p, "value", atom.p)) if is_power else None


def as_products(expression: Any) -> Any:
    """Return a polynomial of degree two at most with its squares as products, and else None."""
    evaluation = Evaluation([expression])
    done: list[Any] = []
    degrees: list[float] = []
    for place, node in enumerate(evaluation.nodes):
        places = evaluation.arguments[place]
        if evaluation.is_constant(place):
            found = node, 0.0
        elif not places:
            found = node, 1.0
        else:
            found = _as_product(node, [done[k] for k in places], [degrees[k] for k in places])
        if found[0] is None:
            return None
        done.append(found[0])
        degrees.append(found[1])
    return done[-1] if degrees[-1] <= 2 else None


def _as_product(atom: Any, parts: list[Any], degrees: list[float]) -> tuple[Any, float]:
    """Rewrite an atom on these `parts`, and return it with its degree. None is no polynomial."""
    import cvxpy as cp

    kind = type(atom).__name__
    if power_of(atom) == 2:
        return cp.multiply(parts[0], parts[0]), 2 * degrees[0]
    if kind == "quad_over_lin" and not degrees[1] and not atom.shape:
        return cp.sum(cp.multiply(parts[0], parts[0])) / parts[1], 2 * degrees[0]
    if kind == "QuadForm" and not degrees[1]:
        return cp.sum(cp.multiply(parts[0], parts[1] @ parts[0])), 2 * degrees[0]
    if is_product(atom) and max(len(each.shape) for each in parts) <= 2:
        return atom.copy(parts), sum(degrees)
    if atom.is_atom_affine() and not is_product(atom) and (kind != "kron" or not all(degrees)):
        return atom.copy(parts), max(degrees)
    return None, np.inf


def settings_of(data: Any) -> Hashable:
    """Return an atom's settings or constants, as a key that only equal ones share."""
    if isinstance(data, list | tuple):
        return tuple(map(settings_of, data))
    if hasattr(data, "args") or hasattr(data, "dtype"):
        array = dense(data.value if hasattr(data, "args") else data)
        return array.shape, array.tobytes()
    return repr(data)

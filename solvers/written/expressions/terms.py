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
        """Their product."""
        return self.factor * self.expression

    def is_convex(self) -> bool:
        """By CVXPY's rules."""
        return bool(
            self.expression.is_convex() if self.factor >= 0 else self.expression.is_concave()
        )


def terms_of(expression: Any, factor: float = 1.0) -> list[Term]:
    """Terms of the expression's shape, which add up to `factor` times it."""
    kind, arguments = type(expression).__name__, expression.args
    moving = [k for k, each in enumerate(arguments) if not each.is_constant()]
    if not expression.is_affine() and kind == "AddExpression":
        whole = (
            each if each.shape == expression.shape else each + np.zeros(expression.shape)
            for each in arguments
        )
        pairs = zip(whole, arguments, strict=True)
        return [
            t
            for new, old in pairs
            for t in (terms_of(new, factor) if new is old else [Term(factor, new)])
        ]
    if expression.is_affine() or kind not in _LINEAR or len(moving) != 1:
        return [Term(factor, expression)]
    (k,) = moving
    if kind == "NegExpression":
        return terms_of(arguments[0], -factor)
    if kind == "DivExpression" and k:
        return [Term(factor, expression)]
    if (
        len(arguments) == 2
        and not arguments[1 - k].shape
        and (number := dense(arguments[1 - k].value).item())
    ):
        return terms_of(
            arguments[k], factor / number if kind == "DivExpression" else factor * number
        )
    parts = terms_of(arguments[k], factor)
    return [
        Term(f, expression.copy([*arguments[:k], part, *arguments[k + 1 :]])) for f, part in parts
    ]


def is_product(atom: Any) -> bool:
    """Whether an atom multiplies two expressions, neither of them constant."""
    return type(atom).__name__ in _PRODUCTS and not any(each.is_constant() for each in atom.args)


def as_products(expression: Any) -> Any:
    """A polynomial of degree two at most, with its squares written as products; else None."""
    import cvxpy as cp

    evaluation, done, degree = Evaluation([expression]), list[Any](), list[float]()
    for place, (node, places) in enumerate(
        zip(evaluation.nodes, evaluation.arguments, strict=True)
    ):
        kind = type(node).__name__
        parts = [done[k] for k in places]
        degrees = [degree[k] for k in places]
        if evaluation.is_constant(place) or not places:
            new, power = node, float(not evaluation.is_constant(place))
        elif kind.lower().startswith("power") and dense(getattr(node.p, "value", node.p)) == 2:
            new, power = cp.multiply(parts[0], parts[0]), 2 * degrees[0]
        elif kind == "quad_over_lin" and not degrees[1] and not node.shape:
            new, power = cp.sum(cp.multiply(parts[0], parts[0])) / parts[1], 2 * degrees[0]
        elif kind == "QuadForm" and not degrees[1]:
            new, power = cp.sum(cp.multiply(parts[0], parts[1] @ parts[0])), 2 * degrees[0]
        elif is_product(node) and max(len(each.shape) for each in parts) <= 2:
            new, power = node.copy(parts), sum(degrees)
        elif (
            node.is_atom_affine() and not is_product(node) and (kind != "kron" or not all(degrees))
        ):
            new, power = node.copy(parts), max(degrees)
        else:
            return None
        done.append(new)
        degree.append(power)
    return done[-1] if degree[-1] <= 2 else None


def settings_of(data: Any) -> Hashable:
    """An atom's settings or constants, as a key that only equal ones share."""
    if isinstance(data, list | tuple):
        return tuple(map(settings_of, data))
    if hasattr(data, "args") or hasattr(data, "dtype"):
        array = dense(data.value if hasattr(data, "args") else data)
        return array.shape, array.tobytes()
    return repr(data)

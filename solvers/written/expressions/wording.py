"""CVXPY's objects as short text, close to what their author typed."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

_LONGEST = 80
_DEEPEST = 6
_MOST_ITEMS = 4
_RELATIONS = {"Inequality": "<=", "Equality": "==", "PSD": ">>"}
_AGAINST_ZERO = {"NonPos": "<=", "NonNeg": ">=", "Zero": "==", "PSD": ">>"}
_OPERATORS = {"MulExpression": "@", "multiply": "*", "DivExpression": "/"}
_UNWRITTEN = ("Promote", "broadcast_to", "psd_wrap")
_FUNCTIONS = {"Pnorm": "norm", "GeoMean": "geo_mean", "QuadForm": "quad_form"}


def shown(written: Any) -> str:
    """Return an expression, constraint or objective. A part with a `label` is called by it."""
    text = " ".join(_text(written, _DEEPEST).split())
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[:half]} ... {text[-half:]}"


def index_text(entry: int, shape: tuple[int, ...]) -> str:
    """Return `[1, 0]` for an entry's number in row-major order; nothing for a scalar."""
    return str([int(k) for k in np.unravel_index(entry, shape)]) if shape else ""


def index_texts(shape: tuple[int, ...]) -> Iterator[str]:
    """Return the `index_text` of each entry in turn."""
    return map(str, map(list, product(*map(range, shape)))) if shape else iter([""])


def _text(node: Any, depth: int) -> str:
    if not hasattr(node, "args"):
        return str(node)
    kind = type(node).__name__.removesuffix("Approx")
    label = getattr(node, "label", None)
    if kind in ("Minimize", "Maximize"):
        return f"{kind.lower()} {_text(node.args[0], depth)}"
    if kind in _RELATIONS or kind in _AGAINST_ZERO:
        sides = [_text(side, depth) for side in node.args]
        relation = _RELATIONS.get(kind) or _AGAINST_ZERO[kind]
        text = f" {relation} ".join([*sides, "0"][:2])
        return f"{label}: {text}" if label else text
    if label:
        return str(label)
    if not node.args:
        return _constant(node.value) if kind == "Constant" else str(node.name())
    if kind in _UNWRITTEN or (kind == "reshape" and node.size == 1):
        return _text(node.args[0], depth)
    return _atom(node, kind, depth - 1) if depth else "..."


def _atom(atom: Any, kind: str, depth: int) -> str:
    def operand(node: Any) -> str:
        text = _text(node, depth)
        looser = ["AddExpression", *(_OPERATORS if "index" in kind else ())]
        is_loose = type(node).__name__ in looser and not getattr(node, "label", None)
        return f"({text})" if is_loose else text

    first = atom.args[0]
    items = atom.args
    if kind == "NegExpression":
        return f"-{operand(first)}"
    if kind in _OPERATORS:
        symbol = _OPERATORS[kind] if all(each.shape for each in items) else "*"
        return f" {'/' if kind == 'DivExpression' else symbol} ".join(map(operand, items))
    if kind in ("index", "special_index"):
        key = atom.get_data()[-1] if kind == "index" else atom.key
        keys = key if isinstance(key, tuple) else (key,)
        return f"{operand(first)}[{', '.join(map(_key, keys))}]"
    if kind.lower() == "power":
        return f"power({_text(first, depth)}, {float(getattr(atom.p, 'value', atom.p)):g})"
    if kind == "quad_over_lin" and _text(items[1], 0) == "1.0":
        return f"sum_squares({_text(first, depth)})"
    if kind == "AddExpression":  # Python's `sum` begins with a zero.
        items = items[1:] if _text(first, 0) == "0.0" else items
    if len(items) > _MOST_ITEMS:
        items = [*items[: _MOST_ITEMS - 2], "...", items[-1]]
    parts = [_text(each, depth) for each in items]
    if kind == "AddExpression":
        return " + ".join(parts).replace("+ -", "- ")
    if kind == "Pnorm" and atom.p != 2:
        parts.append(f"{float(atom.p):g}")
    if getattr(atom, "axis", None) is not None and len(first.shape) > 1:
        parts.append(f"axis={atom.axis}")
    return f"{_FUNCTIONS.get(kind, kind if kind.isupper() else kind.lower())}({', '.join(parts)})"


def _key(key: Any) -> str:
    if isinstance(key, slice):
        ends = ("" if end is None else str(end) for end in (key.start, key.stop, key.step))
        return ":".join(ends).removesuffix(":")
    return "..." if np.ndim(key) or key is Ellipsis else str(key)


def _constant(value: Any) -> str:
    if sparse.issparse(value) or np.ndim(value) > 1:
        return f"<{' x '.join(map(str, value.shape))} array>"
    if np.iscomplexobj(value):
        return str(value)
    numbers = [repr(float(f"{each:.6g}")) for each in np.ravel(value)[:3]]
    if not np.ndim(value):
        return numbers[0]
    if np.size(value) > len(numbers):
        numbers.append("...")
    return f"[{', '.join(numbers)}]"

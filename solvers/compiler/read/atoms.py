"""What each of CVXPY's atoms is, in forms and scalar operations."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array
from solvers.compiler.ir.forms import Forms, interleaved, total_of
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.limits import require_memory
from solvers.written.expressions.evaluation import dense


class Tensor(NamedTuple):
    """An expression that depends on variables: a form for each entry, in row-major order."""

    forms: Forms
    shape: tuple[int, ...]


# An argument is a Tensor, or else a constant: an array, or a sparse matrix.
Rule = Callable[..., Forms]
# Compiling holds at least this many floats for each term of an expression.
_FLOATS_PER_TERM = 12


def require_room_for(terms: int, what: str) -> None:
    """Refuse a part of a model whose compiled `terms` would not fit in memory."""
    remedy = "Use fewer entries, or a shorter horizon."
    require_memory(_FLOATS_PER_TERM * terms, f"{what}, with {terms:,} terms,", remedy)


@lru_cache(maxsize=64)
def places(shape: tuple[int, ...]) -> Array:
    """Return an array of this shape that numbers its entries in row-major order."""
    return np.arange(math.prod(shape)).reshape(shape)


def forms_of(value: Any, shape: tuple[int, ...] | None = None) -> Forms:
    """Return a tensor's or a constant's entries, broadcast to `shape`."""
    if not isinstance(value, Tensor):
        return Forms.constant(_entries_in(dense(value), value.shape if shape is None else shape))
    if shape is None or len(value.forms) == math.prod(shape):
        return value.forms
    return value.forms.take(_entries_in(places(value.shape), shape))


def _entries_in(array: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast and flat. `np.broadcast_to` would take longer than the rest of most atoms."""
    return array.ravel() if array.size == math.prod(shape) else np.full(shape, array).ravel()


def selected(atom: Any, shapes: list[tuple[int, ...]]) -> Array:
    """Return where each entry of an atom that only moves entries comes from, or -1 for a zero."""
    name = type(atom).__name__
    if name in ("index", "special_index"):  # With no copy, since each player may take a slice.
        return np.ravel(places(shapes[0])[atom.get_data()[-1] if name == "index" else atom.key])
    firsts = np.cumsum([1, *map(math.prod, shapes)])
    numbered = [places(shape) + float(first) for shape, first in zip(shapes, firsts, strict=False)]
    return np.asarray(dense(atom.numeric(numbered)).ravel().astype(int) - 1)


def _selection(build: Builder, atom: Any, *values: Any) -> Forms:
    index = selected(atom, [value.shape for value in values])
    if len(values) == 1 and index.min(initial=0) >= 0:
        return forms_of(values[0]).take(index)
    entries = Forms.stacked([*map(forms_of, values), Forms.constant(np.zeros(1))])
    return entries.take(index % len(entries))


def _by_trial(build: Builder, atom: Any, *values: Any) -> Forms:
    """Translate an atom that is linear in its one variable argument, by trying unit vectors."""
    (tensor,) = (value for value in values if isinstance(value, Tensor))

    def image(unit: Array) -> Array:
        given = [unit.reshape(v.shape) if v is tensor else dense(v) for v in values]
        return dense(atom.numeric(given)).ravel()

    size = len(tensor.forms)
    columns = [sparse.coo_array(image(1.0 * (np.arange(size) == k))[None]) for k in range(size)]
    entries = sparse.vstack(columns, format="coo")
    terms = tensor.forms.take(entries.row.astype(int)).scaled(entries.data)
    return terms.added(entries.col.astype(int), atom.size)


def lines_of(atom: Any, shape: tuple[int, ...], order: Literal["C", "F"] = "C") -> Array:
    """Return the entries that an atom with an `axis` combines, as (atom.size, length)."""
    axis = getattr(atom, "axis", None)
    if axis is None:
        return places(shape).ravel(order)[None]
    axes = tuple(np.atleast_1d(axis))
    if order == "F":
        axes = axes[::-1]
    moved = np.moveaxis(places(shape), axes, range(-len(axes), 0))
    kept = len(shape) - len(axes)
    return moved.reshape(math.prod(moved.shape[:kept]), math.prod(moved.shape[kept:]))


def _summed(atom: Any, forms: Forms, shape: tuple[int, ...]) -> Forms:
    if getattr(atom, "axis", None) is None:
        return forms.total()
    lines = lines_of(atom, shape)
    count, length = lines.shape
    return forms.added(lines.ravel().argsort() // max(length, 1), count)


def _combined(build: Builder, atom: Any, op: Op, *signed: Tensor, parameter: float = 1.0) -> Forms:
    """Add one node for each line along the axis, over that line of all the tensors."""
    lines = lines_of(atom, signed[0].shape)
    entries = interleaved([tensor.forms.take(lines.ravel()) for tensor in signed])
    return build.nodes(op, entries, len(signed) * lines.shape[1], parameter)


_lower_triangle = lru_cache(maxsize=1)(np.tril_indices)


def _cumulative(build: Builder, atom: Any, x: Tensor) -> Forms:
    lines = lines_of(atom, x.shape)
    require_room_for(lines.size * lines.shape[1] // 2, "a running sum")
    later, earlier = _lower_triangle(lines.shape[1])
    return x.forms.take(lines[:, earlier].ravel()).added(lines[:, later].ravel(), len(x.forms))


def _entrywise_product(build: Builder, atom: Any, left: Any, right: Any) -> Forms:
    if isinstance(left, Tensor) and isinstance(right, Tensor):
        return build.products(forms_of(left, atom.shape), forms_of(right, atom.shape))
    tensor, constant = (left, right) if isinstance(left, Tensor) else (right, left)
    return forms_of(tensor, atom.shape).scaled(_entries_in(dense(constant), atom.shape))


def _quotient(build: Builder, atom: Any, top: Any, bottom: Any) -> Forms:
    if isinstance(bottom, Tensor):
        inverse = Tensor(build.nodes(Op.RECIPROCAL, bottom.forms), bottom.shape)
        return _entrywise_product(build, atom, top, inverse)
    return _entrywise_product(build, atom, top, 1 / dense(bottom))


def _matrix_product(build: Builder, atom: Any, left: Any, right: Any) -> Forms:
    if not left.shape or not right.shape:
        return _entrywise_product(build, atom, left, right)
    if max(len(left.shape), len(right.shape)) > 2:
        return _stacked_product(build, left, right)
    inner = left.shape[-1]
    m = math.prod(left.shape[:-1])
    n = math.prod(right.shape[1:])
    if not inner * m * n:
        return Forms.constant(np.zeros(m * n))
    if isinstance(left, Tensor) and isinstance(right, Tensor) and m * n == 1:
        return build.products(left.forms, right.forms).total()
    require_room_for(_count(left) * _count(right) // inner, "a product of matrices")
    terms: Forms
    if not isinstance(left, Tensor):
        i, k, weights = (part.repeat(n) for part in _entries(left, inner))
        j = np.arange(len(i)) % n
        terms = right.forms.take(k * n + j).scaled(weights)
    elif not isinstance(right, Tensor):
        k, j, weights = (part.repeat(m) for part in _entries(right, n))
        i = np.arange(len(j)) % m
        terms = left.forms.take(i * inner + k).scaled(weights)
    else:
        i, k, j = np.indices((m, inner, n)).reshape(3, -1)
        terms = build.products(left.forms.take(i * inner + k), right.forms.take(k * n + j))
    return terms.added(i * n + j, m * n)


def _count(factor: Any) -> int:
    """Return how many of a factor's entries may differ from zero."""
    if isinstance(factor, Tensor):
        return len(factor.forms)
    return int(factor.count_nonzero() if sparse.issparse(factor) else np.count_nonzero(factor))


def _stacked_product(build: Builder, left: Any, right: Any) -> Forms:
    """Return `@` between stacks of matrices, as the sum over k of (..., i, k, 1) times (..., 1, k,
    j).
    """
    left_shape = left.shape if len(left.shape) > 1 else (1, *left.shape)
    left_shape = (*left_shape, 1)
    right_shape = right.shape if len(right.shape) > 1 else (*right.shape, 1)
    right_shape = (*right_shape[:-2], 1, *right_shape[-2:])
    shape = np.broadcast_shapes(left_shape, right_shape)
    require_room_for(math.prod(shape), "a product of matrices")
    factors = [
        Tensor(each.forms, own) if isinstance(each, Tensor) else dense(each).reshape(own)
        for each, own in ((left, left_shape), (right, right_shape))
    ]
    terms = _entrywise_product(build, SimpleNamespace(shape=shape), *factors)
    return _summed(SimpleNamespace(axis=len(shape) - 2), terms, shape)


def _entries(constant: Any, width: int) -> tuple[Array, Array, Array]:
    """Return the rows, columns and values of a constant's non-zero entries."""
    if sparse.issparse(constant):
        entries = sparse.coo_array(constant.reshape(-1, width))
        return entries.row.astype(int), entries.col.astype(int), entries.data
    table = constant.reshape(-1, width)
    rows, columns = table.nonzero()
    return rows, columns, table[rows, columns]


def _quadratic_form(build: Builder, atom: Any, x: Any, P: Any) -> Forms:
    size = math.prod(x.shape)
    x = Tensor(x.forms, (size,)) if isinstance(x, Tensor) else dense(x).ravel()
    image = build.with_sums(_matrix_product(build, atom, P, x))
    return _matrix_product(build, atom, x, Tensor(image, (size,)))


def _power(build: Builder, forms: Forms, p: float) -> Forms:
    if p == 0:
        return Forms.constant(np.ones(len(forms)))
    if p == 1:
        return forms
    return build.nodes(Op.POWER, forms, parameter=p)


def squares(build: Builder, atom: Any, x: Any) -> Forms:
    """Return the squares of the entries of `x`, added along the atom's axis."""
    return _summed(atom, _power(build, forms_of(x), 2), x.shape)


def squared_norm_in(atom: Any) -> Any:
    """Return the 2-norm of which an atom is the square, or None."""
    is_square = type(atom).__name__ in _POWERS and number(atom.p) == 2
    inner = atom.args[0]
    return inner if is_square and type(inner).__name__ in _NORMS and inner.p == 2 else None


def _squares_over(build: Builder, atom: Any, x: Any, divisor: Any) -> Forms:
    top = Tensor(squares(build, atom, x), atom.shape)
    if not isinstance(divisor, Tensor):
        return top.forms.scaled(1 / dense(divisor).item())
    return _entrywise_product(build, atom, top, Tensor(_power(build, divisor.forms, -1), ()))


def _maximum(build: Builder, parts: list[Forms]) -> Forms:
    return build.nodes(Op.LARGEST, interleaved(parts), len(parts), 1.0)


def _largest(build: Builder, atom: Any, x: Tensor) -> Forms:
    if number(atom.k) * atom.size >= len(x.forms):
        return _summed(atom, *x)
    return _combined(build, atom, Op.LARGEST, x, parameter=number(atom.k))


def _absolute(build: Builder, atom: Any, x: Tensor) -> Forms:
    return _maximum(build, [x.forms, -x.forms])


def _norm(build: Builder, atom: Any, x: Tensor) -> Forms:
    p = float(_as_used(getattr(atom, "original_p", atom.p), atom.p))
    if len(x.forms) == atom.size and p >= 1:
        return _absolute(build, atom, x)
    if p == 2:
        return _combined(build, atom, Op.NORM, x)
    entries = _absolute(build, atom, x) if p >= 1 else x.forms
    return _power(build, _summed(atom, _power(build, entries, p), x.shape), 1 / p)


def _geometric_mean(build: Builder, atom: Any, x: Tensor) -> Forms:
    weights = _as_used(np.array(atom.p, float) / float(sum(atom.p)), atom.w)
    # The weights go with the entries in column-major order. Zero ones were dropped.
    lines = lines_of(atom, x.shape, "F")[:, getattr(atom, "_keep", slice(None))]
    logs = build.nodes(Op.LOG, x.forms.take(lines.ravel())).scaled(np.tile(weights, len(lines)))
    return build.nodes(Op.EXP, logs.added(np.arange(lines.size) // len(weights), len(lines)))


def _as_used(given: Any, fraction: Any) -> Array:
    """Return exponents as CVXPY evaluates them: it replaces each by a nearby fraction."""
    given = np.array(given, float)
    fraction = np.array(fraction, float)
    return np.asarray(given if np.allclose(given, fraction, 1e-14, 0) else fraction)


def _relative_entropy(build: Builder, atom: Any, x: Any, y: Any) -> Forms:
    if isinstance(y, Tensor):
        logs: Any = Tensor(build.nodes(Op.LOG, y.forms), y.shape)
    else:
        logs = np.log(dense(y))
    entropy = build.nodes(Op.ENTROPY, forms_of(x, atom.shape))
    return -(entropy + _entrywise_product(build, atom, x, logs))


def _unary(op: Op) -> Rule:
    return lambda build, atom, x: build.nodes(op, x.forms)


def _negated(x: Tensor) -> Tensor:
    return Tensor(-x.forms, x.shape)


def _each(atom: Any, values: tuple[Any, ...]) -> list[Forms]:
    return [forms_of(value, atom.shape) for value in values]


SELECTIONS = (
    *("index", "special_index", "transpose", "reshape", "Promote", "broadcast_to"),
    *("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri"),
)
_POWERS = ("power", "Power", "PowerApprox")
_NORMS = ("Pnorm", "PnormApprox")
_WRAPS = (
    *("psd_wrap", "nsd_wrap", "symmetric_wrap", "hermitian_wrap", "nonneg_wrap", "nonpos_wrap"),
    *("real", "conj"),
)

# By the exact name of the class: a subclass may mean something else, as log1p does.
RULES: dict[str, Rule] = {
    **dict.fromkeys(SELECTIONS, _selection),
    **dict.fromkeys(_WRAPS, lambda build, atom, x: x.forms),
    **dict.fromkeys(("kron", "conv", "convolve", "Trace", "trace"), _by_trial),
    "AddExpression": lambda build, atom, *terms: total_of(_each(atom, terms)),
    "NegExpression": lambda build, atom, x: -x.forms,
    "Sum": lambda build, atom, x: _summed(atom, *x),
    "cumsum": _cumulative,
    "multiply": _entrywise_product,
    "MulExpression": _matrix_product,
    "DivExpression": _quotient,
    "QuadForm": _quadratic_form,
    "quad_over_lin": _squares_over,
    **dict.fromkeys(
        _POWERS,
        lambda build, atom, x: _power(build, x.forms, number(atom.p)),
    ),
    "given": _unary(Op.GIVEN),
    "exp": _unary(Op.EXP),
    "log": _unary(Op.LOG),
    "entr": _unary(Op.ENTROPY),
    "logistic": _unary(Op.LOGISTIC),
    "log1p": lambda build, atom, x: build.nodes(Op.LOG, total_of(_each(atom, (x, np.ones(()))))),
    "huber": lambda build, atom, x: build.nodes(Op.HUBER, x.forms, parameter=number(atom.M)),
    "rel_entr": _relative_entropy,
    "kl_div": lambda build, atom, x, y: (
        _relative_entropy(build, atom, x, y) - forms_of(x, atom.shape) + forms_of(y, atom.shape)
    ),
    "log_sum_exp": lambda build, atom, x: build.nodes(
        Op.LOG, _summed(atom, build.nodes(Op.EXP, x.forms), x.shape)
    ),
    **dict.fromkeys(("geo_mean", "GeoMean", "GeoMeanApprox"), _geometric_mean),
    "abs": _absolute,
    "maximum": lambda build, atom, *xs: _maximum(build, _each(atom, xs)),
    "minimum": lambda build, atom, *xs: -_maximum(build, [-x for x in _each(atom, xs)]),
    "max": lambda build, atom, x: _combined(build, atom, Op.LARGEST, x),
    "min": lambda build, atom, x: -_combined(build, atom, Op.LARGEST, _negated(x)),
    "sum_largest": _largest,
    "norm1": lambda build, atom, x: _summed(atom, _absolute(build, atom, x), x.shape),
    "norm_inf": lambda build, atom, x: _combined(build, atom, Op.LARGEST, x, _negated(x)),
    **dict.fromkeys(_NORMS, _norm),
}


def number(setting: Any) -> float:
    """Return the value of an atom's setting, such as an exponent, which may be a parameter."""
    return float(getattr(setting, "value", setting))

"""The slopes of each CVXPY atom, at the values that its arguments have.

Nothing here is shared with the compiler, so a mistake in one shows against the other.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, ranges
from solvers.written.checks.final.graph import EntryBuilder, Kind
from solvers.written.checks.final.smooth import Smooth
from solvers.written.expressions.evaluation import dense

# These only move entries about, so their result is their arguments' own entries.
_SELECTIONS = (
    *("index", "special_index", "transpose", "reshape", "Promote", "broadcast_to"),
    *("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri"),
    *("psd_wrap", "nsd_wrap", "symmetric_wrap", "nonneg_wrap", "nonpos_wrap", "real", "conj"),
    "hermitian_wrap",
    "total",
)


class Argument(NamedTuple):
    """An expression's value, and its entries in the graph. A constant has no entries."""

    value: Any
    entries: Array | None


class Other(NamedTuple):
    """An atom that CVXPY can write with cones, for where its slopes do not tell enough.

    Each of the `hubs` is an entry with an edge to all arguments of one row of `results`.
    """

    atom: Any
    hubs: Array
    results: Array
    has_slopes: bool


class Slopes:
    """Adds atoms to a graph. `functions` and `others` list what the edges refer to."""

    def __init__(self, build: EntryBuilder) -> None:
        self.build = build
        self.functions: dict[Smooth, int] = {}
        self.others: list[Other] = []

    def of(self, atom: Any, arguments: list[Argument], value: Array) -> Array:
        """Return the entries of an atom with this value, in an array of its shape."""
        name = type(atom).__name__
        if not atom.size:
            return np.zeros(atom.shape, int)
        if name in _SELECTIONS:
            moved = atom.numeric([self.entries(each) for each in arguments])
            moved = moved.toarray() if sparse.issparse(moved) else np.asarray(moved)
            return np.asarray(moved.astype(int, copy=False).reshape(atom.shape))
        result = self.build.entries(value)
        rule = _RULES.get(name) or (_linear if atom.is_atom_affine() else _other)
        rule(self, atom, result, *arguments)
        return result

    def entries(self, argument: Argument) -> Array:
        """Return an argument's entries. A constant gets new ones."""
        if argument.entries is not None:
            return argument.entries
        value = dense(argument.value)
        entries = self.build.entries(value)
        self.build.add_constant(entries, value)
        return entries

    def new(self, value: Array) -> Argument:
        """Return entries for a value that lies inside an atom."""
        return Argument(value, self.build.entries(np.asarray(value)))

    def smooth(self, function: Smooth, result: Any, a: Argument) -> None:
        """Join each entry of `result` to that of `a`."""
        number = self.functions.setdefault(function, len(self.functions))
        slope = function.slope(function.inside(a.value, 0.0))
        self.build.connect(result, self.entries(a), slope, Kind.SMOOTH, detail=number)

    def product(self, result: Any, left: Argument, right: Argument) -> None:
        """Add the entrywise product of the two to `result`. All three are broadcast."""
        for factor, other in ((left, right), (right, left)):
            if factor.entries is None:
                continue
            slope = dense(other.value)
            if other.entries is None:
                self.build.connect(result, factor.entries, slope)
            else:
                self.build.connect(
                    result, factor.entries, slope, Kind.PRODUCT, detail=other.entries
                )


def _setting(value: Any) -> float:
    return float(getattr(value, "value", value))


def _spread(atom: Any, result: Array, shape: tuple[int, ...]) -> Array:
    """Return the result of an atom with an `axis`, shaped so that it broadcasts to its argument."""
    axis = getattr(atom, "axis", None)
    if axis is None:
        return result.reshape(())
    kept = np.array(shape)
    kept[np.array(axis)] = 1
    return result.reshape(kept)


def _add(slopes: Slopes, atom: Any, result: Array, *terms: Argument) -> None:
    for term in terms:
        if term.entries is None:
            slopes.build.add_constant(result, dense(term.value))
        else:
            slopes.build.connect(result, term.entries, 1.0)


def _negate(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    slopes.build.connect(result, slopes.entries(a), -1.0)


def _given(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    slopes.build.connect(result, slopes.entries(a), 1.0, Kind.GIVEN)


def _sum(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    entries = slopes.entries(a)
    slopes.build.connect(_spread(atom, result, entries.shape), entries, 1.0)


@lru_cache(maxsize=8)
def _fenwick(length: int) -> tuple[Array, Array, Array, Array]:
    """Return the edges of a Fenwick tree over this many terms.

    Running sum k is an earlier one plus a block of terms, so paths stay short and edges few.
    """
    count = np.arange(1, length + 1)
    block = count & -count
    later = np.flatnonzero(block < count)
    return later, later - block[later], (count - 1).repeat(block), ranges(count - block, block)


def _running_sum(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    terms = slopes.entries(a)
    if atom.axis is None or terms.ndim < 2:
        sums = result.ravel()
        terms = terms.ravel()
    else:
        sums = np.moveaxis(result, atom.axis, 0)
        terms = np.moveaxis(terms, atom.axis, 0)
    later, earlier, of_term, term = _fenwick(len(sums))
    slopes.build.connect(sums[later], sums[earlier], 1.0)
    slopes.build.connect(sums[of_term], terms[term], 1.0)


def _multiply(slopes: Slopes, atom: Any, result: Array, left: Argument, right: Argument) -> None:
    slopes.product(result, left, right)


def _divide(slopes: Slopes, atom: Any, result: Array, top: Argument, bottom: Argument) -> None:
    inverse = Argument(1 / dense(bottom.value), None)
    if bottom.entries is not None:
        inverse = slopes.new(inverse.value)
        slopes.smooth(Smooth("reciprocal"), inverse.entries, bottom)
    slopes.product(result, top, inverse)


def _reshaped(a: Argument, *shape: int) -> Argument:
    return Argument(
        dense(a.value).reshape(shape), None if a.entries is None else a.entries.reshape(shape)
    )


def _matmul(slopes: Slopes, atom: Any, result: Array, left: Argument, right: Argument) -> None:
    if not np.ndim(left.value) or not np.ndim(right.value):
        slopes.product(result, left, right)
        return
    inner = left.value.shape[-1]
    if not inner:
        return
    if max(np.ndim(left.value), np.ndim(right.value)) > 2:  # These are stacks of matrices.
        rows = left.value.shape[:-1] or (1,)
        stack = right.value.shape[:-2]
        columns = right.value.shape[1:][-1:] or (1,)
        factors = _reshaped(left, *rows, inner, 1), _reshaped(right, *stack, 1, inner, *columns)
        shape = np.broadcast_shapes(*(each.value.shape for each in factors))
        slopes.product(result.reshape(*shape[:-2], 1, shape[-1]), *factors)
        return
    table = result.reshape(math.prod(left.value.shape[:-1]), -1)
    if left.entries is None and sparse.issparse(left.value):
        matrix = sparse.coo_array(left.value.reshape(-1, inner))
        tails = slopes.entries(right).reshape(inner, -1)[matrix.col]
        slopes.build.connect(table[matrix.row], tails, matrix.data[:, None])
    elif right.entries is None and sparse.issparse(right.value):
        matrix = sparse.coo_array(right.value.reshape(inner, -1))
        tails = slopes.entries(left).reshape(-1, inner)[:, matrix.row]
        slopes.build.connect(table[:, matrix.col], tails, matrix.data)
    else:
        factors = _reshaped(left, -1, inner, 1), _reshaped(right, 1, inner, -1)
        slopes.product(table[:, None], *factors)


def _quadratic_form(slopes: Slopes, atom: Any, result: Array, x: Argument, P: Argument) -> None:
    x = _reshaped(x, -1)
    image = slopes.new(dense(P.value @ x.value))
    assert image.entries is not None
    _matmul(slopes, atom, image.entries, P, x)
    slopes.product(result.reshape(()), x, image)


def _squares_over(slopes: Slopes, atom: Any, result: Array, x: Argument, y: Argument) -> None:
    if y.entries is not None:
        _other(slopes, atom, result, x, y)
        return
    squares = slopes.new(x.value**2)
    slopes.smooth(Smooth("power", 2.0), squares.entries, x)
    head = _spread(atom, result, np.shape(x.value))
    slopes.build.connect(head, slopes.entries(squares), 1 / dense(y.value).item())


def _power(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    p = _setting(atom.p)
    if p in (0, 1):
        slopes.build.connect(result, slopes.entries(a), p)
    else:
        slopes.smooth(Smooth("power", p), result, a)


def _function(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    slopes.smooth(Smooth(type(atom).__name__, _setting(getattr(atom, "M", 0))), result, a)


def _log1p(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    shifted = slopes.new(1 + a.value)
    _add(slopes, atom, slopes.entries(shifted), a, Argument(1.0, None))
    slopes.smooth(Smooth("log"), result, shifted)


def _divergence(slopes: Slopes, atom: Any, result: Array, x: Argument, y: Argument) -> None:
    """Add the slopes of `x log(x / y)`; and for `kl_div`, that less `x` and plus `y`."""
    of_difference = float(type(atom).__name__ == "kl_div")
    if y.entries is None:
        entropy = slopes.new(np.zeros(np.shape(x.value)))
        slopes.smooth(Smooth("entr"), entropy.entries, x)
        slopes.build.connect(result, slopes.entries(entropy), -1.0)
        slopes.build.connect(result, slopes.entries(x), -np.log(dense(y.value)) - of_difference)
    elif x.entries is None:
        logarithm = slopes.new(np.zeros(np.shape(y.value)))
        slopes.smooth(Smooth("log"), logarithm.entries, y)
        slopes.build.connect(result, slopes.entries(logarithm), -dense(x.value))
        slopes.build.connect(result, y.entries, of_difference)
    else:
        ratio = np.asarray(x.value / y.value)
        is_smooth = (x.value > 0) & (y.value > 0)
        hubs = slopes.build.entries(np.zeros(result.shape))
        by_each = np.log(ratio) + 1 - of_difference, of_difference - ratio
        for tail, slope in zip((x.entries, y.entries), by_each, strict=True):
            slope = np.where(is_smooth, slope, 0.0)
            slopes.build.connect(result, tail, slope, Kind.OTHER, 1 + np.abs(slope))
            slopes.build.connect(hubs, tail, 0.0, Kind.OTHER)
        slopes.build.connect(result, hubs, 0.0, Kind.OTHER)
        slopes.others.append(
            Other(atom, hubs.ravel(), result.reshape(-1, 1), bool(is_smooth.all()))
        )


def _pieces(slopes: Slopes, result: Array, kind: Kind, *signed: tuple[Argument, int]) -> None:
    """Add an edge to each piece of a largest or a smallest.

    The graph later gives the slope to one of the pieces that attain the value.
    """
    for piece, sign in signed:
        slopes.build.connect(result, slopes.entries(piece), 0.0, kind, 1.0, sign)


def _extreme_of_arguments(slopes: Slopes, atom: Any, result: Array, *pieces: Argument) -> None:
    kind = Kind.LARGEST if atom.is_atom_convex() else Kind.SMALLEST
    _pieces(slopes, result, kind, *((piece, 1) for piece in pieces))


def _extreme_of_entries(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    _extreme_of_arguments(slopes, atom, _spread(atom, result, np.shape(a.value)), a)


def _absolute(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    _pieces(slopes, result, Kind.LARGEST, (a, 1), (a, -1))


def _norm_inf(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    _absolute(slopes, atom, _spread(atom, result, np.shape(a.value)), a)


def _norm1(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    magnitudes = slopes.new(np.abs(a.value))
    _absolute(slopes, atom, slopes.entries(magnitudes), a)
    _sum(slopes, atom, result, magnitudes)


def _norm(slopes: Slopes, atom: Any, result: Array, a: Argument) -> None:
    if atom.p != 2:
        _other(slopes, atom, result, a)
        return
    shape = np.shape(a.value)
    length = _spread(atom, dense(atom.numeric([a.value])), shape)
    slope = a.value / np.where(length > 0, length, 1.0)
    slopes.build.connect(_spread(atom, result, shape), slopes.entries(a), slope, Kind.NORM, 1.0)


def _cones(slopes: Slopes, atom: Any, result: Array, *arguments: Argument) -> None:
    """Add the edges of a cone constraint.

    The edges follow the arguments' entries, and later get their dual values as slopes.
    """
    entries = np.concatenate([slopes.entries(each).ravel() for each in arguments])
    cone_of_entry = np.empty(len(entries), int)
    matrix = atom.split.matrix.tocoo()
    cone_of_entry[matrix.col] = atom.split.cones.of_entry[matrix.row]
    head = result.ravel()[cone_of_entry]
    slopes.build.connect(head, entries, 0.0, Kind.CONE, 1.0, np.arange(len(entries)))


def _linear(slopes: Slopes, atom: Any, result: Array, *arguments: Argument) -> None:
    """Add the slopes of any other affine atom, from its values at the unit vectors."""
    for k, argument in enumerate(arguments):
        if argument.entries is None:
            continue
        values = [dense(each.value) for each in arguments]
        for index in np.ndindex(argument.entries.shape):
            values[k] = np.zeros(argument.entries.shape)
            values[k][index] = 1.0
            image = dense(atom.numeric(values)).ravel()
            rows = np.flatnonzero(image)
            slopes.build.connect(result.ravel()[rows], argument.entries[index], image[rows])


def _other(slopes: Slopes, atom: Any, result: Array, *arguments: Argument) -> None:
    """Add the slopes from CVXPY's own gradient, where it has one."""
    try:
        gradients = list(atom._grad([dense(each.value) for each in arguments]))
    except (NotImplementedError, ValueError, TypeError, IndexError):
        gradients = []
    hub = slopes.build.entries(np.zeros(1))
    has_slopes = True
    for k, argument in enumerate(arguments):
        if argument.entries is None:
            continue
        gradient = _as_matrix(gradients[k], argument.entries.size) if k < len(gradients) else None
        if gradient is None or gradient.shape[1] != result.size:
            has_slopes = False
        else:
            head = result.ravel("F")[gradient.col]
            tail = argument.entries.ravel("F")[gradient.row]
            slopes.build.connect(head, tail, gradient.data, Kind.OTHER)
        slopes.build.connect(hub, argument.entries.ravel(), 0.0, Kind.OTHER, 1.0 * (not has_slopes))
    slopes.build.connect(result, hub.reshape(()), 0.0, Kind.OTHER, 1.0 * (not has_slopes))
    slopes.others.append(Other(atom, hub, result.reshape(1, -1), has_slopes))


def _as_matrix(gradient: Any, n_rows: int) -> Any:
    """Return a gradient with a row for each entry of the argument; None if it is missing or not
    finite.
    """
    if gradient is None:
        return None
    matrix = sparse.coo_array(
        gradient if sparse.issparse(gradient) else dense(gradient).reshape(n_rows, -1)
    )
    return matrix if matrix.shape[0] == n_rows and np.isfinite(matrix.data).all() else None


# By the exact name of the class: a subclass may mean something else, as log1p does.
_RULES: dict[str, Callable[..., None]] = {
    "AddExpression": _add,
    "NegExpression": _negate,
    "given": _given,
    "Sum": _sum,
    "cumsum": _running_sum,
    "multiply": _multiply,
    "DivExpression": _divide,
    "MulExpression": _matmul,
    "QuadForm": _quadratic_form,
    "quad_over_lin": _squares_over,
    **dict.fromkeys(("power", "Power", "PowerApprox"), _power),
    **dict.fromkeys(("exp", "xexp", "log", "entr", "logistic", "huber"), _function),
    "log1p": _log1p,
    **dict.fromkeys(("rel_entr", "kl_div"), _divergence),
    **dict.fromkeys(("maximum", "minimum"), _extreme_of_arguments),
    **dict.fromkeys(("max", "min"), _extreme_of_entries),
    "abs": _absolute,
    "norm_inf": _norm_inf,
    "norm1": _norm1,
    **dict.fromkeys(("Pnorm", "PnormApprox"), _norm),
    "cone_excess": _cones,
}

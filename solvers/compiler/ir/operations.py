"""The scalar operations to which all atoms reduce, with their first two derivatives."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np
from scipy import special

from solvers.arrays import Array

# Where a second derivative is infinite, as that of x^1.5 at zero, it is taken this far inside.
_INSIDE = 1e-12


class Op(IntEnum):
    """What a node is. Each argument of a node is an affine form in other nodes."""

    ONE = 0
    VARIABLE = 1
    SUM = 2  # of variables of several players
    GIVEN = 3  # its argument, whose slope no player allows for
    PRODUCT = 4
    LARGEST = 5  # the sum of its `parameter` largest arguments
    NORM = 6
    POWER = 7
    RECIPROCAL = 8
    EXP = 9
    LOG = 10
    ENTROPY = 11
    LOGISTIC = 12
    HUBER = 13
    POSITIVE_POWER = 14  # of the positive part
    ATOM = 15  # the template number `parameter`, whose arguments have an order


def needs_no_negatives(op: Any, parameter: Array) -> Array:
    """Return whether CVXPY confines the argument to `>= 0`, as it does for all powers but 2, 4, 8,
    ...
    """
    is_free = (parameter > 1) & (np.frexp(parameter)[0] == 0.5)
    return np.asarray((op == Op.LOG) | (op == Op.ENTROPY) | ((op == Op.POWER) & ~is_free))


def _power(a: Array, p: Array) -> tuple[Array, ...]:
    if (p == 2).all():  # Most are squares, and a general power takes many times as long.
        return a * a, 2 * a, np.full(a.shape, 2.0)
    a = np.where((a < 0) & (p < 0), np.nan, a)
    inside = np.where((a == 0) & (p > 1) & (p < 2), _INSIDE, a)
    return a**p, p * a ** (p - 1), p * (p - 1) * inside ** (p - 2)


def _positive_power(a: Array, p: Array) -> tuple[Array, ...]:
    value, slope, bend = _power(np.maximum(a, 0), p)
    return value, slope, np.where(a < 0, 0.0, bend)


def _log(a: Array, _: Array) -> tuple[Array, ...]:
    inverse = np.where(a < 0, np.nan, 1 / np.abs(a))
    return np.log(a), inverse, -(inverse**2)


def _logistic(a: Array, _: Array) -> tuple[Array, ...]:
    return np.logaddexp(0, a), special.expit(a), special.expit(a) * special.expit(-a)


# Each gives its value, slope and second derivative; NaN outside its domain.
UNARY: dict[int, Callable[[Array, Array], tuple[Array, ...]]] = {
    Op.GIVEN: lambda a, _: (a, np.ones(a.shape), np.zeros(a.shape)),
    Op.POWER: _power,
    Op.POSITIVE_POWER: _positive_power,
    Op.RECIPROCAL: lambda a, _: (1 / a, -1 / a**2, 2 / a**3),
    Op.EXP: lambda a, _: (np.exp(a),) * 3,
    Op.LOG: _log,
    Op.ENTROPY: lambda a, _: (special.entr(a), -1 - np.log(a), -_log(a, a)[1]),
    Op.LOGISTIC: _logistic,
    Op.HUBER: lambda a, M: (2 * special.huber(M, a), 2 * np.clip(a, -M, M), 2.0 * (abs(a) <= M)),
}


def evaluated(op: int, a: Array, parameter: Array, arity: Array) -> tuple[Array, ...]:
    """Return some nodes' values, and the slope and second derivative in each of their arguments.

    `a` has the arguments, node after node. A product's second derivative is the mixed one.
    Nonsmooth operations get none: no gradient passes one.
    """
    if op in UNARY:
        return UNARY[op](a, parameter)
    if op == Op.PRODUCT:
        return a[::2] * a[1::2], a[np.arange(len(a)) ^ 1], np.ones(len(a))
    if op == Op.LARGEST and (arity == 2).all() and (parameter == 1).all():
        return _larger_of_two(a)
    node = np.arange(len(arity)).repeat(arity)
    firsts = np.cumsum(arity) - arity
    if op == Op.NORM:
        length = np.sqrt(np.add.reduceat(a**2, firsts))
        return length, np.where(a == 0, 0.0, a / length[node]), np.zeros(len(a))
    rank = np.lexsort((-a, node)).argsort() - firsts[node]
    share = np.clip(parameter[node] - rank, 0, 1)
    counted = np.where((share > 0) | np.isnan(a), share * a, 0.0)
    return np.add.reduceat(counted, firsts), share, np.zeros(len(a))


def _larger_of_two(a: Array) -> tuple[Array, ...]:
    """Return what `evaluated` does for `abs`, `pos` and the like, which need no sort."""
    share = np.empty(len(a))
    share[1::2] = a[::2] < a[1::2]
    share[::2] = 1 - share[1::2]
    return np.maximum(a[::2], a[1::2]), share, np.zeros(len(a))

"""A long `cumsum` with its partial sums as variables, so that its size is that of its argument."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from solvers.arrays import Array, ranges
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Builder
from solvers.compiler.read.atoms import RULES, Tensor, lines_of

# A running sum of up to this many terms is written out as a triangle.
LONGEST_TRIANGLE = 64
# The same in a conic game.
LONGEST_CONIC_TRIANGLE = 256
# Shorter lines are cut too, if they are longer than the first and their triangles would together
# have more terms than the second.
_SHORT = 16
_MOST_TERMS = 100_000
# Each partial sum adds up to this many terms to the last. The rows are then banded.
_STRIDE = 8


def length_of(atom: Any) -> int:
    """Return the number of terms in each line of a `cumsum`."""
    return int(atom.size if atom.axis is None or not atom.shape else atom.shape[atom.axis])


def is_cut(atom: Any, *, is_conic: bool = False) -> bool:
    """Return whether a `cumsum` gets partial sums, in the form that has them or the conic one."""
    length = length_of(atom)
    if is_conic:
        return length > LONGEST_CONIC_TRIANGLE
    return length > LONGEST_TRIANGLE or (length > _SHORT and atom.size * length > 2 * _MOST_TERMS)


def with_partial_sums(build: Builder, atom: Any, x: Tensor) -> Forms:
    """Translate a `cumsum` with partial sums, unless it adds several players' variables."""
    lines = lines_of(atom, x.shape)
    if not lines.size:
        return x.forms
    terms = x.forms.take(lines.ravel())
    owners = build.sole_owners(terms, len(lines))
    if owners.min() < 0:
        return RULES["cumsum"](build, atom, x)
    return _prefixes(build, terms, owners).take(lines.ravel().argsort())


def _prefixes(build: Builder, terms: Forms, owners: Array) -> Forms:
    """Return each running sum as the last partial sum before it, plus the terms since.

    The `terms` are those of one line after another, and each line has one of the `owners`.
    """
    length = len(terms) // len(owners)
    line, place = np.divmod(np.arange(len(terms)), length)
    stride = min(_STRIDE, math.isqrt(length))
    block, offset = np.divmod(place, stride)
    later = np.arange(len(terms)).repeat(offset + 1)
    earlier = later - ranges(0 * offset, offset + 1)
    n_sums = block[-1]
    partial_sums = build.variables(owners.repeat(n_sums))
    last_sum = np.where(block > 0, line * n_sums + block, 0)
    before = Forms.stacked([Forms.constant(np.zeros(1)), partial_sums]).take(last_sum)
    prefixes = before + terms.take(earlier).added(later, len(terms))
    ends = np.flatnonzero((offset == stride - 1) & (block < n_sums))
    build.define(partial_sums, prefixes.take(ends))
    return prefixes

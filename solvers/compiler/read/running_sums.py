"""A long `cumsum` with its partial sums as variables, so that its size is that of its argument."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Builder
from solvers.compiler.read.atoms import RULES, Tensor, lines_of

# A running sum of up to this many terms is written out as a triangle.
LONGEST_TRIANGLE = 64
# The same in a conic game.
LONGEST_CONIC_TRIANGLE = 256
# In a longer one, each partial sum adds this many terms to the last. The rows are then banded.
_STRIDE = 8


def with_partial_sums(build: Builder, atom: Any, x: Tensor, *, longest: int) -> Forms:
    """Translate a `cumsum`, with partial sums if it has more than `longest` terms.

    One that adds several players' variables stays a triangle.
    """
    lines = lines_of(atom, x.shape)
    owners = [build.sole_owner(x.forms.take(line)) for line in lines if len(line) > longest]
    if min(owners, default=-1) < 0:
        return RULES["cumsum"](build, atom, x)
    parts = [
        _prefixes(build, x.forms.take(line), owner)
        for line, owner in zip(lines, owners, strict=True)
    ]
    return Forms.stacked(parts).take(lines.ravel().argsort())


def _prefixes(build: Builder, terms: Forms, owner: int) -> Forms:
    """Return each running sum as the last partial sum before it, plus the terms since."""
    place = np.arange(len(terms))
    block, offset = np.divmod(place, _STRIDE)
    later = place.repeat(offset + 1)
    earlier = later - (np.arange(len(later)) - later.searchsorted(later))
    partial_sums = build.variables(np.full(block[-1], owner))
    before = Forms.stacked([Forms.constant(np.zeros(1)), partial_sums]).take(block)
    prefixes = before + terms.take(earlier).added(later, len(terms))
    build.define(partial_sums, prefixes.take(place[_STRIDE - 1 : -1 : _STRIDE]))
    return prefixes

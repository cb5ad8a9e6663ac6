"""Lists of affine forms in the nodes of a graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse

# A term's key has its form above this many bits, and its node in them.
_BITS = 32
_NODE_MASK = (1 << _BITS) - 1


@cache
def _kernels() -> Any:
    from solvers.compiler.ir import kernels

    return kernels


def _as_integers(numbers: Array) -> Array:
    """Return integers in the one form that the kernels are compiled for."""
    return np.ascontiguousarray(numbers, np.int64)


@dataclass(frozen=True, eq=False)
class Forms:
    """The rows of a CSR matrix with no fixed width. Node 0 is the constant one.

    A model makes many thousands of small ones, on which SciPy would spend most of the time.
    """

    starts: Array
    nodes: Array
    weights: Array

    @classmethod
    def of(cls, nodes: Array, weights: Any = 1.0) -> Forms:
        """Make one form for each node, which is that node times its weight."""
        each = np.empty(len(nodes))
        each[:] = weights  # `np.full` takes three times as long.
        return cls(np.arange(len(nodes) + 1), _as_integers(nodes), each)

    @classmethod
    def constant(cls, values: Array) -> Forms:
        """Make one constant form for each number."""
        return cls.of(np.zeros(len(values), int), values)

    @classmethod
    def from_matrix(cls, matrix: Sparse) -> Forms:
        """Take the rows of a CSR matrix as forms."""
        return cls(_as_integers(matrix.indptr), _as_integers(matrix.indices), matrix.data)

    @classmethod
    def _from_keys(cls, count: int, keys: Array, weights: Array) -> Forms:
        """Make `count` forms from terms in any order. Like terms are added, and zeros dropped."""
        if not (keys[1:] > keys[:-1]).all():
            order = keys.argsort(kind="stable")
            keys = keys[order]
            weights = weights[order]
            is_repeat = keys[1:] == keys[:-1]
            if is_repeat.any():
                firsts = np.concatenate([[True], ~is_repeat]).nonzero()[0]
                keys = keys[firsts]
                weights = np.add.reduceat(weights, firsts)
        if not weights.all():
            keys = keys[weights != 0]
            weights = weights[weights != 0]
        firsts = np.arange(count + 1) << _BITS
        return cls(_kernels().places_among(keys, firsts), keys & _NODE_MASK, weights)

    def _keys(self, targets: Array) -> Array:
        """Return the keys that the terms have if each form goes to the one that `targets` names."""
        keys: Array = _kernels().keys_of(self.starts, self.nodes, _as_integers(targets), _BITS)
        return keys

    @classmethod
    def stacked(cls, parts: Sequence[Forms]) -> Forms:
        """Join these lists of forms into one."""
        lengths = np.concatenate([[0], *(part.lengths for part in parts)])
        nodes = np.concatenate([np.zeros(0, int), *(part.nodes for part in parts)])
        weights = np.concatenate([np.zeros(0), *(part.weights for part in parts)])
        return cls(lengths.cumsum(), nodes, weights)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Array:
        """Return the number of terms in each form."""
        return self.starts[1:] - self.starts[:-1]

    @property
    def form_of_term(self) -> Array:
        """Return the form that each term belongs to."""
        return np.arange(len(self)).repeat(self.lengths)

    @property
    def constants(self) -> Array:
        """Return each form's constant term."""
        return np.asarray(_kernels().constants(self.starts, self.nodes, self.weights))

    @property
    def without_constants(self) -> Forms:
        """Return the forms without their constant terms."""
        return self.only(self.nodes > 0)

    @cached_property
    def structure(self) -> list[Array]:
        """Return arrays that say all of the forms but the values of their constants."""
        return [self.starts, self.nodes, np.where(self.nodes > 0, self.weights, 0.0)]

    def totals(self, of_terms: Array) -> Array:
        """Add up a number for each term, form by form."""
        return np.asarray(_kernels().totals(self.starts, np.ascontiguousarray(of_terms, float)))

    def largest(self, of_nodes: Array) -> Array:
        """Return the largest of these numbers (nodes,) over each form's nodes, and at least 0."""
        table = np.ascontiguousarray(of_nodes, float)
        return np.asarray(_kernels().largest(self.starts, self.nodes, table))

    def has(self, is_marked: Array) -> Array:
        """Return whether each form has a node that `is_marked` (nodes,)."""
        return self.largest(is_marked) > 0

    def matrix(self, n_nodes: int) -> Sparse:
        """Return the forms as a CSR matrix (forms, n_nodes)."""
        return sparse.csr_array((self.weights, self.nodes, self.starts), (len(self), n_nodes))

    def take(self, index: Array) -> Forms:
        """Return the forms with these numbers."""
        return Forms(*_kernels().taken(self.starts, self.nodes, self.weights, _as_integers(index)))

    def replaced(self, index: Array, others: Forms) -> Forms:
        """Return the forms with `others` in place of those that have these numbers."""
        if not len(index):
            return self
        places = np.arange(len(self))
        places[index] = len(self) + np.arange(len(others))
        return Forms.stacked([self, others]).take(places)

    def renamed(self, nodes: Array) -> Forms:
        """Put `nodes[k]` in place of each node k. Terms that become alike are added."""
        renamed = Forms(self.starts, nodes[self.nodes], self.weights)
        return renamed.added(np.arange(len(self)), len(self))

    def only(self, is_kept: Array) -> Forms:
        """Return the same number of forms, with only the terms that `is_kept` (terms,) marks."""
        if is_kept.all():
            return self
        kept = is_kept.nonzero()[0]
        starts = _kernels().places_among(kept, self.starts)
        return Forms(starts, self.nodes[kept], self.weights[kept])

    def scaled(self, factors: Any) -> Forms:
        """Multiply all forms by one number, or each by its own."""
        if isinstance(factors, np.ndarray) and factors.ndim:
            each = factors.repeat(self.lengths)
            has_zero = not factors.all()
        else:
            each = factors
            has_zero = not factors
        scaled = Forms(self.starts, self.nodes, self.weights * each)
        return scaled.only(scaled.weights != 0) if has_zero else scaled

    def added(self, targets: Array, count: int) -> Forms:
        """Return `count` sums, where each form is added to the one that `targets` names."""
        return Forms._from_keys(count, self._keys(targets), self.weights)

    def total(self) -> Forms:
        """Return the sum of all forms, as a list of one."""
        return Forms._from_keys(1, self.nodes, self.weights)

    def __neg__(self) -> Forms:
        return Forms(self.starts, self.nodes, -self.weights)

    def __add__(self, other: Forms) -> Forms:
        return total_of([self, other])

    def __sub__(self, other: Forms) -> Forms:
        return total_of([self, -other])


def total_of(parts: Sequence[Forms]) -> Forms:
    """Add lists of one length, form by form."""
    each = np.arange(len(parts[0]))
    keys = np.concatenate([part._keys(each) for part in parts])
    return Forms._from_keys(len(each), keys, np.concatenate([part.weights for part in parts]))


def interleaved(parts: Sequence[Forms]) -> Forms:
    """Return the first form of each list, then the second of each, and so on."""
    places = np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1)
    return Forms.stacked(parts).take(places.T.ravel())


def substituted(forms: Forms, table: Forms) -> Forms:
    """Put the form number k of `table` in place of each node k."""
    return table.take(forms.nodes).scaled(forms.weights).added(forms.form_of_term, len(forms))

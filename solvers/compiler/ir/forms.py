"""Lists of affine forms in the nodes of a graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, ranges

# A term's key has its form above this many bits, and its node in them.
_BITS = 32
_NODE_MASK = (1 << _BITS) - 1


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
        """One form a node."""
        each = np.empty(len(nodes))
        each[:] = weights  # `np.full` takes three times as long.
        return cls(np.arange(len(nodes) + 1), nodes, each)

    @classmethod
    def constant(cls, values: Array) -> Forms:
        """One form a number."""
        return cls.of(np.zeros(len(values), int), values)

    @classmethod
    def from_matrix(cls, matrix: Sparse) -> Forms:
        """The rows of a CSR matrix."""
        return cls(matrix.indptr.astype(int), matrix.indices.astype(int), matrix.data)

    @classmethod
    def from_terms(cls, count: int, forms: Array, nodes: Array, weights: Array) -> Forms:
        """Terms in any order. Those of one form and node are added, and zeros are dropped."""
        keys = forms * (1 << _BITS) + nodes
        order = keys.argsort(kind="stable")
        keys, weights = keys[order], weights[order]
        if (is_repeat := keys[1:] == keys[:-1]).any():
            firsts = np.concatenate([[True], ~is_repeat]).nonzero()[0]
            keys, weights = keys[firsts], np.add.reduceat(weights, firsts)
        if not weights.all():
            keys, weights = keys[weights != 0], weights[weights != 0]
        return cls(keys.searchsorted(np.arange(count + 1) << _BITS), keys & _NODE_MASK, weights)

    @classmethod
    def stacked(cls, parts: Sequence[Forms]) -> Forms:
        """All forms of these lists."""
        lengths = np.concatenate([[0], *(part.lengths for part in parts)])
        nodes = np.concatenate([np.zeros(0, int), *(part.nodes for part in parts)])
        weights = np.concatenate([np.zeros(0), *(part.weights for part in parts)])
        return cls(lengths.cumsum(), nodes, weights)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Array:
        """The number of terms in each form."""
        return self.starts[1:] - self.starts[:-1]

    @property
    def form_of_term(self) -> Array:
        """The form that each term belongs to."""
        return np.arange(len(self)).repeat(self.lengths)

    @property
    def constants(self) -> Array:
        """Each form's constant term."""
        return self.totals(np.where(self.nodes == 0, self.weights, 0.0))

    def totals(self, of_terms: Array) -> Array:
        """A number for each term, added up form by form."""
        return np.bincount(self.form_of_term, of_terms, len(self)).astype(float)

    def matrix(self, n_nodes: int) -> Sparse:
        """As CSR."""
        return sparse.csr_array((self.weights, self.nodes, self.starts), (len(self), n_nodes))

    def take(self, index: Array) -> Forms:
        """The forms with these numbers."""
        lengths = self.starts[index + 1] - self.starts[index]
        terms = ranges(self.starts[index], lengths)
        return Forms(
            np.concatenate([[0], lengths.cumsum()]), self.nodes[terms], self.weights[terms]
        )

    def only(self, is_kept: Array) -> Forms:
        """With some of the terms."""
        starts = np.append(0, np.cumsum(is_kept))[self.starts]
        return Forms(starts, self.nodes[is_kept], self.weights[is_kept])

    def scaled(self, factors: Any) -> Forms:
        """Times one number, or one each."""
        if isinstance(factors, np.ndarray) and factors.ndim:
            each, has_zero = factors.repeat(self.lengths), not factors.all()
        else:
            each, has_zero = factors, not factors
        scaled = Forms(self.starts, self.nodes, self.weights * each)
        return scaled.only(scaled.weights != 0) if has_zero else scaled

    def added(self, targets: Array, count: int) -> Forms:
        """`count` sums, to which these forms go."""
        return Forms.from_terms(count, targets.repeat(self.lengths), self.nodes, self.weights)

    def total(self) -> Forms:
        """One form, their sum."""
        return Forms.from_terms(1, np.zeros(len(self.nodes), int), self.nodes, self.weights)

    def __neg__(self) -> Forms:
        return Forms(self.starts, self.nodes, -self.weights)

    def __add__(self, other: Forms) -> Forms:
        return total_of([self, other])

    def __sub__(self, other: Forms) -> Forms:
        return total_of([self, -other])


def total_of(parts: Sequence[Forms]) -> Forms:
    """The sum of lists of one length."""
    terms = zip(*((part.form_of_term, part.nodes, part.weights) for part in parts), strict=True)
    return Forms.from_terms(len(parts[0]), *map(np.concatenate, terms))


def interleaved(parts: Sequence[Forms]) -> Forms:
    """The first form of each list, then the second of each, and so on."""
    places = np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1)
    return Forms.stacked(parts).take(places.T.ravel())


def substituted(forms: Forms, table: Forms) -> Forms:
    """With the form number k of `table` in place of each node k."""
    return table.take(forms.nodes).scaled(forms.weights).added(forms.form_of_term, len(forms))

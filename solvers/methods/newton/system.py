"""The linear system for dw, added up over the tree; here for a w that all players hold."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.stacks import Stack
from solvers.methods.elimination.blocks import Blocks
from solvers.methods.elimination.large import Factor
from solvers.methods.elimination.local import LocalSystem
from solvers.methods.elimination.regularisation import ROUNDING_DAMPING
from solvers.methods.tree import SpanningTree, as_parts, as_rows
from solvers.steps import Steps


class Terms(NamedTuple):
    """What each player puts into a sum. Loads and sides have one entry a slot."""

    loads: Sequence[Array] = ()  # added for each entry of w
    sides: Sequence[Array] = ()  # added likewise, as right sides of the system
    sums: Sequence[Array] = ()  # one number a player, added
    peaks: Sequence[Array] = ()  # one number a player, of which the largest is kept


class RowTerms(NamedTuple):
    """What some entries of w put in, once their loads are complete."""

    diagonal: Array | float = 0.0
    sides: Sequence[Array] = ()
    sums: Sequence[Array] = ()
    peaks: Sequence[Array] = ()


# From the numbers of some entries of w, and their loads.
ByRow = Callable[[Array, Array], RowTerms]


class Matrix(NamedTuple):
    """The terms G_i P_i H_i of a new system, for the `working` entries of w only."""

    local: LocalSystem
    G: Stack
    H: Stack
    working: Array


class Reply(NamedTuple):
    """What a sum tells each player: loads and solutions where it holds w, and all totals."""

    loads: Array
    solutions: Array
    sums: Array
    row_sums: Array
    peaks: Array
    row_peaks: Array
    factors: Any = None  # to solve the same system again

    @property
    def is_finite(self) -> bool:
        """Whether every player's numbers were."""
        return bool(np.isfinite(self.sums).all() and np.isfinite(self.row_sums).all())


def no_row_terms(entries: Array, loads: Array) -> RowTerms:
    """For a sum that only adds."""
    return RowTerms()


class System(ABC):
    """Sums over the tree, of which some also solve for dw."""

    def __init__(self, blocks: Blocks, tree: SpanningTree) -> None:
        self.blocks, self.tree = blocks, tree

    @abstractmethod
    def combine(
        self, terms: Terms, by_row: ByRow = no_row_terms, matrix: Matrix | Reply | None = None
    ) -> Steps[Reply]:
        """One sum. Sides are solved with a new `matrix`, or with that of an earlier reply."""


class CommonSystem(System):
    """Every message holds every entry, so a whole level of the tree is added at once."""

    def combine(
        self, terms: Terms, by_row: ByRow = no_row_terms, matrix: Matrix | Reply | None = None
    ) -> Steps[Reply]:
        k, parts = self.blocks.k, [part for kind in terms for part in kind]
        size = int(matrix.working.sum()) if isinstance(matrix, Matrix) else 0

        def rows_of(who: Array | slice) -> Array:
            own = [part[who] for part in parts]
            if not isinstance(matrix, Matrix):
                return as_rows(own)
            kept = None if size == k else matrix.working
            return as_rows([matrix.local.schur(matrix.G, matrix.H, who, kept), *own])

        shapes = [(size, size), *((len(kind), k) for kind in terms[:2])]
        shapes_of_all = [*shapes, *((len(kind),) for kind in terms[2:])]
        width = sum(map(math.prod, shapes_of_all))
        total = yield from self.tree.total(rows_of, len(terms.peaks), width)
        square, loads, sides, sums, peaks = as_parts(total, shapes_of_all)
        added = by_row(np.arange(k), loads)
        solutions, factors = np.zeros(sides.shape), None
        if isinstance(matrix, Matrix):
            diagonal = (added.diagonal * np.ones(k))[matrix.working]
            diagonal += ROUNDING_DAMPING * np.abs(square.diagonal())
            factors = matrix.working, Factor(square, diagonal)
        elif matrix is not None:
            factors = matrix.factors
        if factors:
            working, factor = factors
            solutions[:, working] = factor.solve((sides + np.array(added.sides))[:, working].T).T
        row_sums = np.array([part.sum() for part in added.sums])
        row_peaks = np.array([part.max(initial=0.0) for part in added.peaks])
        return Reply(loads, solutions, sums, row_sums, peaks, row_peaks, factors)

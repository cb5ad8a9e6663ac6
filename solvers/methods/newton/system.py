"""The linear system for dw, added up over the tree; here for a w that all players hold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from solvers.arrays import Array
from solvers.games.stacks import SparseStack
from solvers.methods.elimination.blocks import Blocks
from solvers.methods.elimination.local import LocalSystem, square_size
from solvers.methods.elimination.regularisation import ROUNDING_DAMPING
from solvers.methods.newton.symmetry import Symmetry
from solvers.methods.tree import AtRoot, SpanningTree, as_parts, as_rows, width_of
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


class Matrix:
    """The terms G_i P_i H_i of a new system, for the `working` entries of w only."""

    def __init__(
        self,
        blocks: Blocks,
        local: LocalSystem,
        G: SparseStack,
        Ht: SparseStack,
        symmetry: Symmetry,
        working: Array,
    ) -> None:
        self.symmetry = symmetry
        self.working = working
        self.is_half = bool(symmetry.ratio.size)
        self._local = local
        self._G = G
        self._Ht = None if self.is_half else Ht
        self._is_sent = np.zeros(blocks.k, bool)
        self._is_sent[symmetry.original[working]] = True
        self._kept = self._is_sent if blocks.is_common else blocks.at_slots(self._is_sent) > 0

    def squares(self, who: Array) -> Array:
        """Return the terms of the players in these rows as they are sent, flat and one after
        another.
        """
        return self._local.schur(self._G, self._Ht, who, self._kept)

    @property
    def size(self) -> int:
        """Return how many floats each term has, where all players hold all of w."""
        return int(square_size(int(self._is_sent.sum()), self.is_half))

    def rows(self, who: Array) -> Array:
        """Return those terms, as (players, size)."""
        return self.squares(who).reshape(len(who), self.size)

    def whole(self, total: Array) -> Array:
        """Return the sum of G_i P_i H_i as a square, from the sum of those rows."""
        width = int(self._is_sent.sum())
        if not self.is_half:
            return total.reshape(width, width)
        square = np.empty((width, width))
        is_lower = np.tri(width, dtype=bool)
        square[is_lower] = total
        square.T[is_lower] = total
        ratio, original, sign = (each[self.working] for each in self.symmetry)
        place = np.cumsum(self._is_sent)[original] - 1
        return np.asarray(square[place][:, place] * np.outer(sign, sign * ratio))


class SumReply(NamedTuple):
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
        """Return whether every player's numbers were."""
        return bool(np.isfinite(self.sums).all() and np.isfinite(self.row_sums).all())


def no_row_terms(entries: Array, loads: Array) -> RowTerms:
    """Return the empty terms of a sum that only adds."""
    return RowTerms()


class System(ABC):
    """Sums over the tree, of which some also solve for dw."""

    def __init__(self, blocks: Blocks, tree: SpanningTree) -> None:
        self.blocks = blocks
        self.tree = tree

    @abstractmethod
    def combine(
        self, terms: Terms, by_row: ByRow = no_row_terms, matrix: Matrix | SumReply | None = None
    ) -> Steps[SumReply]:
        """Make one sum over the tree.

        Sides are solved with a new `matrix`, or with that of an earlier reply.
        """


class CommonSystem(System):
    """Every message up the tree holds every entry. The root solves, and sends vectors down."""

    def combine(
        self, terms: Terms, by_row: ByRow = no_row_terms, matrix: Matrix | SumReply | None = None
    ) -> Steps[SumReply]:
        k = self.blocks.k
        parts = [part for kind in terms for part in kind]
        new = matrix if isinstance(matrix, Matrix) else None

        def rows_of(who: Array) -> Array:
            own = [part[who] for part in parts]
            return as_rows([new.rows(who), *own] if new else own)

        vectors = [(len(terms.loads), k), (len(terms.sides), k)]
        numbers = [(len(terms.sums),), (len(terms.peaks),)]
        going_up = [(new.size if new else 0,), *vectors, *numbers]
        no_rows = by_row(np.zeros(0, int), np.zeros((len(terms.loads), 0)))
        going_down = [*vectors, *numbers, (len(no_rows.sums),), (len(no_rows.peaks),)]
        factors = matrix.factors if isinstance(matrix, SumReply) else None

        def answer(total: Array) -> Array:
            nonlocal factors
            square, loads, sides, sums, peaks = as_parts(total, going_up)
            added = by_row(np.arange(k), loads)
            if new:
                factors = _RootFactors(new, square, added.diagonal * np.ones(k))
            solutions = factors.solve(sides + np.array(added.sides)) if factors else sides
            row_sums = [part.sum() for part in added.sums]
            row_peaks = [part.max(initial=0.0) for part in added.peaks]
            return np.concatenate([*loads, *solutions, sums, peaks, row_sums, row_peaks])

        at_root = AtRoot(answer, width_of(going_down))
        heard = yield from self.tree.total(rows_of, len(terms.peaks), width_of(going_up), at_root)
        loads, solutions, sums, peaks, row_sums, row_peaks = as_parts(heard, going_down)
        return SumReply(loads, solutions, sums, row_sums, peaks, row_peaks, factors)


class _RootFactors:
    """The LU factors of the summed terms plus a `diagonal` (k,), scaled by their own diagonal."""

    def __init__(self, matrix: Matrix, total: Array, diagonal: Array) -> None:
        self._working = matrix.working
        square = matrix.whole(total)
        diagonal = diagonal[matrix.working]
        size = np.maximum(np.abs(square.diagonal() + diagonal), diagonal)
        self._scale = 1 / np.sqrt(np.maximum(size, 1e-300))[:, None]
        scaled = np.multiply(square, self._scale, order="F")
        scaled *= self._scale.T
        rounding = ROUNDING_DAMPING * np.abs(square.diagonal())
        np.einsum("ii->i", scaled)[:] += (diagonal + rounding) * self._scale[:, 0] ** 2
        self._lu = dgetrf(scaled, overwrite_a=True)[:2] if len(square) else None

    def solve(self, sides: Array) -> Array:
        """Solve for right sides (sides, k). Waiting entries get zero, and a singular system NaN."""
        solutions = np.zeros(sides.shape)
        if self._lu is not None:
            scaled, _ = dgetrs(*self._lu, self._scale * sides[:, self._working].T)
            solutions[:, self._working] = (self._scale * scaled).T
        return solutions

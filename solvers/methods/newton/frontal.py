"""The system for dw when each entry of w concerns few players: multifrontal elimination.

`fronts.py` says which entries reach each player, and `front_kernels.py` does the arithmetic for a
whole level of the tree at once. A message holds the sums and peaks, then the loads and sides of
the entries that cross its link, and on the way up their square too.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from solvers.arrays import Array
from solvers.limits import require_memory
from solvers.methods.elimination.blocks import Blocks
from solvers.methods.elimination.local import square_size
from solvers.methods.elimination.regularisation import ROUNDING_DAMPING
from solvers.methods.newton.fronts import FrontLevel, Parts, Ragged, front_levels, send
from solvers.methods.newton.system import ByRow, Matrix, SumReply, System, Terms, no_row_terms
from solvers.methods.tree import SpanningTree, as_parts, as_rows
from solvers.steps import Steps

if TYPE_CHECKING:
    from solvers.methods.newton.front_kernels import FrontFactors


class FrontalSystem(System):
    """Each player eliminates the entries of w that only its subtree touches."""

    def __init__(self, blocks: Blocks, tree: SpanningTree) -> None:
        super().__init__(blocks, tree)
        self.levels = front_levels(blocks, tree)
        widest = max(np.diff(each.fronts.starts).max(initial=0) for each in self.levels)
        # Rows that wait outside the working set make this an overestimate, so it is generous.
        require_memory(
            float(widest) ** 2,
            "the system at the busiest player",
            "Use a network that joins the players who share rows, or Accelerated.",
        )

    def combine(
        self, terms: Terms, by_row: ByRow = no_row_terms, matrix: Matrix | SumReply | None = None
    ) -> Steps[SumReply]:
        work = _FrontalSum(self.blocks, self.levels, terms, by_row, matrix)
        exchange = self.tree.exchange
        heard = Ragged(np.zeros(0), np.zeros(1, int))
        for depth in range(self.tree.height, -1, -1):
            level = self.levels[depth].level
            outgoing = work.going_up(depth, heard)
            if depth:
                yield
                heard = send(exchange, level.ids, level.parents, outgoing)
        for depth in range(self.tree.height + 1):
            level = self.levels[depth].level
            outgoing = work.going_down(depth, heard)
            if depth < self.tree.height:
                yield
                heard = send(exchange, level.child_parents, level.child_ids, outgoing)
        return work.reply()


class _FrontalSum:
    """One sum's work at each level: on the way up, and on the way down."""

    def __init__(
        self,
        blocks: Blocks,
        levels: list[FrontLevel],
        terms: Terms,
        by_row: ByRow,
        matrix: Matrix | SumReply | None,
    ) -> None:
        from solvers.methods.newton import front_kernels  # Numba is slow to import.

        self._kernels = front_kernels
        self._blocks = blocks
        self._levels = levels
        self._by_row = by_row
        self._matrix = matrix if isinstance(matrix, Matrix) else None
        self._factors: dict[int, FrontFactors] = {}
        self._column_scale = np.ones(blocks.k)
        if isinstance(matrix, SumReply):
            self._factors, self._column_scale = matrix.factors
        elif matrix is not None and matrix.is_half:
            self._column_scale = matrix.symmetry.ratio

        columns = [*terms.loads, *terms.sides]
        self._n_loads = len(terms.loads)
        self._own_vectors = np.reshape(columns, (len(columns), blocks.slots.size)).T
        no_rows = by_row(np.zeros(0, int), np.zeros((self._n_loads, 0)))
        kinds = terms.sums, no_rows.sums, terms.peaks, no_rows.peaks
        self._shapes = [(len(kind),) for kind in kinds]
        row_sums, row_peaks = (np.zeros((blocks.layout.count, len(kind))) for kind in kinds[1::2])
        self._own_numbers = as_rows([*terms.sums, row_sums, *terms.peaks, row_peaks])
        self._n_sums = len(terms.sums) + len(no_rows.sums)

        self._held: dict[int, tuple[Array, Array]] = {}  # each level's numbers and vectors
        self._totals = np.zeros(self._own_numbers.shape[1])
        self._known = np.zeros((blocks.k, len(columns)))

    def going_up(self, depth: int, heard: Ragged) -> Ragged:
        """Add the players' own terms and their children's, and close what they can."""
        level, fronts, own_cells = self._levels[depth]
        numbers = self._own_numbers[level.rows]
        vectors = np.zeros((len(fronts.entries), self._own_vectors.shape[1]))
        vectors[fronts.own.places] = self._own_vectors[own_cells]
        self._kernels.unpack(fronts.children, numbers, vectors, *heard, self._n_sums)
        self._held[depth] = numbers, vectors
        diagonal = self._add_row_terms(depth)

        if self._matrix is None:
            outgoing = self._blank(fronts.passing)
        else:
            outgoing = self._eliminate(depth, self._matrix, diagonal, heard)
        if self._factors:
            self._kernels.forward(self._factors[depth], vectors, self._n_loads)
        self._kernels.pack(fronts.passing, numbers, vectors, *outgoing)
        return outgoing

    def _add_row_terms(self, depth: int) -> Array:
        """Add those of the closing entries, and give a diagonal for all of the level's entries."""
        fronts = self._levels[depth].fronts
        numbers, vectors = self._held[depth]
        closing = fronts.closing
        diagonal = np.zeros(len(fronts.entries))
        if not closing.size:
            return diagonal
        terms = self._by_row(fronts.entries[closing], vectors[closing, : self._n_loads].T)
        diagonal[closing] = terms.diagonal
        for column, side in enumerate(terms.sides, self._n_loads):
            vectors[closing, column] += side
        front = fronts.starts.searchsorted(closing, "right") - 1
        for column, part in enumerate(terms.sums, self._n_sums - len(terms.sums)):
            np.add.at(numbers[:, column], front, part)
        for column, part in enumerate(terms.peaks, numbers.shape[1] - len(terms.peaks)):
            np.maximum.at(numbers[:, column], front, part)
        return diagonal

    def _blank(self, parts: Parts, square_sizes: Array | int = 0) -> Ragged:
        """Return room for a message about each of these lists of entries."""
        lengths = len(self._totals) + self._known.shape[1] * np.diff(parts.starts) + square_sizes
        ends = np.append(0, np.cumsum(lengths))
        return Ragged(np.empty(ends[-1]), ends)

    def _eliminate(self, depth: int, matrix: Matrix, diagonal: Array, heard: Ragged) -> Ragged:
        """Keep a level's factors, and give its messages with only their squares written."""
        level, fronts, _ = self._levels[depth]
        is_working = matrix.working[fronts.entries]
        working = np.flatnonzero(is_working)
        starts = working.searchsorted(fronts.starts)
        closing = np.diff(fronts.closing[is_working[fronts.closing]].searchsorted(fronts.starts))
        passing = np.diff(starts) - closing
        firsts = np.append(0, np.cumsum(closing * (closing + 2 * passing)))
        self._factors[depth] = self._kernels.FrontFactors(
            working, starts, closing, firsts, np.empty(firsts[-1]), np.empty_like(working)
        )

        outgoing = self._blank(fronts.passing, square_size(passing, matrix.is_half))
        self._kernels.eliminate(
            fronts,
            self._factors[depth],
            diagonal,
            self._column_scale[fronts.entries],
            matrix.is_half,
            matrix.squares(level.rows),
            heard,
            outgoing,
            ROUNDING_DAMPING,
        )
        return outgoing

    def going_down(self, depth: int, heard: Ragged) -> Ragged:
        """Finish a level's fronts from their parents' messages, and write to their children."""
        fronts = self._levels[depth].fronts
        numbers, vectors = self._held.pop(depth)
        if depth:
            numbers[:] = 0.0
            vectors[fronts.passing.places] = 0.0
            self._kernels.unpack(fronts.passing, numbers, vectors, *heard, numbers.shape[1])
        if self._factors:
            factors = self._factors[depth]
            scale = self._column_scale[fronts.entries]
            self._kernels.backward(factors, vectors, self._n_loads, scale)
            is_waiting = np.ones(len(vectors), bool)
            is_waiting[factors.working] = False
            vectors[is_waiting, self._n_loads :] = 0.0
        if len(numbers):
            self._totals = numbers[0]
        self._known[fronts.entries] = vectors

        outgoing = self._blank(fronts.children)
        self._kernels.pack(fronts.children, numbers, vectors, *outgoing)
        return outgoing

    def reply(self) -> SumReply:
        """Return what the block's players now know."""
        loads, solutions = np.vsplit(self._known.T, [self._n_loads])
        sums, row_sums, peaks, row_peaks = as_parts(self._totals, self._shapes)
        factors = self._factors, self._column_scale
        return SumReply(loads, solutions, sums, row_sums, peaks, row_peaks, factors)

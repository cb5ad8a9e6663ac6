"""The system for dw when each entry of w concerns few players: multifrontal elimination.

An entry climbs the tree only to the lowest player whose subtree holds all who touch it. That
player eliminates it. So a message holds just the entries that cross its link. A delayed variable
climbs until all rows that it touches are eliminated, which gives it a stable pivot.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.limits import require_memory
from solvers.methods.elimination.blocks import Blocks
from solvers.methods.elimination.large import Factor
from solvers.methods.elimination.regularisation import ROUNDING_DAMPING
from solvers.methods.newton.system import ByRow, Matrix, Reply, System, Terms, no_row_terms
from solvers.methods.tree import Level, SpanningTree, as_parts, as_rows
from solvers.network.exchange import Messages
from solvers.steps import Steps


@dataclass
class Front:
    """The entries of w that reach one player, with the `closing` ones that it eliminates first.

    `own` and `children` give the places among them of its own slots, and of each child's entries.
    """

    row: int
    entries: Array
    closing: int
    own: Array
    children: dict[int, Array] = field(default_factory=dict)


class Elimination(NamedTuple):
    """A front's block factorisation, on its working entries."""

    closing: Array
    passing: Array
    factor: Factor
    below: Array  # the passing rows of the closing columns
    coupling: Array  # how the closing entries follow the passing ones


@dataclass
class _Assembly:
    """A front during one sum. `vectors` has the loads, then the sides, as columns."""

    front: Front
    vectors: Array
    numbers: Array
    square: Array
    partial: Array = field(default_factory=lambda: np.zeros(0))


class FrontalSystem(System):
    """Finding the fronts takes one pass up the tree, which is counted."""

    def __init__(self, blocks: Blocks, tree: SpanningTree) -> None:
        super().__init__(blocks, tree)
        self.fronts: list[list[Front]] = []
        inbox: dict[int, Array] = {}
        for depth in range(tree.height, -1, -1):
            level, children = tree.levels[depth], _children(tree.levels[depth])
            built = [
                self._front(row, {child: inbox[child] for child in children.get(player, [])})
                for row, player in zip(level.rows, level.ids.tolist(), strict=True)
            ]
            self.fronts.insert(0, [front for front, _ in built])
            if depth:
                inbox = self._send(level.ids, level.parents, [report for _, report in built])
        widths = [len(front.entries) for fronts in self.fronts for front in fronts]
        # Rows that wait outside the working set make this an overestimate, so it is generous.
        require_memory(
            float(max(widths)) ** 2,
            "the system at the busiest player",
            "Use a network that joins the players who share rows, or Accelerated.",
        )

    def _front(self, row: int, heard: dict[int, Array]) -> tuple[Front, Array]:
        """A player's front, and its report of the entries left open.

        A line of the report has an entry, the players seen in it, and the entry that it waits for.
        """
        slots = self.blocks.slots[row][self.blocks.slots[row] >= 0]
        report = [np.reshape(part, (-1, 3)).astype(int) for part in heard.values()]
        lists = [np.column_stack([slots, np.ones_like(slots)])]
        lists += [part[part[:, 0] == part[:, 2], :2] for part in report]
        waits = np.vstack([self.blocks.waits(row), *(n[n[:, 0] != n[:, 2], ::2] for n in report)])
        listed, seen = np.vstack(lists).T
        entries, place = np.unique(listed, return_inverse=True)
        seen = np.bincount(place, seen, len(entries))
        is_open = seen < self.blocks.reach[entries]
        waits = waits[np.isin(waits[:, 1], entries[is_open])]
        is_open |= np.isin(entries, waits[:, 0])
        order = np.argsort(is_open, kind="stable")
        ends = np.cumsum(list(map(len, lists)))[:-1]
        own, *others = np.split(np.argsort(order)[place], ends)
        children = dict(zip(heard, others, strict=True))
        front = Front(row, entries[order], int((~is_open).sum()), own, children)
        counts = np.column_stack([entries, seen, entries])[is_open]
        return front, np.vstack([counts, np.insert(waits, 1, 0, axis=1)]).ravel()

    def _send(
        self, senders: Array, receivers: Array, payloads: list[Array], by_receiver: bool = False
    ) -> dict[int, Array]:
        heard = self.tree.exchange.send(Messages.of_any_length(senders, receivers, payloads))
        keys = heard.receivers if by_receiver else heard.senders
        return dict(zip(keys.tolist(), heard.rows, strict=True))

    def combine(
        self, terms: Terms, by_row: ByRow = no_row_terms, matrix: Matrix | Reply | None = None
    ) -> Steps[Reply]:
        blocks, tree = self.blocks, self.tree
        step = _Sum(blocks, terms, by_row, matrix)
        inbox: dict[int, Array] = {}
        assembled: list[list[_Assembly]] = []
        for depth in range(tree.height, -1, -1):
            level = [step.assemble(front, inbox) for front in self.fronts[depth]]
            payloads = step.eliminate(level)
            assembled.insert(0, level)
            if depth:
                yield
                inbox = self._send(tree.levels[depth].ids, tree.levels[depth].parents, payloads)
        for depth, level in enumerate(assembled):
            ids, outgoing = tree.levels[depth].ids.tolist(), []
            for player, assembly in zip(ids, level, strict=True):
                report = step.substitute(assembly, inbox[player] if depth else None)
                outgoing += [(player, child, payload) for child, payload in report.items()]
            if depth < tree.height:
                parents, children = np.array([m[:2] for m in outgoing], int).reshape(-1, 2).T
                yield
                inbox = self._send(parents, children, [m[2] for m in outgoing], by_receiver=True)
        return step.reply()


def _children(level: Level) -> dict[int, list[int]]:
    """Each player's children, in an order that no backend changes."""
    children: dict[int, list[int]] = {}
    for child, parent in sorted(
        zip(level.child_ids.tolist(), level.child_parents.tolist(), strict=True)
    ):
        children.setdefault(parent, []).append(child)
    return children


def _add_block(square: Array, places: Array, flat: Array) -> None:
    np.add.at(square.ravel(), np.add.outer(places * len(square), places).ravel(), flat)


class _Sum:
    """One sum's work at each front: on the way up, and on the way down."""

    def __init__(
        self, blocks: Blocks, terms: Terms, by_row: ByRow, matrix: Matrix | Reply | None
    ) -> None:
        self.blocks, self.by_row, self.n_loads = blocks, by_row, len(terms.loads)
        self.matrix = matrix if isinstance(matrix, Matrix) else None
        if self.matrix:
            self.schur = self.matrix.local.each_schur(self.matrix.G, self.matrix.H)
        self.eliminations: dict[int, Elimination] = (
            matrix.factors if isinstance(matrix, Reply) else {}
        )
        columns, count = [*terms.loads, *terms.sides], blocks.layout.count
        self.vectors = np.reshape(columns, (len(columns), *blocks.slots.shape)).transpose(1, 2, 0)
        empty = by_row(np.zeros(0, int), np.zeros((self.n_loads, 0)))
        kinds = terms.sums, empty.sums, terms.peaks, empty.peaks
        self.shapes = [(len(kind),) for kind in kinds]
        blanks = [np.zeros((count, len(kind))) for kind in kinds[1::2]]
        self.numbers = as_rows([*terms.sums, blanks[0], *terms.peaks, blanks[1]])
        self.added = len(terms.sums) + len(empty.sums)
        self.totals = np.zeros(self.numbers.shape[1])
        self.known = np.zeros((blocks.k, len(columns)))

    def assemble(self, front: Front, inbox: dict[int, Array]) -> _Assembly:
        """Add a player's own terms and its children's."""
        slots, width, added = len(front.own), self.vectors.shape[2], self.added
        vectors, numbers = np.zeros((len(front.entries), width)), self.numbers[front.row].copy()
        vectors[front.own] = self.vectors[front.row, :slots]
        square = np.zeros((0, 0))
        if self.matrix:
            working = self.matrix.working[front.entries]
            place, square = np.cumsum(working) - 1, np.zeros((np.count_nonzero(working),) * 2)
            used = np.flatnonzero(working[front.own])
            own = self.schur(front.row, used)
            own.flat[:: len(own) + 1] += ROUNDING_DAMPING * np.abs(own.diagonal())
            _add_block(square, place[front.own[used]], own.ravel())
        for child, places in front.children.items():
            payload, end = inbox[child], len(numbers) + len(places) * width
            numbers[:added] += payload[:added]
            numbers[added:] = np.maximum(numbers[added:], payload[added : len(numbers)])
            vectors[places] += payload[len(numbers) : end].reshape(len(places), width)
            if self.matrix:
                _add_block(square, place[places[working[places]]], payload[end:])
        return _Assembly(front, vectors, numbers, square)

    def eliminate(self, level: list[_Assembly]) -> list[Array]:
        """Close each front of one level, and give the messages to the parents."""
        if not level:
            return []
        entries = np.concatenate([part.front.entries[: part.front.closing] for part in level])
        loads = np.vstack([part.vectors[: part.front.closing, : self.n_loads] for part in level])
        terms, first, payloads = self.by_row(entries, loads.T), 0, []
        diagonal = terms.diagonal * np.ones(len(entries))
        sides, sums, peaks = (np.reshape(kind, (len(kind), len(entries))) for kind in terms[1:])
        for part in level:
            front, own = part.front, slice(first, first := first + part.front.closing)
            if front.closing:
                part.numbers[self.added - len(sums) : self.added] += sums[:, own].sum(axis=1)
                largest = part.numbers[len(part.numbers) - len(peaks) :]
                np.maximum(largest, peaks[:, own].max(axis=1), out=largest)
            if self.matrix:
                part.square = self._factorise(part, self.matrix.working, diagonal[own])
            if len(sides):
                right, done = part.vectors[:, self.n_loads :], self.eliminations[front.row]
                right[: front.closing] += sides[:, own].T
                part.partial = done.factor.solve(right[done.closing])
                right[done.passing] -= done.below @ part.partial
            passed = part.vectors[front.closing :]
            payloads.append(np.concatenate([part.numbers, passed.ravel(), part.square.ravel()]))
            part.square = np.zeros((0, 0))
        return payloads

    def _factorise(self, part: _Assembly, working: Array, diagonal: Array) -> Array:
        """Keep a front's factors, and give its Schur complement."""
        places, square = np.flatnonzero(working[part.front.entries]), part.square
        n = np.count_nonzero(places < part.front.closing)
        factor = Factor(square[:n, :n], diagonal[places[:n]])
        below, coupling = square[n:, :n].copy(), factor.solve(square[:n, n:])
        self.eliminations[part.front.row] = Elimination(
            places[:n], places[n:], factor, below, coupling
        )
        return np.asarray(square[n:, n:] - below @ coupling if n else square)

    def substitute(self, part: _Assembly, heard: Array | None) -> dict[int, Array]:
        """Finish a front from its parent's message, and give the messages to its children."""
        front, vectors, count = part.front, part.vectors, len(self.totals)
        self.totals = part.numbers if heard is None else heard[:count]
        if heard is not None:
            vectors[front.closing :] = heard[count:].reshape(vectors[front.closing :].shape)
        if part.partial.ndim == 2:
            solutions, done = vectors[:, self.n_loads :], self.eliminations[front.row]
            solutions[: front.closing] = 0.0
            solutions[done.closing] = part.partial - done.coupling @ solutions[done.passing]
        self.known[front.entries] = vectors
        return {
            child: np.concatenate([self.totals, vectors[places].ravel()])
            for child, places in front.children.items()
        }

    def reply(self) -> Reply:
        """What the block's players now know."""
        loads, solutions = np.vsplit(self.known.T, [self.n_loads])
        sums, row_sums, peaks, row_peaks = as_parts(self.totals, self.shapes)
        return Reply(loads, solutions, sums, row_sums, peaks, row_peaks, self.eliminations)

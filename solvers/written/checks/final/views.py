"""Each player's view of the graph: the entries of its own problem that it can move.

An entry that several players move stands once in each of their views. Such a copy is a *cell*.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, ranges
from solvers.kept import kept
from solvers.written.checks.final.derivatives import SEVERAL, Derivatives
from solvers.written.checks.final.graph import Edges, Kind, Sweeps
from solvers.written.expressions.evaluation import Evaluation, is_given
from solvers.written.expressions.problems import Problems


class Views:
    """All players' views, as one graph of cells.

    Attributes:
        entry, player, value: those of each cell.
        edges: between cells, in the order of the graph's.
        factor_cells: for each edge of a product, the cell of the other factor, or -1.
        costs: the cell of each player's objective.
        decisions: the cells of the players' own variables.
        rows: the cell of each entry of a constraint, bound or domain, for each whom it binds.
        row_number, row_limit: for each of `rows`, its place in `Point.excess`, and its limit.
    """

    def __init__(self, graph: Derivatives) -> None:
        self.graph = graph
        self._n = graph.n_players
        self.row_number, row_player = _bound_players(graph)
        self.row_limit = graph.problems.limit_of(self.row_number)
        owned = np.flatnonzero((graph.owner >= 0) & (graph.owner < self._n))
        roots = np.concatenate([graph.costs, graph.rows[self.row_number], owned])
        players = np.concatenate([np.arange(self._n), row_player, graph.owner[owned]])
        key = [roots, players, graph.owner, graph.edges.head, graph.edges.tail, graph.edges.kind]
        reached = kept("cells", lambda: key, lambda: _reached(graph, roots, players))
        self.entry = reached.entry
        self.player = reached.player
        self._first_key = reached.first_key
        self._keys = reached.keys
        rest = (column.take(reached.source) for column in graph.edges[2:])
        self.edges = Edges(reached.head, reached.tail, *rest)
        self.value = graph.value[self.entry]
        self.costs, self.rows, self.decisions = np.split(
            reached.roots, [self._n, self._n + len(row_player)]
        )
        self.sweeps = Sweeps(self.edges)
        of_factors = [*reached, graph.edges.kind, graph.edges.detail]
        self.factor_cells = kept("factors", lambda: of_factors, self._factor_cells)

    def _factor_cells(self) -> Array:
        edges = self.edges
        products = np.flatnonzero(edges.kind == Kind.PRODUCT)
        return self.find(edges.detail[products], self.player[edges.head[products]])

    def __len__(self) -> int:
        return len(self.entry)

    def find(self, entries: Array, players: Array | int) -> Array:
        """Return the cell of each entry in a player's view; -1 if it has none."""
        keys = self._first_key[entries] + players
        cells = np.minimum(self._keys.searchsorted(keys), len(self) - 1)
        return np.where(self._keys[cells] == keys, cells, -1)

    def cells_of(self, entries: Array) -> Array:
        """Return the cells of these entries, in all players' views."""
        keys = self._first_key[entries]
        firsts = self._keys.searchsorted(keys)
        return ranges(firsts, self._keys.searchsorted(keys + self._n) - firsts)

    def at(self, cells: Array, values: Array | float) -> Array:
        """Return a number for every cell: these values at these cells, and else zero."""
        found = np.zeros(len(self))
        found[cells] = values
        return found


class _Reached(NamedTuple):
    """The cells, and the edges between them.

    Attributes:
        entry, player: those of each cell.
        keys: each cell's player, plus the `first_key` of its entry. They are sorted.
        roots: the cell of each root.
        head, tail, source: each edge's cells, and its number in the graph.
    """

    entry: Array
    player: Array
    keys: Array
    first_key: Array
    roots: Array
    head: Array
    tail: Array
    source: Array


def _reached(graph: Derivatives, roots: Array, players: Array) -> _Reached:
    """Return all that each of these players moves below its root, which is an entry."""
    from solvers.written.checks.final.kernels import Links, MovedGraph, find_cells

    edges = graph.edges
    moved = MovedGraph(
        order=graph.order,
        first_edge=graph.first_edge,
        n_edges=graph.n_edges,
        tail=edges.tail,
        is_passed=edges.kind != Kind.GIVEN,
        mover=graph.mover,
        bits=graph.mover_bits,
    )
    room = len(roots) + len(edges.head)
    n_links = 0
    while not n_links:  # How many players share an edge is known only afterwards.
        room *= 2
        entry, player, *columns = (np.empty(room, np.int32) for _ in range(6))
        links = Links(*columns)
        links.tail[: len(roots)] = players
        n_links, n_cells = find_cells(moved, roots, links, entry, player, graph.n_players)

    head, tail, source = (column[len(roots) : n_links][::-1] for column in links[:3])
    cells = entry[:n_cells], player[:n_cells], links.tail[: len(roots)], source
    entry, player, of_roots, source = (each.astype(int) for each in cells)
    # The cells lie in the reverse of the graph's order, and then in that of their players.
    first_key = np.empty(len(graph.order), int)
    first_key[graph.order[::-1]] = np.arange(len(graph.order)) * graph.n_players
    keys = first_key[entry] + player
    return _Reached(entry, player, keys, first_key, of_roots, head.copy(), tail.copy(), source)


def _bound_players(graph: Derivatives) -> tuple[Array, Array]:
    """Return pairs of a place in `Point.excess` and a player who must see to it,
    and may move it.
    """
    problems = graph.problems
    n = graph.n_players
    limits, players = holders_of(problems)
    limit = problems.limit_of(np.arange(len(graph.rows)))
    mover = graph.mover[graph.rows]
    is_held = np.isin(limit * n + mover, limits * n + players)
    alone = np.flatnonzero((mover >= 0) & is_held)
    several = np.flatnonzero(mover == SEVERAL)
    firsts = limits.searchsorted(limit[several])
    counts = limits.searchsorted(limit[several], "right") - firsts
    numbers = np.append(alone, several.repeat(counts))
    bound = np.append(mover[alone], players[ranges(firsts, counts)])
    is_moved = graph.may_move(graph.rows[numbers], bound)
    return numbers[is_moved], bound[is_moved]


def holders_of(problems: Problems) -> tuple[Array, Array]:
    """Return sorted pairs of a limit's number and a player: who lists it, uses its
    atom or owns it.
    """
    evaluation = problems.evaluation
    numbers = defaultdict(list)
    for number, limit in enumerate(problems.limits):
        numbers[id(limit.source)].append(number)
    has_domain = _above_domains(problems)

    pairs = set()
    for k, (group, _) in enumerate(problems.groups):
        sources = [*group.constraints]
        for place in problems.owned[k]:
            while evaluation.arguments[place]:
                place = evaluation.arguments[place][0]
            sources.append(evaluation.nodes[place])
        listed = (problems.limits[numbers[id(each)][0]].place for each in group.constraints)
        atoms = _reached_among(evaluation, [problems.objectives[k], *listed], has_domain)
        sources += [evaluation.nodes[place] for place in atoms]
        pairs |= {(number, k) for each in sources for number in numbers.get(id(each), ())}
    limits, groups = np.array(sorted(pairs), int).reshape(-1, 2).T
    firsts = np.array([players.start for _, players in problems.groups])
    counts = np.diff(firsts, append=len(problems.players))[groups]
    return limits.repeat(counts), ranges(firsts[groups], counts)


def _above_domains(problems: Problems) -> set[int]:
    """Return the places of the atoms that have a domain, or hold one outside `given`."""
    evaluation = problems.evaluation
    found = set(problems.domains)
    if not found:
        return found
    for place in evaluation.atoms:
        holds_one = not found.isdisjoint(evaluation.arguments[place])
        if holds_one and not is_given(evaluation.nodes[place]):
            found.add(place)
    return found


def _reached_among(evaluation: Evaluation, roots: list[int], allowed: set[int]) -> set[int]:
    """Return the places that the roots reach by a path of `allowed` ones."""
    waiting = allowed.intersection(roots)
    seen = set(waiting)
    while waiting:
        below = allowed.intersection(evaluation.arguments[waiting.pop()]) - seen
        seen |= below
        waiting |= below
    return seen

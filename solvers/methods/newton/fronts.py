"""Which entries of w reach each player of the tree, and which of them it eliminates.

An entry climbs the tree only to the lowest player whose subtree holds all who touch it. That
player *closes* it, and the others *pass* it. So a message holds just the entries that cross its
link. A delayed variable climbs until all rows that it touches are closed, which gives it a stable
pivot. The entries that reach a player are its *front*.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solvers.arrays import Array, frozen
from solvers.methods.elimination.blocks import Blocks
from solvers.methods.tree import Level, SpanningTree
from solvers.network.exchange import Exchange, Messages


class Ragged(NamedTuple):
    """Messages one after another. Message j is `flat[ends[j] : ends[j + 1]]`."""

    flat: Array
    ends: Array


class Parts(NamedTuple):
    """Some lists of a level's entries, in the order of their fronts.

    List j belongs to the front `front[j]`, and is `places[starts[j] : starts[j + 1]]`.
    """

    front: Array
    starts: Array
    places: Array


class Fronts(NamedTuple):
    """The fronts of a block's players at one depth, one after another.

    Attributes:
        entries: the numbers in w. Within a front, those that it closes come first.
        starts: (fronts + 1,), where each front begins among the `entries`.
        closing: the places among them of all that are closed.
        own: each player's slots.
        passing: what each player passes to its parent.
        children: what each of its children passes to it.
    """

    entries: Array
    starts: Array
    closing: Array
    own: Parts
    passing: Parts
    children: Parts


class FrontLevel(NamedTuple):
    """A `Level` whose children are sorted as in `fronts.children`.

    `own_cells` has the places in a flat (players, slots) array of the slots in `fronts.own`.
    """

    level: Level
    fronts: Fronts
    own_cells: Array


def front_levels(blocks: Blocks, tree: SpanningTree) -> list[FrontLevel]:
    """Return the fronts at each depth, from the root down.

    They take one pass up, which is counted.
    """
    levels: list[FrontLevel] = []
    heard = Ragged(np.zeros(0), np.zeros(1, int))
    for depth in range(tree.height, -1, -1):
        level = _with_sorted_children(tree.levels[depth])
        found, reports = _front_level(blocks, level, heard)
        levels.insert(0, found)
        if depth:
            heard = send(tree.exchange, level.ids, level.parents, reports)
    return levels


def send(exchange: Exchange, senders: Array, receivers: Array, messages: Ragged) -> Ragged:
    """Send the messages in one round.

    What arrives is sorted by receiver and then by sender, whatever the backend.
    """
    flat, ends = messages
    rows = [flat[start:end] for start, end in pairwise(ends.tolist())]
    heard = exchange.send(Messages.of_any_length(senders, receivers, rows))
    arrived = heard.rows[np.lexsort((heard.senders, heard.receivers))].tolist()
    return Ragged(np.concatenate([flat[:0], *arrived]), np.cumsum([0, *map(len, arrived)]))


def _with_sorted_children(level: Level) -> Level:
    order = np.lexsort((level.child_ids, level.child_parents))
    return level._replace(
        child_ids=frozen(level.child_ids[order]), child_parents=frozen(level.child_parents[order])
    )


def _front_level(blocks: Blocks, level: Level, heard: Ragged) -> tuple[FrontLevel, Ragged]:
    """Return a level's fronts from its children's reports, and its own reports.

    A line of a report has an open entry, the players seen in it, and the entry that it waits for.
    An entry that waits for itself is only being counted.
    """
    k = blocks.k
    each_front = np.arange(len(level.rows))
    child_front = level.ids.searchsorted(level.child_parents)
    entry, seen, awaited = heard.flat.astype(int).reshape(-1, 3).T
    child = np.arange(len(child_front)).repeat(np.diff(heard.ends) // 3)
    is_count = entry == awaited

    # An entry stays open until a front has seen all the players who are in it.
    own_front, slot = np.nonzero(blocks.slots[level.rows] >= 0)
    own_cells = level.rows[own_front] * blocks.slots.shape[1] + slot
    own_keys = own_front * k + blocks.slots.ravel()[own_cells]
    heard_keys = child_front[child] * k + entry
    keys, place = np.unique(np.append(own_keys, heard_keys[is_count]), return_inverse=True)
    front, entries = np.divmod(keys, k)
    counts = np.bincount(place, np.append(np.ones(len(own_keys)), seen[is_count]), len(keys))
    is_open = counts < blocks.reach[entries]

    # A delayed variable also stays open as long as any row that it is in.
    wait_front, own_delayed, own_awaited = blocks.waits(level.rows)
    delayed = keys.searchsorted(np.append(wait_front * k + own_delayed, heard_keys[~is_count]))
    awaited = np.append(own_awaited, awaited[~is_count])
    is_waiting = is_open[keys.searchsorted(front[delayed] * k + awaited)]
    is_open[delayed[is_waiting]] = True

    # Each front lists its closing entries first.
    order = np.lexsort((is_open, front))
    place = np.argsort(order)[place]
    passing = np.flatnonzero(is_open[order])
    fronts = Fronts(
        entries=entries[order],
        starts=_starts(front, len(each_front)),
        closing=np.flatnonzero(~is_open[order]),
        own=Parts(each_front, _starts(own_front, len(each_front)), place[: len(own_keys)]),
        passing=Parts(each_front, _starts(front[passing], len(each_front)), passing),
        children=Parts(
            child_front, _starts(child[is_count], len(child_front)), place[len(own_keys) :]
        ),
    )

    # A line for each open entry, and one for each entry that still waits for another.
    of_line = np.append(np.flatnonzero(is_open), delayed[is_waiting])
    line_seen = np.append(counts[is_open], np.zeros(is_waiting.sum()))
    line_awaited = np.append(entries[is_open], awaited[is_waiting])
    lines = np.column_stack([entries[of_line], line_seen, line_awaited])
    report = lines[np.argsort(front[of_line], kind="stable")].ravel()
    ends = 3 * _starts(front[of_line], len(each_front))
    return FrontLevel(level, fronts, own_cells), Ragged(report, ends)


def _starts(group: Array, n_groups: int) -> Array:
    """Return where each group begins, and the last one ends, once the members are
    sorted by group.
    """
    return np.append(0, np.cumsum(np.bincount(group, minlength=n_groups)))

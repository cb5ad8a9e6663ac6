"""Each player's copy of the newest post of every player, which it passes on each round."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array
from solvers.network.exchange import Exchange
from solvers.players.players import Players


class TableLayout:
    """The layout of one row a player: the posts' numbers, and then their fields.

    A field has one entry a variable, or a fixed number of entries a player. Posts with odd and
    even numbers have fields of their own, since nobody can be more than one post ahead.
    """

    def __init__(self, players: Players, fields: list[dict[str, int | None]]) -> None:
        self._players = players
        N = players.n_players
        authors = [np.arange(len(fields) * N)]
        self._places = {}
        for slot, kind in enumerate(fields):
            for name, each in kind.items():
                owners = players.owners if each is None else np.repeat(np.arange(N), each)
                first = sum(map(len, authors))
                self._places[name] = slice(first, first + len(owners)), each
                authors.append(slot * N + owners)
        self._post_of = np.concatenate(authors)
        self._posts = len(fields) * N
        self._slots = len(fields)

    def empty(self) -> Array:
        """Return a table with nothing posted."""
        return np.zeros((self._players.count, len(self._post_of)))

    def post(self, table: Array, who: Array, number: Array, **fields: Array) -> None:
        """Write the posts of the players in rows `who`; `fields` have values for all the block."""
        players = self._players
        ids = self._players.ids[who]
        table[who, (number - 1) % self._slots * players.n_players + ids] = number
        own = np.isin(players.layout.owner, who)
        for name, values in fields.items():
            place, each = self._places[name]
            if each is None:
                table[players.layout.owner[own], place.start + players.variables[own]] = values[own]
            else:
                columns = place.start + each * ids[:, None] + np.arange(each)
                table[who[:, None], columns] = values.reshape(players.count, each)[who]

    def read(self, table: Array, who: Array, name: str) -> Array:
        """Return a field as these players know it: (who, variables), or (who, players, entries)."""
        place, each = self._places[name]
        values = table[who, place]
        return values if each is None else values.reshape(len(who), self._players.n_players, each)

    def is_complete(self, table: Array, number: Array) -> Array:
        """Return whether each player has everyone's post of its own `number`."""
        numbers = np.rint(table[:, : self._posts]).reshape(len(table), self._slots, -1)
        slot = numbers[np.arange(len(table)), (number - 1) % self._slots]
        return np.asarray((slot >= number[:, None]).all(axis=1))

    def pass_on(self, table: Array, exchange: Exchange) -> None:
        """In one round, send the whole table, and keep each post that is newer than
        the one held.
        """
        heard = exchange.hear(table)
        links = len(heard)
        if not links:
            return
        ranked = (
            np.rint(heard[:, : self._posts]).astype(np.int64) * links + np.arange(links)[:, None]
        )
        firsts = np.searchsorted(exchange.hearers, np.arange(len(table)))
        number, link = np.divmod(np.maximum.reduceat(ranked, firsts), links)
        rows, columns = np.nonzero((number > np.rint(table[:, : self._posts]))[:, self._post_of])
        table[rows, columns] = heard[link[rows, self._post_of[columns]], columns]

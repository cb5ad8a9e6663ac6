"""What the players know, arranged for a Newton step on w = (aggregate, shared multipliers).

With G_i = [C_i; A_i] and H_i = [E_i, A_i'], a step dw moves player i by dx_i = u_i - P_i H_i dw.
So the equations for dw need only the sums of G_i P_i H_i and of G_i u_i.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.games import stacks
from solvers.games.stacks import SparseStack, Stack, times
from solvers.methods.elimination.local import LocalStructure
from solvers.players.players import Players

# Up to this many entries of w, it is cheaper for every message to hold them all.
FEW_ENTRIES = 64


class Estimate(NamedTuple):
    """Padded decisions and multipliers of local constraints; and w, as far as it is known."""

    x: Array
    own: Array
    w: Array

    def where_finite(self, other: Estimate) -> Estimate:
        """Return this estimate, with the other's entries in place of any that are not finite."""
        parts = zip(self, other, strict=True)
        return Estimate(*(np.where(np.isfinite(own), own, spare) for own, spare in parts))


class Tangent(NamedTuple):
    """At one estimate: F_i plus all rows' charges, its derivatives, and the diagonal of both.

    `Ht` is the transpose of H, so it is (players, slots, variables) like G.
    """

    lagrangian_gradient: Array
    D: Stack
    Ht: SparseStack
    curvature: Array


def is_common(reach: Array, n_players: int) -> bool:
    """Return whether all players should hold all of w: it is short, or most entries
    concern most.
    """
    return len(reach) <= FEW_ENTRIES or bool(reach.mean() >= n_players / 2)


class Blocks:
    """The players' fixed data, one padded row each.

    A player has a slot for each entry of w that it holds: all if w is common, else those that
    it touches. `slots` has their places in w, and -1 for padding.

    A variable with no curvature that joins several rows, such as a bus's angle, would square the
    system's condition if its player eliminated it. So it is delayed: its move is a further entry of
    w, after the rows'. A common w takes only a few such entries, or none.
    """

    def __init__(self, players: Players, hold_all: bool = False) -> None:
        self.players = players
        self.layout = players.layout
        self.own = players.own_set
        self.model, self.rows = model, rows = players.model, players.coupling
        self.p = model.C.shape[0]
        self.row_entries = slice(self.p, self.p + rows.count)
        reach = np.append(model.reach, rows.reach)
        self.is_common = hold_all or is_common(reach, players.n_players)
        delayed = players.flat_joints
        if hold_all or (self.is_common and len(delayed) > FEW_ENTRIES):
            delayed = delayed[:0]
        self._set_entries(np.append(reach, np.ones(len(delayed), int)))
        self.lower = self.own.lower
        self.upper = self.own.upper

        effect = sparse.csr_array(model.C.shape) if model.E is None else model.E.T
        pairs = [(model.C, rows.columns), (effect, rows.charges)]
        mine = np.flatnonzero(np.isin(delayed, players.variables))
        variables = np.searchsorted(players.variables, delayed[mine])
        owners = self.layout.owner[variables]
        entries = self.row_entries.stop + mine
        self._keys = np.zeros(0, int) if self.is_common else self._touched(pairs)
        self._keys = np.union1d(self._keys, owners * self.k + entries)
        self.slots = self._slots()
        self.G = self._padded(pairs[0])
        self._Ht = self._padded(pairs[1]).on_pattern_of(self.G)  # but for an E that varies
        self.local_structure = LocalStructure(self.own.stack)
        slots = self.cells(entries, variables) - owners * self.slots.shape[1]
        self._delayed = owners, slots, self.layout.slot[variables]
        self._curvature: Array | None = None

    def _set_entries(self, reach: Array) -> None:
        """Describe the k entries of w: the aggregate, the coupling rows, the delayed variables."""
        self.reach = reach
        self.k = len(reach)
        self.floor = np.full(self.k, -np.inf)
        self.floor[self.row_entries] = self.rows.floor
        self.limits = np.zeros(self.k)
        self.limits[self.row_entries] = self.rows.limits
        self.is_aggregate = np.arange(self.k) < self.p
        self.is_delayed = np.arange(self.k) >= self.row_entries.stop
        self.is_price = ~self.is_aggregate & ~self.is_delayed

    def _slots(self) -> Array:
        """Return the entries of w that each player holds, as (players, slots), padded with -1."""
        count = self.players.count
        if self.is_common:
            return np.broadcast_to(np.arange(self.k), (count, self.k))
        counts = np.bincount(self._keys // self.k, minlength=count)
        slots = np.full((count, counts.max()), -1)
        slots[np.arange(counts.max()) < counts[:, None]] = self._keys % self.k
        return slots

    def _touched(self, pairs: list[tuple[Sparse, Sparse]]) -> Array:
        """Return sorted keys, player * k + entry, of the entries of w that each player touches."""
        entries = [sparse.vstack(pair, format="coo") for pair in pairs]
        keys = [self.layout.owner[part.col] * self.k + part.row for part in entries]
        if self.model.E is None:  # A function may depend on all of the aggregate.
            keys.append(np.add.outer(np.arange(self.layout.count) * self.k, np.arange(self.p)))
        return np.unique(np.concatenate([part.ravel() for part in keys]))

    def cells(self, entries: Array, variables: Array) -> Array:
        """Return where these entries of w lie in a flat (players, slots) array, for these
        variables.
        """
        owner = self.layout.owner[variables]
        if not self.is_common:
            keys = owner * self.k + entries
            firsts = np.arange(self.layout.count) * self.k
            entries = np.searchsorted(self._keys, keys) - np.searchsorted(self._keys, firsts)[owner]
        return np.asarray(owner * self.slots.shape[1] + entries)

    def _padded(self, pair: tuple[Sparse, Sparse]) -> SparseStack:
        """Stack the columns of the aggregate's matrix and of the coupling constraints'."""
        entries = sparse.vstack(pair, format="csr").tocoo()
        layout = self.layout
        owner = layout.owner[entries.col]
        height = self.slots.shape[1]
        slot = self.cells(entries.row, entries.col) - owner * height
        shape = layout.count, height, layout.width
        return stacks.sparse_stack((owner, slot, layout.slot[entries.col]), entries.data, shape)

    @cached_property
    def is_boxed(self) -> Array:
        """Return the variables that can move between two bounds."""
        return np.asarray((self.lower < self.upper) & np.isfinite(self.upper - self.lower))

    @cached_property
    def magnitudes(self) -> SparseStack:
        """Return the magnitudes of G's entries."""
        return self.G if (self.G.tall.data >= 0).all() else abs(self.G)

    def column_sizes(self) -> Array:
        """Return the sum (players, variables) of the magnitudes in each column of G."""
        return stacks.transposed_times(self.magnitudes, np.ones(self.slots.shape))

    def waits(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return pairs of a delayed variable and a row that it touches, for the players in these
        rows.

        Each pair has its player's place in `rows`, and the two as entries of w.
        """
        (place, slot, variable), _ = stacks.entries(self.G[rows])
        delayed = self._delayed_entry[rows[place], variable]
        is_pair = delayed >= 0
        return place[is_pair], delayed[is_pair], self.slots[rows[place], slot][is_pair]

    @cached_property
    def _delayed_entry(self) -> Array:
        """Return the entry of w (players, variables) of each delayed variable, and -1 for the
        others.
        """
        owners, slots, variables = self._delayed
        entry = np.full(self.lower.shape, -1)
        entry[owners, variables] = self.slots[owners, slots]
        return entry

    def delaying(
        self, Ht: SparseStack, proximal_weight: Array
    ) -> tuple[SparseStack, SparseStack, Array]:
        """Return G and Ht with the delayed variables, and the curvature to add to those.

        A player eliminates such a variable with an added `proximal_weight`, which the variable's
        entry in w takes back.
        """
        owners, _, variables = self._delayed
        added = np.zeros(proximal_weight.shape)
        if not owners.size:
            return self.G, Ht, added
        added[owners, variables] = proximal_weight[owners, variables]
        root = np.sqrt(added[owners, variables])
        G = self.G + stacks.sparse_stack(self._delayed, root, self.G.shape)
        return G, Ht + stacks.sparse_stack(self._delayed, -root, self.G.shape), added

    def at_slots(self, w: Array) -> Array:
        """Return the entries of w that each player holds."""
        if self.is_common:
            return np.broadcast_to(w, self.slots.shape)
        return np.asarray(np.append(w, 0.0)[self.slots])

    def projected(self, estimate: Estimate) -> Estimate:
        """Return the estimate with its decisions within their bounds, and its multipliers above
        theirs.
        """
        return Estimate(
            np.minimum(np.maximum(estimate.x, self.lower), self.upper),
            np.maximum(estimate.own, self.own.floor),
            np.maximum(estimate.w, self.floor),
        )

    def tangent(self, at: Estimate) -> Tangent:
        """Return the gradients of the players' Lagrangians, and their derivatives."""
        gradient, D, E = self.model.linearise(at.x, at.w[..., : self.p])
        lagrangian_gradient = gradient + self.charge(at.w)
        Ht = self._Ht
        if E is not None:  # Every player then holds the aggregate, in its first slots.
            (player, variable, slot), values = stacks.entries(E)
            Ht = Ht + stacks.sparse_stack((player, slot, variable), values, Ht.shape)
        if self._curvature is None or E is not None:
            is_aggregate = 1.0 * (self.slots < self.p)
            through_aggregate = stacks.transposed_times(stacks.entrywise(Ht, self.G), is_aggregate)
            self._curvature = np.abs(stacks.diagonal(D) + through_aggregate)
        if at.own.size:
            lagrangian_gradient += self.own.charge(at.own)
        return Tangent(lagrangian_gradient, D, Ht, self._curvature)

    def charge(self, w: Array) -> Array:
        """Return A_i' multipliers, from one w for all or one each."""
        return self.layout.pad(self.rows.charge(w[..., self.row_entries]))

    def load(self, x: Array) -> Array:
        """Return each player's load G_i x_i, as (players, slots)."""
        return times(self.G, x)

    def excess(self, load: Array, w: Array, entries: Array | slice = slice(None)) -> Array:
        """Return C x - s and A x - b for some entries of w, from their summed loads."""
        return np.asarray(
            load - np.where(self.is_aggregate[entries], w[entries], self.limits[entries])
        )

    def weight(self, metric: Array) -> Array:
        """Return each player's part of how far a unit price moves each row: G_i G_i' / metric."""
        return times(stacks.entrywise(self.G, self.G), 1 / metric)

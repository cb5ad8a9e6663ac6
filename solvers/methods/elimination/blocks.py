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
from solvers.games.stacks import Stack, times
from solvers.methods.players import Players

# Up to this many entries of w, it is cheaper for every message to hold them all.
FEW_ENTRIES = 64


class Estimate(NamedTuple):
    """Padded decisions and multipliers of local constraints; and w, as far as it is known."""

    x: Array
    own: Array
    w: Array


class Tangent(NamedTuple):
    """At one estimate: F_i plus all rows' charges, its derivatives, and the diagonal of both."""

    lagrangian_gradient: Array
    D: Stack
    H: Stack
    curvature: Array


def is_common(reach: Array, n_players: int) -> bool:
    """Whether all players should hold all of w: it is short, or most entries concern most."""
    return len(reach) <= FEW_ENTRIES or bool(reach.mean() >= n_players / 2)


class Blocks:
    """The players' fixed data, one padded row each.

    A player has a slot for each entry of w that it holds: all if w is common, else those that
    it touches. `slots` has their places in w, and -1 for padding.

    A variable with no curvature that joins several rows, such as a bus's angle, would square the
    system's condition if its player eliminated it. So unless w is common, it is delayed: its move
    is a further entry of w, after the rows'.
    """

    def __init__(self, players: Players, hold_all: bool = False) -> None:
        self.players, self.layout, self.own = players, players.layout, players.own_set
        self.model, self.rows = model, rows = players.model, players.coupling
        self.p = model.C.shape[0]
        self.row_entries = slice(self.p, self.p + rows.count)
        reach = np.append(model.reach, rows.reach)
        self.is_common = hold_all or is_common(reach, players.n_players)
        delayed = np.zeros(0, int) if self.is_common else players.flat_joints
        self.reach = np.append(reach, np.ones(len(delayed), int))
        self.k = len(self.reach)
        self.lower, self.upper = self.own.lower, self.own.upper
        self.floor, self.limits = np.full(self.k, -np.inf), np.zeros(self.k)
        self.floor[self.row_entries], self.limits[self.row_entries] = rows.floor, rows.limits
        self.is_aggregate = np.arange(self.k) < self.p
        self.is_delayed = np.arange(self.k) >= self.row_entries.stop

        effect = sparse.csr_array(model.C.shape) if model.E is None else model.E.T
        pairs = [(model.C, rows.columns), (effect, rows.charges)]
        mine = np.flatnonzero(np.isin(delayed, players.variables))
        variables = np.searchsorted(players.variables, delayed[mine])
        owners, entries = self.layout.owner[variables], self.row_entries.stop + mine
        self._keys = np.zeros(0, int) if self.is_common else self._touched(pairs)
        self._keys = np.union1d(self._keys, owners * self.k + entries)
        if self.is_common:
            self.slots = np.broadcast_to(np.arange(self.k), (players.count, self.k))
        else:
            counts = np.bincount(self._keys // self.k, minlength=players.count)
            self.slots = np.full((players.count, counts.max()), -1)
            self.slots[np.arange(counts.max()) < counts[:, None]] = self._keys % self.k
        self.G, self._H = self._padded(pairs[0]), self._padded(pairs[1]).mT
        slots = self.cells(entries, variables) - owners * self.slots.shape[1]
        self._delayed = owners, slots, self.layout.slot[variables]
        self._curvature: Array | None = None

    def _touched(self, pairs: list[tuple[Sparse, Sparse]]) -> Array:
        """Sorted keys, player * k + entry, of the entries of w that each player touches."""
        entries = [sparse.vstack(pair, format="coo") for pair in pairs]
        keys = [self.layout.owner[part.col] * self.k + part.row for part in entries]
        if self.model.E is None:  # A function may depend on all of the aggregate.
            keys.append(np.add.outer(np.arange(self.layout.count) * self.k, np.arange(self.p)))
        return np.unique(np.concatenate([part.ravel() for part in keys]))

    def cells(self, entries: Array, variables: Array) -> Array:
        """Where these entries of w lie in a flat (players, slots) array, for these variables."""
        owner = self.layout.owner[variables]
        if not self.is_common:
            keys, firsts = owner * self.k + entries, np.arange(self.layout.count) * self.k
            entries = np.searchsorted(self._keys, keys) - np.searchsorted(self._keys, firsts)[owner]
        return np.asarray(owner * self.slots.shape[1] + entries)

    def _padded(self, pair: tuple[Sparse, Sparse]) -> Stack:
        """From the columns of the aggregate's matrix and of the coupling constraints'."""
        entries, layout = sparse.vstack(pair, format="csr").tocoo(), self.layout
        owner, height = layout.owner[entries.col], self.slots.shape[1]
        slot = self.cells(entries.row, entries.col) - owner * height
        shape = layout.count, height, layout.width
        return stacks.from_entries((owner, slot, layout.slot[entries.col]), entries.data, shape)

    @cached_property
    def is_boxed(self) -> Array:
        """The variables that can move between two bounds."""
        return np.asarray((self.lower < self.upper) & np.isfinite(self.upper - self.lower))

    @cached_property
    def magnitudes(self) -> Stack:
        """Those of G."""
        return self.G.__abs__()

    @cached_property
    def _charges(self) -> Stack:
        """The columns of H that follow those of the aggregate."""
        (player, variable, slot), values = stacks.entries(self._H)
        (count, width, slots), is_row = self._H.shape, slot >= self.p
        places = player[is_row], variable[is_row], slot[is_row] - self.p
        return stacks.from_entries(places, values[is_row], (count, width, slots - self.p))

    def waits(self, row: int) -> Array:
        """Pairs of one player's delayed variable and a row that it touches, as entries of w."""
        owners, slots, variables = self._delayed
        mine = slice(*np.searchsorted(owners, [row, row + 1]))
        touched, which = self.G[row][:, variables[mine]].nonzero()
        return np.asarray(self.slots[row, np.column_stack([slots[mine][which], touched])])

    def delaying(self, H: Stack, proximal_weight: Array) -> tuple[Stack, Stack, Array]:
        """G and H with the delayed variables, and the curvature to add to those.

        A player eliminates such a variable with an added `proximal_weight`, which the variable's
        entry in w takes back.
        """
        (owners, slots, variables), added = self._delayed, np.zeros(proximal_weight.shape)
        if not owners.size:
            return self.G, H, added
        added[owners, variables] = proximal_weight[owners, variables]
        shape = self.G.shape[0], self.G.shape[1], self.G.shape[2]
        places, root = (owners, slots, variables), np.sqrt(added[owners, variables])
        more_G, more_H = (stacks.from_entries(places, sign * root, shape) for sign in (1, -1))
        return self.G + more_G, H + more_H.mT, added

    def at_slots(self, w: Array) -> Array:
        """The entries of w that each player holds."""
        if self.is_common:
            return np.broadcast_to(w, self.slots.shape)
        return np.asarray(np.append(w, 0.0)[self.slots])

    def tangent(self, at: Estimate) -> Tangent:
        """The gradients of the players' Lagrangians, and their derivatives."""
        gradient, D, E = self.model.linearise(at.x, at.w[..., : self.p])
        lagrangian_gradient = gradient + self.charge(at.w)
        H = self._H if E is None else stacks.side_by_side(E, self._charges)
        if self._curvature is None or E is not None:
            through_aggregate = stacks.product_diagonal(H, self.slots < self.p, self.G)
            self._curvature = np.abs(stacks.diagonal(D) + through_aggregate)
        if at.own.size:
            lagrangian_gradient += self.own.charge(at.own)
        return Tangent(lagrangian_gradient, D, H, self._curvature)

    def charge(self, w: Array) -> Array:
        """A_i' multipliers, from one w for all or one each."""
        return self.layout.pad(self.rows.charge(w[..., self.row_entries]))

    def load(self, x: Array) -> Array:
        """G_i x_i."""
        return times(self.G, x)

    def excess(self, load: Array, w: Array, entries: Array | slice = slice(None)) -> Array:
        """C x - s and A x - b for some entries of w, from their summed loads."""
        return np.asarray(
            load - np.where(self.is_aggregate[entries], w[entries], self.limits[entries])
        )

    def weight(self, metric: Array) -> Array:
        """Each player's part of how far a unit price moves each row: G_i G_i' / metric."""
        return stacks.product_diagonal(self.G, 1 / metric, self.G.mT)

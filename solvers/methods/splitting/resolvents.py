"""The two halves of a Douglas-Rachford step."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array
from solvers.conic.program import Program
from solvers.methods.tree import SpanningTree
from solvers.players.own_programs import OwnPrograms
from solvers.steps import Steps

# A local solve that is less accurate than this has failed.
_FAILED = 1e-6
NO_LEAST_COST = "found no least cost in"
FAILURES = ("", "could not solve", NO_LEAST_COST, "found no feasible point of")


class Replies(NamedTuple):
    """The block's decisions and own multipliers; and each player's place in `FAILURES`."""

    x: Array
    multipliers: Array
    failure: Array


class Resolvents:
    """It keeps Clarabel's set-up for as long as the metric stays."""

    def __init__(self, own: OwnPrograms, tree: SpanningTree) -> None:
        self.own = own
        self._tree = tree
        count = own.layout.count
        self._metric = np.zeros(0)
        self._programs = list[Program]()
        m = len(own.shared)
        loads = own.loads.tocoo()
        cells = own.layout.owner[loads.col] * m + loads.row
        self._load_by_player = sparse.csr_array(
            (loads.data, (cells, loads.col)), (count * m, own.layout.size)
        )
        if own.model:
            self._C = own.smooth.blocks_of(own.model.C)
            self._E = None if own.model.E is None else own.smooth.blocks_of(own.model.E.T).mT
        self._slopes: tuple[Array, Array] | None = None

    def replies(self, w: Array, metric: Array, accuracy: float) -> Replies:
        """Return each player's own problem, with its outputs drawn towards `w`."""
        if not self._programs or not np.array_equal(metric, self._metric):
            self._metric = metric
            self._programs = self.own.with_metric(metric)
        linear_term = self.own.M.T @ (metric * w)
        x = np.empty(self.own.layout.size)
        multipliers = []
        failure = np.zeros(len(self._programs))
        for k, (program, (_, units, own, _, places)) in enumerate(
            zip(self._programs, self.own.programs, strict=True)
        ):
            found = program.solve(
                program.q - linear_term[own] * units.variable / units.cost, accuracy
            )
            x[own] = found.x * units.variable
            multipliers.append((found.multipliers * units.cost / units.row)[places])
            if not found.error <= _FAILED:
                failure[k] = {"DualInfeasible": 2, "PrimalInfeasible": 3}.get(found.status, 1)
        return Replies(np.clip(x, *self.own.bounds), np.concatenate(multipliers), failure)

    def by_row(self, values: Array) -> Array:
        """Return the outputs that are loads, as one row a player."""
        own = self.own
        table = np.zeros((own.layout.count, len(own.shared)))
        table[own.player[own.n_read :], own.row] = values[own.n_read :]
        return table

    def cleared(self, x: Array, w: Array, metric: Array) -> Steps[tuple[Array, Array, float]]:
        """Return `v - y`, the prices of the coupling rows, and those rows' largest
        relative excess.
        """
        own = self.own
        y = self.own.M @ x
        n = self.own.n_read
        loads = (self._load_by_player @ x).reshape(own.layout.count, -1)
        terms = (abs(self._load_by_player) @ (np.abs(x) + own.least)).reshape(loads.shape)
        padded = own.smooth.pad(x[own.places]) if own.model else np.zeros(0)
        parts = np.einsum("ijk,ik->ij", self._C, padded) if own.model else loads[:, :0]
        sent = loads, terms, self.by_row(y - w), self.by_row(1 / metric), parts
        load, size, reflection, softness, aggregate = yield from self._tree.totals(*sent)
        prices = np.maximum((load + reflection - own.limits) / softness, own.floor)
        excess = np.where(prices != 0, np.abs(load - own.limits), load - own.limits) / size
        step = y - w
        step[n:] -= prices[own.row] / metric[n:]
        if own.model:
            step[:n] = yield from self._smooth_step(padded, aggregate, step[:n], metric[:n])
        return step, prices, float(excess.max(initial=0.0))

    def _smooth_step(
        self, x: Array, aggregate: Array, linear_term: Array, metric: Array
    ) -> Steps[Array]:
        """Return the d with `G + D d + E C d + R (d - linear_term) = 0`, by the
        Woodbury identity.
        """
        own = self.own
        assert own.model is not None
        if self._slopes is None or not own.is_affine:
            at = x * (not own.is_affine), aggregate * (not own.is_affine)
            _, in_own, in_aggregate = own.model.linearise(*at)
            D = np.asarray(in_own)
            E = np.asarray(self._E if in_aggregate is None else in_aggregate)
            self._slopes = D if D.ndim == 3 else D[..., None] * np.eye(D.shape[1]), E
        D, E = self._slopes
        diagonal = np.ones(own.smooth.size)
        drawn = np.zeros(own.smooth.size)
        diagonal[own.is_read] = metric
        drawn[own.is_read] = metric * linear_term
        root = own.smooth.pad(diagonal, 1.0)[..., None] ** -0.5
        side = own.smooth.pad(drawn) - own.model.gradient(x, aggregate)
        scaled = root * D * root.mT + np.eye(D.shape[1])
        solved = root * _solved(scaled, root * np.concatenate([side[..., None], E], axis=2))
        (system,) = yield from self._tree.totals(self._C @ solved)
        change = _solved(np.eye(len(system)) + system[:, 1:], system[:, :1])
        return np.asarray(
            own.smooth.unpad((solved[..., :1] - solved[..., 1:] @ change)[..., 0])[own.is_read]
        )


def _solved(matrix: Array, sides: Array) -> Array:
    with suppress(np.linalg.LinAlgError):
        return np.linalg.solve(matrix, sides)
    return np.full(sides.shape, np.nan)

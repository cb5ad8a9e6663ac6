"""The costs of some of a model's players, with exact derivatives."""

from __future__ import annotations

import numpy as np

from solvers.arrays import Array, Sparse, as_csr, row_peak, with_entries
from solvers.compiler.ir.tape import Pass, Tape
from solvers.games.base import Factors, positive_curvature
from solvers.games.costs import LocalModel, OwnCosts
from solvers.games.layout import Layout
from solvers.games.stacks import Stack, from_entries


class ModelCosts(OwnCosts):
    """The tape's inputs are `D x + E s`, where `x` has these players' variables and `s = C x` all.

    `own` has the slopes of the inputs that each player allows for.
    """

    def __init__(
        self, layout: Layout, tape: Tape, own: Sparse, reading: Factors, width: Array
    ) -> None:
        self.layout = layout
        self._tape = tape
        self._own = own
        self._width = width
        self._D, self._E, self._sum = reading
        self._C = layout.own_columns(self._sum)
        self._own_by_variable = own.T.tocsr()

    def at(self, x: Array, total: Array) -> Pass:
        """Evaluate the tape, with one value of the aggregate for all players, or one row each."""
        tape = self._tape
        E = self._E
        if total.ndim == 1:
            return tape.at(self._D @ x + E @ total)
        seen = total[tape.function[tape.inputs].repeat(np.diff(E.indptr)), E.indices]
        return tape.at(self._D @ x + with_entries(E, E.data * seen).sum(axis=1))

    def derivative(self, now: Pass) -> Factors:
        """Return the gradients' derivatives in each player's own variables, and in
        the aggregate.
        """
        by_input = self._own_by_variable @ self._tape.hessian(now)
        return Factors(as_csr(by_input @ self._D), as_csr(by_input @ self._E), self._C)

    def _gradient(self, now: Pass) -> Array:
        return np.asarray(self._own_by_variable @ self._tape.adjoints(now)[self._tape.inputs])

    def _at_estimates(self, x: Array) -> Pass:
        return self.at(self.layout.own_entries(x), (self._sum @ x.T).T)

    def gradient(self, x: Array, who: Array | None = None) -> Array:
        return self._gradient(self._at_estimates(x))

    def own_curvature(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            diagonal = self.derivative(self._at_estimates(x)).diagonal()
        return np.asarray(np.nan_to_num(np.abs(diagonal), posinf=0))

    def curvature(self, x: Array) -> Array:
        now = self._at_estimates(x)
        factors = self.derivative(now)
        with np.errstate(all="ignore"):
            facts = factors.diagonal(), row_peak(factors.D), self._gradient(now), self._width
            curvature = positive_curvature(*facts)
        return np.where(np.isfinite(curvature) & (curvature > 0), curvature, 1.0)

    def model(self) -> LocalModel:
        layout = self.layout

        def gradient(x: Array, total: Array) -> Array:
            return layout.pad(self._gradient(self.at(layout.unpad(x), total)))

        def linearise(x: Array, total: Array) -> tuple[Array, Stack, Stack]:
            now = self.at(layout.unpad(x), total)
            D, E, _ = self.derivative(now)
            entries = D.tocoo()
            shape = (layout.count, layout.width, layout.width)
            places = layout.owner[entries.row], layout.slot[entries.row], layout.slot[entries.col]
            own = from_entries(places, entries.data, shape)
            return layout.pad(self._gradient(now)), own, _by_aggregate(layout, E)

        reach = np.full(self._C.shape[0], layout.n_players)
        return LocalModel(self._C, None, reach, gradient, linearise)


def _by_aggregate(layout: Layout, E: Sparse) -> Stack:
    """Return the derivatives (variables, aggregate) as one (width, aggregate) matrix a player."""
    entries = E.tocoo()
    places = layout.owner[entries.row], layout.slot[entries.row], entries.col
    return from_entries(places, entries.data, (layout.count, layout.width, E.shape[1]))

"""A player's best response to its prices, and the linear model of that response."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.stacks import diagonal, times
from solvers.methods.elimination.blocks import Blocks, Estimate, Tangent
from solvers.methods.elimination.local import LocalSystem
from solvers.methods.elimination.regularisation import PINNED, PRIMAL_DAMPING
from solvers.players.proximal import proximal_point

# A proximal term about the anchor lifts a variable's own curvature to this share of what it has
# through the aggregate. Where it has none, as in traffic, a price alone decides no response.
_LEAST_OWN_SHARE = 0.3
# Every variable gets this much, so that the response of a nonlinear cost can be found.
_LEAST_PROXIMAL = 1e-6
# The same for the multipliers: it makes players agree on those of dependent rows.
_PRICE_DAMPING = 1e-4


class LoadModel(NamedTuple):
    """Some players' loads at their w, with the slopes on the active set and with none active."""

    w: Array
    load: Array
    slope: Array
    free_slope: Array
    price_damping: Array

    def terms(self, damping: Array) -> Array:
        """Return S_i, flat, then c_i. Damping moves the slope towards the steepest it can be."""
        S = self.slope + damping[:, None, None] * (self.free_slope - self.slope)
        np.einsum("ijj->ij", S)[:] += self.price_damping
        return np.hstack([S.reshape(len(S), S.shape[1] ** 2), self.load + times(S, self.w)])


class Responses:
    """Works on a whole block; each row depends on its own player only."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self._movable = blocks.lower < blocks.upper
        self._share = blocks.limits / blocks.players.n_players

    def _proximal_weight(self, tangent: Tangent) -> Array:
        own = diagonal(tangent.D)
        proximal = np.maximum(
            _LEAST_OWN_SHARE * tangent.curvature - own, _LEAST_PROXIMAL * tangent.curvature
        )
        return np.where(proximal > 0, proximal, 1.0)

    def to(self, w: Array, last: Estimate, anchor: Estimate) -> Estimate:
        """Return the best response to w. A player whose cost is undefined there keeps its last."""
        blocks = self.blocks
        layout = self.blocks.layout
        if blocks.players.is_affine:
            tangent = blocks.tangent(Estimate(last.x, 0 * last.own, w))
            proximal = self._proximal_weight(tangent)
            D = np.asarray(tangent.D)
            # The skew part of D lags by one round, and does no harm where it is the smaller part.
            D = (
                D + proximal
                if D.ndim == 2
                else (D + D.mT) / 2 + proximal[..., None] * np.eye(layout.width)
            )
            slope = tangent.lagrangian_gradient + proximal * (last.x - anchor.x)
            x, own = blocks.own.minimise(D, slope - times(D, last.x))
        else:
            proximal = self._proximal_weight(blocks.tangent(anchor))
            charge = blocks.charge(w)

            def priced_gradient(y: Array) -> Array:
                return layout.unpad(blocks.model.gradient(layout.pad(y), w[:, : blocks.p]) + charge)

            flat, own = proximal_point(
                blocks.own, priced_gradient, layout.unpad(anchor.x), 1 / layout.unpad(proximal)
            )
            x = layout.pad(flat)
        defined = np.isfinite(x).all(axis=1, keepdims=True)
        return Estimate(np.where(defined, x, last.x), np.where(defined, own, last.own), w)

    def model(self, now: Estimate, who: Array) -> LoadModel:
        """Return the models of the players in these rows, at their present responses."""
        blocks = self.blocks
        own = self.blocks.own
        tangent = blocks.tangent(now)
        proximal = self._proximal_weight(tangent)
        weight = own.weight(tangent.curvature + proximal)
        is_equality = own.floor < 0

        def slope(free: Array, binding: Array) -> Array:
            dual_diagonal = np.where(binding, PRIMAL_DAMPING, PINNED) * weight
            local = LocalSystem(tangent.D, proximal, free, blocks.local_structure, dual_diagonal)
            return local.schur(blocks.G, tangent.Ht, who).reshape(len(who), blocks.k, blocks.k)

        inside = (blocks.lower < now.x) & (now.x < blocks.upper)
        reach = blocks.weight(tangent.curvature + proximal)[who]
        return LoadModel(
            now.w[who],
            blocks.load(now.x)[who] - self._share,
            slope(inside, is_equality | (now.own > 0)),
            slope(self._movable, is_equality),
            _PRICE_DAMPING * reach * ~blocks.is_aggregate,
        )

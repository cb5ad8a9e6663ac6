"""`certify`: the certificate of a point from any source."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array, as_vector, is_absent, row_peak
from solvers.certificate.residuals import Certificate, Certifier
from solvers.games.base import BaseGame
from solvers.games.conic import require_no_cones

# Rows and bounds this near to binding may carry a price in the fit; each level is tried in turn.
_NEARNESS = (1e-12, 1e-9, 1e-7, 1e-5, 1e-3)


def certify(game: BaseGame, x: Any, multipliers: Any = None) -> Certificate:
    """Return the certificate of any point. Multipliers that are left out are fitted to `x`."""
    require_no_cones(game, "model.verify()")
    x = as_vector("x", x, game.n_variables)
    with np.errstate(all="ignore"):
        certifier = Certifier(game)
        certifier.notices_noise(x)
        if not is_absent(multipliers):
            return certifier(x, as_vector("multipliers", multipliers, game.n_constraints))
        best = certifier(x, np.zeros(game.n_constraints))
        if not game.n_constraints or not best.residual < np.inf:
            return best
        for nearness in _NEARNESS:
            if best.residual <= nearness:
                break
            found = certifier(x, _fitted(certifier, x, nearness))
            best = min(best, found, key=lambda certificate: certificate.residual)
        return best


def _fitted(certifier: Certifier, x: Array, nearness: float) -> Array:
    """Return the multipliers of nearly binding rows with the least dual residual, by a linear
    program.
    """
    from scipy.optimize import linprog  # Slow to import.

    game = certifier.game
    linear = certifier.game.constraints.at(x)
    gradient = game.pseudo_gradient(x)
    multipliers = np.zeros(game.n_constraints)
    scales = certifier.error_scales(x, gradient, multipliers)
    binding = np.flatnonzero(
        (linear.limits - linear.rows @ x <= nearness * scales.row) | (game.multiplier_floor < 0)
    )
    # A residual counts only if its variable has room to follow it.
    falls = np.flatnonzero(x - game.lower > nearness * scales.variable)
    rises = np.flatnonzero(game.upper - x > nearness * scales.variable)
    residual = gradient / scales.dual_residual
    left = np.append(residual[falls], -residual[rises])
    worst = left.max(initial=0.0)
    if not (binding.size and worst > 0):
        return multipliers
    effect = linear.charges[binding] @ sparse.diags_array(1 / scales.dual_residual)
    peak = row_peak(sparse.csr_array(effect))
    unit = worst / np.where(peak > 0, peak, 1.0)
    columns = sparse.csr_array(effect.T @ sparse.diags_array(unit / worst))
    both = sparse.vstack([columns[falls], -columns[rises]])
    least = np.append(game.multiplier_floor[binding], 0.0)
    found = linprog(
        np.append(np.zeros(len(binding)), 1.0),
        A_ub=sparse.hstack([both, -np.ones((len(left), 1))]),
        b_ub=-left / worst,
        bounds=np.column_stack([least, np.full(len(least), np.inf)]),
    )
    if found.success:
        multipliers[binding] = unit * found.x[:-1]
    return np.maximum(multipliers, game.multiplier_floor)

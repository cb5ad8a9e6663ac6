"""The Lyapunov functions E and V along runs at certified steps, against the theorem's rate."""

from __future__ import annotations

import numpy as np

import solvers
from replication.output.outcome import Row
from replication.runs.instances import count_binding, without_constraints
from replication.runs.measure import solution_of
from solvers import theory
from solvers.arrays import Array, as_count
from solvers.games.affine import AffineGame
from solvers.theory import Condition

_POINTS = ("iterations", "E", "V")
# Below this share of its first value, a function's ratios are those of rounding errors.
_FLOOR = 1e-16


def contraction(
    game: AffineGame,
    network: solvers.Network,
    iterations: int,
    start: Array | None = None,
    start_multipliers: Array | None = None,
) -> Row:
    """Return the least relative decrease of E and of V in one step, over two runs.

    The first run is from the given start, and some of its points are kept. Certified steps can
    be too short for it to reach a capacity. So the second starts at the equilibrium of the game
    without constraints, where those that bind are broken and get a price at once.
    """
    count = as_count("lyapunov_iterations", iterations)
    method = theory.certified_steps(game, network)
    terms = theory.rate_terms(game, network, method)
    beyond = solution_of(without_constraints(game)).x
    starts = [(start, start_multipliers), (beyond, None)]
    E = [theory.lyapunov(game, network, method, count, *each) for each in starts]
    V = [theory.lyapunov(game, network, method, count, *each, repaired=True) for each in starts]
    floor = _FLOOR * max(values[0] for values in E)
    falls_of_E = np.concatenate([_relative_falls(values, floor) for values in E])
    falls_of_V = np.concatenate([_relative_falls(values, floor) for values in V])

    end = solvers.solve(game, network, method, 0, count, start=beyond, check_every=count)
    last = len(_relative_falls(E[0], floor))
    spaced = np.append(np.geomspace(1, last + 1, 80) - 1, np.linspace(0, last, 80))
    shown = np.unique(spaced.round().astype(int))
    return {
        "steps": method.settings(),
        "constraints": game.n_constraints,
        "binding": count_binding(game),
        "priced_in_run": int(np.count_nonzero(end.multipliers)),
        "one_minus_a": terms.one_minus_a,
        "binding_term": terms.binding,
        "least_decrease": float(falls_of_E.min(initial=1.0)),
        "least_decrease_of_V": float(falls_of_V.min(initial=1.0)),
        "steps_checked": len(falls_of_E),
        "iterations": shown,
        "E": E[0][shown],
        "V": V[0][shown],
    }


def without_points(found: Row) -> Row:
    """Return what `contraction` found, without the points that only a figure needs."""
    return {key: value for key, value in found.items() if key not in _POINTS}


def least_multiple(contractions: list[Row], key: str) -> float:
    """Return the least decrease under `key`, over 1 - a. Below 1, the rate is broken."""
    # A decrease is None where the function overflowed.
    return float(min((found[key] or 0.0) / found["one_minus_a"] for found in contractions))


def check_contraction(contractions: list[Row]) -> Condition:
    """Check that V fell at the proved rate in every step of these runs."""
    multiple = least_multiple(contractions, "least_decrease_of_V")
    detail = f"The least relative fall of V in a step is {multiple:.3g} times 1 - a."
    return Condition("rate a", multiple >= 1, detail)


def _relative_falls(values: Array, floor: float) -> Array:
    """Return 1 - values[k + 1] / values[k], until the values reach the floor of rounding."""
    is_rounding = np.abs(values) <= floor
    end = int(np.argmax(is_rounding)) if is_rounding.any() else len(values)
    kept = values[:end]
    return np.asarray(1 - kept[1:] / kept[:-1])

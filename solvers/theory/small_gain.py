"""A linear system in feedback with a nonlinearity of gain one, and proofs that it contracts.

The system is `s+ = A s + G w`, where `|w| <= |K s|` in each entry and `K s = s[channels]`.
A matrix `P > 0` proves that `s' P s` shrinks by `rho^2` at every step if

    [A G]' P [A G]  <  rho^2 diag(P - K'K, I).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky

from solvers.arrays import Array, Sparse

_DOUBLINGS = 60
_ROUNDING = np.finfo(float).eps
# The entries of A and G are short sums of products. They count as known to this many roundings
# of the largest in their row.
_ENTRY_ROUNDINGS = 32


class FeedbackLoop(NamedTuple):
    """The system. `A` and `G` may be sparse."""

    A: Array | Sparse
    G: Array | Sparse
    channels: Array


def riccati(A: Array, G: Array, Q: Array, gain: float) -> Array | None:
    """Return the least P with `[A G]' P [A G] <= diag(P - Q, gain I)`, or None if there is none.

    It is the doubling algorithm of Chu, Fan, Lin and Wang (2004). SciPy's QZ method is far slower
    at several hundred states.
    """
    P = Q
    reach = -G @ G.T / gain
    identity = np.eye(len(A))
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            try:
                ahead, spread = np.hsplit(
                    np.linalg.solve(identity + reach @ P, np.hstack([A, reach])), 2
                )
            except LinAlgError:
                return None
            gained = A.T @ P @ ahead
            # P is the most that any input gains over 2^k steps, which can only grow with k.
            if not np.isfinite(gained).all() or np.trace(gained) < -1e-9 * np.trace(P):
                return None
            P = P + (gained + gained.T) / 2
            reach = reach + A @ spread @ A.T
            A = A @ ahead
            if np.abs(A).max() < 1e-9:
                is_bounded = _factor(gain * np.eye(G.shape[1]) - G.T @ P @ G) is not None
                is_positive = _factor(P + 1e-12 * np.trace(P) * identity) is not None
                return P if is_bounded and is_positive else None
    return None


def proves(P: Array, loop: FeedbackLoop, rho: float) -> bool:
    """Return whether `P` meets both inequalities, by more than rounding could account for.

    It takes nothing on trust from whatever found `P`.
    """
    step = sparse.hstack([sparse.csr_array(loop.A), sparse.csr_array(loop.G)], format="csr")
    size, width = step.shape
    P = (P + P.T) / 2
    slack = -(step.T @ (step.T @ P).T)
    slack[:size, :size] += rho**2 * P
    slack[loop.channels, loop.channels] -= rho**2
    slack[np.arange(size, width), np.arange(size, width)] += rho**2

    # Row sums of the entrywise errors bound their norm (Higham, Accuracy and Stability of
    # Numerical Algorithms, sections 3.5 and 10.1).
    magnitude = abs(step)
    weight = np.abs(P)
    ones = np.ones(width)
    doubt = sparse.diags_array(magnitude.max(axis=1).toarray().ravel()) @ (magnitude > 0)
    summed = int(np.diff(step.tocsc().indptr).max())
    terms = magnitude.T @ (weight @ (magnitude @ ones))
    entries = doubt.T @ (weight @ (magnitude @ ones)) + magnitude.T @ (weight @ (doubt @ ones))
    error = _ROUNDING * ((summed + 4) * terms + _ENTRY_ROUNDINGS * entries + 4)
    error[:size] += 4 * _ROUNDING * weight.sum(axis=1)
    return _is_positive(P, np.zeros(size)) and _is_positive(slack, error)


def _is_positive(matrix: Array, error: Array) -> bool:
    """Return whether `matrix - diag(error)` is positive definite, in spite of Cholesky's own
    rounding.
    """
    margin = np.zeros(len(matrix))
    for _ in range(2):  # The first factor shows how large a margin the second needs.
        factor = _factor(matrix - np.diag(error + margin))
        if factor is None:
            return False
        factor = np.abs(factor)
        own_error = (len(matrix) + 2) * _ROUNDING / 2 * (factor @ factor.sum(axis=0))
        if (own_error <= margin).all():
            return True
        margin = 2 * own_error
    return False


def _factor(matrix: Array) -> Array | None:
    try:
        return np.asarray(cholesky(matrix, lower=True))
    except (LinAlgError, ValueError):
        return None

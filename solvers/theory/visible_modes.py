"""The modes of a linearised step that show in the answer."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from solvers.arrays import Array, Sparse
from solvers.theory import spectrum
from solvers.theory.differences import Jacobian

# How many modes of a large matrix are sought: of those nearest to 1, and of the largest.
_NEAR_ONE = 40
_LARGEST = 6
_LONGEST_POWER = 128


def visible_moduli(jacobian: Jacobian) -> Array | None:
    """Return the moduli (k,) of the slowest modes that reach the answer or grow; None if none are
    found.

    Modes of conserved quantities are left out. In the order of its strongly connected components
    the matrix is block triangular, so each of those is a smaller eigenvalue problem.
    """
    square = jacobian.square
    resolution = jacobian.resolution
    leads_to_answer = _leads_to_answer(jacobian.matrix)
    count, component = connected_components(square, connection="strong")
    is_alone = np.bincount(component, minlength=count)[component] == 1
    all_values = [square.diagonal()[is_alone]]
    are_visible = [leads_to_answer[: len(is_alone)][is_alone]]
    for index in np.unique(component[~is_alone]):
        members = np.flatnonzero(component == index)
        modes = _slowest(square[members][:, members], resolution)
        if modes is None:
            return None
        is_outlet = leads_to_answer.copy()
        is_outlet[members] = False
        outflow = jacobian.matrix[np.flatnonzero(is_outlet)][:, members] @ modes.vectors
        all_values.append(modes.values)
        are_visible.append(np.linalg.norm(outflow, axis=0) > 10 * resolution)
    values = np.concatenate(all_values)
    is_conserved = np.abs(values - 1) < resolution
    grows = np.abs(values) > 1 + 100 * resolution
    counted = ~is_conserved & (np.concatenate(are_visible) | grows)
    return np.asarray(np.abs(values[counted]))


def lasting_share(jacobian: Jacobian, error: Array) -> float:
    """Return the share of a state's `error` (size,) that the modes at 1 leave in the answer for
    good.

    It is zero if they are only conserved quantities, to which every start gives the same values.
    """
    moving = jacobian.moving
    shift = 10 * jacobian.resolution
    solve = jacobian.resolvent(shift)
    lasting = error[moving]
    for _ in range(100):  # Each keeps a mode at 1, and shrinks any other by shift / (shift + gap).
        lasting = shift * solve(lasting)
    in_answer = jacobian.matrix[len(error) :][:, moving] @ lasting
    return float(np.abs(in_answer).max() / (np.abs(error[moving]).max(initial=0.0) or 1.0))


def _leads_to_answer(jacobian: Sparse) -> Array:
    """Return, for each row, whether it is part of the answer or moves it after some steps."""
    rows, size = jacobian.shape
    # Each row points at the entries that it reads, and one more node at the whole answer.
    reads = sparse.hstack([abs(jacobian), sparse.csr_array((rows, rows - size + 1))])
    root = sparse.csr_array([[0.0] * size + [1.0] * (rows - size) + [0.0]])
    reached = breadth_first_order(sparse.vstack([reads, root]).tocsr(), rows, True, False)
    return np.isin(np.arange(rows), reached)


def _slowest(matrix: Sparse, resolution: float) -> spectrum.Modes | None:
    """Return all modes of a small matrix; of a large one, those near 1 and the largest that are
    found.
    """
    if matrix.shape[0] <= spectrum.DENSE_UP_TO:
        return spectrum.all_modes(matrix)
    if not np.abs(matrix.data).max() < spectrum.LARGEST_ENTRY:
        return None
    near = spectrum.modes_near_one(matrix, _NEAR_ONE, "MMD_AT_PLUS_A", 10 * resolution)
    is_conserved = np.abs(near.values - 1) < resolution
    if is_conserved.all():
        return None
    count = _LARGEST + int(is_conserved.sum())
    largest = spectrum.largest_modes(matrix, count)
    # A higher power parts the modes that crowd against the unit circle.
    gap = 1 - np.abs(near.values[~is_conserved]).max()
    is_unstable = (np.abs(largest.values) > 1 + resolution).any()
    if not largest.are_all and not is_unstable and gap < 2 / _LONGEST_POWER:
        largest = spectrum.largest_modes(matrix, count, _LONGEST_POWER)
    vectors = np.hstack([near.vectors, largest.vectors])
    return spectrum.Modes(np.append(near.values, largest.values), vectors)

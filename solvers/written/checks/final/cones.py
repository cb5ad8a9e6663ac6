"""A cone constraint's point and dual value, read from the constraint alone.

The compiler reads cones through `expressions/cones.py`. This second reading would show a mistake
in that one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.conic.cones import Cone
from solvers.written.checks.final.derivatives import dual_entries

# A conic solver's angles are less exact than the rest, so they count with this share.
_OF_ANGLE = 0.5
# A cone with no Jordan product has only its gap, which is held this much tighter.
_OF_GAP_ALONE = 100.0


class ConeErrors(NamedTuple):
    """For each cone: how far its point and its dual value lie outside, and how far they are
    from complementary, as a cost.

    `weight` is the sum of the magnitudes in the dual value.
    """

    outside: Array
    dual_outside: Array
    gap: Array
    weight: Array


def cone_errors(constraint: Any, arguments: list[Array]) -> ConeErrors:
    """Return a cone constraint's errors at these values of the constraint's arguments."""
    ends = np.cumsum([each.size for each in arguments])[:-1]
    parts = np.split(dual_entries(constraint), ends)
    duals = [part.reshape(each.shape) for part, each in zip(parts, arguments, strict=True)]
    point = _by_cone(constraint, arguments)
    dual = _by_cone(constraint, duals)
    kinds = _kinds(constraint, point)
    outside, dual_outside = np.zeros((2, len(point)))
    for cone in set(kinds):
        chosen = [k for k, each in enumerate(kinds) if each == cone]
        outside[chosen] = cone.excess(point[chosen])
        dual_outside[chosen] = cone.excess((cone.from_dual() @ dual[chosen].T).T)
    gap = _complementarity(kinds[0], point, dual)
    return ConeErrors(
        np.maximum(outside, 0), np.maximum(dual_outside, 0), gap, np.abs(dual).sum(axis=1)
    )


def _complementarity(cone: Cone, point: Array, dual: Array) -> Array:
    """Return how far each point and its dual value are from complementary.

    The inner product falls with the square of a wrong angle, and the Jordan product does not.
    """
    gap = np.abs((point * dual).sum(axis=1))
    if cone.kind == "soc":
        product = point[:, :1] * dual[:, 1:] + dual[:, :1] * point[:, 1:]
        return np.asarray(gap + _OF_ANGLE * np.linalg.norm(product, axis=1))
    if cone.kind == "psd":
        row, column = np.tril_indices(cone.order)
        both = np.zeros((2, len(point), cone.order, cone.order))
        entries = np.array([point, dual]) / np.where(row == column, 1, np.sqrt(2))
        both[..., row, column] = both[..., column, row] = entries
        return np.asarray(gap + _OF_ANGLE * np.linalg.norm(both[0] @ both[1], axis=(1, 2)))
    return np.asarray(_OF_GAP_ALONE * gap)


def _by_cone(constraint: Any, parts: list[Array]) -> Array:
    """Return a row for each cone, with its entries as `Cone` orders them."""
    match type(constraint).__name__:
        case "PSD":
            matrices = parts[0].reshape(-1, *parts[0].shape[-2:])
            row, column = np.tril_indices(matrices.shape[-1])
            both = matrices[:, row, column] + matrices[:, column, row]
            return np.asarray(both / np.where(row == column, 2, np.sqrt(2)))
        case "SOC":
            return np.column_stack([parts[0].ravel(), _lines(constraint, parts[1])])
        case "PowConeND":
            return np.column_stack([_lines(constraint, parts[0]), parts[1].ravel()])
        case _:
            return np.column_stack([part.ravel() for part in parts])


def _lines(constraint: Any, table: Array) -> Array:
    is_by_column = table.ndim == 2 and constraint.axis == 0
    return np.atleast_2d(table.T if is_by_column else table)


def _kinds(constraint: Any, point: Array) -> list[Cone]:
    count, size = point.shape
    match type(constraint).__name__:
        case "PowCone3D":
            first = np.broadcast_to(constraint.alpha.value, constraint.args[0].shape or (1,))
            return [Cone("power", 3, (alpha, 1 - alpha)) for alpha in first.ravel().tolist()]
        case "PowConeND":
            exponents = _lines(constraint, np.asarray(constraint.alpha.value, float))
            return list(map(Cone.power, exponents.tolist()))
        case "PSD":
            return [Cone("psd", size)] * count
        case name:
            return [Cone("soc" if name == "SOC" else "exp", size)] * count

"""The atoms that this project adds to CVXPY's. Each is known elsewhere by the name of its class.

Import this module inside functions only, since CVXPY is slow to import.
"""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom

from solvers.arrays import Array


class given(Wrap):  # type: ignore[misc]
    """Its argument, whose slope no player allows for."""

    def graph_implementation(self, *_: Any) -> NoReturn:
        raise ValueError("given() has a meaning only in a solvers.Model")


class total(Wrap):  # type: ignore[misc]
    """A sum over all processes of an `Agent`. Its `label` is the total's name."""


class cone_excess(Atom):  # type: ignore[misc]
    """How far each cone of a constraint is missed. Its last argument is the constraint's split."""

    def __init__(self, *arguments: Any) -> None:
        self.split = arguments[-1]
        self.alpha = self.split.alpha
        super().__init__(*arguments[:-1])

    def numeric(self, values: list[Any]) -> Array:
        parts = [np.ravel(each.toarray() if hasattr(each, "toarray") else each) for each in values]
        excess = self.split.cones.excess(self.split.matrix @ np.concatenate(parts))
        return np.asarray(excess.reshape(self.shape))

    def get_data(self) -> list[Any]:
        return [self.split]

    def shape_from_args(self) -> tuple[int, ...]:
        return (self.split.count,) if self.split.count > 1 else ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def _grad(self, values: list[Any]) -> bool:
        return False

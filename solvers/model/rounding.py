"""Moves a tested answer back into its atoms' domains, which rounding may have left."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from solvers.compiler.read.ownership import entries_in

# Only an entry that is negative by less than this share of its variable is moved.
_ROUNDING = 1e-9


def into_domains(nodes: list[Any]) -> None:
    """Set to zero each barely negative entry that a mean or an entropy takes.

    CVXPY would else give NaN for the value of the user's own expression.
    """
    for atom in filter(_needs_no_negative, nodes):
        with suppress(ValueError):  # Its argument is no variable, and no slice of one.
            variable, entries = entries_in(atom.args[0])
            value = np.array(variable.value, float).ravel()
            least = -_ROUNDING * np.abs(value).max(initial=1.0)
            value[entries[(value[entries] < 0) & (value[entries] > least)]] = 0.0
            variable.save_value(value.reshape(variable.shape))


def _needs_no_negative(node: Any) -> bool:
    name = type(node).__name__
    is_concave_norm = name.startswith("Pnorm") and node.p < 1
    return is_concave_norm or name.startswith(("GeoMean", "geo_mean", "rel_entr", "kl_div"))

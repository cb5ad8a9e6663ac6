"""The `x` and the multipliers that a model returns, whichever of its games was solved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.compiler.compiled import Compiled
from solvers.compiler.read.ownership import Ownership
from solvers.result import Result
from solvers.written.expressions.player import Player, constraints_of


def point_of(
    players: list[Player], decisions: Array, smooth: Compiled | None
) -> tuple[Array, Array]:
    """Return `x` and the multipliers at these decisions and the present dual values.

    They follow the `smooth` game if there is one. Else they are the decisions and the dual values.
    """
    listed = constraints_of(players)
    duals = (dual for each in listed for dual in each.dual_variables)
    parts = (np.zeros(each.size) if each.value is None else np.ravel(each.value) for each in duals)
    values = np.concatenate([np.zeros(0), *parts])
    if smooth is None or smooth.is_conic:
        return decisions, values
    with np.errstate(all="ignore"):
        return smooth.point(decisions, values)


def owned_values(ownership: Ownership) -> Array:
    """Return each owned entry's present `.value`, in the order of `ownership`."""
    values = np.zeros(len(ownership.owner))
    for variable in ownership.variables.values():
        values[ownership.nodes_of(variable) - 1] = np.ravel(variable.value)
    return values


def without_partial_sums(x: Array, multipliers: Array, own: Compiled | None) -> tuple[Array, Array]:
    """Return a point of the game `own`, less the variables and rows that a `cumsum` added."""
    if own is None or own.is_conic:
        return x, multipliers
    written = own.reading.problem
    is_partial_sum = written.graph.variables > len(own.ownership.owner)
    is_definition = np.isin(own.assembly.row, own.row_numbers[written.definitions])
    return np.delete(x, own.decisions[is_partial_sum]), multipliers[~is_definition]


def laid_out(
    players: list[Player], result: Result, solved: Compiled, own: Compiled | None
) -> Result:
    """Turn the result of a run on the game `solved` into one of `own`, less its partial sums."""
    x = result.x
    multipliers = result.multipliers
    if solved is own and not own.is_conic and not own.reading.problem.definitions.size:
        return result
    if solved is not own or solved.is_conic:
        x, multipliers = point_of(players, solved.owned(x), own)
    x, multipliers = without_partial_sums(x, multipliers, own)
    local = np.broadcast_to(multipliers, (len(players), len(multipliers)))
    return replace(result, x=x, multipliers=multipliers, local_multipliers=local)

"""The `x` and the multipliers that a model returns, whichever of its games was solved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.compiler.chain import Compiled
from solvers.compiler.read.ownership import Ownership
from solvers.compiler.reductions.centring import over_x
from solvers.result import Result
from solvers.written.expressions.player import Player, constraints_of


def point_of(
    players: list[Player], decisions: Array, smooth: Compiled | None
) -> tuple[Array, Array]:
    """As in the model's smooth game, if one was made. Else the decisions, and all dual values."""
    listed = constraints_of(players)
    duals = (dual for each in listed for dual in each.dual_variables)
    parts = (np.zeros(each.size) if each.value is None else np.ravel(each.value) for each in duals)
    values = np.concatenate([np.zeros(0), *parts])
    if smooth is None or smooth.is_conic:
        return decisions, values
    with np.errstate(all="ignore"):
        return smooth.lifted(over_x(smooth.written, decisions)), smooth.multipliers_of(values)


def owned_values(ownership: Ownership) -> Array:
    """Each owned entry's present `.value`, in the order of `ownership`."""
    values = np.zeros(len(ownership.owner))
    for variable in ownership.variables.values():
        values[ownership.nodes_of(variable) - 1] = np.ravel(variable.value)
    return values


def without_partial_sums(x: Array, multipliers: Array, own: Compiled | None) -> tuple[Array, Array]:
    """A point of the game `own`, without the variables and rows that a long `cumsum` added."""
    if own is None or own.is_conic:
        return x, multipliers
    nodes, rows = own.written.graph.variables, own.copies.row[own.written.definitions]
    x = np.delete(x, own.problem.graph.places[nodes[nodes > len(own.origin)]])
    return x, multipliers[~np.isin(own.assembly.row, rows)]


def laid_out(
    players: list[Player], result: Result, solved: Compiled, own: Compiled | None
) -> Result:
    """The result of a run on the game `solved`, as one of the game `own` without partial sums."""
    x, multipliers = result.x, result.multipliers
    if solved is own and not own.is_conic and not own.written.definitions.size:
        return result
    if solved is not own or solved.is_conic:
        x, multipliers = point_of(players, solved.owned(x), own)
    x, multipliers = without_partial_sums(x, multipliers, own)
    local = np.broadcast_to(multipliers, (len(players), len(multipliers)))
    return replace(result, x=x, multipliers=multipliers, local_multipliers=local)

"""The `x` and the multipliers that a model returns, whichever of its games was solved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.model.chain import Compiled
from solvers.result import Result
from solvers.written.player import Player, constraints_of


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
    x = np.zeros(len(smooth.written.owner))
    x[smooth.written.graph.places[1 : 1 + len(decisions)]] = decisions
    with np.errstate(all="ignore"):
        return smooth.lifted(smooth.written.completed(x)), smooth.multipliers_of(values)


def laid_out(
    players: list[Player], result: Result, solved: Compiled, own: Compiled | None
) -> Result:
    """The result of a run on the game `solved`, as one of the game `own` without partial sums."""
    x, multipliers, n = result.x, result.multipliers, len(solved.ownership.owner)
    if solved is own and not own.is_conic and not own.written.definitions.size:
        return result
    if solved is not own or solved.is_conic:
        x, multipliers = point_of(players, x[solved.problem.graph.places[1 : 1 + n]], own)
    if own and not own.is_conic:
        nodes, rows = own.written.graph.variables, own.copies.row[own.written.definitions]
        x = np.delete(x, own.problem.graph.places[nodes[nodes > n]])
        multipliers = multipliers[~np.isin(own.assembly.row, rows)]
    local = np.broadcast_to(multipliers, (len(players), len(multipliers)))
    return replace(result, x=x, multipliers=multipliers, local_multipliers=local)

"""The reduction that makes one row of those that are the same, up to scale and rounding."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, as_csr
from solvers.errors import InfeasibleError
from solvers.model.graph import Graph
from solvers.model.operations import Op
from solvers.model.problem import Problem

_ROUNDING, _PROBES = 1e-12, 3


class Copies(NamedTuple):
    """Each row as written has `share` times the multiplier of the merged row number `row`."""

    row: Array
    share: Array


def merged(problem: Problem) -> tuple[Problem, Copies]:
    """A row then binds all who listed a copy, as far as their variables are in it."""
    rows, graph = problem.rows, problem.graph
    marks = rows.forms.only(rows.forms.nodes > 0).matrix(len(graph)) @ _marks(graph)
    marks[problem.is_linear & (np.diff(problem.coefficients.indptr) == 0)] = 0.0
    size, constants = np.linalg.norm(marks, axis=1), rows.forms.constants
    for row in np.flatnonzero(
        (size == 0) & (np.where(rows.is_equality, abs(constants), constants) > 0)
    ):
        raise InfeasibleError(f"{problem.row_name(row)} cannot be met: no variable is left in it")
    kept = np.flatnonzero(size)
    scale = (size * np.where(rows.is_equality, np.sign(marks[:, 0]), 1.0))[kept]
    limits = np.arcsinh(1e150 * constants[kept] / scale)  # Its differences are relative ones.
    label = _clustered([1.0 * rows.is_equality[kept], *(marks[kept].T / scale), limits])
    first = np.unique(label, return_index=True)[1]
    group, first = first.argsort().argsort()[label], np.sort(first)

    listed, result = rows.binds[kept].tocoo(), rows.take(kept[first])
    union = sparse.coo_array((listed.data, (group[listed.row], listed.col)), result.binds.shape)
    binds = as_csr(problem.touched(result.forms).multiply(union.tocsr())).sign()
    for row in kept[first][np.diff(binds.indptr) == 0]:
        listers = " or ".join(problem.names[i] for i in rows.binds[[row]].indices[:3])
        raise ValueError(
            f"{problem.row_name(row)} has a row with no variable of {listers or 'those'} who "
            "listed it, so nobody can see to it. List it for the player who owns its variables."
        )
    # A player who lists a row twice must not be charged twice.
    keys = group[listed.row] * problem.n_players + listed.col
    is_first = np.isin(np.arange(len(kept)), listed.row[np.unique(keys, return_index=True)[1]])
    copies = Copies(np.full(len(size), -1), np.zeros(len(size)))
    copies.row[kept], copies.share[kept] = group, is_first * scale[first][group] / scale
    return replace(problem, rows=result._replace(binds=binds)), copies


def _marks(graph: Graph) -> Array:
    """Seeded numbers for each node, which agree only if the nodes are built alike.

    Values would not do: two kinks can agree at every point that is tried.
    """
    rng = np.random.default_rng(0)
    marks = graph.expansion @ rng.standard_normal((len(graph.variables), _PROBES))
    marks[0], inner = rng.standard_normal(_PROBES), np.flatnonzero(graph.op > Op.SUM)
    arguments, arity = graph.arguments_of(inner).matrix(len(graph)), graph.arity[inner]
    kinds = rng.standard_normal((len(Op), _PROBES))[graph.op[inner]] + graph.parameter[inner, None]
    while len(inner):  # Each pass settles one more depth.
        total = np.add.reduceat(np.arcsinh(arguments @ marks) ** 3, np.cumsum(arity) - arity)
        before, marks[inner] = marks[inner], np.sin(kinds + np.arcsinh(total))
        if np.array_equal(before, marks[inner], equal_nan=True):
            break
    return np.asarray(marks)


def _clustered(columns: list[Array]) -> Array:
    """A label for each row, shared by those that agree in every column."""
    label = np.zeros(len(columns[0]), int)
    for column in columns:
        order = np.lexsort((column, label))
        is_new = (np.diff(label[order]) != 0) | ~(np.diff(column[order]) <= _ROUNDING)
        label[order] = np.cumsum(np.append(0, is_new))[: len(label)]
    return label

"""An atom's epigraph as CVXPY writes it with cones, centred at the atom's present arguments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.conic.program import Program

_OF_LARGEST = 1e-3


class Epigraph(NamedTuple):
    """The columns of `program` are the changes of arguments and results, and added variables."""

    program: Program
    unit_of_row: Array
    unit_of_added: Array


def epigraph_of(atom: Any, arguments: Array, results: Array, reach: Array) -> Epigraph:
    """Return an atom's epigraph, or its hypograph if it is concave.

    For an entrywise one it is that of a single entry.

    `arguments` has the entries of all arguments that are not constant, and `results` the atom's
    value there, both in row-major order. `reach` says how far each of the `arguments` can move.
    """
    import cvxpy as cp

    known = np.append(arguments, results)
    whole = cp.Variable(len(known))
    parts = _arguments_from(whole, atom)
    ties = []
    if type(atom).__name__ == "perspective":  # It takes no other arguments than its own variables.
        ties = [argument == part for argument, part in zip(atom.args, parts, strict=True)]
    value = cp.reshape(atom if ties else atom.copy(parts), (len(results),), order="C")
    bound = whole[len(arguments) :]
    holds = value >= bound if value.is_concave() else value <= bound
    data, _, _ = cp.Problem(cp.Minimize(0), [holds, *ties]).get_problem_data(
        cp.CLARABEL, ignore_dpp=True
    )

    program = Program.from_cvxpy(data)
    own = data["param_prob"].var_id_to_col[whole.id] + np.arange(len(known))
    added = np.setdiff1d(np.arange(len(program.q)), own)
    # An entry that is nearly zero would otherwise set units that are far too small.
    magnitudes = np.abs(known) + np.append(reach, 0 * results)
    magnitudes = np.maximum(magnitudes, _OF_LARGEST * magnitudes[: len(arguments)].max())
    terms = abs(program.A[:, own]) @ magnitudes + np.abs(program.b)
    units = replace(program, b=terms).natural_units()
    centred = replace(
        program, A=program.A[:, np.append(own, added)], b=program.b - program.A[:, own] @ known
    )
    return Epigraph(centred, units.row, units.variable[added])


def _arguments_from(vector: Any, atom: Any) -> list[Any]:
    """Cut an atom's varying arguments from a vector, and tell CVXPY what it knew of each."""
    import cvxpy as cp
    from cvxpy.atoms.affine import wraps
    from cvxpy.atoms.elementwise.elementwise import Elementwise

    parts = []
    first = 0
    for argument in atom.args:
        if argument.is_constant():
            parts.append(argument)
            continue
        shape = (1,) if isinstance(atom, Elementwise) else argument.shape
        size = int(np.prod(shape))
        part = cp.reshape(vector[first : first + size], shape, order="C")
        first += size
        if len(shape) == 2 and argument.is_hermitian():
            part = wraps.symmetric_wrap(part)
        elif argument.is_nonneg():
            part = wraps.nonneg_wrap(part)
        parts.append(part)
    return parts

"""`pytest --nudge SEED`: another processor's rounding, imitated on this one.

It changes the last bits of the data of games and models, and of all that goes into a gradient, a
factorisation or a conic solver. A test that fails only then rests on rounding.
"""

import functools
import sys

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

import solvers
from solvers import arrays
from solvers.conic.program import Program

_LAST_BITS = np.uint64(0b111)
# A number with zeros here, such as 3 or 0.25, is exact on every processor.
_MIDDLE_BITS = np.uint64(2**26 - 1) & ~_LAST_BITS
_DENSE_ROUTINES = ("cholesky", "eigh", "inv", "lstsq", "qr", "solve")


def nudged(value, seed):
    """`value` with other last bits in each float, if it is an array of floats.

    The new bits depend on the magnitude and the seed alone. So equal numbers stay equal, a
    symmetric matrix stays symmetric, and a second nudge changes nothing.
    """
    if sparse.issparse(value) and value.format in ("csr", "csc", "coo"):
        matrix = value.copy()
        matrix.data = nudged(value.data, seed)
        return matrix
    if not isinstance(value, np.ndarray) or value.dtype != np.float64:
        return value
    result = value.copy(order="K")
    bits = result.view(np.uint64)
    is_inexact = ((bits & _MIDDLE_BITS) != 0) & np.isfinite(value)
    kept = bits[is_inexact] & ~_LAST_BITS
    magnitude = (kept << 1) >> 4
    hashed = magnitude * _odd_number(seed)
    bits[is_inexact] = kept | (hashed >> 61)
    result.flags.writeable = value.flags.writeable
    return result


@functools.cache
def _odd_number(seed):
    return np.random.default_rng(seed).integers(2**63, dtype=np.uint64) * 2 + 1


def nudge_data(patch, seed):
    """Nudge the arrays from which games and models are built."""
    for function in (arrays.as_floats, arrays.as_matrix):
        _replace_in_solvers(patch, function, _with_nudged_result(function, seed))
    patch.setattr(cp.Constant, "__init__", _with_nudged_arguments(cp.Constant.__init__, seed))
    store = _with_nudged_arguments(cp.Parameter.value.fset, seed)
    patch.setattr(cp.Parameter, "value", cp.Parameter.value.setter(store))


def nudge_arithmetic(patch, seed):
    """Nudge what a run hands to the routines whose rounding differs between processors."""
    for name in _DENSE_ROUTINES:
        patch.setattr(np.linalg, name, _with_nudged_arguments(getattr(np.linalg, name), seed))
    for function in (splu, linalg.cho_factor, linalg.lapack.dgetrf):
        _replace_in_solvers(patch, function, _with_nudged_arguments(function, seed))
    patch.setattr(Program, "solve", _with_nudged_arguments(Program.solve, seed))
    patch.setattr(solvers.Players, "gradient", _with_nudged_result(solvers.Players.gradient, seed))


def _with_nudged_arguments(function, seed):
    @functools.wraps(function)
    def call(*arguments, **options):
        return function(*(nudged(argument, seed) for argument in arguments), **options)

    return call


def _with_nudged_result(function, seed):
    @functools.wraps(function)
    def call(*arguments, **options):
        return nudged(function(*arguments, **options), seed)

    return call


def _replace_in_solvers(patch, function, replacement):
    """Each module that imported the function has a name of its own for it."""
    for module in [m for name, m in sys.modules.items() if name.startswith("solvers.")]:
        for name in [name for name, value in vars(module).items() if value is function]:
            patch.setattr(module, name, replacement)

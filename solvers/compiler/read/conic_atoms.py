"""Reads the atoms that are left whole for a conic solver, and the cone constraints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from solvers.compiler.ir.forms import Forms, interleaved, substituted
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.templates import Template
from solvers.compiler.read.atoms import RULES, Rule, Tensor, forms_of, lines_of
from solvers.written.expressions.terms import settings_of

# The scalar operations that these are made of would hide that they are convex.
_COMPOSITE = (
    "geo_mean",
    "GeoMean",
    "GeoMeanApprox",
    "rel_entr",
    "kl_div",
    "log_sum_exp",
    "QuadForm",
)
# What each of these does with the magnitudes of its argument's entries.
_OF_MAGNITUDES = {"abs": "nonneg_wrap", "norm1": "Sum", "norm_inf": "max"}


def conic_rule(atom: Any, arguments: list[Any]) -> Rule | None:
    """The rule of an atom in a conic game; None if there is none."""
    name = type(atom).__name__
    if name == "cone_excess":
        return _cones
    if name in _OF_MAGNITUDES and (atom.args[0].is_nonneg() or atom.args[0].is_nonpos()):
        return _of_known_sign
    is_composite = (
        name in _COMPOSITE
        or (name.startswith("Pnorm") and atom.p != 2)
        or (name == "quad_over_lin" and isinstance(arguments[1], Tensor))
    )
    # A perspective holds variables that are not among its arguments.
    if (is_composite or name not in RULES) and name != "perspective" and _curvature(atom):
        return _whole
    return RULES.get(name)


def _curvature(atom: Any) -> float:
    if not hasattr(atom, "is_atom_convex"):
        return 0.0
    is_convex = atom.is_atom_convex() and not type(atom).__name__.startswith("GeoMean")
    return float(is_convex) - float(atom.is_atom_concave())


def _of_known_sign(build: Builder, atom: Any, x: Tensor) -> Forms:
    """`max(a, -a)` would seem to fall with a convex `a`, although it cannot if `a >= 0`."""
    magnitudes = Tensor(x.forms if atom.args[0].is_nonneg() else -x.forms, x.shape)
    return RULES[_OF_MAGNITUDES[type(atom).__name__]](build, atom, magnitudes)


def _cones(build: Builder, atom: Any, *values: Any) -> Forms:
    cones, written = atom.split.cones, Forms.stacked(list(map(forms_of, values)))
    entries = substituted(Forms.from_matrix(atom.split.matrix.tocsr()), written)
    numbers = [
        build.template(cone, lambda c=cone: Template(1.0, *np.ones((2, c.size), bool), cone=c))  # type: ignore[misc]
        for cone in cones.cones
    ]
    return build.nodes(Op.ATOM, entries, cones.sizes, np.array(numbers))


def _whole(build: Builder, atom: Any, *values: Any) -> Forms:
    """One node for each entry of the result. Its arguments are as few as the atom allows."""
    import cvxpy as cp
    import cvxpy.atoms.affine.wraps
    from cvxpy.atoms.elementwise.elementwise import Elementwise

    name, count = type(atom).__name__, atom.size
    if isinstance(atom, Elementwise):
        shapes: list[Any] = [(1,)] * len(values)
        arguments = interleaved([forms_of(each, atom.shape) for each in values])
        outputs = [0] * count
    elif name == "log_sum_exp":
        lines = lines_of(atom, values[0].shape)
        atom, shapes = cp.log_sum_exp(cp.Variable(lines.shape[1])), [lines.shape[1:]]
        arguments, outputs = values[0].forms.take(lines.ravel()), [0] * count
    else:
        shapes = [each.shape if isinstance(each, Tensor) else None for each in values]
        arguments = Forms.stacked(
            [each.forms for each in values if isinstance(each, Tensor)] * count
        )
        outputs = list(range(count))
    sizes = [0 if shape is None else math.prod(shape) for shape in shapes]
    rises = [atom.is_incr(k) or not atom.is_decr(k) for k in range(len(sizes))]
    falls = [not atom.is_incr(k) for k in range(len(sizes))]
    sign = 1.0 if atom.is_nonneg() else -1.0 * atom.is_nonpos()
    constants = [
        each if shape is None else shape for each, shape in zip(atom.args, shapes, strict=True)
    ]
    wraps = [_wrap_of(each, shape) for each, shape in zip(atom.args, shapes, strict=True)]
    key = settings_of([name, atom.get_data(), constants, rises, falls, sign, wraps])

    def template(output: int) -> Template:
        def write(vector: Any) -> Any:
            ends = np.cumsum([0, *sizes])
            parts = list(atom.args)
            for k in np.flatnonzero(sizes):
                parts[k] = cp.reshape(vector[ends[k] : ends[k + 1]], shapes[k], order="C")
                if wraps[k]:
                    parts[k] = getattr(cvxpy.atoms.affine.wraps, wraps[k])(parts[k])
            return cp.reshape(whole := atom.copy(parts), (whole.size,), order="C")[output]

        return Template(
            _curvature(atom), np.repeat(rises, sizes), np.repeat(falls, sizes), write, sign=sign
        )

    numbers = [build.template((key, k), lambda k=k: template(k)) for k in outputs]  # type: ignore[misc]
    return build.nodes(Op.ATOM, arguments, sum(sizes), np.array(numbers))


def _wrap_of(argument: Any, shape: tuple[int, ...] | None) -> str:
    """The name of the wrap that tells CVXPY what it knew of an argument. Some atoms need that."""
    if shape and len(shape) == 2 and argument.is_hermitian():
        return "symmetric_wrap"
    return "nonneg_wrap" if argument.is_nonneg() else ""

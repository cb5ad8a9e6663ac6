"""Reads the atoms that are left whole for a conic solver, and the cone constraints."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solvers.compiler.ir.forms import Forms, interleaved, substituted
from solvers.compiler.ir.graph import Builder
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.templates import Template
from solvers.compiler.read.atoms import RULES, Rule, Tensor, forms_of, lines_of
from solvers.conic.cones import Cone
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
    """Return the rule of an atom in a conic game, or None if there is none."""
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
    """Translate an atom of magnitudes whose argument has a known sign.

    `max(a, -a)` would seem to fall with a convex `a`, although it cannot if `a >= 0`.
    """
    magnitudes = Tensor(x.forms if atom.args[0].is_nonneg() else -x.forms, x.shape)
    return RULES[_OF_MAGNITUDES[type(atom).__name__]](build, atom, magnitudes)


def _cones(build: Builder, atom: Any, *values: Any) -> Forms:
    cones = atom.split.cones
    written = Forms.stacked(list(map(forms_of, values)))
    entries = substituted(Forms.from_matrix(atom.split.matrix.tocsr()), written)
    numbers = [build.template(cone, partial(_cone_template, cone)) for cone in cones.cones]
    return build.nodes(Op.ATOM, entries, cones.sizes, np.array(numbers))


def _cone_template(cone: Cone) -> Template:
    unknown = np.ones(cone.size, bool)
    return Template(1.0, may_rise=unknown, may_fall=unknown, cone=cone)


class _Calls(NamedTuple):
    """An atom as one call for each entry of its result, each with as few `arguments` as it allows.

    `shapes` has that of each argument of `atom` in one call, or None for a constant. `outputs`
    says which entry of that atom each call takes.
    """

    atom: Any
    shapes: list[Any]
    arguments: Forms
    outputs: list[int]

    @classmethod
    def of(cls, atom: Any, values: tuple[Any, ...]) -> _Calls:
        import cvxpy as cp
        from cvxpy.atoms.elementwise.elementwise import Elementwise

        if isinstance(atom, Elementwise):
            arguments = interleaved([forms_of(each, atom.shape) for each in values])
            return cls(atom, [(1,)] * len(values), arguments, [0] * atom.size)
        if type(atom).__name__ == "log_sum_exp":
            lines = lines_of(atom, values[0].shape)
            of_one_line = cp.log_sum_exp(cp.Variable(lines.shape[1]))
            arguments = values[0].forms.take(lines.ravel())
            return cls(of_one_line, [lines.shape[1:]], arguments, [0] * atom.size)
        shapes = [each.shape if isinstance(each, Tensor) else None for each in values]
        varying = [each.forms for each in values if isinstance(each, Tensor)]
        return cls(atom, shapes, Forms.stacked(varying * atom.size), list(range(atom.size)))

    @property
    def sizes(self) -> list[int]:
        return [0 if shape is None else math.prod(shape) for shape in self.shapes]

    @property
    def wraps(self) -> list[str]:
        return list(map(_wrap_of, self.atom.args, self.shapes))

    def expression(self, output: int, vector: Any) -> Any:
        """Write one entry of the atom in CVXPY, with its varying arguments cut from a vector."""
        import cvxpy as cp
        from cvxpy.atoms.affine import wraps

        ends = np.cumsum([0, *self.sizes])
        parts = list(self.atom.args)
        for k in np.flatnonzero(self.sizes):
            parts[k] = cp.reshape(vector[ends[k] : ends[k + 1]], self.shapes[k], order="C")
            if self.wraps[k]:
                parts[k] = getattr(wraps, self.wraps[k])(parts[k])
        whole = self.atom.copy(parts)
        return cp.reshape(whole, (whole.size,), order="C")[output]


def _whole(build: Builder, written: Any, *values: Any) -> Forms:
    """Add one node for each entry of the result, with a template that like atoms share."""
    calls = _Calls.of(written, values)
    atom = calls.atom
    sizes = calls.sizes
    rises = [atom.is_incr(k) or not atom.is_decr(k) for k in range(len(sizes))]
    falls = [not atom.is_incr(k) for k in range(len(sizes))]
    sign = 1.0 if atom.is_nonneg() else -1.0 * atom.is_nonpos()
    pairs = zip(atom.args, calls.shapes, strict=True)
    constants = [each if shape is None else shape for each, shape in pairs]
    name = type(written).__name__
    key = settings_of([name, atom.get_data(), constants, rises, falls, sign, calls.wraps])

    def template(output: int) -> Template:
        return Template(
            _curvature(atom),
            may_rise=np.repeat(rises, sizes),
            may_fall=np.repeat(falls, sizes),
            write=partial(calls.expression, output),
            sign=sign,
        )

    numbers = [build.template((key, k), partial(template, k)) for k in calls.outputs]
    return build.nodes(Op.ATOM, calls.arguments, sum(sizes), np.array(numbers))


def _wrap_of(argument: Any, shape: tuple[int, ...] | None) -> str:
    """Name the wrap that tells CVXPY what it knew of an argument. Some atoms need that."""
    if shape and len(shape) == 2 and argument.is_hermitian():
        return "symmetric_wrap"
    return "nonneg_wrap" if argument.is_nonneg() else ""

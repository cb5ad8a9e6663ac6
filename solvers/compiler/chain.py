"""The reductions in their order, and the run through them from a reading to a game."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers.compiler.compiled import Compiled
from solvers.compiler.emit.assembly import Assembly
from solvers.compiler.emit.conic_assembly import ConicAssembly
from solvers.compiler.emit.smooth import KeptSizing, sizing_of, smooth_assembly
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.sizing import Sizing
from solvers.compiler.read.expressions import Form
from solvers.compiler.read.reading import Reading
from solvers.compiler.reductions.base import Reduction
from solvers.compiler.reductions.centring import Centre, Centring
from solvers.compiler.reductions.cones import ConicProblem, IntoCones
from solvers.compiler.reductions.domains import Domains
from solvers.compiler.reductions.epigraphs import Epigraphs
from solvers.compiler.reductions.merging import Merging


def reductions_for(
    form: Form, centre: Centre | None, sizes: Callable[[Problem], Sizing]
) -> list[Reduction]:
    """Return new reductions that lead to this form, in the order in which they are applied."""
    reductions: list[Reduction] = [Domains(), Merging()]
    if centre is not None:
        reductions.append(Centring(centre))
    reductions.append(IntoCones() if form is Form.CONIC else Epigraphs(sizes))
    return reductions


@np.errstate(all="ignore")
def compile_reading(
    reading: Reading, earlier: Compiled | None = None, centre: Centre | None = None
) -> Compiled:
    """Compile a model that has been read.

    Args:
        earlier: the same model at other values of its parameters. If only a quadratic game's
            offset and constraints have changed, its Jacobian, sizes and convexity are kept.
        centre: if given, the game's variables are the user's less the centre's origin.
    """
    compiled = _with_kept_sizing(reading, earlier, centre)
    if compiled is None:
        compiled = _reduced(reading, earlier, centre, sizing_of)
        if isinstance(compiled.assembly, Assembly):
            compiled.kept_sizing = KeptSizing.of(compiled.assembly)
    compiled.judge_convexity(earlier)
    return compiled


def _with_kept_sizing(
    reading: Reading, earlier: Compiled | None, centre: Centre | None
) -> Compiled | None:
    """Compile with the earlier sizes. Return None if there are none, or they no longer suit."""
    kept = earlier.kept_sizing if earlier else None
    if kept is None or reading.form is Form.CONIC:
        return None
    if len(kept.sizing.size) != len(reading.problem.owner):
        return None
    compiled = _reduced(reading, earlier, centre, lambda _: kept.sizing)
    if not isinstance(compiled.assembly, Assembly) or not kept.suits(compiled.assembly):
        return None
    compiled.kept_sizing = kept
    return compiled


def _reduced(
    reading: Reading,
    earlier: Compiled | None,
    centre: Centre | None,
    sizes: Callable[[Problem], Sizing],
) -> Compiled:
    reductions = reductions_for(reading.form, centre, sizes)
    problem = reading.problem
    for reduction in reductions:
        problem = reduction.apply(problem)
    if isinstance(problem, ConicProblem):
        return Compiled(reading, reductions, ConicAssembly(problem))
    before = earlier.assembly if earlier and isinstance(earlier.assembly, Assembly) else None
    return Compiled(reading, reductions, smooth_assembly(problem, before))

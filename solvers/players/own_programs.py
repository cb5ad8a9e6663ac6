"""Each player's own conic program, and the quantities through which it meets the others."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse, as_csr
from solvers.conic.program import Program, ProgramScales
from solvers.games.conic import SmoothCosts
from solvers.games.constraints import Constraints
from solvers.games.costs import LocalModel
from solvers.players.own_set import OwnSet
from solvers.players.rows import Rows

# A variable near zero counts as this share of its natural size.
_LEAST_SHARE = 0.1


class OwnProgram(NamedTuple):
    """One player's program, in its `units`, and where its parts lie in its block and in the game.

    The game's multipliers `rows` are the program's `places`.
    """

    program: Program
    units: ProgramScales
    variables: slice
    rows: Array
    places: Array


def programs_of(
    constraints: Constraints,
    costs: tuple[Array, Array],
    units: ProgramScales,
    variables: list[Array],
    rows: list[Array],
) -> list[OwnProgram]:
    """Return the own programs of players with these `variables` and local `rows`.

    `costs` are a curvature and a slope.
    """
    found = []
    first = 0
    for own, local in zip(variables, rows, strict=True):
        program, places = constraints.program(*costs, own, local)
        row = abs(program.A) @ units.variable[own]
        row[places] = units.row[local]
        own_units = ProgramScales(units.variable[own], row, units.cost)
        span = slice(first, first + len(own))
        found.append(OwnProgram(program.in_units(own_units), own_units, span, local, places))
        first = span.stop
    return found


def programs_of_own_sets(
    own: OwnSet, rows: Rows, bounds: tuple[Array, Array], size: Array
) -> list[OwnProgram]:
    """Return the own programs in a game with no cones, all of whose costs are left to their
    gradients.
    """
    A = rows.columns
    b = rows.limits
    cut = np.count_nonzero(rows.floor == 0)
    nothing = 0 * size
    constraints = Constraints(A[:cut], b[:cut], A[cut:], b[cut:], *bounds)
    local = [index[present] for index, present in zip(own.index, own.present, strict=True)]
    units = ProgramScales(size, abs(A) @ size, 1.0)
    variables = own.layout.split(np.arange(len(size)))
    return programs_of(constraints, (nothing, nothing), units, variables, local)


class OwnPrograms:
    """A block's programs, and its outputs `y = M x`.

    The first outputs are the variables that the smooth costs read: they lie at `read` in the padded
    rows of `model`. Each of the others is a player's load on a coupling row that binds it. `player`
    and `row` say whose an output is, and of which coupling row. `weight` has the units of a cost
    over an output squared.
    """

    def __init__(
        self,
        programs: list[OwnProgram],
        smooth: SmoothCosts | None,
        rows: Rows,
        bounds: tuple[Array, Array],
    ) -> None:
        self.programs = programs
        self.layout = rows.layout
        self.bounds = bounds
        layout = rows.layout
        coupling = rows.where(rows.reach > 1)
        self.shared = coupling.index
        self.empty = rows.index[rows.reach == 0]
        self.limits = coupling.limits
        self.floor = coupling.floor
        self.loads = coupling.columns
        entries = coupling.charges.tocoo()
        keys, output = np.unique(
            layout.owner[entries.col] * len(self.shared) + entries.row, return_inverse=True
        )
        loads = sparse.csr_array((entries.data, (output, entries.col)), (len(keys), layout.size))
        player, self.row = np.divmod(keys, max(len(self.shared), 1))

        self.model: LocalModel | None = None
        read = np.zeros(0, int)
        if smooth:
            self.smooth = smooth.costs.layout
            self.model = smooth.costs.model()
            self.places, self.is_read, self.is_affine = smooth[2:]
            read = self.places[self.is_read]
        self.n_read = len(read)
        self.player = np.append(layout.owner[read], player)
        self.M: Sparse = as_csr(
            sparse.vstack([sparse.eye_array(layout.size, format="csr")[read], loads])
        )
        size = np.concatenate([each.units.variable for each in programs])
        self.least: Array = _LEAST_SHARE * size
        self.weight: Array = programs[0].units.cost / (self.M.power(2) @ size**2)

    def with_metric(self, metric: Array) -> list[Program]:
        """Return each program, with the cost `(M x)' diag(metric) (M x) / 2` added."""
        added = as_csr(self.M.T @ sparse.diags_array(metric) @ self.M)
        found = []
        for program, units, own, _, _ in self.programs:
            size = sparse.diags_array(units.variable)
            found.append(replace(program, P=program.P + size @ added[own, own] @ size / units.cost))
        return found

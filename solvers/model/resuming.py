"""What a model's checkpoint is tied to: the problems as written, and not their compiled game."""

from __future__ import annotations

from typing import Any

from solvers.compiler.compiled import Compiled
from solvers.compiler.read.expressions import Form
from solvers.methods.splitting.method import ConicSplitting
from solvers.model.compilations import Games
from solvers.model.options import ModelOptions
from solvers.run.identity import GAME, Source, hash_of_start
from solvers.run.snapshot import PrimalDualPoint
from solvers.run.stored import stored_header, stored_identity


def source_of(games: Games, compiled: Compiled, options: ModelOptions) -> Source | None:
    """Describe the model for the checkpoint of a run on this game, if there is to be one."""
    if options.checkpoint is None:
        return None
    problem: tuple[str | None, ...] = (games.fingerprint(),)
    if games.has_retired_form:  # An old file of that form cannot say whose it is.
        problem += (None,)
    n_listed = sum(len(rows) for _, rows in compiled.reading.rows_of_constraints())

    def as_written(point: PrimalDualPoint) -> PrimalDualPoint:
        prices = compiled.solution(*point).prices[:n_listed]
        return PrimalDualPoint(compiled.owned(point.x), prices)

    def in_game(point: PrimalDualPoint) -> PrimalDualPoint:
        return PrimalDualPoint(*compiled.point(*point))

    start = hash_of_start([*_start_values(compiled, options.start), options.start_multipliers])
    return Source(compiled.reading.form.value, problem, start, as_written, in_game)


def _start_values(compiled: Compiled, start: Any) -> list[Any]:
    if not isinstance(start, dict):
        return [start]
    by_id = {variable.id: value for variable, value in start.items()}
    return [by_id.get(key) for key in compiled.ownership.variables]


def was_conic(options: ModelOptions) -> bool | None:
    """Return whether the conic method wrote the checkpoint. It is None if there is no file."""
    method = stored_identity(options.checkpoint_path, "method")
    return None if method is None else method == ConicSplitting.__name__


def has_triangles(options: ModelOptions, games: Games, shorter: Compiled) -> bool:
    """Return whether the checkpoint is of the smooth game without the partial sums that `shorter`
    has.
    """
    header = stored_header(options.checkpoint_path)
    if header is None or was_conic(options):
        return False
    if header.get("form") is not None:
        return bool(header["form"] == Form.SMOOTH.value)
    return header["identity"][GAME] != shorter.game.fingerprint() and not games.has_retired_form

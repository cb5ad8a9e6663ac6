"""Solve one game, from a file or the catalogue."""

from __future__ import annotations

import os
import sys
import warnings
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import solvers
from replication.config.build import (
    Config,
    flag,
    game_from,
    links_from,
    method_from,
    network_for,
    start_from,
)
from replication.config.models import ModelFile, is_model_file, run_model_file
from replication.output.model_answer import binding, by_player, tidy_csv
from replication.output.outcome import Outcome, describe
from solvers.arrays import Array
from solvers.compiler.compiled import Compiled
from solvers.files.results import result_document
from solvers.games.base import BaseGame
from solvers.games.conic import require_no_cones
from solvers.model.options import ModelOptions
from solvers.model.plan import plain_game
from solvers.model.report import Decision, Price, decisions_of, prices_of
from solvers.run.setup import backend_named
from solvers.text import as_text

_SHOWN = 12
# The keys that `solve` takes as they stand in the config.
_PLAIN_OPTIONS = (
    *("tol", "max_iterations", "time_limit", "check"),
    *("compiled", "backend", "checkpoint_seconds"),
)
_MAX_SAVED_ESTIMATES = 1_000_000


def run(cfg: Config) -> Outcome | None:
    """Solve the game and tabulate its answer. Return None on MPI ranks other than 0."""
    world = backend_named(cfg["backend"])
    rank = _rank_under_mpiexec()
    if cfg["backend"] != "mpi" and rank:
        warnings.warn(
            f"started under mpiexec without backend=mpi: rank 0 solves alone, and rank {rank} ends",
            stacklevel=1,
        )
        return None
    with world.running(), world.together():
        task = _Task.of(cfg)
    result = task.solved()
    return None if world.rank else _outcome(cfg, task, result)


class _Task(NamedTuple):
    """What is to be solved. A model's file gives `written`, and `game` is then its `compiled`."""

    game: BaseGame
    network: solvers.Network
    options: dict[str, Any]
    written: ModelFile | None
    compiled: Compiled | None

    @classmethod
    def of(cls, cfg: Config) -> _Task:
        for key in ("check", "gaps", "compiled"):
            flag(cfg, key)
        options = {key: cfg[key] for key in _PLAIN_OPTIONS}
        options["method"] = method_from(cfg["method"])
        options["checkpoint"] = None if cfg["checkpoint"] is None else str(cfg["checkpoint"])
        options["verbose"] = sys.stdout.isatty() if cfg["verbose"] is None else cfg["verbose"]
        written = run_model_file(Path(cfg["game"]["path"])) if is_model_file(cfg["game"]) else None
        compiled = plain_game(written.model._games, ModelOptions(**options)) if written else None
        game = compiled.game if compiled else game_from(cfg["game"])
        network = network_for(game, cfg["network"], options["checkpoint"])
        options["start"] = start_from(cfg, game)
        options["links"] = links_from(cfg["links"])
        if cfg["gaps"]:
            require_no_cones(game, "model.verify() in place of gaps=true")
        return cls(game, network, options, written, compiled)

    def solved(self) -> solvers.Result:
        """Return the result, even that of a run which was interrupted."""
        solve = self.written.model.solve if self.written else partial(solvers.solve, self.game)
        try:
            return solve(self.network, **self.options)
        except solvers.Interrupted as stop:
            return stop.result


def _outcome(cfg: Config, task: _Task, result: solvers.Result) -> Outcome:
    game = task.game
    if result.estimates is not None and result.estimates.size > _MAX_SAVED_ESTIMATES:
        result = replace(result, estimates=None)
    gaps = None
    if cfg["gaps"] and np.isfinite(result.residual):
        gaps = solvers.best_response_gaps(game, result.x)
    names = _names(game, task.network)
    summary: dict[str, Any] = result_document(result) | {
        "players": names,
        "best_response_gaps": gaps,
        "instance": describe(game, task.network),
    }
    if task.written:
        summary["variables"] = {name: each.value for name, each in task.written.variables.items()}
    tables, files = _answer(task, names, result, gaps)
    certificate = [[name, f"{value:.1e}"] for name, value in asdict(result.certificate).items()]
    tables.append(as_text([["certificate", "relative error"], *certificate]))
    history = result.history
    points = zip(history.iterations, history.rounds, history.residual, strict=True)
    rows = [{"iteration": k, "rounds": rounds, "residual": error} for k, rounds, error in points]
    costs: dict[str, float | None] = {
        key: getattr(result, key) if result.converged else None for key in ("rounds", "floats_sent")
    }
    return Outcome(
        rows,
        summary,
        "\n\n".join([_heading(cfg, game, task.network), *tables, _verdict(result)]),
        {result.method: costs},
        files,
        failure="" if result.converged else f"did not converge ({result.status})",
        interrupted=result.status is solvers.Status.INTERRUPTED,
    )


def _answer(
    task: _Task, names: list[str], result: solvers.Result, gaps: Array | None
) -> tuple[list[str], dict[str, str]]:
    """Return the tables of decisions and prices, and the file that a model's answer gets."""
    compiled = task.compiled
    is_conic = compiled is not None and compiled.is_conic
    dims = np.bincount(compiled.ownership.owner) if compiled and is_conic else task.game.dims
    of_x = _decisions(dims, names, result, gaps)
    if compiled is None:
        return [of_x, _prices(task.game, result)], {}
    if not result.converged:
        return [of_x], {"answer.csv": tidy_csv([], [])}
    decisions = list(decisions_of(compiled, names))
    prices = list(prices_of(compiled, names))
    tables = _model_tables(decisions, prices)
    if gaps is not None:
        tables.append(of_x)
    return tables, {"answer.csv": tidy_csv(decisions, prices)}


def _rank_under_mpiexec() -> int:
    """Return the rank that Open MPI or MPICH set. The tasks of srun may be separate jobs."""
    variables = ["OMPI_COMM_WORLD_RANK"]
    if "MPI_LOCALNRANKS" in os.environ:
        variables.append("PMI_RANK")
    return next((int(os.environ[name]) for name in variables if name in os.environ), 0)


def _heading(cfg: Config, game: BaseGame, network: solvers.Network) -> str:
    source = cfg["network"].get("path") or cfg["network"]["_target_"].rpartition(".")[2]
    if source == "default_network":
        is_ring = network.n_edges <= network.n_players
        source = "the default, a ring" if is_ring else "the default, a random 6-regular graph"
    name = cfg["game"].get("path") or cfg["game"].get("name")
    lines = [f"game:  {game}, {name}" if name else f"game:  {game}", f"graph: {network}, {source}"]
    if name in solvers.catalogue.names():
        lines.append(f"from:  {solvers.catalogue.citation(name)}")
    return "\n".join(lines)


def _names(game: BaseGame, network: solvers.Network) -> list[str]:
    """Return a model's own names for its players, if it gives any; else those of
    the graph's nodes.
    """
    names = game.player_names
    if names and names != [f"player {i}" for i in range(len(names))]:
        return names
    return [str(label) for label in network.labels]


def _decisions(dims: Array, names: list[str], result: solvers.Result, gaps: Array | None) -> str:
    decisions = [
        ["player", "decision" if result.converged else "last iterate (not an equilibrium)"]
    ]
    for label, own in zip(
        names[:_SHOWN], np.split(result.x, np.cumsum(dims[:_SHOWN])), strict=False
    ):
        decisions.append([label, _numbers(own)])
    if gaps is not None:
        for row, cell in zip(
            decisions, ["best-response gap", *(f"{gap:.1e}" for gap in gaps[:_SHOWN])], strict=True
        ):
            row.append(cell)
    return _shortened(decisions, len(dims))


def _prices(game: BaseGame, result: solvers.Result) -> str:
    with np.errstate(all="ignore"):
        linear = game.constraints.at(result.x)
        slack = linear.limits - linear.rows @ result.x
        scale = abs(linear.rows) @ np.abs(result.x) + np.abs(linear.limits)
        tight = (slack <= 1e-6 * scale) & (np.diff(linear.rows.indptr) > 0)
    limits = np.append(game.limits, np.zeros(game.n_constraints - len(game.limits)))
    binding = np.flatnonzero(tight | (game.multiplier_floor < 0))
    prices = [["binding constraint", "limit", "price"]]
    prices += [
        [game.constraints.row_name(r), f"{limits[r]:.6g}", f"{result.multipliers[r]:.6g}"]
        for r in binding[:_SHOWN]
    ]
    return _shortened(prices, len(binding)) if len(binding) else "no shared constraint binds"


def _model_tables(decisions: list[Decision], prices: list[Price]) -> list[str]:
    parts = by_player(decisions)
    rows = binding(prices)
    file = "solve.answer.csv"
    cells = [[player, variable, _numbers(values)] for player, variable, values in parts[:_SHOWN]]
    header = ["player", "binding constraint", "index", "limit", "price"]
    return [
        _shortened([["player", "variable", "value"], *cells], len(parts), file),
        _shortened([header, *rows[:_SHOWN]], len(rows), file) if rows else "no constraint binds",
    ]


def _numbers(values: Array | list[float]) -> str:
    text = " ".join(f"{value:.6g}" for value in values[:8])
    return f"{text} ..." if len(values) > 8 else text


def _shortened(cells: list[list[Any]], total: int, file: str = "solve.json") -> str:
    text = as_text(cells)
    return f"{text}\n... and {total - _SHOWN:,} more in {file}" if total > _SHOWN else text


def _verdict(result: solvers.Result) -> str:
    rounds = f"{result.rounds:,} {'rounds' if result.resent else 'exchanges'}"
    spent = f"{result.method}, {rounds}, {result.floats_sent:,} floats sent"
    return f"{'converged' if result.converged else 'NOT CONVERGED'}: {spent}. {result.message}"

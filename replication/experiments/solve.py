"""Solve one game, from a file or the catalogue."""

from __future__ import annotations

import os
import warnings
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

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
from replication.config.models import is_model_file, run_model_file
from replication.output.outcome import Outcome, describe
from replication.output.tables import as_text
from solvers.arrays import Array
from solvers.files.results import result_document
from solvers.games.base import BaseGame
from solvers.run.setup import backend_named

_SHOWN = 12
_MAX_SAVED_ESTIMATES = 1_000_000


def run(cfg: Config) -> Outcome | None:
    """The result and its table; None on MPI ranks other than 0."""
    world = backend_named(cfg["backend"])
    if cfg["backend"] != "mpi" and (rank := _rank_under_mpiexec()):
        warnings.warn(
            f"started under mpiexec without backend=mpi: rank 0 solves alone, and rank {rank} ends",
            stacklevel=1,
        )
        return None
    with world.running(), world.together():
        for key in ("check", "gaps", "compiled"):
            flag(cfg, key)
        written = run_model_file(Path(cfg["game"]["path"])) if is_model_file(cfg["game"]) else None
        game = written.model._compiled(cfg["check"]).game if written else game_from(cfg["game"])
        network = network_for(game, cfg["network"])
        method, start = method_from(cfg["method"]), start_from(cfg, game)
    with tqdm(desc="solve", disable=True if world.rank else None, leave=False, delay=1) as bar:

        def show(now: solvers.Progress) -> None:
            bar.set_postfix_str(f"residual {now.residual:.1e}", refresh=False)
            bar.update(now.iteration - bar.n)

        keys = ("tol", "max_iterations", "check", "compiled", "backend", "checkpoint_seconds")
        options = {key: cfg[key] for key in keys}
        options["links"] = links_from(cfg["links"])
        checkpoint = None if cfg["checkpoint"] is None else str(cfg["checkpoint"])
        options |= {"method": method, "start": start, "callback": show, "checkpoint": checkpoint}
        try:
            result = (written.model.solve if written else partial(solvers.solve, game))(
                network, **options
            )
        except solvers.Interrupted as stop:
            result = stop.result
    if world.rank:
        return None

    if result.estimates is not None and result.estimates.size > _MAX_SAVED_ESTIMATES:
        result = replace(result, estimates=None)
    gaps = (
        solvers.best_response_gaps(game, result.x)
        if cfg["gaps"] and np.isfinite(result.residual)
        else None
    )
    summary: dict[str, Any] = result_document(result) | {
        "players": [str(label) for label in network.labels],
        "best_response_gaps": gaps,
        "instance": describe(game, network),
    }
    tables = _tables(game, network, result, gaps)
    if written:
        summary["variables"] = {name: each.value for name, each in written.variables.items()}
        if result.converged:
            tables[: 1 - bool(cfg["gaps"])] = [_values(summary["variables"])]
    history = result.history
    points = zip(history.iterations, history.rounds, history.residual, strict=True)
    costs: dict[str, float | None] = {
        key: getattr(result, key) if result.converged else None for key in ("rounds", "floats_sent")
    }
    return Outcome(
        [
            {"iteration": k, "rounds": rounds, "residual": residual}
            for k, rounds, residual in points
        ],
        summary,
        "\n\n".join([_heading(cfg, game, network), *tables, _verdict(result)]),
        {result.method: costs},
        failure="" if result.converged else f"did not converge ({result.status})",
        interrupted=result.status is solvers.Status.INTERRUPTED,
    )


def _rank_under_mpiexec() -> int:
    """By what Open MPI and MPICH set. The tasks of Slurm's srun may be separate jobs."""
    variables = ["OMPI_COMM_WORLD_RANK"] + ["PMI_RANK"] * ("MPI_LOCALNRANKS" in os.environ)
    return next((int(os.environ[name]) for name in variables if name in os.environ), 0)


def _heading(cfg: Config, game: BaseGame, network: solvers.Network) -> str:
    source = cfg["network"].get("path") or cfg["network"]["_target_"].rpartition(".")[2]
    if source == "default_network":
        source = (
            "the default, a "
            f"{'ring' if network.n_edges <= network.n_players else 'random 6-regular graph'}"
        )
    name = cfg["game"].get("path") or cfg["game"].get("name")
    text = f"game:  {game}{f', {name}' if name else ''}\ngraph: {network}, {source}"
    return (
        f"{text}\nfrom:  {solvers.catalogue.citation(name)}"
        if name in solvers.catalogue.names()
        else text
    )


def _tables(
    game: BaseGame, network: solvers.Network, result: solvers.Result, gaps: Array | None
) -> list[str]:
    decisions = [
        ["player", "decision" if result.converged else "last iterate (not an equilibrium)"]
    ]
    for label, own in zip(network.labels[:_SHOWN], game.split(result.x), strict=False):
        decisions.append([str(label), _numbers(own)])
    if gaps is not None:
        for row, cell in zip(
            decisions, ["best-response gap", *(f"{gap:.1e}" for gap in gaps[:_SHOWN])], strict=True
        ):
            row.append(cell)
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
    certificate = [["certificate", "relative error"]]
    certificate += [[name, f"{value:.1e}"] for name, value in asdict(result.certificate).items()]
    return [
        _shortened(decisions, game.n_players),
        _shortened(prices, len(binding)) if len(binding) else "no shared constraint binds",
        as_text(certificate),
    ]


def _values(variables: dict[str, Array]) -> str:
    cells = [[name, _numbers(value.ravel())] for name, value in list(variables.items())[:_SHOWN]]
    return _shortened([["variable", "value"], *cells], len(variables))


def _numbers(values: Array) -> str:
    return " ".join(f"{value:.6g}" for value in values[:8]) + " ..." * (len(values) > 8)


def _shortened(cells: list[list[Any]], total: int) -> str:
    return as_text(cells) + f"\n... and {total - _SHOWN:,} more in solve.json" * (total > _SHOWN)


def _verdict(result: solvers.Result) -> str:
    rounds = f"{result.rounds:,} {'rounds' if result.resent else 'exchanges'}"
    spent = f"{result.method}, {rounds}, {result.floats_sent:,} floats sent"
    return f"{'converged' if result.converged else 'NOT CONVERGED'}: {spent}. {result.message}"

"""One Hydra job: run an experiment, draw it, and write the files."""

from __future__ import annotations

import hashlib
import os
import re
import uuid
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from threadpoolctl import threadpool_limits

from replication.config.build import Config, part_of
from replication.config.overrides import FILE_OPTIONS, is_open
from replication.experiments import claims
from replication.output.outcome import NotConvergedError, Outcome
from replication.output.writing import write_outcome
from solvers.files.atomic import write_atomically

_LOCATIONS = ("+exp", "out", "cache", "shipped", "jobs")


def run_job(config: DictConfig) -> None:
    """Run the configured experiment."""
    hydra = HydraConfig.get()
    overrides = [entry for entry in hydra.overrides.task if entry.split("=")[0] not in _LOCATIONS]
    if config.name is None:
        raise ValueError("name an experiment with +exp=NAME; --help lists them")
    _require_known(overrides, config)
    cfg = cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    folder = _folder(cfg, overrides, hydra)
    _require_writable(folder, cfg["name"])
    parts = [cfg]
    if cfg["name"] == "all":
        needed = {name: cfg["parts"][name] for name in claims.SOURCES}
        parts = [part_of(cfg, name) for name in cfg["parts"]]
        parts.append(cfg | {"name": "claims", "parts": needed})
    # One thread, so that the numbers are the same under every launcher.
    with threadpool_limits(1):
        for part in parts:
            _run(part, folder, overrides)


def _run(cfg: Config, folder: Path, overrides: list[str]) -> None:
    outcome: Outcome | None = import_module(f"replication.experiments.{cfg['name']}").run(cfg)
    if outcome is None:  # an MPI rank other than 0
        return
    # The files come first: a closed pipe must not cost a long run its results.
    try:
        plots = f"replication.plots.{cfg['name']}"
        drawn = import_module(plots).draw(outcome) if find_spec(plots) else {}
        figures = drawn if isinstance(drawn, dict) else {"": drawn}
        suffixes = write_outcome(folder, cfg, overrides, outcome, figures)
    finally:
        print(outcome.report)
    print(f"wrote {folder / cfg['name']}.{{{','.join(suffixes)}}}\n", flush=True)
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.failure:
        raise NotConvergedError(outcome.failure)


def _require_writable(folder: Path, name: str) -> None:
    """Before the run, whose result would else be lost."""
    nearest = next(parent for parent in (folder, *folder.parents) if os.path.lexists(parent))
    if not nearest.is_dir():
        raise ValueError(f"out must be a folder, but {folder} is a file or lies under one")
    if taken := next((path for path in folder.glob(f"{name}.*") if path.is_dir()), None):
        raise ValueError(f"out cannot be written: {taken} is a folder. Choose another out.")
    try:
        write_atomically(trial := nearest / f".{uuid.uuid4().hex}.tmp", b"trial")
        trial.unlink()
    except OSError as error:
        raise ValueError(
            f"out cannot be written: {nearest}: {error.strerror}. Choose another out."
        ) from None


def _require_known(overrides: list[str], config: DictConfig) -> None:
    """A key added with + that nothing reads would be ignored without a word."""
    for entry in overrides:
        key = entry.split("=")[0]
        top, _, below = key.lstrip("+~").partition(".")
        is_added = key.startswith("+") and not key.startswith("++")
        if top == "name" or (is_added and not is_open(key.lstrip("+"))):
            raise ValueError(f"{key} is not a setting of +exp={config.name}; --help lists them")
        if (
            top in ("game", "network")
            and below not in ("", "path", *FILE_OPTIONS)
            and config[top].get("path")
        ):
            raise ValueError(f"{key} has no effect when {top}.path is given; change the file")
        if key.startswith("~") and not below:
            raise ValueError(f"{top} cannot be removed")


def _folder(cfg: Config, overrides: list[str], hydra: Any) -> Path:
    """Only an experiment's own settings write to figures/ unasked."""
    text = ",".join(sorted(overrides)) or "default"
    label = re.sub(r"[^\w=,.+-]", "_", text)[:80]
    if label != text:
        label += "-" + hashlib.sha256(text.encode()).hexdigest()[:8]
    if hydra.mode == RunMode.MULTIRUN:
        return Path(str(hydra.sweep.dir if cfg["out"] is None else cfg["out"])) / label
    if cfg["out"] is not None:
        return Path(str(cfg["out"]))
    if cfg["name"] == "gather":
        return Path(str(cfg["sweep"]))
    return (
        Path("outputs", cfg["name"], label)
        if overrides or cfg["name"] in ("solve", "contract")
        else Path("figures")
    )

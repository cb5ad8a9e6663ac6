"""One Hydra job: run an experiment, draw it, and write the files."""

from __future__ import annotations

import warnings
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import cast

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from threadpoolctl import threadpool_limits

from replication.config.build import Config, part_of
from replication.config.keys import completed, interpolated_keys
from replication.config.overrides import FILE_OPTIONS
from replication.config.settings import NOT_SETTINGS
from replication.experiments import claims
from replication.output.folders import Destination
from replication.output.outcome import NotConvergedError, Outcome
from replication.output.records import marked_unfinished
from replication.output.writing import set_aside, write_outcome
from replication.plots.render import Size, rendered

_BY_SEEDS = {"game.seed": "first_seed", "network.seed": "first_seed"}
# For each experiment, the keys that it sets by itself, and the keys that say how.
_VARIED = {
    "theorem": {"game.n_firms": "sizes"},
    "scaling": {"game.n_firms": "sizes"},
    "compare": _BY_SEEDS,
    "robustness": _BY_SEEDS,
    "rates": _BY_SEEDS,
    "convergence": _BY_SEEDS | {"links.seed": "first_seed"},
    "gain": _BY_SEEDS | {"game.reading": "readings"},
}


def run_job(config: DictConfig) -> None:
    """Run the configured experiment. Raises `NotConvergedError` once a failure is written."""
    hydra = HydraConfig.get()
    resolved = cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    overrides = _typed_settings(list(hydra.overrides.task), resolved.get("name"))
    _require_effect(overrides, resolved)
    cfg = completed(resolved, interpolated_keys(OmegaConf.to_container(config)))
    _warn_if_varied(overrides, cfg["name"])
    Size.of(cfg["plot"])  # A bad size is refused before the run.
    destination = Destination.of(cfg, overrides, hydra)
    destination.require_writable(cfg["name"])

    in_sweep = hydra.mode == RunMode.MULTIRUN
    marked = marked_unfinished(destination.folder, cfg, overrides) if in_sweep else nullcontext()
    # One thread, so that the numbers are the same under every launcher.
    with threadpool_limits(1), marked:
        failures = _run_parts(cfg, overrides, destination)
    if failures:
        raise NotConvergedError("\n".join(failures))


def _run_parts(cfg: Config, overrides: list[str], destination: Destination) -> list[str]:
    """Run and write each experiment of the job, and return their failures."""
    failures = []
    for part in _parts(cfg):
        experiment = import_module(f"replication.experiments.{part['name']}")
        try:
            outcome: Outcome | None = experiment.run(part)
        except Exception:
            if part["name"] == "solve":  # Its files are an answer, which may no longer be true.
                set_aside(destination.folder_for(part, has_failed=True), "solve")
            raise
        if outcome is None:  # an MPI rank other than 0
            continue
        if outcome.failure:
            failures.append(outcome.failure)
        # After one part has failed, the later ones are not trusted either.
        folder = destination.folder_for(part, has_failed=bool(failures))
        repeated = outcome.repeated
        if repeated:
            _publish(repeated.cfg, repeated.outcome, folder, repeated.overrides)
        _publish(part, outcome, folder, overrides)
        if outcome.interrupted:
            raise KeyboardInterrupt
    return failures


def _parts(cfg: Config) -> list[Config]:
    """Return the configs of the experiments that one job runs."""
    if cfg["name"] != "all":
        return [cfg]
    sources = {name: cfg["parts"][name] for name in claims.SOURCES}
    parts = [part_of(cfg, name) for name in cfg["parts"]]
    return [*parts, cfg | {"name": "claims", "parts": sources}]


def _publish(cfg: Config, outcome: Outcome, folder: Path, overrides: list[str]) -> None:
    """Write a run's data, and then its figures and report.

    Neither a fault in drawing nor a closed pipe may cost a long run its data.
    """
    pictures = None
    try:
        try:
            pictures = rendered(cfg["name"], outcome, Size.of(cfg["plot"]))
        finally:
            suffixes = write_outcome(folder, cfg, overrides, outcome, pictures)
    finally:
        print(outcome.report)
    print(f"wrote {folder / cfg['name']}.{{{','.join(suffixes)}}}\n", flush=True)


def _typed_settings(typed: list[str], name: str | None) -> list[str]:
    """Return the overrides that change a setting. A user's own experiment file counts as one."""
    return [
        entry.removeprefix("++") if entry.startswith("++methods.") else entry
        for entry in typed
        if entry != f"+exp={name}" and entry.split("=")[0].lstrip("+") not in NOT_SETTINGS
    ]


def _require_effect(overrides: list[str], cfg: Config) -> None:
    """Refuse an override that a config may hold, but that is a mistake when it is typed."""
    for entry in overrides:
        key = entry.split("=")[0]
        top, _, below = key.lstrip("+~").partition(".")
        if top == "name":
            raise ValueError("name is not a setting; choose the experiment with +exp=NAME")
        is_from_file = isinstance(cfg.get(top), dict) and cfg[top].get("path")
        if top in ("game", "network") and is_from_file and below not in ("", "path", *FILE_OPTIONS):
            raise ValueError(f"{key} has no effect when {top}.path is given; change the file")
        if key.startswith("~") and not below:
            raise ValueError(f"{top} cannot be removed")


def _warn_if_varied(overrides: list[str], name: str) -> None:
    for entry in overrides:
        typed = entry.split("=")[0].lstrip("+")
        experiment = name
        key = typed
        if typed.startswith("parts."):
            experiment, _, key = typed.removeprefix("parts.").partition(".")
        remedy = _VARIED.get(experiment, {}).get(key)
        if remedy:
            message = f"{typed} has no effect, since {experiment} varies it. Change {remedy}."
            warnings.warn(message, stacklevel=1)

"""One Hydra job: run an experiment, draw it, and write the files."""

from __future__ import annotations

import warnings
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import cast

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from threadpoolctl import threadpool_limits

from replication.config.build import Config, part_of
from replication.config.overrides import FILE_OPTIONS, is_open
from replication.config.settings import NOT_SETTINGS
from replication.experiments import claims
from replication.output.folders import Destination
from replication.output.outcome import NotConvergedError, Outcome
from replication.output.writing import write_outcome

_BY_SEEDS = {"game.seed": "first_seed", "network.seed": "first_seed"}
# For each experiment, the keys that it sets by itself, and the keys that say how.
_VARIED = {
    "theorem": {"game.n_firms": "sizes"},
    "scaling": {"game.n_firms": "sizes"},
    "compare": _BY_SEEDS,
    "robustness": _BY_SEEDS,
    "gain": _BY_SEEDS | {"game.reading": "readings"},
}


def run_job(config: DictConfig) -> None:
    """Run the configured experiment. Raises `NotConvergedError` once a failure is written."""
    hydra = HydraConfig.get()
    overrides = [
        entry
        for entry in hydra.overrides.task
        if entry.split("=")[0] not in ("+exp", *NOT_SETTINGS)
    ]
    if config.name is None:
        raise ValueError("name an experiment with +exp=NAME; --help lists them")
    _require_known(overrides, config)
    _warn_if_varied(overrides, config.name)
    cfg = cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    sweep_folder = hydra.sweep.dir if hydra.mode == RunMode.MULTIRUN else None
    destination = Destination.of(cfg, overrides, sweep_folder)
    destination.require_writable(cfg["name"])

    failures = []
    # One thread, so that the numbers are the same under every launcher.
    with threadpool_limits(1):
        for part in _parts(cfg):
            experiment = import_module(f"replication.experiments.{part['name']}")
            outcome: Outcome | None = experiment.run(part)
            if outcome is None:  # an MPI rank other than 0
                continue
            if outcome.failure:
                failures.append(outcome.failure)
            # After one part has failed, the later ones are not trusted either.
            folder = destination.folder_for(part, has_failed=bool(failures))
            _publish(part, outcome, folder, overrides)
            if outcome.interrupted:
                raise KeyboardInterrupt
    if failures:
        raise NotConvergedError("\n".join(failures))


def _parts(cfg: Config) -> list[Config]:
    """The configs of the experiments that one job runs."""
    if cfg["name"] != "all":
        return [cfg]
    sources = {name: cfg["parts"][name] for name in claims.SOURCES}
    parts = [part_of(cfg, name) for name in cfg["parts"]]
    return [*parts, cfg | {"name": "claims", "parts": sources}]


def _publish(cfg: Config, outcome: Outcome, folder: Path, overrides: list[str]) -> None:
    # The files come first: a closed pipe must not cost a long run its results.
    try:
        plots = f"replication.plots.{cfg['name']}"
        drawn = import_module(plots).draw(outcome) if find_spec(plots) else {}
        figures = drawn if isinstance(drawn, dict) else {"": drawn}
        suffixes = write_outcome(folder, cfg, overrides, outcome, figures)
    finally:
        print(outcome.report)
    print(f"wrote {folder / cfg['name']}.{{{','.join(suffixes)}}}\n", flush=True)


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


def _warn_if_varied(overrides: list[str], name: str) -> None:
    for entry in overrides:
        typed = entry.split("=")[0].lstrip("+")
        experiment, key = name, typed
        if typed.startswith("parts."):
            experiment, _, key = typed.removeprefix("parts.").partition(".")
        remedy = _VARIED.get(experiment, {}).get(key)
        if remedy:
            message = f"{typed} has no effect, since {experiment} varies it. Change {remedy}."
            warnings.warn(message, stacklevel=1)

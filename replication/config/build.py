"""From config to games, networks, methods and starts."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from hydra.utils import get_object

import solvers
from replication.config.blame import described
from replication.config.models import is_model_file, run_model_file
from replication.config.overrides import FILE_OPTIONS
from solvers.arrays import Array, as_count, as_floats, as_positive
from solvers.errors import OptionError, suggestion
from solvers.games.base import BaseGame
from solvers.model.network import network_of, sparse_graph
from solvers.run.setup import require_matching

Config = dict[str, Any]
# The keys of an entry under `methods` that are not settings of the method.
_ENTRY_KEYS = ("_target_", "label", "max_firms", "resending")
_SHARED_KEYS = ("seed", "out", "cache", "compiled", "check", "plot")


def part_of(cfg: Config, name: str) -> Config:
    """Return the config that one part of a composite experiment would have on its own."""
    return {key: cfg[key] for key in _SHARED_KEYS} | dict(cfg["parts"][name])


def target_of(node: Any, settings: Config, is_partial: bool = False) -> Callable[..., Any]:
    """Return the callable that `_target_` names, checked to take `settings`, which
    may be partial.
    """
    name = node.get("_target_") if isinstance(node, dict) else None
    if not isinstance(name, str):
        raise ValueError(f"{node!r} must be a mapping with a _target_, such as my_module.MyMethod")
    try:
        target: Callable[..., Any] = get_object(name)
        signature = inspect.signature(target)
    except (ImportError, TypeError) as error:
        raise ValueError(f"cannot load _target_ {name}: {_why_not_loaded(name, error)}") from None
    try:
        (signature.bind_partial if is_partial else signature.bind)(**settings)
    except TypeError as error:
        unknown = [key for key in settings if key not in signature.parameters]
        hint = f" {suggestion(unknown[0], signature.parameters)}" if unknown else ""
        raise ValueError(f"{name}: {error}.{hint}") from None
    return target


def _why_not_loaded(name: str, error: Exception) -> str:
    module, _, wanted = name.rpartition(".")
    try:
        names = dir(import_module(module)) if module else []
    except ModuleNotFoundError as missing:
        if not f"{module}.".startswith(f"{missing.name}."):
            return described(missing)
        names = []
    except SyntaxError as bug:
        return f"SyntaxError: {bug}"
    except Exception as bug:
        return described(bug)
    if not names or wanted in names:
        return str(error.__cause__ or error)
    public = [each for each in names if not each.startswith("_")]
    return f"{module} has no class or function named {wanted!r}. {suggestion(wanted, public)}"


def _create(node: Config, changes: Config, **extra: Any) -> Any:
    settings = {
        k: changes.get(k, v) for k, v in node.items() if k not in ("_target_", "path")
    } | extra
    try:
        return target_of(node, settings)(**settings)
    except TypeError as error:
        raise ValueError(f"{node['_target_']} cannot use {settings}: {error}") from None


def game_from(node: Config, **changes: Any) -> BaseGame:
    """Return the configured game. `changes` replace those settings that it has."""
    if not isinstance(node, dict):
        raise ValueError(f"game must name a game; for a file write game.path={node}")
    if "n_firms" in changes and (node.get("path") or "n_firms" not in node):
        raise ValueError("this experiment varies N, so it needs a generated game with n_firms")
    if is_model_file(node):
        return run_model_file(Path(node["path"])).model.game
    if node.get("path") is not None:
        return solvers.load_game(str(node["path"]))
    game: BaseGame = _create(node, changes)
    return game


def network_for(
    game: BaseGame, node: Config, checkpoint: str | None = None, **changes: Any
) -> solvers.Network:
    """Return the configured network, with one node for each player of `game`; a model's as in
    Python.
    """
    if not isinstance(node, dict):
        raise ValueError(f"network must name a graph; for a file write network.path={node}")
    path = node.get("path")
    options = {key: node[key] for key in FILE_OPTIONS if key in node}
    if options and path is None:
        raise ValueError(f"network.{next(iter(options))} applies to a file: give network.path too")
    network = _create(node, changes, n=game.n_players) if path is None else _read(path, options)
    if game.player_names:
        is_default = path is None and get_object(node["_target_"]) is default_network
        seed: Any = changes.get("seed", node.get("seed", 0))
        given = None if is_default else network
        network = network_of(game.player_names, given, checkpoint, partial(sparse_graph, seed=seed))
    require_matching(game, network)
    assert isinstance(network, solvers.Network)
    return network


def _read(path: Any, options: Config) -> solvers.Network:
    """Return a graph file. A remedy names the option as the command line spells it."""
    try:
        return solvers.load_network(str(path), **options)
    except OptionError as error:
        raise ValueError(error.worded(_as_override)) from None


def _as_override(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return f"'network.{name}=[{','.join(map(str, value))}]'"
    return f"network.{name}={str(value).lower()}"


def instance_from(cfg: Config, **changes: Any) -> tuple[BaseGame, solvers.Network]:
    """Return the configured game and its network."""
    game = game_from(cfg["game"], **changes)
    return game, network_for(game, cfg["network"], **changes)


def links_from(node: Config | None) -> solvers.Links:
    """Return the configured links; perfect if there is no such setting."""
    links: solvers.Links = _create({"_target_": "solvers.Links", **(node or {})}, {})
    return links


def obstacle_to(
    method: solvers.Method[Any], game: BaseGame, network: solvers.Network, links: solvers.Links
) -> str | None:
    """Return why a method cannot run on this instance, if it cannot."""
    reason = method.obstacle(game) or solvers.Method.obstacle(method, game)
    return reason or method.network_obstacle(network, links.as_seen)


def default_network(n: int, seed: int = 0) -> solvers.Network:
    """Return a ring, unless it would be so long that messages crawl."""
    return solvers.Network.ring(n) if n <= 100 else solvers.Network.regular(n, 6, seed)


def method_from(node: Config) -> solvers.Method[Any] | None:
    """Return the configured method, or None to let `solve` choose."""
    if isinstance(node, dict) and node.get("_target_", "") is None:
        setting = next((key for key in node if key != "_target_"), None)
        if setting:
            raise ValueError(f"method.{setting} needs a method: add one, as in method=primal_dual")
        return None
    method: solvers.Method[Any] = _create(node, {})
    return method


class Entrant(NamedTuple):
    """A method in a comparison."""

    key: str
    label: str
    kind: type[solvers.Method[Any]]
    settings: Config
    max_firms: float
    resends: bool = False


def entrants(nodes: Config) -> list[Entrant]:
    """Return the methods under `methods`, each checked by building it once."""
    found = [_entrant(key, node) for key, node in nodes.items()]
    if not found or len({entrant.label for entrant in found}) < len(found):
        raise ValueError("methods must list at least one method, each with its own label")
    return found


def _entrant(key: str, node: Any) -> Entrant:
    pairs = node.items() if isinstance(node, dict) else ()
    settings = {k: v for k, v in pairs if k not in _ENTRY_KEYS}
    kind: Any = target_of(node, settings)
    if not (isinstance(kind, type) and issubclass(kind, solvers.Method)):
        raise ValueError(f"methods.{key}._target_ must be a subclass of solvers.Method")
    built = _create({"_target_": node["_target_"], **settings}, {})
    # A setting that is not named is tuned from its default.
    tunable = inspect.signature(kind).parameters.keys() - {*settings, *kind.untuned}
    for name, default in built.settings().items():
        if name in tunable and isinstance(default, float) and default > 0:
            settings[name] = default
    max_firms = as_count("max_firms", node["max_firms"]) if node.get("max_firms") else np.inf
    label = str(node.get("label", key))
    if kind.reconstructed:
        label += " (reconstructed)"
    resends = "resending" in node and flag(node, "resending")
    return Entrant(key, label, kind, settings, max_firms, resends)


def start_from(cfg: Config, game: BaseGame) -> Array | None:
    """Return the configured start."""
    start = cfg["start"]
    if start == "random":
        rng = np.random.default_rng([as_count("seed", cfg["seed"], 0), 2])
        return rng.uniform(0, 1, (game.n_players, game.n_variables))
    if isinstance(start, str) and start != "zero":
        raise ValueError(f"start must be zero, random, a number or a list, not {start!r}")
    if start is None:
        return None
    values = as_floats("start", 0 if start == "zero" else start)
    return values if values.ndim else np.full(game.n_variables, values)


def seeds_of(cfg: Config) -> range:
    """Return the seeds of an experiment's instances."""
    first = as_count("seed", cfg["seed"], 0) + as_count("first_seed", cfg["first_seed"], 0)
    return range(first, first + as_count("seeds", cfg["seeds"]))


def positives(cfg: Config, key: str) -> list[float]:
    """Return a config's list of positive numbers, sorted; one number counts as a list."""
    values = cfg[key] if isinstance(cfg[key], list) else [cfg[key]]
    if not values:
        raise ValueError(f"{key} is empty")
    return sorted({as_positive(f"each of {key}", value) for value in values})


def flag(cfg: Config, key: str) -> bool:
    """Return a config's true or false."""
    value = cfg[key]
    if not isinstance(value, bool):
        raise ValueError(f"{key} must be true or false, not {value!r}")
    return value

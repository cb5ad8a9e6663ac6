"""From what was typed to what Hydra must be told, so that it changes and ignores nothing."""

from __future__ import annotations

import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

# Groups to which a user may add keys. What reads them refuses any that it does not know.
OPEN_KEYS = ("game", "network", "method", "methods", "networks", "families", "faults", "variants")
FILE_OPTIONS = ("directed", "header", "columns", "encoding")
_PATHS = ("out", "cache", "checkpoint", "sweep", "path")
_SWITCHED_OFF = ("none", "null", "false")


def for_hydra(arguments: list[str]) -> list[str]:
    """The command line, with text kept as text."""
    is_sweep = bool({"-m", "--multirun"} & set(arguments))
    arguments = [_override(argument, is_sweep) for argument in arguments]
    if not is_sweep:
        return arguments
    # Hydra's parser wants all overrides in one run, and its own files belong beside ours.
    arguments = ["-m", *(a for a in arguments if a not in ("-m", "--multirun"))]
    keys = dict(argument.partition("=")[::2] for argument in arguments)
    if (
        keys.get("out", "null") != "null"
        and "," not in keys["out"]
        and "hydra.sweep.dir" not in keys
    ):
        arguments.insert(1, f"hydra.sweep.dir={keys['out']}")
    return arguments


def is_open(key: str) -> bool:
    """Whether a key may be added, at the top or within one of the `parts`."""
    top, _, below = re.sub(r"^parts\.\w+\.", "", key).partition(".")
    return bool(below) and top in OPEN_KEYS


def _override(argument: str, is_sweep: bool) -> str:
    key, equals, value = argument.partition("=")
    name = key.lstrip("+")
    if not equals or key.startswith(("-", "~")) or name.startswith("hydra") or name == "exp":
        return argument
    group, _, last = name.rpartition(".")
    if group.endswith("network") and last in FILE_OPTIONS:
        key = f"++{name}"
    elif key.startswith("+") and group.endswith("faults"):
        key = f"++{name}"  # A later release may list the fault that a command adds.
    elif key.startswith("++") and not is_open(name):
        key = name  # Hydra then refuses it if it is unknown.
    if last in (*_PATHS, "label", "encoding"):
        is_function = re.match(r"(choice|range|glob|sort|shuffle)\(", value)
        if not value.startswith(("'", '"')) and not (is_sweep and is_function):
            value = ",".join(
                _as_text(last, part) for part in (value.split(",") if is_sweep else [value])
            )
        elif last in _PATHS and value[1:2] == "~":
            value = _as_text(last, value[1:-1])
    return f"{key}={value}"


def _as_text(key: str, value: str) -> str:
    if value.lower() in (_SWITCHED_OFF if key in ("cache", "checkpoint") else ("null",)):
        return "null"
    if key in ("cache", "checkpoint") and value.lower() == "true":
        raise ValueError(f"{key} takes a path, or null for none; not {value}")
    if key in _PATHS and value.startswith("~"):
        value = str(Path(value).expanduser())
    try:
        if OverridesParser.create().parse_override(f"key={value}").value() == value:
            return value
    except HydraException:
        pass
    return "'" + re.sub(r"(\\*)('|$)", lambda end: 2 * end[1] + "\\'" * bool(end[2]), value) + "'"

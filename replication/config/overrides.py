"""From what was typed to what Hydra must be told, so that it changes and ignores nothing."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

FILE_OPTIONS = ("directed", "header", "columns", "encoding")
_PATHS = ("out", "cache", "checkpoint", "sweep", "path", "record", "baseline")
_SWITCHED_OFF = ("none", "null", "false")
_HELP = ("-h", "--help")
_SWEEP = ("-m", "--multirun")


class CommandLine(NamedTuple):
    """The `overrides`, such as seed=1, apart from the `options`, such as --config-dir DIR."""

    overrides: list[str]
    options: list[str]
    is_sweep: bool
    wants_help: bool
    own_folder: Path | None

    @classmethod
    def parse(cls, arguments: list[str]) -> CommandLine:
        """Parse arguments in any order. Hydra itself wants all overrides in one run."""
        parsed = get_args_parser().parse_intermixed_args(arguments)
        options = list(arguments)
        for override in parsed.overrides:
            options.remove(override)
            if override.startswith("exp="):
                raise ValueError(f"write +{override}, with the plus sign")
        return cls(
            overrides=parsed.overrides,
            options=options,
            is_sweep=parsed.multirun or "hydra.mode=MULTIRUN" in parsed.overrides,
            wants_help=parsed.help or not arguments,
            own_folder=None if parsed.config_dir is None else Path(parsed.config_dir),
        )

    @property
    def experiment(self) -> str | None:
        """Return the name after +exp=, if there is one."""
        names = (each.removeprefix("+exp=") for each in self.overrides if each.startswith("+exp="))
        return next(names, None)

    def for_hydra(self) -> list[str]:
        """Return the arguments, with text kept as text."""
        overrides = [_override(each, self.is_sweep) for each in self.overrides]
        if self.wants_help:
            kept = [option for option in self.options if option not in (*_HELP, *_SWEEP)]
            return [*overrides, *kept, "--cfg", "job"]
        values = dict(each.partition("=")[::2] for each in overrides)
        out = values.get("out", "null")
        # Hydra's own files of a sweep belong beside ours.
        if self.is_sweep and out != "null" and "," not in out and "hydra.sweep.dir" not in values:
            overrides.insert(0, f"hydra.sweep.dir={out}")
        return [*overrides, *self.options]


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
    elif key.startswith("methods.") and group != "methods":
        key = f"++{name}"  # A built-in method may be used without being listed.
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
    value = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)  # Else it would be an interpolation.
    try:
        if OverridesParser.create().parse_override(f"key={value}").value() == value:
            return value
    except HydraException:
        pass
    # In quotes, Hydra wants a backslash before a quote, and twice those before it or the end.
    doubled = re.sub(r"(\\*)('|$)", r"\1\1\2", value)
    return "'" + doubled.replace("'", "\\'") + "'"

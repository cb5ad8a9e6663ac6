"""A `solvers.Model` from a user's Python file."""

from __future__ import annotations

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any, NamedTuple

import solvers


class ModelFile(NamedTuple):
    """The model, and its variables by the names that the file gave them."""

    model: solvers.Model
    variables: dict[str, Any]


def is_model_file(node: Any) -> bool:
    """Return whether a game's config names one."""
    return isinstance(node, dict) and str(node.get("path")).lower().endswith(".py")


def run_model_file(path: Path) -> ModelFile:
    """Run the file as a module. It must leave one model, or one that is named `model`."""
    import cvxpy as cp  # It is slow to import.

    names = _names_after_running(path)
    models = {name: each for name, each in names.items() if isinstance(each, solvers.Model)}
    if "model" not in models and len(set(models.values())) != 1:
        raise ValueError(f"{path} must leave one solvers.Model at its top level, named model")
    model = models.get("model") or next(iter(models.values()))
    for name, value in names.items():
        if isinstance(value, cp.Expression | cp.Constraint) and not isinstance(value, cp.Variable):
            _label(value, name)
    return ModelFile(model, _named_variables(model, names))


def _names_after_running(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise ValueError(f"{path}: no such file")
    sys.path.insert(0, str(path.resolve().parent))
    try:
        return runpy.run_path(str(path))
    except Exception as error:  # It is the user's code, so it is the user's line that helps.
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        raise ValueError(f"{where}: {type(error).__name__}: {error}") from None


def _named_variables(model: solvers.Model, names: dict[str, Any]) -> dict[str, Any]:
    """Label each variable as the file calls it, such as `x` or `power[3]`, and return them all."""
    known = {id(value): name for name, value in names.items()}
    for name, items in names.items():
        if isinstance(items, list | tuple | dict):
            pairs = items.items() if isinstance(items, dict) else enumerate(items)
            known |= {id(value): f"{name}[{key!r}]" for key, value in pairs}
    variables: dict[str, Any] = {}
    for each in model.variables():
        name = known.get(id(each), each.name())
        if name in variables:
            name = f"{name} ({each.id})"
        variables[name] = each
        _label(each, name)
    return variables


def _label(written: Any, name: str) -> None:
    """Label an object with the file's own name for it, for messages and reports."""
    if not getattr(written, "label", None):
        written.label = name

"""Finished runs, kept under a hash of their inputs and of the code that made them."""

from __future__ import annotations

import ast
import hashlib
import json
import sys
import warnings
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import solvers
from solvers.arrays import digest
from solvers.files.atomic import write_atomically
from solvers.files.games import to_plain
from solvers.games.base import BaseGame

_LIBRARY = Path(solvers.__file__).parent
_NUMERICS = ("numpy", "scipy", "cvxpy", "clarabel", "numba")


def cached(folder: str | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` as plain JSON values, computed only if no sound entry exists."""
    if folder is None:
        return json.loads(json.dumps(to_plain(function(*arguments))))
    inputs = [
        function.__qualname__,
        _library_hash(),
        _code_hash(function.__module__),
        _identity(arguments),
    ]
    key = _hash(json.dumps(inputs, sort_keys=True))
    path = Path(str(folder)) / f"{function.__name__}-{key[:32]}.json"
    try:
        checksum, _, text = path.read_text().partition("\n")
        if checksum == json.dumps(_hash(key + text)):
            return json.loads(text)
    except (OSError, ValueError):
        pass  # A missing or damaged entry is recomputed.
    text = json.dumps(to_plain(function(*arguments)))
    try:
        write_atomically(path, f"{json.dumps(_hash(key + text))}\n{text}".encode())
    except OSError as error:
        warnings.warn(f"runs are not being cached in {folder}: {error.strerror}", stacklevel=1)
    return json.loads(text)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _identity(value: Any) -> Any:
    if isinstance(value, BaseGame):
        functions = getattr(value, "gradients", ())
        modules = {getattr(function, "__module__", "") for function in functions}
        return [value.fingerprint(), sorted(map(_code_hash, modules))]
    if isinstance(value, solvers.Network):
        return value.fingerprint()
    if isinstance(value, solvers.Method):
        return [_identity(type(value)), value.settings()]
    if isinstance(value, type):
        return [value.__qualname__, [_code_hash(base.__module__) for base in value.__mro__]]
    if isinstance(value, np.ndarray):
        return digest([value])
    if isinstance(value, dict):
        return {key: _identity(entry) for key, entry in value.items()}
    return [_identity(entry) for entry in value] if isinstance(value, list | tuple) else value


@cache
def _library_hash() -> str:
    """What every run depends on: the library without its methods and its list of exports."""
    files = sorted(path for path in _LIBRARY.rglob("*.py") if path.name != "__init__.py")
    shared = [path for path in files if _LIBRARY / "methods" not in path.parents]
    versions = [metadata.version(package) for package in _NUMERICS]
    return _hash(json.dumps([versions, [path.read_bytes().hex() for path in shared]]))


@cache
def _code_hash(module: str) -> str:
    """A hash of a module's source, and of the modules beside it that it imports."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or module.split(".")[0] in sys.stdlib_module_names:
        return module
    start = Path(file)
    root = start.parents[module.count(".") + (start.name == "__init__.py")]
    installed = root.name in ("site-packages", "dist-packages")
    waiting, seen = [start], {start}
    while waiting:
        path = waiting.pop()
        for name in _imports(path, root):
            if installed and name[0] != module.split(".")[0]:
                continue
            # The library hash covers the rest, and its exports lead to every method.
            if name[0] == "solvers" and (name[1:2] != ["methods"] or name[2:3] == ["choose"]):
                continue
            for found in (
                root.joinpath(*name).with_suffix(".py"),
                root.joinpath(*name, "__init__.py"),
            ):
                if found.is_file() and found not in seen:
                    seen.add(found)
                    waiting.append(found)
    return _hash(json.dumps([path.read_bytes().hex() for path in sorted(seen)]))


def _imports(path: Path, root: Path) -> list[list[str]]:
    """The dotted names that a file imports, any of which may be a module."""
    names = []
    for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ():
        if isinstance(node, ast.Import):
            names += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            package = path.relative_to(root).parts[: -node.level] if node.level else ()
            base = [*package, *(node.module.split(".") if node.module else ())]
            names += [base, *([*base, alias.name] for alias in node.names)]
    return [name for name in names if name]

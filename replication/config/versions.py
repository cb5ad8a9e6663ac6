"""Which code made a result: this project's version and source, its packages, and a user's files."""

from __future__ import annotations

import hashlib
import platform
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import replication
import solvers
from replication.config.build import Config

OURS = ("solvers", "replication")
_PACKAGES = (
    "numpy",
    "scipy",
    "networkx",
    "cvxpy",
    "clarabel",
    "daqp",
    "cmaes",
    "numba",
    "matplotlib",
    "hydra-core",
)


def project_files() -> list[Path]:
    """Return everything but the plots, which no run uses."""
    roots = (Path(str(package.__file__)).parent for package in (solvers, replication))
    files = [(root, path) for root in roots for path in sorted(root.rglob("*.py"))]
    return [path for root, path in files if path.parent != root / "plots"]


def hash_of(files: list[Path]) -> str:
    """Return one hash of the files' contents."""
    contents = (hashlib.sha256(path.read_bytes()).digest() for path in files if path.is_file())
    return hashlib.sha256(b"".join(contents)).hexdigest()


SOURCE_AS_IMPORTED = hash_of(project_files())


def versions_for(cfg: Config) -> dict[str, str]:
    """Return the versions that a record names. A module of the user's own is known by its hash."""
    versions = {
        "gne-seeking": solvers.__version__,
        "source_sha256": SOURCE_AS_IMPORTED,
        "python": platform.python_version(),
    }
    versions |= {package: metadata.version(package) for package in _PACKAGES}
    for module in sorted(set(_modules_named_in(cfg))):
        file = getattr(sys.modules.get(module), "__file__", None)
        if file and module.partition(".")[0] not in OURS:
            versions[f"{module}_sha256"] = hash_of([Path(file)])
    return versions


def _modules_named_in(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        if isinstance(node.get("_target_"), str):
            yield node["_target_"].rpartition(".")[0]
        for value in node.values():
            yield from _modules_named_in(value)

"""Writes an experiment's figure, data and record."""

from __future__ import annotations

import io
import json
import platform
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from threadpoolctl import threadpool_info

from replication.config.build import Config
from replication.config.settings import settings_of
from replication.output.outcome import Outcome
from replication.output.tables import as_csv
from solvers.files.atomic import replacing
from solvers.files.games import to_plain
from solvers.files.reading import FORMAT_VERSION

_PACKAGES = ("numpy", "scipy", "networkx", "cvxpy", "clarabel", "numba", "matplotlib", "hydra-core")


def write_outcome(
    folder: Path, cfg: Config, overrides: list[str], outcome: Outcome, figures: dict[str, Figure]
) -> list[str]:
    """Write every file, and return their suffixes. None is replaced until all are written.

    A figure's key comes before its suffix, as "curves." does in `benchmark.curves.png`.
    """
    record = {
        "format_version": FORMAT_VERSION,
        "experiment": cfg["name"],
        "overrides": overrides,
        "config": settings_of(cfg),
        "versions": {"python": platform.python_version()}
        | {p: metadata.version(p) for p in _PACKAGES},
        "threads": max((pool["num_threads"] for pool in threadpool_info()), default=1),
        "failure": outcome.failure,
        "metrics": outcome.metrics,
        **outcome.summary,
    }
    texts = {"csv": as_csv(outcome.rows), "json": _layout(to_plain(record)) + "\n", **outcome.files}
    contents = {
        key + kind: _rendered(figure, kind)
        for key, figure in figures.items()
        for kind in ("pdf", "png")
    }
    contents |= {suffix: text.encode() for suffix, text in texts.items()}
    with ExitStack() as drafts:
        for suffix, content in contents.items():
            stream = drafts.enter_context(replacing(folder / f"{cfg['name']}.{suffix}"))
            stream.write(content)
            stream.flush()
    return list(contents)


def _rendered(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    undated = {"CreationDate": None} if kind == "pdf" else None
    figure.savefig(stream, format=kind, dpi=300, metadata=undated)
    return stream.getvalue()


def _layout(value: Any, indent: str = "") -> str:
    """JSON with one key a line, and each array on one line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(str(k))}: {_layout(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    return json.dumps(value, allow_nan=False)

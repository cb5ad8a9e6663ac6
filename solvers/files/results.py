"""Result files."""

from __future__ import annotations

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from solvers.certificate.residuals import Certificate
from solvers.files.archive import read_archive, write_archive
from solvers.files.atomic import write_atomically
from solvers.files.documents import read_json
from solvers.files.reading import FORMAT_VERSION, PathLike, reading, require_known_version
from solvers.result import History, Result
from solvers.status import Status

_ARRAYS = ("x", "multipliers", "local_multipliers", "estimates")
_PLAIN = ("iterations", "rounds", "floats_sent", "method", "settings")
_COUNTS = ("iterations", "rounds", "floats_sent")
_MEASURED = ("residual", "distance")


def save_result(result: Result, path: PathLike) -> None:
    """Write a result so that `load_result` returns it exactly, as `.npz` or `.json`."""
    file = Path(path)
    if _is_json(file):
        write_atomically(file, json.dumps(result_document(result), allow_nan=False).encode())
        return
    arrays = {name: array for name, array in _arrays(result).items() if array is not None}
    columns = vars(result.history).items()
    history = {f"history.{name}": column for name, column in columns if column is not None}
    write_archive(file, "result", _summary(result), arrays | history)


def load_result(path: PathLike) -> Result:
    """Read a file from `save_result`, or the `solve.json` of the command line."""
    with reading(path) as file:
        if _is_json(file):
            content = read_json(file)
            if not isinstance(content, dict) or content.get("kind") != "result":
                raise ValueError("it does not hold a result")
            require_known_version(content.get("format_version"))
        else:
            header, arrays = read_archive(file, "result")
            history = {
                k.partition(".")[2]: v for k, v in arrays.items() if k.startswith("history.")
            }
            content = header | arrays | {"history": history}
        try:
            return _result(content)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"the result is incomplete or damaged ({error})") from None


def result_document(result: Result) -> dict[str, Any]:
    """Return a result in strict JSON. Numbers that are not finite become "nan", "inf" or "-inf"."""
    arrays = {name: _exact(array) for name, array in _arrays(result).items()}
    history = {name: _exact(column) for name, column in vars(result.history).items()}
    return {
        "kind": "result",
        "format_version": FORMAT_VERSION,
        **_summary(result),
        **arrays,
        "history": history,
    }


def _arrays(result: Result) -> dict[str, Any]:
    """Return the arrays to store. A row that is broadcast to all players is stored once."""
    arrays = {name: getattr(result, name) for name in _ARRAYS}
    rows = result.local_multipliers
    return arrays | {"local_multipliers": rows[:1] if rows.size and not rows.strides[0] else rows}


def _is_json(path: Path) -> bool:
    if path.suffix.lower() not in (".json", ".npz"):
        raise ValueError(f"a result file's name must end in .json or .npz, not {path.suffix!r}")
    return path.suffix.lower() == ".json"


def _exact(value: Any) -> Any:
    if value is None:
        return None
    array = np.asarray(value)
    odd = ~np.isfinite(array)
    entries = array.astype(object)
    entries[odd] = [str(number) for number in array[odd]]
    return entries.tolist()


def _summary(result: Result) -> dict[str, Any]:
    return {
        "converged": result.converged,
        "status": result.status.value,
        "message": result.message,
        "n_players": len(result.local_multipliers),
        "gradient_evaluations": result.gradient_evaluations,
        "packets": result.packets,
        "resent": result.resent,
        "resumed_at": result.resumed_at,
        "note": result.note,
        "tolerance": result.tolerance,
        "residual": _exact(result.residual),
        "certificate": {name: _exact(part) for name, part in asdict(result.certificate).items()},
        **{name: getattr(result, name) for name in _PLAIN},
    }


def _result(content: dict[str, Any]) -> Result:
    def column(name: str) -> Any:
        if name == "packets" and content["history"].get(name) is None:
            return None
        return np.array(content["history"][name], float if name in _MEASURED else np.int64)

    parts: dict[str, Any] = {name: content[name] for name in (*_PLAIN, *_ARRAYS[:-1])}
    parts["estimates"] = content.get("estimates")
    parts |= {name: int(parts[name]) for name in _COUNTS}
    parts |= {name: np.array(parts[name], float) for name in _ARRAYS if parts[name] is not None}
    rows = parts["local_multipliers"]
    players = int(content.get("n_players", len(rows)))
    if len(rows) != players:
        parts["local_multipliers"] = np.broadcast_to(rows, (players, rows.shape[-1]))
    return Result(
        **parts,
        gradient_evaluations=int(content.get("gradient_evaluations", 0)),
        packets=None if content.get("packets") is None else int(content["packets"]),
        resent=bool(content.get("resent", False)),
        resumed_at=content.get("resumed_at"),
        tolerance=content.get("tolerance"),
        note=str(content.get("note", "")),
        status=Status(content["status"]),
        certificate=Certificate(**{k: float(v) for k, v in content["certificate"].items()}),
        history=History(*(column(field.name) for field in fields(History))),
    )

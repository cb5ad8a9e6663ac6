"""Finished runs, kept under a hash of their inputs and of all code that could have made them."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from replication.runs.identity import Identity, UnknownContentError, environment
from solvers.files.atomic import write_atomically
from solvers.files.games import to_plain


def cached(folder: str | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return `function(*arguments)` as plain JSON values, computed only if no sound
    entry exists.
    """
    identity = None if folder is None else _identity(function, arguments)
    if identity is None:
        return json.loads(json.dumps(to_plain(function(*arguments))))
    key = _hash(identity.digest + environment())
    path = Path(str(folder)) / f"{function.__name__}-{key[:32]}.json"
    try:
        checksum, _, text = path.read_text().partition("\n")
        if checksum == json.dumps(_hash(key + text)):
            return json.loads(text)
    except (OSError, ValueError):
        pass  # A missing or damaged entry is recomputed.
    text = json.dumps(to_plain(function(*arguments)))
    try:
        if identity.is_current():  # Else the key may name other code than that which ran.
            write_atomically(path, f"{json.dumps(_hash(key + text))}\n{text}".encode())
    except OSError as error:
        warnings.warn(f"runs are not being cached in {folder}: {error.strerror}", stacklevel=1)
    return json.loads(text)


def _identity(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Identity | None:
    try:
        return Identity(function, arguments)
    except UnknownContentError as error:
        warnings.warn(f"runs are not being cached: {error}", stacklevel=1)
        return None


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()

"""Where in a user's method an error arose."""

from __future__ import annotations

import sysconfig
import traceback
from pathlib import Path

import solvers

_NOT_THE_USERS = (
    Path(solvers.__file__).resolve().parent,
    Path(__file__).resolve().parents[1],
    *(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")),
)


def described(error: BaseException) -> str:
    """Return the error, with its file and line."""
    return f"{type(error).__name__}: {error} ({place_of(error)})"


def place_of(error: BaseException) -> str:
    """Return the innermost line outside the libraries; or else the innermost of all."""
    frame = (_users_frames(error) or traceback.extract_tb(error.__traceback__))[-1]
    return f"{Path(frame.filename).name}, line {frame.lineno}"


def is_from_users_code(error: BaseException) -> bool:
    """Return whether it passed through a file outside the libraries."""
    return bool(_users_frames(error))


def _users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    return [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).is_file()
        and not any(map(Path(frame.filename).resolve().is_relative_to, _NOT_THE_USERS))
    ]

"""Limits on size, checked before anything large is allocated."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import psutil

MAX_VARIABLES = 100_000_000
MAX_FILE_BYTES = 1 << 30
MAX_UNPACKED_BYTES = 4 << 30
MAX_YAML_BYTES = 32 << 20
MAX_NESTING = 20

_SHARERS = ContextVar("processes that share this machine's memory", default=1)
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# For cgroups of version 2 and 1: the mount, the limit, the use, and a prefix of the statistics.
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", ""),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


class TooLargeError(ValueError):
    """The input is past a stated limit, or the work would not fit in memory."""


@contextmanager
def sharing_memory(processes: int) -> Iterator[None]:
    """While this many processes on one machine each do the same work."""
    token = _SHARERS.set(processes)
    try:
        yield
    finally:
        _SHARERS.reset(token)


def free_memory() -> float:
    """Return the bytes that this process may still take: of the machine, its cgroup and `ulimit
    -v`.
    """
    free: float = (
        min(psutil.virtual_memory().available, *_cgroup_rooms(), math.inf) / _SHARERS.get()
    )
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            free = min(free, limit - process.memory_info().vms)
    return max(free, 0.0)


def _cgroup_rooms() -> Iterator[int]:
    """Yield what is left under each limit on this process's cgroup and those above it."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            mount, limit, usage, prefix = _CGROUP_FILES[bool(controllers)]
            for level in (Path(group), *Path(group).parents):
                folder = _CGROUP_ROOT / mount / str(level).lstrip("/")
                with suppress(OSError, ValueError):  # not mounted here, or "max"
                    room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    yield room + _page_cache(folder, prefix)


def _page_cache(folder: Path, prefix: str) -> int:
    """Return what the kernel drops before it refuses memory."""
    with suppress(OSError):
        found = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        return sum(int(found.get(prefix + name, 0)) for name in ("inactive_file", "active_file"))
    return 0


def require_memory(floats: float, what: str, remedy: str) -> None:
    """Refuse work that needs more float64 values than fit in memory."""
    if floats < 1e6:  # Asking for the free memory would take longer than the work.
        return
    free = free_memory()
    if 8 * floats > free:
        raise TooLargeError(
            f"{what} needs about {8 * floats / 1e9:,.1f} GB of memory, "
            f"but {free / 1e9:,.1f} GB is free for this process. {remedy}"
        )

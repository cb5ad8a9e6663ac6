"""What a checkpoint says of its run, read before that run is set up again."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.files.archive import read_archive
from solvers.network.exchange import Split
from solvers.network.graph import Network
from solvers.network.partition import partition

CHECKPOINT_VERSION = 6
# The name under which each rank's players are stored, where there are several ranks.
PLAYERS = "players"


def stored_header(path: Path | None) -> dict[str, Any] | None:
    """Return a checkpoint's header, or None if there is no such file."""
    if path is None or not path.exists():
        return None
    header, _ = read_archive(path, "checkpoint", CHECKPOINT_VERSION, only=())
    return header


def stored_identity(path: Path | None, aspect: str) -> str | None:
    """Return what a checkpoint says of its "method", "network" and so on, if the file is there."""
    header = stored_header(path)
    return None if header is None else str(header["identity"][aspect])


def stored_split(path: Path, ranks: int) -> Split | None:
    """Return the split into ranks under which a checkpoint was written, if the file is there.

    A file that lists no players was split by the graph alone. If the list does not fit this run,
    `Checkpoint` refuses the file.
    """
    if not path.exists():
        return None
    names = [f"{rank}.{PLAYERS}" for rank in range(ranks)]
    _, arrays = read_archive(path, "checkpoint", CHECKPOINT_VERSION, only=names)
    if len(arrays) < ranks:
        return partition
    blocks = [arrays[name].ravel() for name in names]
    rank_of_entry = np.repeat(np.arange(ranks), list(map(len, blocks)))
    rank_of = rank_of_entry[np.argsort(np.concatenate(blocks))]

    def split(network: Network, _: int) -> Array:
        return rank_of if len(rank_of) == network.n_players else partition(network, ranks)

    return split

"""Bytes between MPI ranks: nothing is pickled, and a rank that waits leaves its core to others."""

from __future__ import annotations

import json
import math
import os
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np

from solvers.arrays import Array
from solvers.limits import TooLargeError
from solvers.network.launcher import require_all_joined

T = TypeVar("T")
# A wait polls without a pause for this long, and then sleeps for a twentieth of its age at a time.
_SPIN_SECONDS = 1e-4
_LONGEST_SLEEP = 5e-3
# Many MPI libraries count bytes in 32 bits. So a message goes in pieces, of which only the last is
# shorter than this.
_PIECE = 1 << 30
# A launcher that is told to end the job drops the output that it has not yet passed on.
_PASSING_ON_SECONDS = 0.5


def world() -> Any:
    """Return the communicator of all ranks."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ValueError(
            f"backend 'mpi' needs mpi4py and an MPI library ({str(error).splitlines()[0]}). "
            "Install this project's `mpi` extra, and `mpich` too if the machine has no MPI."
        ) from None
    if MPI.Is_finalized():
        raise ValueError("MPI was finalised before this call. Finalise it last, or not at all.")
    require_all_joined(MPI.COMM_WORLD.size)
    return MPI.COMM_WORLD


def end_job(message: str) -> NoReturn:
    """Print a message as an error, and end all ranks."""
    print(message, file=sys.stderr, flush=True)
    time.sleep(_PASSING_ON_SECONDS)
    world().Abort(1)
    os._exit(1)  # MPICH's Abort may return first, and the error would be printed again.


class Transport:
    """A communicator of its own. A wait of more than `timeout` seconds raises `TimeoutError`."""

    def __init__(self) -> None:
        self.timeout = math.inf
        self._ranks, request = world().Idup()
        self._await(request.Test, "the other processes to start")
        self.rank = self._ranks.rank
        self.size = self._ranks.size

    def _await(self, poll: Callable[[], T | None], what: str) -> T:
        began = time.monotonic()
        found = poll()
        while not found:
            waited = time.monotonic() - began
            if waited > self.timeout:
                raise TimeoutError(f"it waited {self.timeout:g} s for {what}")
            if waited > _SPIN_SECONDS:
                time.sleep(min(waited / 20, _LONGEST_SLEEP))
            found = poll()
        return found

    def swap(self, peers: Sequence[int], outgoing: Sequence[Array]) -> list[Array]:
        """Send the bytes of one array to each peer, and return the bytes that each sent."""
        from mpi4py import MPI

        sending = [
            (peer, self._ranks.Isend([piece, MPI.BYTE], peer))
            for peer, array in zip(peers, outgoing, strict=True)
            for piece in _pieces(array)
        ]
        arrived = [self._receive(peer) for peer in peers]
        for peer, request in sending:
            self._await(request.Test, f"process {peer}")
        return arrived

    def _receive(self, peer: int) -> Array:
        """Return the bytes of one message."""
        from mpi4py import MPI

        pieces: list[Array] = []
        status = MPI.Status()
        what = f"process {peer}"
        while not pieces or len(pieces[-1]) == _PIECE:
            message = self._await(partial(self._ranks.Improbe, peer, status=status), what)
            pieces.append(np.empty(status.Get_count(MPI.BYTE), np.uint8))
            self._await(message.Irecv([pieces[-1], MPI.BYTE]).Test, what)
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def announce(self, facts: Any) -> list[Any]:
        """Return every rank's `facts`, on every rank, as JSON. It is for what is public."""
        own = np.frombuffer(json.dumps(facts).encode(), np.uint8)
        sizes = np.zeros(self.size, np.int64)
        length = np.array([len(own)], np.int64)
        what = "every process to call solve"
        self._await(self._ranks.Iallgather(length, sizes).Test, what)
        if sizes.sum() >= 2 * _PIECE:
            raise TooLargeError(
                f"the processes announce {sizes.sum():,} bytes of names and shared constraints, "
                "and the limit is 2 GiB. Use totals with fewer entries."
            )
        texts = np.empty(sizes.sum(), np.uint8)
        self._await(self._ranks.Iallgatherv(own, [texts, sizes]).Test, what)
        return [json.loads(text.tobytes()) for text in np.split(texts, sizes.cumsum()[:-1])]

    def close(self) -> None:
        """Release the communicator; MPI has only so many."""
        self._ranks.Free()


def _pieces(array: Array) -> list[Array]:
    """Return an array's bytes, in pieces that share its memory."""
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return [data[start : start + _PIECE] for start in range(0, len(data) + 1, _PIECE)]


def packed(arrays: Sequence[Array]) -> Array:
    """Return arrays as bytes: the length of a header, the header with types and shapes, and the
    entries.
    """
    if any(array.dtype.hasobject for array in arrays):
        raise ValueError("a message between processes can hold only numbers")
    header = json.dumps([(array.dtype.str, array.shape) for array in arrays]).encode()
    parts: list[Array] = [
        np.array([len(header)], np.int64),
        np.frombuffer(header, np.uint8),
        *arrays,
    ]
    padded = (part.tobytes().ljust(_aligned(part.nbytes)) for part in parts)
    return np.frombuffer(b"".join(padded), np.uint8)


def unpacked(data: Array) -> list[Array]:
    """Return the inverse of `packed`."""
    length = int(data[:8].view(np.int64)[0])
    arrays = []
    at = 8 + _aligned(length)
    for kind, shape in json.loads(data[8 : 8 + length].tobytes()):
        arrays.append(np.frombuffer(data, kind, math.prod(shape), at).reshape(shape))
        at += _aligned(arrays[-1].nbytes)
    return arrays


def _aligned(size: int) -> int:
    return -(-size // 8) * 8

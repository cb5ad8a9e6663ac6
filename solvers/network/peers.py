"""The processes of a run in which each holds only its own players."""

from __future__ import annotations

import atexit
import json
import math
import subprocess
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NoReturn

from solvers.arrays import Array
from solvers.network.exchange import Exchange
from solvers.network.graph import Network
from solvers.network.launcher import is_launched
from solvers.network.mpi import MPIExchange
from solvers.network.transport import Transport, end_job, world

# A process that has failed waits this long for the others to hear of it, and then ends them.
_GRACE_SECONDS = 5.0

_WATCHER = """
import os, signal, sys, threading
ended = threading.Thread(target=sys.stdin.read, daemon=True)
ended.start()
ended.join(float(sys.argv[1]))
if ended.is_alive():
    print(sys.argv[2], file=sys.stderr, flush=True)
    os.kill(os.getppid(), signal.SIGTERM)
    os._exit(0)
"""


class Peers:
    """This one is the only process, and needs no MPI."""

    rank = 0
    size = 1
    _n_agents = 0

    def count_agent(self) -> int:
        """Give each new `Agent` of this process its number, from 1."""
        self._n_agents += 1
        return self._n_agents

    def order_of(self, number: int) -> list[int] | None:
        """Return an `Agent`'s number and the count of all so far, if these peers
        have counted it.
        """
        return [number, self._n_agents] if number <= self._n_agents else None

    def announce(self, facts: Any) -> list[Any]:
        """Return every process's public `facts`, on every process."""
        return [json.loads(json.dumps(facts))]

    def connect(self, network: Network, rank_of: Array) -> Exchange:
        """Return the links of this process's players."""
        return Exchange(network)

    def refuse(self, error: Exception, speaker: int = 0) -> NoReturn:
        """Raise an error that every process raises now. Uncaught, only the `speaker` prints it."""
        raise error

    @contextmanager
    def running(self, timeout: float) -> Iterator[None]:
        """Work with communication, in which any other error must end every process."""
        yield


class MPIPeers(Peers):
    """All processes of `mpiexec`. One that ends says so, and then none waits for it."""

    def __init__(self) -> None:
        self.rank = world().rank
        self.size = world().size
        self._refused: BaseException | None = None
        self._is_speaker = False
        self._transport = Transport()
        self._has_failed = self._has_left = False
        self._usual_hook = sys.excepthook
        sys.excepthook = self._report
        self._leave_before_finalising()

    def _leave_before_finalising(self) -> None:
        """Leave the other processes before MPI is finalised.

        MPI is finalised by the user, or by mpi4py after Python's exit.
        """
        from mpi4py import MPI, run

        atexit.register(self._leave)
        # The first thing that MPI's finalising does is to delete these attributes.
        key = MPI.Comm.Create_keyval(delete_fn=lambda *_: self._leave())
        MPI.COMM_SELF.Set_attr(key, True)
        # Under python -m mpi4py, this hears of sys.exit(1). Its abort would come after our wait.
        set_abort_status = run.set_abort_status

        def note_status(status: Any) -> None:
            self._has_failed |= bool(status.code if isinstance(status, SystemExit) else status)
            set_abort_status(status)

        run.set_abort_status = note_status

    def announce(self, facts: Any) -> list[Any]:
        found = self._transport.announce(facts)
        if None in found:
            present = next(rank for rank, each in enumerate(found) if each is not None)
            self.refuse(
                ValueError(f"process {found.index(None)} ended without calling solve"), present
            )
        return found

    def _leave(self) -> None:
        """Tell each later `solve` of the others that this process has ended, until they all have.

        They may be waiting for it in a call of the user's own, and then they never hear.
        """
        if self._has_left:
            return
        self._has_left = True
        self._transport.timeout = _GRACE_SECONDS if self._has_failed else math.inf
        try:
            while any(each is not None for each in self._transport.announce(None)):
                pass
        except TimeoutError:
            self._end_all("it has failed, and they may be waiting for it")

    def _end_all(self, reason: object) -> NoReturn:
        end_job(f"process {self.rank} ends all processes: {reason}")

    def connect(self, network: Network, rank_of: Array) -> Exchange:
        return MPIExchange(network, rank_of, self._transport, None)

    def refuse(self, error: Exception, speaker: int = 0) -> NoReturn:
        self._refused = error
        self._is_speaker = speaker == self.rank
        raise error

    def _report(self, kind: Any, error: BaseException, trace: Any) -> None:
        self._has_failed = True
        if error is not self._refused:
            self._usual_hook(kind, error, trace)
        elif self._is_speaker:
            print(f"{kind.__name__}: {error}", file=sys.stderr, flush=True)

    @contextmanager
    def running(self, timeout: float) -> Iterator[None]:
        if self._has_left:
            world()  # It says that MPI was finalised.
        self._transport.timeout = timeout
        try:
            yield
        except BaseException as error:
            if error is self._refused:
                raise
            if not isinstance(error, TimeoutError):
                traceback.print_exc()
            self._end_all(str(error) or type(error).__name__)


def peers_of_this_process(start_timeout: float) -> Peers:
    """Return the processes that this one runs with.

    Under a launcher, the first call waits for every process to make it.
    """
    if not _found:
        has_mpi = "mpi4py.MPI" in sys.modules or is_launched()
        with _killed_after(start_timeout) if has_mpi else nullcontext():
            _found.append(MPIPeers() if has_mpi and world().size > 1 else Peers())
    return _found[0]


@contextmanager
def _killed_after(seconds: float) -> Iterator[None]:
    """End this process if the block outlasts these seconds.

    MPI's start waits for ever for a process that has already ended, and holds Python's lock.

    So another process watches the clock. The launcher ends the job when it kills this one.
    """
    said = (
        f"a process ends all processes: it waited {seconds:g} s for the others to make their "
        "Agent. One may have ended first. Make the Agent at the top of each script, or raise "
        "start_timeout."
    )
    watcher = subprocess.Popen(
        [sys.executable, "-I", "-c", _WATCHER, str(seconds), said], stdin=subprocess.PIPE
    )
    try:
        yield
    finally:
        watcher.communicate()


_found: list[Peers] = []

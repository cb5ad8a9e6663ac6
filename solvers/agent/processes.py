"""What the processes of a run work out together, by sums over their links."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from solvers.agent.local import DisagreementError
from solvers.agent.tree import AgentTree
from solvers.arrays import Array
from solvers.errors import InfeasibleError
from solvers.network.peers import Peers
from solvers.result import Result


class Processes:
    """All processes of a run. Each of their sums also tells all of an `error` in any one."""

    def __init__(self, peers: Peers, tree: AgentTree, who: Callable[[int], str]) -> None:
        self.peers = peers
        self.tree = tree
        self.error: Exception | None = None
        self._who = who

    @contextmanager
    def own_work(self) -> Iterator[None]:
        """Work without communication. Bad input in it is raised on all, at the next sum."""
        try:
            yield
        except (ValueError, OSError) as error:
            self.error = self.error or error

    def combined(self, sums: Any = (), peaks: Any = ()) -> tuple[Array, Array]:
        """Return the totals of the `sums` and the largest of the `peaks`, over all processes."""
        has_failed = self.error is not None
        sums, peaks = self.tree.combined(np.array(sums, float), np.append(peaks, has_failed))
        if peaks[-1]:
            refuse_for(self.peers, self.error, self._who)
        return sums, peaks[:-1]

    def added(self, own: Array) -> Array:
        """Return the sum of an array over all processes."""
        return self.combined(sums=own.ravel())[0].reshape(own.shape)

    def largest(self, *own: float) -> Array:
        """Return the largest of each of these numbers, over all processes."""
        return self.combined(peaks=own)[1]

    def any(self, holds: bool) -> bool:
        """Return whether something holds on any process."""
        return bool(self.largest(holds)[0])

    def require_no_error(self) -> None:
        """Raise on every process if the own work of any has failed."""
        self.combined()

    def restart_counts(self) -> None:
        """Count rounds and floats from zero again, since a result now has those so far."""
        self.tree.exchange.rounds = 0
        self.tree.exchange.floats_sent = 0
        self.tree.floats = 0

    def with_later_sums(self, result: Result) -> Result:
        """Return a result that also counts the sums made since `restart_counts`."""
        rounds = self.tree.exchange.rounds
        floats = self.tree.floats
        self.restart_counts()
        is_last = np.arange(len(result.history)) == len(result.history) - 1
        history = replace(
            result.history,
            rounds=result.history.rounds + np.where(is_last, rounds, 0),
            floats_sent=result.history.floats_sent + np.where(is_last, floats, 0),
        )
        return replace(
            result,
            rounds=result.rounds + rounds,
            floats_sent=result.floats_sent + floats,
            history=history,
        )


class _ErrorReport(NamedTuple):
    """What a process says of its error. The `text` is empty unless it holds only what is public."""

    has_failed: bool
    text: str
    is_infeasible: bool


def refuse_for(peers: Peers, error: Exception | None, who: Callable[[int], str]) -> NoReturn:
    """Raise on every process what one has found. The text stays with it, unless that is public."""
    own = _ErrorReport(
        has_failed=error is not None,
        text=str(error) if isinstance(error, DisagreementError) else "",
        is_infeasible=isinstance(error, InfeasibleError),
    )
    reports = [_ErrorReport(*each) for each in peers.announce(own)]
    rank = next(rank for rank, report in enumerate(reports) if report.has_failed)
    if reports[rank].text:
        peers.refuse(ValueError(reports[rank].text), rank)
    kind = InfeasibleError if reports[rank].is_infeasible else ValueError
    peers.refuse(error or kind(f"{who(rank)} cannot go on, and its own message says why"), rank)

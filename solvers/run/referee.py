"""The referee of a run whose whole game is in view."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.methods.base import Method
from solvers.network.exchange import Exchange
from solvers.result import Result
from solvers.run.loop import Requests, Ruling
from solvers.run.observer import Progress
from solvers.run.snapshot import PrimalDualPoint, Snapshot
from solvers.run.verdict import Judge
from solvers.status import Status


class ObservingReferee:
    """Has the judge's observer certify the iterate, once in `check_every` iterations."""

    def __init__(
        self, method: Method[Any], exchange: Exchange, judge: Judge, check_every: int, budget: int
    ) -> None:
        self._method = method
        self._exchange = exchange
        self._judge = judge
        self._observer = judge.observer
        self._backend = judge.observer.backend
        self._check_every = check_every
        self._budget = budget

    @contextmanager
    def watching(self, now: Snapshot, own: Callable[[], Requests]) -> Iterator[None]:
        self._now = now
        self._own_requests = own
        rows = now.log.table()
        now.log.chunks = [rows[rows[:, 0] < now.iteration]]  # A resumed run checks again.
        yield
        del self._own_requests  # Its cycle would keep the run's arrays until a garbage collection.

    def rulings(self, recorded: Array) -> Iterator[Ruling]:
        now = self._now
        observer = self._observer
        exchange = self._exchange
        self._iterate = self._method.read(observer.players, now.state)
        self._check = check = observer.check(self._iterate)
        residual = check.certificate.residual
        squared = observer.squared_distance(self._iterate)
        row = now.iteration, exchange.rounds, exchange.floats_sent, residual, squared
        rows = observer.metered(np.vstack([recorded, row]), exchange, now.meter)
        now.log.chunks.append(rows[:-1])
        status = self._judge.status(check, now.iteration, now.log)
        now.log.chunks.append(rows[-1:])

        if observer.reference is not None:
            squared = sum(self._backend.share(squared))
        progress = Progress(now.iteration, int(rows[-1, 1]), residual, np.sqrt(squared))
        yield Ruling(progress, PrimalDualPoint(check.x, check.multipliers), status)

    def requests(self) -> Requests:
        everyone = self._backend.share(self._own_requests())
        return Requests(max(each.stop for each in everyone), any(each.save for each in everyone))

    def next_look(self) -> int:
        checks_made = self._now.iteration // self._check_every
        return min((checks_made + 1) * self._check_every, self._budget)

    def result(self, status: Status) -> Result:
        now = self._now
        check = self._check
        observer = self._observer
        conclusion = self._judge.conclusion(status, check)
        order = np.argsort(np.concatenate(self._backend.share(observer.players.ids)))
        history = observer.history(now.log)
        return Result(
            x=check.x,
            multipliers=check.multipliers,
            local_multipliers=observer.local_multipliers(self._iterate, check, order),
            estimates=self._estimates(order),
            status=conclusion.status,
            note=conclusion.note,
            tolerance=conclusion.tolerance,
            certificate=check.certificate,
            iterations=now.iteration,
            rounds=int(history.rounds[-1]),
            floats_sent=int(history.floats_sent[-1]),
            packets=None if history.packets is None else int(history.packets[-1]),
            resent=now.meter.resends,
            resumed_at=now.resumed_at,
            history=history,
            method=self._method.name,
            settings=self._method.settings(),
            gradient_evaluations=sum(self._backend.share(int(observer.players.evaluations))),
        )

    def _estimates(self, order: Array) -> Array | None:
        """Return all players' estimates (N, n) on rank 0, if the method keeps any."""
        if self._iterate.estimates is None:
            return None
        blocks = self._backend.gather(self._iterate.estimates)
        if not blocks:
            return None
        return np.array(blocks[0]) if len(blocks) == 1 else np.concatenate(blocks)[order]

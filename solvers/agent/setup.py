"""The agreed constants of a run, from each process's own data and from sums over the links."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, NamedTuple, NoReturn

import numpy as np

from solvers.agent.local import DisagreementError, LocalModel, needs_signs, own_parts
from solvers.agent.placement import Constants, Placement
from solvers.agent.tree import AgentTree
from solvers.arrays import Array
from solvers.centralized.diagnosis.feasibility import Feasibility
from solvers.compiler.chain import Compiled
from solvers.compiler.read.reading import Reading
from solvers.compiler.reductions.centring import Centre
from solvers.compiler.reductions.cost_terms import NotConicError
from solvers.compiler.reductions.epigraphs import NotSmoothError
from solvers.errors import InfeasibleError
from solvers.model.compilations import Games
from solvers.model.report import in_written_terms
from solvers.model.start import Answer, start_of_values
from solvers.network.peers import Peers
from solvers.players.block import Block

_MOST_HALVINGS = 30


class Cones(IntEnum):
    """How much a process wants the conic method. The strongest preference decides."""

    UNWANTED = 0
    PREFERRED = 1
    NEEDED = 2


class Processes:
    """All processes of a run. Their sums also tell each of an error in any one."""

    def __init__(self, peers: Peers, tree: AgentTree, who: Callable[[int], str]) -> None:
        self.peers, self.tree, self._who = peers, tree, who
        self.error: Exception | None = None

    @contextmanager
    def own_work(self) -> Iterator[None]:
        """Work without communication. Bad input in it is raised on all, at the next sum."""
        try:
            yield
        except (ValueError, OSError) as error:
            self.error = self.error or error

    def combined(self, sums: Any = (), peaks: Any = ()) -> tuple[Array, Array]:
        """Each of these numbers, added over the processes; and the largest of each of those."""
        failed = self.peers.size - self.peers.rank if self.error else 0
        sums, peaks = self.tree.combined(np.array(sums, float), np.append(peaks, failed))
        if peaks[-1]:
            refuse_for(self.peers, self.error, self._who)
        return sums, peaks[:-1]


def refuse_for(peers: Peers, error: Exception | None, who: Callable[[int], str]) -> NoReturn:
    """Raise on every process what one has found. The text stays with it, unless that is public."""
    text = str(error) if isinstance(error, DisagreementError) else ""
    found = peers.announce([bool(error), text, isinstance(error, InfeasibleError)])
    rank = next(rank for rank, (has_failed, *_) in enumerate(found) if has_failed)
    _, text, is_infeasible = found[rank]
    if text:
        peers.refuse(ValueError(text), rank)
    kind = InfeasibleError if is_infeasible else ValueError
    peers.refuse(error or kind(f"{who(rank)} cannot go on, and its own message says why"), rank)


class Ready(NamedTuple):
    """A process's compiled model and its block. `numbers` is `Placement.numbers`.

    `last` is the answer to go on from, if every process has one that fits.
    """

    placement: Placement
    block: Block
    numbers: Array
    last: Answer | None


class Setup:
    """One sum for a quadratic game, and one more each for signs, direct rows and a safe start."""

    def __init__(
        self,
        processes: Processes,
        local: LocalModel | None,
        size: int,
        check: bool,
        start: Any,
        earlier: Compiled | None,
        last: Answer | None,
        centre: Centre | None = None,
    ) -> None:
        """`local` is None if it could not be made. `size` counts the entries of the totals.

        `earlier` is the process's model as it was last solved, and `last` is a warm start.
        """
        self._processes = processes
        self._local = local
        self._size = size
        self._check = check
        self._start = start
        self._earlier = earlier
        self._last = last
        self._centre = centre

    def ready(self, is_conic: bool, is_required: bool = True) -> tuple[Ready | None, Cones]:
        """The smooth or the conic form, if every process has it; and how much cones are wanted."""
        self._cones_wanted, self._is_required, self._is_lacking = Cones.UNWANTED, is_required, False
        reading, placement, signs = None, None, np.zeros((2, self._size))
        with self._attempt():
            if (local := self._local) and (is_conic or self._may_be_smooth(local)):
                reading = local.read(is_conic)
                signs = local.own_signs(reading.problem)
                placement = None if needs_signs(reading.problem) else self._compiled(local, reading)
        sums, peaks = self._combined(placement, reading is not None and not placement, signs)
        if peaks[3] and not peaks[1]:
            with self._attempt():
                if self._local and reading and not placement:
                    signed = self._local.with_signs(reading, peaks[5:].reshape(2, -1) > 0)
                    placement = self._compiled(self._local, signed)
            sums, peaks = self._combined(placement, False, signs[:, :0])
        cones_wanted = Cones(int(peaks[0]))
        if peaks[1] or placement is None:
            return None, cones_wanted
        block, numbers = self._agreed(placement, sums, is_affine=not peaks[2])
        return Ready(placement, block, numbers, None if peaks[4] else self._last), cones_wanted

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        with self._processes.own_work():
            try:
                yield
            except NotSmoothError:
                self._cones_wanted, self._is_lacking = Cones.NEEDED, True
            except NotConicError:
                self._is_lacking = True
                if self._is_required:
                    raise

    def _may_be_smooth(self, local: LocalModel) -> bool:
        games = Games(local.players, local.ownership)
        if games.needs_cones or games.has_long_sum:
            self._cones_wanted, self._is_lacking = Cones.NEEDED, True
        return not self._is_lacking

    def _compiled(self, local: LocalModel, reading: Reading) -> Placement:
        compiled = Compiled(reading, local.ownership, self._earlier, self._centre)
        if compiled.fault and compiled.is_conic:
            raise NotConicError(f"{compiled.fault}.")
        if self._check:
            compiled.require_convex()
        if compiled.problem.lift and compiled.problem.lift.has_cones:
            self._cones_wanted = Cones.PREFERRED
        with in_written_terms(compiled):
            Feasibility(
                compiled.game, self._check, compiled.game.default_start()
            ).require_if_cheap()
        start_of_values(compiled, self._start or {})  # It refuses a bad start while all can hear.
        return Placement(local, compiled)

    def _combined(
        self, placement: Placement | None, is_pending: bool, signs: Array
    ) -> tuple[Array, Array]:
        """The sums are of the typical costs' logarithms, and of each process's direct couplings."""
        peers = self._processes.peers
        counts, cost, is_curved = np.zeros((2, peers.size)), 0.0, False
        if placement:
            counts[:, peers.rank] = placement.n_sums, len(placement.direct)
            cost, is_curved = np.log(placement.units.cost), not placement.game.is_affine
        is_cold = not (placement and self._last and self._last.fits(placement.compiled))
        flags = self._cones_wanted, self._is_lacking, is_curved, is_pending, is_cold
        return self._processes.combined(np.append(cost, counts), np.append(flags, signs))

    def _agreed(self, placement: Placement, sums: Array, is_affine: bool) -> tuple[Block, Array]:
        local, game = placement.local, placement.game
        sum_counts, row_counts = sums[1:].reshape(2, -1).astype(int)
        facts, first = np.zeros((2, row_counts.sum())), row_counts[: local.rank].sum()
        if facts.size:
            own = game.limits[placement.direct], game.multiplier_floor[placement.direct]
            facts[:, first : first + len(placement.direct)] = own
            facts = self._processes.combined(facts.ravel())[0].reshape(2, -1)
        rank_of, cost = local.agreement.rank_of, float(np.exp(sums[0] / len(sum_counts)))
        ids = np.flatnonzero(rank_of == local.rank)
        constants = Constants(ids, len(rank_of), is_affine, cost, sum_counts, row_counts, *facts)
        start = placement.compiled.game.default_start()
        if not is_affine and not placement.compiled.is_conic:
            start = self._defined_start(placement, start)
        return placement.block(constants, start), placement.numbers(constants)

    def _defined_start(self, placement: Placement, start: Array) -> Array:
        """The own starts, halved together until the totals are where all costs are defined.

        Past a shared constraint a cost may mean nothing, so those must hold too, if halving helps.
        """
        local, compiled, game = placement.local, placement.compiled, placement.compiled.game
        parts, rests = own_parts(compiled), local.rest_places(compiled)
        corner, n = game.project(np.zeros(len(start))), parts.shape[1]
        ends = np.array([parts @ corner[:n], parts @ start[:n]])
        totals = self._processes.combined(ends.ravel())[0].reshape(2, -1)
        can_hold = ~local.is_equality & (local.A @ totals[0] < local.limits)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            x = corner + share * (start - corner)
            total = totals[0] + share * (totals[1] - totals[0])
            x[rests] = total - parts @ x[:n]
            if (local.A @ total > local.limits)[can_hold].any():
                continue
            x = game.project(compiled.lifted(x[compiled.decisions]))
            if not self._processes.combined(peaks=[not game.is_defined_at(x)])[1][0]:
                return x
        return start

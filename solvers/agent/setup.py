"""The facts and the agreed constants of a run, from own data and from sums over the links."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.agent.games import LocalGames, SignsUnknownError
from solvers.agent.local import own_parts
from solvers.agent.messages import packed, unpacked
from solvers.agent.placement import AgreedConstants, Placement
from solvers.agent.processes import Processes
from solvers.arrays import Array
from solvers.centralized.diagnosis.feasibility import Feasibility
from solvers.compiler.compiled import Compiled
from solvers.compiler.read.expressions import Form
from solvers.compiler.reductions.cost_terms import NotConicError
from solvers.model.options import ModelOptions
from solvers.model.plan import Attempt, Facts, facts_of, own_game
from solvers.model.report import in_written_terms
from solvers.model.start import Answer, is_conic, start_of_values
from solvers.network.graph import Network
from solvers.players.block import Block

_MOST_HALVINGS = 30


class Ready(NamedTuple):
    """A process's compiled model and its block. `numbers` is `Placement.numbers`."""

    placement: Placement
    block: Block
    numbers: Array


class _Offer(NamedTuple):
    """What one process has compiled. It `is_pending` if it must first learn the totals' signs."""

    facts: Facts = Facts()
    placement: Placement | None = None
    is_pending: bool = False


class _OfferSums(NamedTuple):
    """What is added up. Each process fills only its own entry of the two counts."""

    log_cost: float
    sum_counts: Array
    row_counts: Array


class _Peaks(NamedTuple):
    """What holds for all processes if it holds for one. `is_cold`: it has no warm start."""

    facts: Array
    is_pending: bool
    lacks_game: bool
    is_curved: bool
    is_cold: bool
    signs: Array


class _SummedOffer(NamedTuple):
    """The own `offer` of one form, and what the sum over all offers gave."""

    offer: _Offer
    sums: _OfferSums
    peaks: _Peaks


class Setup:
    """It takes one sum for a quadratic game, and one more each for signs, direct rows and a start.

    `games` is None if the process's model could not be made, which the first sum then reports.
    `size` counts the entries of the totals. `last` is the answer for a warm start.
    """

    def __init__(
        self, processes: Processes, games: LocalGames | None, size: int, last: Answer | None
    ) -> None:
        self._processes = processes
        self._games = games
        self._size = size
        self._last = last
        self.own: Compiled | None = None
        self._outcomes: dict[bool, _SummedOffer] = {}  # by whether the form is conic
        self._ready: dict[bool, Ready] = {}

    def facts(self, options: ModelOptions, network: Network) -> Facts:
        """Return the facts of all processes together. The same sum offers the smooth game."""
        self._options = options
        outcome = self._combined(self._own_offer(network))
        if outcome.peaks.is_pending and not Facts(*outcome.peaks.facts).needs_cones:
            offer = self._own_offer(network) if outcome.offer.is_pending else outcome.offer
            outcome = self._combined(offer)
        self._outcomes[False] = outcome
        self._facts = Facts(*outcome.peaks.facts.tolist())
        return self._facts

    def ready(self, attempt: Attempt) -> Ready | None:
        """Return the block for an attempt, or None if a process lacks its form or warm start."""
        has_cones = attempt.form is Form.CONIC
        if has_cones not in self._outcomes:
            self._outcomes[has_cones] = self._combined(self._conic_offer())
        offer, sums, peaks = self._outcomes[has_cones]
        if offer.placement is None or peaks.lacks_game or (attempt.is_warm and peaks.is_cold):
            return None
        if has_cones not in self._ready:
            self._ready[has_cones] = self._agreed(offer.placement, sums, not peaks.is_curved)
        return self._ready[has_cones]

    def _own_offer(self, network: Network) -> _Offer:
        if self._games is None:
            return _Offer()
        with self._processes.own_work():
            try:
                self.own = own = own_game(self._games, self._options, network)
            except SignsUnknownError:
                known = Facts(self._games.needs_cones, ended_with_cones=is_conic(self._last))
                return _Offer(known, is_pending=True)
            facts = facts_of(own, self._options, self._last)
            return _Offer(facts, None if own.is_conic else self._placed(self._games, own))
        return _Offer()

    def _conic_offer(self) -> _Offer:
        """Return this process's offer of the conic form.

        A model that has no conic game is refused only if some process needs one.
        """
        assert self._games is not None
        is_needed = self._facts.needs_cones
        with self._processes.own_work():
            try:
                compiled = self._games.compiled(Form.CONIC)
                if compiled.fault and (self._options.check or not is_needed):
                    raise NotConicError(f"{compiled.fault}.")
                return _Offer(placement=self._placed(self._games, compiled))
            except NotConicError:
                if is_needed:
                    raise
        return _Offer()

    def _placed(self, games: LocalGames, compiled: Compiled) -> Placement:
        """Refuse infeasible own constraints and a bad start now, while all processes can hear."""
        game = compiled.game
        with in_written_terms(compiled):
            Feasibility(game, self._options.check, game.default_start()).require_if_cheap()
        start_of_values(compiled, self._options.start or {})
        return Placement(games.local, compiled)

    def _combined(self, offer: _Offer) -> _SummedOffer:
        """Make one sum of all processes' offers. The first also tells the totals' signs."""
        own_sums = self._sums_of(offer.placement)
        own_peaks = self._peaks_of(offer)
        sums, peaks = self._processes.combined(packed(own_sums), packed(own_peaks))
        outcome = _SummedOffer(offer, unpacked(sums, own_sums), unpacked(peaks, own_peaks))
        if self._games is not None and self._games.signs is None:
            self._games.signs = outcome.peaks.signs
        return outcome

    def _sums_of(self, placement: Placement | None) -> _OfferSums:
        peers = self._processes.peers
        sums = _OfferSums(0.0, np.zeros(peers.size, int), np.zeros(peers.size, int))
        if placement is None:
            return sums
        sums.sum_counts[peers.rank] = placement.n_sums
        sums.row_counts[peers.rank] = len(placement.direct)
        return sums._replace(log_cost=float(np.log(placement.units.cost)))

    def _peaks_of(self, offer: _Offer) -> _Peaks:
        placement = offer.placement
        is_warm = placement and self._last and self._last.fits(placement.compiled)
        return _Peaks(
            facts=np.array(offer.facts, bool),
            is_pending=offer.is_pending,
            lacks_game=placement is None,
            is_curved=placement is not None and not placement.game.is_affine,
            is_cold=not is_warm,
            signs=self._signs_to_tell(),
        )

    def _signs_to_tell(self) -> Array:
        games = self._games
        if games is not None and games.signs is not None:
            return np.zeros((2, 0), bool)
        if games is None or games.own_signs is None:
            return np.zeros((2, self._size), bool)
        return games.own_signs

    def _agreed(self, placement: Placement, sums: _OfferSums, is_affine: bool) -> Ready:
        """Complete the constants by further sums, and cut the process's block."""
        local = placement.local
        rank_of = local.agreement.rank_of
        row_limits, row_floors = self._direct_rows(placement, sums.row_counts)
        constants = AgreedConstants(
            ids=np.flatnonzero(rank_of == local.rank),
            n_players=len(rank_of),
            is_affine=is_affine,
            typical_cost=float(np.exp(sums.log_cost / len(sums.sum_counts))),
            sum_counts=sums.sum_counts,
            row_counts=sums.row_counts,
            row_limits=row_limits,
            row_floors=row_floors,
        )
        start = placement.compiled.game.default_start()
        if not is_affine and not placement.compiled.is_conic:
            start = self._defined_start(placement, start)
        return Ready(placement, placement.block(constants, start), placement.numbers(constants))

    def _direct_rows(self, placement: Placement, counts: Array) -> Array:
        """Return the limits and the multipliers' floors (2, rows) of all processes' direct rows."""
        table = np.zeros((2, counts.sum()))
        if not table.size:
            return table
        game = placement.game
        own = counts[: placement.local.rank].sum() + np.arange(len(placement.direct))
        table[0, own] = game.limits[placement.direct]
        table[1, own] = game.multiplier_floor[placement.direct]
        return self._processes.added(table)

    def _defined_start(self, placement: Placement, start: Array) -> Array:
        """Halve all processes' starts together, until the totals are where all costs are defined.

        Past a shared constraint a cost may mean nothing, so those must hold too, if halving helps.
        """
        local = placement.local
        compiled = placement.compiled
        game = compiled.game
        parts = own_parts(compiled)
        rests = local.rest_places(compiled)
        n = parts.shape[1]
        corner = game.project(np.zeros(len(start)))
        own_ends = np.array([parts @ corner[:n], parts @ start[:n]])
        at_corner, at_start = self._processes.added(own_ends)
        can_hold = ~local.is_equality & (local.A @ at_corner < local.limits)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            total = at_corner + share * (at_start - at_corner)
            if (local.A @ total > local.limits)[can_hold].any():
                continue
            x = corner + share * (start - corner)
            x[rests] = total - parts @ x[:n]
            x = game.project(compiled.lifted(x[compiled.decisions]))
            if not self._processes.any(not game.is_defined_at(x)):
                return x
        return start

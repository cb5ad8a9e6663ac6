"""`Model`: a game, written as its players' CVXPY problems."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import as_positive
from solvers.centralized.affine import Equilibrium
from solvers.centralized.equilibrium import reference
from solvers.errors import NotMonotoneError, NotSolvedError
from solvers.games.affine import AffineGame, affine_game
from solvers.games.base import BaseGame, Factors
from solvers.model import verdict
from solvers.model.chain import Compiled
from solvers.model.compilations import Games
from solvers.model.handover import (
    after,
    allows_cones,
    begins_with_cones,
    continued,
    has_given_up,
    portable,
)
from solvers.model.layout import laid_out
from solvers.model.network import network_of
from solvers.model.ownership import Ownership
from solvers.model.reading import KINDS, blamed
from solvers.model.reference import UnconfirmedError, by_compiled_game, by_cvxpy
from solvers.model.report import in_written_terms
from solvers.model.start import Answer, require_one_start, start_of_values
from solvers.network.graph import Network
from solvers.result import Interrupted, Result
from solvers.run.solve import solve
from solvers.status import Status
from solvers.written.evaluation import dense
from solvers.written.joint import NoJointProblemError
from solvers.written.player import Player
from solvers.written.verification import Verification, verification
from solvers.written.wording import shown


class Model:
    """Add each player's problem, and solve. The answer comes back in `.value` and `.dual_value`."""

    def __init__(self) -> None:
        self._players: list[Player] = []
        self._names: list[str] = []
        self._ownership = Ownership()
        self._compiled: Games | None = None
        self._last: Answer | None = None

    def __repr__(self) -> str:
        return f"Model({len(self._players)} players)"

    def add_player(
        self,
        variables: Any,
        objective: Any,
        constraints: Any = (),
        *,
        name: str | None = None,
        weight: float = 1.0,
    ) -> None:
        """Add one player's problem. Other players' variables are constants in it.

        Args:
            variables: a CVXPY variable, a slice such as `X[i]`, or a list of those.
            objective: `cp.Minimize(...)` or `cp.Maximize(...)`.
            constraints: each binds the players who list it, or who list one like it.
            name: for messages and reports, and to find its node in a graph.
            weight: Rosen's. The player's multiplier of a shared constraint is its price over this.
        """
        import cvxpy as cp  # It is slow to import.

        name = self._default_name() if name is None else str(name)
        with blamed(name):
            if not isinstance(objective, cp.Minimize | cp.Maximize):
                raise ValueError(
                    f"the objective must be Minimize or Maximize, not {shown(objective)}"
                )
            listed = list(_flat(constraints))
            for each in listed:
                if type(each).__name__ not in KINDS:
                    raise ValueError(
                        f"the constraint {shown(each)} is not supported: "
                        "write it with <=, >=, == or one of CVXPY's cones"
                    )
            owned = list(_flat(variables))
            player = Player(owned, objective, listed, name, as_positive("weight", weight))
            self._ownership.claim(owned, self._names)
        self._players.append(player)
        self._names.append(name)
        self._compiled = None

    def _default_name(self) -> str:
        return f"player {len(self._players)}"

    def variables(self) -> list[Any]:
        """The CVXPY variables that the players own."""
        return list(self._ownership.variables.values())

    @property
    def game(self) -> BaseGame:
        """The compiled game. Each player's variables are followed by those that were added."""
        return self._games.usual(check=True).game

    def solve(
        self, network: Network | None = None, *, warm_start: bool = False, **options: Any
    ) -> Result:
        """`solvers.solve`, with its options; on a sparse connected graph if none is given.

        The answer is confirmed on the problems as written before any `.value` is set. A graph's
        nodes are matched to the players by name, if they have the same names.
        `start` may map variables to values. `check=False` also tries costs that are not convex.
        `warm_start=True` goes on from the last converged answer, if there is one that still fits.
        """
        self._clear()
        require_one_start(warm_start, options)
        games, last = self._games, self._last if warm_start else None
        network = network_of(self._names, network, options.get("checkpoint"))
        may_hand_over = options.get("method") is None and allows_cones(network, options)
        shorter = games.with_partial_sums(options) if may_hand_over else None
        own = compiled = shorter or games.for_options(options, allows_cones(network, options))
        layout = None if shorter and games.has_long_sum else own
        if may_hand_over and not own.is_conic:
            is_conic = last.layout[0] if last else begins_with_cones(own, options)
            compiled = (games.conic() if is_conic else None) or own
        warm = (
            {"start": last.x, "start_multipliers": last.multipliers}
            if last and last.fits(compiled)
            else {}
        )
        try:
            result = _run(compiled, network, options | warm)
            is_over = own.is_conic or not may_hand_over or not has_given_up(result, options)
            if not is_over and (second := own if compiled.is_conic else games.conic()):
                compiled, later = second, after(result, portable(options, own))
                result = continued(result, _run(second, network, later))
        except Interrupted as stop:
            stop.result = laid_out(self._players, stop.result, compiled, layout)
            raise
        if result.converged:
            result = _confirmed(compiled, result)
        if result.converged:
            compiled.write(result.x, result.multipliers)
            self._last = Answer.of(compiled, result.x, result.multipliers)
        return laid_out(self._players, result, compiled, layout)

    def reference(self, **options: Any) -> Equilibrium:
        """The equilibrium, computed centrally. The answer is written back as by `solve`.

        CVXPY gets the problems as written wherever it can take them. Otherwise the compiled game
        goes to `solvers.reference`, which takes the options.
        """
        self._clear()
        signature(reference).bind(None, **options)  # A misspelt option is refused on every route.
        games = self._games
        with suppress(NoJointProblemError):
            is_smooth = not (games.needs_cones or games.has_long_sum)
            smooth = partial(games.usual, check=False) if is_smooth else None
            return by_cvxpy(self._players, self._ownership, smooth)
        self._clear()
        own = games.for_options(options)
        if own.is_conic:
            return self._by_splitting(own, own, options)
        try:
            return by_compiled_game(own, _options_for(own, options))
        except (NotSolvedError, NotMonotoneError) as error:
            # That a quadratic game is not monotone is proved, and no other method changes it.
            is_refused = isinstance(error, NotMonotoneError) and own.game.is_affine
            if (
                not is_refused
                and not isinstance(error, UnconfirmedError)
                and (conic := games.conic())
            ):
                with suppress(NotSolvedError):
                    return self._by_splitting(conic, own, options)
            raise

    def _by_splitting(self, conic: Compiled, own: Compiled, options: dict[str, Any]) -> Equilibrium:
        result = _run(conic, Network.star(len(self._players)), portable(options, own))
        if not result.converged or not (result := _confirmed(conic, result)).converged:
            raise NotSolvedError(f"no equilibrium was certified. {result.message}")
        conic.write(result.x, result.multipliers)
        result = laid_out(self._players, result, conic, own)
        return Equilibrium(result.x, result.multipliers, result.certificate, result.note)

    def verify(self, tol: float = 1e-6) -> Verification:
        """Each player's broken constraints and possible gain at the present `.value`, by CVXPY.

        It prints as a table. `ok` says whether every player was judged, and passed within `tol`.
        """
        for node in self._games.nodes:
            if not node.args and not node.is_constant():
                self._ownership.nodes_of(node)  # It refuses a variable that has no owner.
        for variable in self.variables():
            if variable.value is None:
                raise ValueError(f"{shown(variable)} has no value: solve the model, or set one")
        values = {each.id: dense(each.value) for each in self.variables()}
        return verification(self._players, values, as_positive("tol", tol))

    @property
    def _games(self) -> Games:
        self._compiled = self._compiled or Games(self._players, self._ownership)
        return self._compiled

    def _clear(self) -> None:
        """Old values go first, so that none outlasts a failure."""
        for variable in self.variables():
            variable.save_value(None)
        for constraint in (each for player in self._players for each in player.constraints):
            for dual in constraint.dual_variables:
                dual.save_value(None)


def _run(compiled: Compiled, network: Network, options: dict[str, Any]) -> Result:
    with in_written_terms(compiled):
        return solve(compiled.game, network, **_options_for(compiled, options))


def _options_for(compiled: Compiled, options: dict[str, Any]) -> dict[str, Any]:
    if isinstance(options.get("start"), dict):
        options = options | {"start": start_of_values(compiled, options["start"])}
    return options | {"check": False} if _is_monotone_without_weights(compiled) else options


def _confirmed(compiled: Compiled, result: Result) -> Result:
    status, note = verdict.confirmed(compiled, result)
    if status is Status.CONVERGED:
        note = f"{note} {result.note}".strip()
    return replace(result, status=status, note=note)


def _flat(items: Any) -> Iterator[Any]:
    if hasattr(items, "args") or isinstance(items, str) or not isinstance(items, Iterable):
        yield items
    else:
        for item in items.flat if isinstance(items, np.ndarray) else items:
            yield from _flat(item)


def _is_monotone_without_weights(compiled: Compiled) -> bool:
    """Uneven weights can cost a game its monotonicity, which then points to no wrong sign."""
    game = compiled.game
    if not isinstance(game, AffineGame) or not np.ptp(compiled.weights) or game.is_monotone():
        return False
    undo = sparse.diags_array(1 / compiled.weights[game.layout.owner])
    plain = Factors(undo @ game.D, undo @ game.E, game.C)
    return affine_game(plain, game.offset, game.dims, game.constraints).is_monotone()

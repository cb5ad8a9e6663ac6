"""`Model`: a game, written as its players' CVXPY problems."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any

from solvers.arrays import as_positive
from solvers.centralized.reference.affine import Equilibrium
from solvers.centralized.reference.equilibrium import reference
from solvers.compiler.read.ownership import Ownership
from solvers.compiler.read.reading import blamed
from solvers.compiler.read.supported import require_supported
from solvers.games.base import BaseGame
from solvers.model.adding import group_of_many, group_of_one, names_of_many, weights_of_many
from solvers.model.compilations import Games
from solvers.model.network import network_of, sparse_graph
from solvers.model.options import ModelOptions
from solvers.model.reference import equilibrium_of
from solvers.model.rounding import into_domains
from solvers.model.start import Answer
from solvers.model.verdict import clear_values
from solvers.model.whole import solve_whole
from solvers.network.graph import Network
from solvers.result import Result
from solvers.run.solve import delivered
from solvers.written.checks.verification import Verification, verification
from solvers.written.expressions.evaluation import dense, parts_of
from solvers.written.expressions.player import Group, Player, constraints_of, groups_of
from solvers.written.expressions.wording import shown


class Model:
    """Add each player's problem, and solve. The answer comes back in `.value` and `.dual_value`."""

    def __init__(self) -> None:
        self._players: list[Player] = []
        self._names: list[str] = []
        self._ownership = Ownership()
        self._compiled: Games | None = None
        self._last: Answer | None = None
        self._network: Network | None = None

    def __repr__(self) -> str:
        return f"Model({len(self._players)} players)"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what knows expressions by their ids, which pickling and copying change."""
        derived = ("_ownership", "_compiled", "_network")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._players = list(self._players)  # A shallow copy may get more players of its own.
        self._names = list(self._names)
        self._compiled = None
        self._network = None
        self._ownership = Ownership()
        for group, numbers in groups_of(self._players):
            self._ownership.claim(group.variables, self._names[numbers.start : numbers.stop])
        _reserve_ids(self._players)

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
        name = self._default_name(len(self._players)) if name is None else str(name)
        with blamed(name):
            group = group_of_one(variables, objective, constraints)
            self._add(group, [name], [as_positive("weight", weight)])

    def add_players(
        self,
        variables: Any,
        costs: Any,
        constraints: Any = (),
        names: Any = None,
        weights: Any = None,
    ) -> None:
        """Add many players, written as matrices with a row for each.

        It means `add_player(variables[i], cp.Minimize(costs[i]), constraints)` for each `i`. So an
        entry of a constraint binds those of these players whose variables are in it.

        Args:
            variables: a CVXPY variable or a slice of one, or a list of those. Each has the players
                on its first axis.
            costs: a vector with an entry for each player, who minimises it.
            constraints: every one of these players lists them all.
            names: one for each player.
            weights: Rosen's, as one number or one for each player.
        """
        group = group_of_many(variables, costs, constraints)
        numbers = range(len(self._players), len(self._players) + group.costs.size)
        given = map(self._default_name, numbers) if names is None else names
        listed = names_of_many(given, len(numbers))
        self._add(group, listed, weights_of_many(weights, listed))

    def _add(self, group: Group, names: list[str], weights: list[float]) -> None:
        self._ownership.claim(group.variables, names)
        pairs = enumerate(zip(names, weights, strict=True))
        self._players += [Player(group, row, name, weight) for row, (name, weight) in pairs]
        self._names += names
        self._compiled = None

    def _default_name(self, number: int) -> str:
        return f"player {number}"

    def variables(self) -> list[Any]:
        """Return the CVXPY variables that the players own."""
        return list(self._ownership.variables.values())

    @property
    def game(self) -> BaseGame:
        """Return the compiled game.

        Each player's variables are followed by those that were added.
        """
        return self._games.usual(check=True).game

    def solve(
        self, network: Network | None = None, *, warm_start: bool = False, **options: Any
    ) -> Result:
        """Seek the equilibrium with the options of `solvers.solve`. The default graph is sparse.

        The answer stays in `.value` only if it passes the final test. A graph's nodes
        are matched to the players by name, if they have the same names.
        `start` may map variables to values. `check=False` also tries costs that are not convex.
        `warm_start=True` goes on from the last converged answer, if there is one that still fits.
        """
        self._clear()
        chosen = ModelOptions(warm_start=warm_start, **options).checked()
        network = network_of(self._names, network, chosen.checkpoint, self._default_network)
        last = self._last if warm_start else None
        with self._cleared_on_error():
            result, answer = solve_whole(self._games, network, chosen, last)
        if result.converged:
            self._last = answer
            into_domains(self._games.nodes)
        return delivered(result, chosen)

    def _default_network(self, n: int) -> Network:
        """Return the default graph, which is drawn once for all solves."""
        if self._network is None or self._network.n_players != n:
            self._network = sparse_graph(n)
        return self._network

    def reference(self, **options: Any) -> Equilibrium:
        """Compute the equilibrium centrally. It is tested and written back as by `solve`.

        CVXPY gets the problems as written wherever it can take them. Otherwise the compiled game
        goes to `solvers.reference`, which takes the options, and failing that to our own method.
        The result's `method` says which.
        """
        self._clear()
        signature(reference).bind(None, **options)  # A misspelt option is refused on every route.
        with self._cleared_on_error():
            found = equilibrium_of(self._games, ModelOptions(**options))
        into_domains(self._games.nodes)
        return found

    def verify(self, tol: float = 1e-6) -> Verification:
        """Let CVXPY find each player's broken constraints and possible gain at each `.value`.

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
        if self._compiled is None:
            if not self._players:
                raise ValueError("the model has no players: call add_player")
            require_supported(self._players)
            self._compiled = Games(self._players, self._ownership)
        return self._compiled

    @contextmanager
    def _cleared_on_error(self) -> Iterator[None]:
        """Clear the model's values if the block raises an error.

        A point is written back before it is tested, and must not outlast a failure.
        """
        try:
            yield
        except BaseException:
            self._clear()
            raise

    def _clear(self) -> None:
        """Take all values away, so that none outlasts a failure."""
        clear_values(self._players, self.variables())


def _reserve_ids(players: list[Player]) -> None:
    """Keep CVXPY from giving a new variable the id of one that another process pickled."""
    from cvxpy.lin_ops.lin_utils import ID_COUNTER

    roots = (root for each, _ in groups_of(players) for root in (each.objective, *each.variables))
    constraints = constraints_of(players)
    duals = (dual for each in constraints for dual in each.dual_variables)
    ids = (getattr(node, "id", 0) for node in parts_of([*roots, *constraints, *duals]))
    ID_COUNTER.count = max(ID_COUNTER.count, max(ids, default=0) + 1)

"""`Agent`: a model of one process's own players."""

from __future__ import annotations

import hashlib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from solvers.agent.declaration import Agreement, Declaration
from solvers.agent.ending import agreed_centre, with_curved_prices_tested, with_traffic
from solvers.agent.local import LocalModel
from solvers.agent.run import Options, Run
from solvers.agent.setup import Cones, Processes, Ready, Setup, refuse_for
from solvers.agent.shared import SharedConstraints
from solvers.agent.tree import AgentTree
from solvers.arrays import as_count, as_positive
from solvers.compiler.chain import Compiled
from solvers.compiler.read.supported import require_supported
from solvers.compiler.read.totals import Total, is_total
from solvers.errors import suggestion
from solvers.methods.base import Method
from solvers.methods.newton.method import AggregativeNewton
from solvers.methods.splitting.method import ConicSplitting
from solvers.methods.tree import TreeMethod, near_centre
from solvers.model.handover import COLD_AGAIN, after, after_centring, continued, has_given_up
from solvers.model.model import Model
from solvers.model.network import by_name
from solvers.model.start import Answer, require_one_start
from solvers.model.verdict import MOST_CENTRINGS
from solvers.network.graph import Network
from solvers.network.peers import peers_of_this_process
from solvers.result import Interrupted, Result
from solvers.status import Status
from solvers.written.checks.verification import Verification, verification
from solvers.written.expressions.evaluation import dense, is_given, parts_of
from solvers.written.expressions.wording import shown

_MOST_FULLY_JOINED = 8
_NOT_WHOLE = (
    "that needs the whole game, which only a Model has. agent.verify() gives CVXPY's opinion on "
    "this process's own players."
)


class Agent(Model):
    """A `Model` of this process's own players. Under `mpiexec`, every process makes one.

    Args:
        timeout: the seconds for which a process waits for another before it ends them all.
        start_timeout: the same, for the others to make their first `Agent`.
        name: that of the game. Processes that solve games of different names are refused.
    """

    def __init__(
        self, timeout: float = 600.0, start_timeout: float = 60.0, name: str | None = None
    ) -> None:
        super().__init__()
        self._name = None if name is None else str(name)
        self._timeout, self._totals = as_positive("timeout", timeout), dict[str, Total]()
        self._peers = peers_of_this_process(as_positive("start_timeout", start_timeout))
        self._earlier: Compiled | None = None
        self._number = self._peers.count_agent()
        self.rank: int = self._peers.rank
        self.size: int = self._peers.size

    def __repr__(self) -> str:
        return f"Agent({len(self._players)} players, process {self.rank} of {self.size})"

    def _default_name(self) -> str:
        return super()._default_name() + f" of process {self.rank}" * (self.size > 1)

    def total(self, name: str, expression: Any) -> Any:
        """The sum of `expression` over all processes, and over all parts given this name.

        The expression is affine in this process's variables. A constraint on totals alone is
        shared: it binds the players who list it, at one price.
        """
        import cvxpy as cp

        if not isinstance(name, str) or not name:
            raise ValueError(f"a total's name must be a string, not {shown(name)}")
        part = (
            expression if isinstance(expression, cp.Expression) else cp.Constant(dense(expression))
        )
        if not part.is_affine() or any(
            is_total(each) or is_given(each) for each in parts_of([part])
        ):
            raise ValueError(
                f"the part of the total {name!r} must be affine in this process's own variables, "
                f"and {shown(part)} is not"
            )
        total = self._totals.get(name) or self._totals.setdefault(name, Total(name, part.shape))
        if part.shape != total.shape:
            raise ValueError(f"the total {name!r} has the shape {total.shape}, not {part.shape}")
        if not total.add(part):
            warnings.warn(
                f"{shown(part)} was given to the total {name!r} again, and counts once. "
                "To count it twice, give twice the expression.",
                stacklevel=2,
            )
        return total.expression

    def solve(
        self, network: Network | None = None, *, warm_start: bool = False, **options: Any
    ) -> Result:
        """Seek the equilibrium together with the other processes, which all call this.

        The players are numbered by process, and a graph's nodes are matched to them as for a
        `Model`. The options are `method`, `tol`, `max_iterations`, `start` (from variables to
        values), `check`, `callback`, `checkpoint` and `checkpoint_seconds`. The status is the same
        on every process, and `result.x` holds this one's variables.
        """
        self._clear()
        with (
            np.errstate(all="ignore"),
            self._cleared_on_error(),
            self._peers.running(self._timeout),
        ):
            agreement, shared, graph, chosen = self._agreed(
                network, options | {"warm_start": warm_start}
            )
            method = chosen.method
            root = (
                method.root
                if isinstance(method, TreeMethod) and method.root is not None
                else near_centre(graph)
            )
            tree = AgentTree(self._peers.connect(graph, agreement.rank_of), graph, root)
            processes, local = Processes(self._peers, tree, agreement.who), None
            with processes.own_work():
                local = LocalModel(self._players, self._totals, shared, agreement, self.rank)
            known = self._earlier, self._last if warm_start else None
            setup = Setup(processes, local, agreement.n_entries, chosen.check, chosen.start, *known)
            first, result = _runs(processes, setup, graph, chosen)
            ready, result = self._confirmed(processes, first, result, graph, chosen)
        self._earlier = first.placement.compiled
        if not result.converged:
            self._clear()
        elif ready is first:
            self._last = Answer.of(self._earlier, result.x, result.multipliers)
        compiled = ready.placement.compiled
        entries = np.concatenate([compiled.ownership.nodes_of(each) for each in self.variables()])
        result = replace(result, x=compiled.owned(result.x)[np.unique(entries) - 1])
        for remark in filter(None, [agreement.remark_on_order(), *agreement.remarks_on_spelling()]):
            warnings.warn(remark, stacklevel=2)
            result = replace(result, note=f"{remark} {result.note}".strip())
        if result.status is Status.INTERRUPTED:
            raise Interrupted(result)
        return result

    def _confirmed(
        self, processes: Processes, ready: Ready, result: Result, graph: Network, options: Options
    ) -> tuple[Ready, Result]:
        """Writes the answer back. Where it fails, the processes centre their models and go on."""
        latest, local = result, ready.placement.local
        for _ in range(MOST_CENTRINGS):
            is_failure = latest.status is Status.UNCONFIRMED or has_given_up(
                latest, options._asdict()
            )
            if not is_failure or not options.tol:
                break
            exchange, floats_before = processes.tree.exchange, processes.tree.floats
            exchange.rounds = exchange.floats_sent = 0  # `after_centring` adds them.
            centre = agreed_centre(processes, ready, latest, options.tol)
            if centre is None:
                return ready, with_traffic(
                    result, exchange.rounds, processes.tree.floats - floats_before
                )
            start = {each: each.value for each in self.variables()}
            later = Options(**after(result, options._asdict()))._replace(
                start=start, checkpoint=None
            )
            setup = Setup(processes, local, local.size, options.check, start, None, None, centre)
            try:
                ready, latest = _runs(processes, setup, graph, later)
            except ValueError:  # With its limits drawn in, a model may be infeasible.
                break
            result = after_centring(result, latest)
        if result.converged:
            self._write(ready, result)
        if result.converged and local.agreement.curved:
            result = with_curved_prices_tested(processes, self._players, local, result, options.tol)
        return ready, result

    def _agreed(
        self, network: Any, options: dict[str, Any]
    ) -> tuple[Agreement, SharedConstraints, Network, Options]:
        """Compare what is public. Every process raises any mistake in that."""
        peers, totals, error, own = self._peers, list(self._totals.values()), None, None
        try:
            if not self._players:
                raise ValueError("the agent has no players: call add_player")
            require_supported(self._players)
            chosen, shared = _checked(options), SharedConstraints(self._players, totals)
            settings = _settings(network, chosen) | {"Agent's name": self._name}
            order = peers.order_of(self._number) if self._name is None else None
            own = Declaration.of(self._names, totals, shared, settings, order)
        except ValueError as found:
            error = found
        path = str(options.get("checkpoint"))
        declared, paths = zip(*peers.announce([own, path]), strict=True)
        if None in declared:
            refuse_for(peers, error, "process {}".format)
        if chosen.checkpoint is not None and paths.count(path) > 1:
            chosen = chosen._replace(
                checkpoint=Path(path).with_stem(f"{Path(path).stem}.{self.rank}")
            )
        try:
            agreement = Agreement([Declaration(*each) for each in declared])
            return agreement, shared, _graph(network, agreement, chosen.method), chosen
        except ValueError as found:
            peers.refuse(found)

    def _write(self, ready: Ready, result: Result) -> None:
        local = ready.placement.local
        ready.placement.compiled.write(result.x, result.multipliers)
        if not local.agreement.curved:
            return
        own = {
            key: [(weight * dense(dual.value)).tolist() for dual in constraint.dual_variables]
            for key, (constraint, weight) in local.held.items()
        }
        prices = {key: value for each in self._peers.announce(own) for key, value in each.items()}
        for key, constraints in local.shared.curved.items():
            for constraint in constraints:
                scale = local.shared.scales.get(id(constraint), 1.0)
                for dual, value in zip(constraint.dual_variables, prices[key], strict=True):
                    dual.save_value(np.reshape(value, dual.shape) / scale)

    def verify(self, tol: float = 1e-6) -> Verification:
        """As for a `Model`, for this process's players, with the others where they ended."""
        variables = [*self.variables(), *(total.rest for total in self._totals.values())]
        for variable in variables:
            if variable.value is None:
                raise ValueError(f"{shown(variable)} has no value: solve first")
        values = {each.id: dense(each.value) for each in variables}
        return verification(self._players, values, as_positive("tol", tol))

    @property
    def _games(self) -> NoReturn:
        raise ValueError(_NOT_WHOLE)

    def reference(self, **options: Any) -> NoReturn:
        """An agent has none."""
        raise ValueError(_NOT_WHOLE)

    def _clear(self) -> None:
        super()._clear()
        for total in self._totals.values():
            total.rest.save_value(None)


def _runs(
    processes: Processes, setup: Setup, graph: Network, options: Options
) -> tuple[Ready, Result]:
    """As for a `Model`: if a run gives up, a warm one begins again, and a cold one changes form."""

    def run(ready: Ready, options: Options, last: Answer | None = None) -> Result:
        usual = ConicSplitting() if ready.placement.compiled.is_conic else AggregativeNewton()
        method, game = options.method or usual, ready.placement.compiled.game
        if options.method is not None:
            with processes.own_work():
                method.require_applies(game)
            processes.combined()
        method = (method.for_warm_start() if last else method).prepare(game, graph)
        return Run(processes, ready, method, graph, options, last).result()

    smooth, cones_wanted = (
        (None, Cones.NEEDED)
        if getattr(options.method, "takes_cones", False)
        else setup.ready(False)
    )
    is_wanted = cones_wanted is Cones.NEEDED or (
        cones_wanted is Cones.PREFERRED and options.method is None
    )
    first = (setup.ready(True, cones_wanted is Cones.NEEDED)[0] if is_wanted else None) or smooth
    assert first is not None
    result = run(first, options, first.last)
    exchange = processes.tree.exchange
    if first.last and options.tol and has_given_up(result, options._asdict()):
        exchange.rounds = exchange.floats_sent = 0  # `continued` adds them.
        later = Options(**after(result, options._asdict()))
        result = continued(result, run(first, later), COLD_AGAIN)
        options = options._replace(checkpoint=later.checkpoint)
    if options.method is not None or not options.tol or not has_given_up(result, options._asdict()):
        return first, result
    exchange.rounds = exchange.floats_sent = 0  # `continued` adds them.
    second = smooth if first is not smooth else None if is_wanted else setup.ready(True, False)[0]
    if second is None:
        return first, result
    return second, continued(result, run(second, Options(**after(result, options._asdict()))))


def _checked(options: dict[str, Any]) -> Options:
    for name in options.keys() - Options._fields:
        raise ValueError(f"Agent.solve has no option {name!r}. {suggestion(name, Options._fields)}")
    chosen = Options(**options)
    require_one_start(chosen.warm_start, options)
    if not isinstance(chosen.method, Method | None):
        raise ValueError(
            f"method must be an instance such as NewtonTracking(), not {chosen.method!r}"
        )
    if not isinstance(chosen.start, dict | None):
        raise ValueError("start must map this process's variables to their values")
    most = chosen.max_iterations
    return chosen._replace(
        tol=as_positive("tol", chosen.tol, or_zero=True),
        max_iterations=None if most is None else as_count("max_iterations", most, 0),
        checkpoint_seconds=as_positive(
            "checkpoint_seconds", chosen.checkpoint_seconds, or_zero=True
        ),
    )


def _settings(network: Any, options: Options) -> dict[str, Any]:
    """What all processes must pass alike."""
    if not isinstance(network, Network | None):
        raise ValueError(
            f"network must be a Network, not {type(network).__name__}: use Network(graph)"
        )
    labels = network and network.has_names and [list(map(str, network.labels)), network.aliases]
    return {
        "network": network
        and hashlib.sha256(f"{network.fingerprint()}{labels}".encode()).hexdigest(),
        "method": options.method and [options.method.name, options.method.settings()],
        "tol": options.tol,
        "warm_start": bool(options.warm_start),
        "max_iterations": options.max_iterations,
        "use of a checkpoint": options.checkpoint is not None,
    }


def _graph(given: Network | None, agreement: Agreement, method: Method[Any] | None) -> Network:
    """By default, each process's first player is joined to its others, and to other processes."""
    rank_of, size = agreement.rank_of, len(agreement.declarations)
    if given is None:
        firsts = rank_of.searchsorted(np.arange(size))
        between = Network.complete(size) if size <= _MOST_FULLY_JOINED else Network.regular(size)
        within = np.column_stack([firsts[rank_of], np.arange(len(rank_of))])
        given = Network._of_edges(np.vstack([firsts[between.edges], within]), range(len(rank_of)))
    network = by_name(given, agreement.names)
    if network.n_players != len(rank_of):
        raise ValueError(
            f"network has {network.n_players} nodes, but the processes have {len(rank_of)} players"
        )
    if network.is_directed:
        raise ValueError(
            "an Agent needs an undirected graph, since the certificate is summed over a tree"
        )
    if (
        isinstance(method, TreeMethod)
        and method.root is not None
        and as_count("root", method.root, 0) >= len(rank_of)
    ):
        raise ValueError(f"root is {method.root}, but there are only {len(rank_of)} players")
    return network

"""The game of a model that is not quadratic, or whose constraints are not all ordinary rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from solvers.arrays import Array, Sparse, as_csr, with_entries
from solvers.compiler.emit.costs import ModelCosts
from solvers.compiler.emit.gradients import Gradients
from solvers.compiler.ir.forms import Forms
from solvers.compiler.ir.graph import Graph
from solvers.compiler.ir.operations import Op
from solvers.compiler.ir.problem import Problem
from solvers.compiler.ir.sizing import Sizing
from solvers.compiler.ir.tape import Pass, Tape, own_slopes
from solvers.games.base import BaseGame, Factors
from solvers.games.constraints import Constraints
from solvers.games.layout import Layout
from solvers.games.nonlinear import NonlinearLimits
from solvers.games.start import find_start


class ModelGame(BaseGame):
    """A game with exact derivatives, whose players meet in the sum `s = C x`."""

    has_exact_jacobian = True

    def __init__(
        self, gradients: Gradients, constraints: Constraints, sizing: Sizing | None = None
    ) -> None:
        super().__init__(np.bincount(gradients.owner))
        self._gradients = gradients
        self.constraints = constraints
        self.C = gradients.C
        self._sizing = sizing
        self._last: tuple[Array, Factors] | None = None

    @property
    def aggregate_size(self) -> int:
        return int(self.C.shape[0])

    @property
    def aggregate_reach(self) -> Array:
        return np.full(self.aggregate_size, self.n_players)

    def default_start(self) -> Array:
        return self._start.copy()

    @cached_property
    def _start(self) -> Array:
        if self._sizing is not None:
            return self.project(self._sizing.start)
        return find_start(self.constraints, self.pseudo_gradient, self.is_defined_at)

    def own_costs(self, layout: Layout) -> ModelCosts:
        return self._gradients.own_costs(layout, layout.own(self.upper - self.lower))

    @cached_property
    def _costs(self) -> ModelCosts:
        return self.own_costs(self.layout)

    def derivative(self, x: Array) -> Factors:
        if self._last is None or not np.array_equal(self._last[0], x):
            D, E, C = self._costs.derivative(self._costs.at(x, self.C @ x))
            self._last = x.copy(), Factors(_finite(D), _finite(E), C)
        return self._last[1]

    def own_curvature(self, layout: Layout, x: Array) -> Array:
        return layout.own(np.abs(self.derivative(x).diagonal()))

    def deviations(self, x: Array) -> Callable[[int, Array], tuple[float | None, Array]]:
        graph = self._gradients.graph
        ends = np.cumsum(self.dims)
        leaves = graph.expansion @ x

        @cache  # The search returns to each player many times.
        def alone(player: int) -> tuple[Tape, Sparse, Sparse, Pass]:
            tape = Tape(graph, self._gradients.costs.take(np.array([player])))
            own = slice(ends[player] - self.dims[player], ends[player])
            slopes = graph.expansion[tape.input_nodes][:, own]
            return tape, slopes, as_csr(slopes.T), tape.at(leaves[tape.input_nodes])

        def at(player: int, decision: Array) -> tuple[float | None, Array]:
            tape, slopes, transposed, before = alone(player)
            move = decision - x[ends[player] - len(decision) : ends[player]]
            now = tape.at(before.values[tape.inputs] + slopes @ move, given=before)
            gradient = transposed @ tape.adjoints(now)[tape.inputs]
            return float((tape.outputs @ now.values)[0]), gradient

        return at

    def _cost_data(self) -> list[Array | Sparse]:
        graph = self._gradients.graph
        costs = self._gradients.costs
        curved = self.constraints.nonlinear
        limits = curved.content if isinstance(curved, ModelLimits) else []
        nodes = [graph.op, graph.parameter, graph.arity, graph.owner]
        return [*nodes, graph.arguments.matrix(len(graph)), costs.matrix(len(graph)), *limits]


class ModelLimits(NonlinearLimits):
    """Rows as `g(x) <= 0`, with exact derivatives. Each `binds` some players."""

    def __init__(self, problem: Problem, forms: Forms, binds: Sparse) -> None:
        graph: Graph = problem.graph
        self._tape = tape = Tape(graph, forms)
        self._leaves = graph.expansion
        self._source = tape.input_nodes
        self._own = own_slopes(graph, tape, binds)
        self._binds = binds
        self.content = [forms.matrix(len(graph)), binds]
        is_unbound = (problem.touched(forms) > binds).nnz > 0
        self.is_one_sided = bool(is_unbound or (tape.op == Op.GIVEN).any())
        bounds = problem.bounds
        super().__init__(self._value, self._dense, bounds.lower, bounds.upper, 0 * problem.owner)

    def _pass(self, x: Array) -> Pass:
        return self._tape.at((self._leaves @ x)[self._source])

    def _value(self, x: Array) -> Array:
        return np.asarray(self._tape.outputs @ self._pass(x).values)

    def _dense(self, x: Array) -> Array:
        return np.asarray(self.slopes(x).toarray())

    def slopes(self, x: Array) -> Sparse:
        by_input = self._tape.outputs @ self._tape.jacobian(self._pass(x))
        return as_csr(
            by_input @ Forms.of(self._source).matrix(self._leaves.shape[0]) @ self._leaves
        )

    def charges(self, x: Array) -> Sparse:
        return as_csr(self._tape.outputs @ self._tape.jacobian(self._pass(x), own=True) @ self._own)

    def binds(self, player: int) -> Array:
        return np.asarray(self._binds[:, [player]].toarray()[:, 0] > 0)


def _finite(matrix: Sparse) -> Sparse:
    return as_csr(with_entries(matrix, np.nan_to_num(matrix.data, posinf=0, neginf=0)))

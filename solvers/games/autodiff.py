"""Exact derivatives of cost functions and of `g`, by JAX."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Array
from solvers.games.constraints import Constraints
from solvers.games.differences import from_inside, inward_move
from solvers.games.tracing import Function, Traced, as_written, in_float64, require_jax, trace

# How far from the start, and to which side, a shared program is compared with a player's function.
_PROBE_DISTANCES = (0.5, 8.0, -3.0)


class _Jitted(NamedTuple):
    """Functions of (data, place, *point). Each is compiled when it is first called."""

    cost_and_gradient: Function
    gradient: Function
    slopes: Function


class Cost:
    """One player's cost. Calling it gives JAX's gradient, and `slopes` that one's derivatives."""

    def __init__(self, source: Function, compiled: _Jitted, data: Any, place: Any) -> None:
        self.source = source
        self._both, self._gradient, self.slopes = (
            in_float64(partial(function, data, place)) for function in compiled
        )

    def __call__(self, *point: Array) -> Any:
        return self._gradient(*point)

    def with_gradient(self, *point: Array) -> tuple[float, Array]:
        """Return the cost and its gradient.

        Past a pole only the cost shows that it is undefined.
        """
        both = self._both(*point)
        cost = float(both[0])
        gradient = both[1:]
        return cost, gradient if math.isfinite(cost) else np.full(len(gradient), np.nan)


def of_costs(costs: Sequence[Function], dims: Array, constraints: Constraints) -> list[Cost]:
    """Differentiate each `costs[i](x)`, with the gradient in player i's own part of x."""
    jax = require_jax()
    probes = _probes(constraints)

    def differentiated(cost: Function, dim: int) -> Function:
        def both(data: Any, start: int, x: Array) -> tuple[Any, Any]:
            value, whole = jax.value_and_grad(cost, 1)(data, x)
            return value, jax.lax.dynamic_slice(whole, (start,), (dim,))

        return both

    compiler = _Compiler(differentiated)
    return [
        compiler.cost(player, cost, own, own.start, [(x,) for x in probes])
        for player, cost, own in _each(costs, dims)
    ]


def of_aggregative_costs(
    costs: Sequence[Function], dims: Array, constraints: Constraints, C: Any, columns: Array
) -> list[Cost]:
    """Differentiate each `costs[i](x_i, s)`, with each player's effect on `s = C x` through its
    `columns`.
    """
    jax = require_jax()
    probes = [(x, C @ x) for x in _probes(constraints)]

    def differentiated(cost: Function, dim: int) -> Function:
        def both(data: Any, block: Array, x: Array, total: Array) -> tuple[Any, Any]:
            value, (direct, through_sum) = jax.value_and_grad(cost, (1, 2))(data, x, total)
            return value, direct + through_sum @ block

        return both

    compiler = _Compiler(differentiated)
    found = []
    for player, cost, own in _each(costs, dims):
        block = columns[player, :, : dims[player]]
        points = [(x[own], s) for x, s in probes]
        found.append(compiler.cost(player, cost, own, block, points))
    return found


def of_limits(g: Function, constraints: Constraints) -> tuple[Function, Function]:
    """Return `g` and its Jacobian."""
    jax = require_jax()
    if not callable(g):
        raise ValueError("g must be a function of x")
    traced = trace("g", g, constraints.inside)
    as_written("g", g, constraints.inside)
    flat = jax.jit(lambda x: traced.function(x).ravel())
    value = in_float64(flat)
    slopes = in_float64(jax.jit(jax.jacrev(flat)))

    def jacobian(x: Array) -> Any:
        move = inward_move(x, constraints.lower, constraints.upper)
        return from_inside(slopes(x), lambda k: slopes(x + k * move)) if move.any() else slopes(x)

    return value, jacobian


def _each(costs: Sequence[Function], dims: Array) -> Iterator[tuple[int, Function, slice]]:
    if callable(costs) or len(costs) != len(dims):
        raise ValueError(f"costs must list one function for each of {len(dims)} dims")
    starts = np.cumsum(dims) - dims
    for player, cost in enumerate(costs):
        if not callable(cost):
            raise ValueError(f"costs[{player}] is not a function")
        yield player, cost, slice(int(starts[player]), int(starts[player] + dims[player]))


def _probes(constraints: Constraints) -> list[Array]:
    """Return uneven points within the bounds."""
    centre = constraints.inside
    rng = np.random.default_rng(0)
    moves = (distance * rng.uniform(0.1, 1, len(centre)) for distance in _PROBE_DISTANCES)
    near_lower, near_upper = (
        (centre + side) / 2 for side in (constraints.lower, constraints.upper)
    )
    return [np.clip(centre + move, near_lower, near_upper) for move in moves]


class _Compiler:
    """Compiles each function once, however many players share it."""

    def __init__(self, differentiated: Callable[[Function, int], Function]) -> None:
        self._differentiated = differentiated
        self._programs: dict[Any, _Jitted | None] = {}

    def cost(
        self,
        player: int,
        cost: Function,
        own: slice,
        place: Any,
        probes: Sequence[tuple[Array, ...]],
    ) -> Cost:
        """Return a player's cost, from the program that a `partial` shares with others, if that
        agrees with `cost`.
        """
        name = f"costs[{player}]"
        dim = own.stop - own.start
        shared = self._shared(name, cost, dim, probes[0])
        if shared is not None:
            found = Cost(cost, *shared, place)
            pairs = ((found.with_gradient(*at)[0], as_written(name, cost, *at)) for at in probes)
            if all(np.isclose(*pair, rtol=1e-6, atol=0, equal_nan=True).all() for pair in pairs):
                return found
        compiled = self._programs.get((id(cost), dim))
        if compiled is None:
            traced = trace(name, lambda _, *point: cost(*point), {}, *probes[0])
            as_written(name, cost, *probes[0])
            compiled = self._programs[id(cost), dim] = self._compiled(name, traced, dim, probes[0])
        return Cost(cost, compiled, {}, place)

    def _shared(
        self, name: str, cost: Function, dim: int, sample: tuple[Array, ...]
    ) -> tuple[_Jitted, dict[str, Array]] | None:
        """Return the program and numbers of `partial(function, name=numbers)`.

        Flags stay as they are.
        """
        if not isinstance(cost, partial) or cost.args:
            return None
        flags = {k: v for k, v in cost.keywords.items() if isinstance(v, bool | np.bool_)}
        numbers = {k: v for k, v in cost.keywords.items() if k not in flags}
        if not all(isinstance(v, float | int | np.ndarray | np.number) for v in numbers.values()):
            return None
        data = {label: np.array(value) for label, value in numbers.items()}
        kinds = [(label, value.shape, value.dtype) for label, value in data.items()]
        key = (id(cost.func), dim, "shared", *flags.items(), *kinds)
        if key not in self._programs:
            self._programs[key] = None
            try:
                traced = trace(name, lambda d, *at: cost.func(*at, **d, **flags), data, *sample)
            except ValueError:  # It may branch on its numbers, which then cannot vary.
                return None
            if not traced.has_whole_number_power:
                self._programs[key] = self._compiled(name, traced, dim, sample)
        compiled = self._programs[key]
        return (compiled, data) if compiled else None

    def _compiled(self, name: str, traced: Traced, dim: int, sample: tuple[Array, ...]) -> _Jitted:
        if traced.shape not in ((), (1,), (1, 1)):
            raise ValueError(f"{name} must return one number, but returns the shape {traced.shape}")
        jax = require_jax()
        both = self._differentiated(lambda *at: traced.function(*at).reshape(()), dim)

        def gradient(*arguments: Any) -> Any:
            return both(*arguments)[1]

        return _Jitted(
            jax.jit(lambda *arguments: jax.numpy.append(*both(*arguments))),
            jax.jit(gradient),
            jax.jit(jax.jacrev(gradient, tuple(range(2, 2 + len(sample))))),
        )

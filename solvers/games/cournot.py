"""The paper's Nash-Cournot game."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import (
    Array,
    as_count,
    as_csr,
    as_floats,
    as_matrix,
    as_vector,
    frozen,
    is_absent,
)
from solvers.errors import suggestion
from solvers.games.affine import AffineGame
from solvers.limits import require_memory

# The paper lists four parameters against five intervals; docs/replication.md compares the readings.
_DEFAULT = {"Q": (1, 8), "q": (1, 2), "price": (10, 20), "slope": (1, 3), "capacity": (5, 10)}
READINGS: dict[str, Any] = {
    "market_capacity": _DEFAULT,
    "firm_capacity": _DEFAULT,
    "no_linear_cost": _DEFAULT | {"q": (0, 0), "capacity": (1, 2)},
    "listed_order": _DEFAULT | {"capacity": (10, 20), "price": (1, 3), "slope": (5, 10)},
}


class CournotGame(AffineGame):
    """Firm i pays `x_i' diag(Q_i) x_i + q_i' x_i` and earns `(price - slope * supply)' x_i`.

    `Q` and `q` are firms x markets. Each market's supply is at most its `capacity`.
    `serves` (firms x markets, true or false) limits firms to some markets; `x` then holds the
    served entries only. A bound is a number, firms x markets, one a market, or flat like `x`.
    """

    def __init__(
        self,
        Q: Any,
        q: Any,
        price: Any,
        slope: Any,
        capacity: Any,
        lower: Any = None,
        upper: Any = None,
        serves: Any = None,
    ) -> None:
        markets = as_floats("price", price).size
        if not markets:
            raise ValueError("price is empty, but the game needs at least one market")
        self.price = as_vector("price", price, markets)
        self.Q = _table("Q", Q, None, markets)
        self.n_firms, self.n_markets = self.Q.shape
        self.q = _table("q", q, self.n_firms, markets)
        self.slope = as_vector("slope", slope, markets)
        capacity = np.full(markets, np.inf) if is_absent(capacity) else capacity
        self.capacity = as_vector("capacity", capacity, markets, unbounded=np.inf)
        self.serves = _served(serves, self.n_firms, markets)

        # The pseudo-gradient is D x + E s + offset, where s = C x is each market's supply.
        market = np.nonzero(self.serves)[1]
        size = len(market)
        each = np.arange(size + 1)
        served_by = sparse.csr_array((np.ones(size), market, each), shape=(size, markets))
        self.C = as_csr(served_by.T)
        self.E = as_csr(sparse.csr_array((self.slope[market], market, each), shape=(size, markets)))
        self.D = as_csr(sparse.diags_array(2 * self.Q[self.serves] + self.slope[market]))
        self.offset = frozen(self.q[self.serves] - self.price[market])
        lower = self._flat("lower", lower, -np.inf)
        upper = self._flat("upper", upper, np.inf)
        super().__init__(self.serves.sum(axis=1), self.C, self.capacity, None, None, lower, upper)

    @classmethod
    def random(
        cls,
        n_firms: int = 50,
        n_markets: int = 5,
        seed: int = 0,
        *,
        reading: str = "market_capacity",
        lower: Any = None,
        upper: Any = None,
    ) -> CournotGame:
        """Return a game drawn as in the paper's simulation, under one reading of its parameter
        list.
        """
        firms = as_count("n_firms", n_firms)
        markets = as_count("n_markets", n_markets)
        if reading not in READINGS:
            raise ValueError(f"unknown reading {reading!r}. {suggestion(str(reading), READINGS)}")
        require_memory(30.0 * firms * markets, f"a game of {firms:,} firms", "Use fewer.")
        rng = np.random.default_rng(as_count("seed", seed, 0))

        def drawn(name: str, shape: int | tuple[int, int]) -> Array:
            low, high = READINGS[reading][name]
            return rng.uniform(low, high, shape)

        Q = drawn("Q", (firms, markets))
        q = drawn("q", (firms, markets))
        price = drawn("price", markets)
        slope = drawn("slope", markets)
        holders = firms if reading == "firm_capacity" else 1
        capacity = drawn("capacity", (holders, markets))
        return cls(Q, q, price, slope, capacity.sum(axis=0), lower, upper)

    def is_monotone(self, margin: float = -1e-9, among: Array | None = None) -> bool:
        # With non-negative slopes E C is positive semi-definite, so D alone can settle it.
        plainly = (self.slope >= 0).all() and (self.D.diagonal() > margin * self.curvature).all()
        return bool(plainly) or super().is_monotone(margin, among)

    def arguments(self) -> dict[str, Any]:
        names = ["Q", "q", "price", "slope", "capacity"]
        if not self.serves.all():
            names.append("serves")
        bounds = {k: v for k, v in self.constraint_arguments().items() if k in ("lower", "upper")}
        return {name: getattr(self, name) for name in names} | bounds

    def _flat(self, name: str, bound: Any, unbounded: float) -> Array | None:
        if is_absent(bound):
            return None
        array = as_floats(name, bound, null=unbounded)
        if array.shape == self.Q.shape:
            return np.asarray(array[self.serves])
        if array.size in (1, len(self.offset)):
            return array
        if array.shape in ((self.n_markets,), (1, self.n_markets)):
            return np.asarray(np.broadcast_to(array, self.Q.shape)[self.serves])
        raise ValueError(
            f"{name} has shape {array.shape}, but must be a number, firms x markets "
            f"{self.Q.shape}, a row of {self.n_markets} markets, or flat ({len(self.offset)})"
        )


def _table(name: str, value: Any, firms: int | None, markets: int) -> Array:
    try:
        table = as_matrix(name, as_floats(name, value), firms, markets)
    except ValueError as error:
        raise ValueError(f"{error} ({name} is firms x markets; price has {markets})") from None
    if not len(table):
        raise ValueError(f"{name} is empty, but the game needs at least one firm")
    return table


def _served(serves: Any, firms: int, markets: int) -> Array:
    if is_absent(serves):
        return frozen(np.ones((firms, markets), dtype=bool))
    table = _table("serves", serves, firms, markets)
    if not np.isin(table, (0, 1)).all():
        raise ValueError("serves must hold only true or false (1 or 0)")
    idle = np.flatnonzero(~table.any(axis=1))
    if idle.size:
        raise ValueError(f"serves gives firm {idle[0]} no market; every firm needs one")
    return frozen(table.astype(bool))

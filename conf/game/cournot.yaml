# The paper's game. `path`, here and in every game, reads a file instead.
_target_: solvers.CournotGame.random
path: null
n_firms: 50
n_markets: 5
seed: ${seed}
# market_capacity, firm_capacity, no_linear_cost or listed_order: see docs/replication.md.
reading: market_capacity
lower: null
upper: null

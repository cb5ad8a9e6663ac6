# The paper's game with four firms, where the steps of Theorem 1 are long enough to follow.
_target_: solvers.CournotGame.random
path: null
n_firms: 4
n_markets: 2
seed: ${seed}
reading: market_capacity
lower: null
upper: null

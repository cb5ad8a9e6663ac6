# @package _global_
defaults:
  - /game: small_cournot
  - /network: ring
  - _self_

name: rates
# How many processes share the work; null is one for each core.
jobs: null
# Instance k has the seed: seed + first_seed + k.
first_seed: 0
seeds: 10
# If no capacity of a drawn Cournot game binds, every other one is cut to this share below its
# market's supply. 0 leaves them as drawn.
capacity_cut: 0.25
# A run ends at this share of its first distance, or after max_iterations.
target: 1e-11
# null: 100,000, or 10 million for Algorithm 1 and forward-backward on a small quadratic game.
max_iterations: null
# An earlier rates.json. The command fails if a rate has moved by more than 2%.
baseline: null
# The keys of the methods to run, from those below and the benchmark's; null is all below.
use: null
methods:
  # With all three steps null, each is at 95% of its bound in Theorem 1.
  primal_dual: {_target_: solvers.PrimalDual, label: Algorithm 1, alpha: null, beta: null, gamma: null}

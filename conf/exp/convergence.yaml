# @package _global_
defaults:
  - /game: cournot
  - /network: random
  - /links: perfect
  - _self_

name: convergence
# How many processes share the work; null is one for each core.
jobs: null
# Instance k has the seed: seed + first_seed + k.
first_seed: 0
seeds: 5
# iterations, exchanges, floats or gradients. The last two are for one player, on average.
x: iterations
# One panel for each of distance, residual, violation and disagreement that is listed.
y: [distance]
# Whether the x axis is logarithmic; null makes it so if the runs' lengths differ thirtyfold.
log_x: null
# null is each method's default; else zero, random, a number or a list.
start: null
# A run ends at this share of its first distance, or after max_iterations.
target: 1e-8
max_iterations: 50000
# true first tunes each method on other seeds, where it may try `budget` settings.
tune: false
budget: 288
search_seed: 0
# The keys of the methods to run, from those below and the benchmark's; null is all below.
use: null
methods:
  primal_dual: {_target_: solvers.PrimalDual, label: Algorithm 1, alpha: 0.02, beta: 0.1, gamma: 0.1}
  # With c = 1 / tau, it mixes the estimates as Algorithm 1 does.
  forward_backward:
    {_target_: solvers.ForwardBackward, label: Forward-backward, tau: 0.02, c: 50.0, nu: 0.1, sigma: 0.1}
  momentum_primal_dual: {_target_: solvers.MomentumPrimalDual, label: Momentum primal-dual}

# @package _global_
defaults:
  - /game: cournot
  - /network: random
  - _self_

name: gain
# How many processes share the work; null is one for each core.
jobs: null
readings: [market_capacity, firm_capacity, no_linear_cost, listed_order]
# Instance k has the seed: seed + first_seed + k.
first_seed: 0
seeds: 10
# Each is Algorithm 1's alpha and forward-backward's tau.
alphas: [0.005, 0.01, 0.02]
beta: 0.1
gamma: 0.1
nu: 0.1
sigma: 0.1
# Fig. 2's gain. It is always tried, and so is c = 1 / tau.
c: 20.0
# The other gains, as c times tau.
c_times_tau: [0.1, 0.2, 0.4, 0.7, 1.25, 1.5]
max_iterations: 1000000
record_every: 20

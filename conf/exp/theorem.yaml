# @package _global_
defaults:
  - /game: cournot
  - /network: random
  - _self_

name: theorem
sizes: [3, 5, 10, 20, 35, 50]
# If no capacity of a game binds, every other one is cut to this share below its market's supply.
# 0 leaves them as drawn.
capacity_cut: 0.25
# E(k) and V(k) are followed on the smallest and the largest game.
lyapunov_iterations: 20000
# Players in the games whose states are searched for the least fall of E and V.
worst_sizes: [2, 3, 4, 5]
# The paper's steps, beside the certified ones.
alpha: 0.01
beta: 0.1
gamma: 0.1
# Fig. 2's runs, each of which gets a proved rate on the largest game.
alphas: [0.005, 0.01, 0.02]
max_iterations: 5000000
corollary_draws: 100000

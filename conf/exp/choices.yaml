# @package _global_
defaults:
  - /game: cournot
  - /network: random
  - _self_

name: choices
# How many processes share the work; null is one for each core.
jobs: null
# Fig. 2's settings, from which each variant departs.
alphas: [0.005, 0.01, 0.02]
beta: 0.1
gamma: 0.1
c: 20.0
nu: 0.1
sigma: 0.1
start: zero
# Every player's first multipliers are drawn between zero and this.
start_multipliers: 0.0
# metropolis, lazy or max_degree.
weights: metropolis
# Each firm's share of the capacities: equal, random, or one_firm holds all.
shares: equal
# This is added to the seeds of the game and the graph.
draw: 0
max_iterations: 2000000
record_every: 20
lyapunov_iterations: 2000
# The alpha at which a rate is to be proved from every start: about a minute at 50 firms.
# null tries no proof.
proved_alpha: 0.01
# Each variant changes one choice that the paper leaves open.
variants:
  as_in_fig2: {}
  draw_1: {draw: 1}
  draw_2: {draw: 2}
  draw_3: {draw: 3}
  draw_4: {draw: 4}
  draw_5: {draw: 5}
  draw_6: {draw: 6}
  draw_7: {draw: 7}
  draw_8: {draw: 8}
  draw_9: {draw: 9}
  firm_capacity: {game: {reading: firm_capacity}}
  no_linear_cost: {game: {reading: no_linear_cost}}
  listed_order: {game: {reading: listed_order}}
  sparse_graph: {network: {p: 0.07}}
  dense_graph: {network: {p: 0.3}}
  very_dense_graph: {network: {p: 0.7}}
  lazy_weights: {weights: lazy}
  max_degree_weights: {weights: max_degree}
  random_shares: {shares: random}
  one_firm_holds_all: {shares: one_firm}
  random_start: {start: random}
  far_start: {start: 10.0}
  random_multipliers: {start_multipliers: 10.0}
  shorter_steps: {alphas: [0.001, 0.002, 0.004], proved_alpha: 0.002}
  longer_steps: {alphas: [0.02, 0.03, 0.04], proved_alpha: 0.03}
  baseline_duals_slower: {nu: 0.03, sigma: 0.03}
  baseline_duals_faster: {nu: 0.3, sigma: 0.3}

# @package _global_
defaults:
  - /game: cournot
  - /network: random
  - /links: perfect
  - _self_

name: compare
# Instance k has the seed: seed + first_seed + k.
first_seed: 10
seeds: 10
target: 1e-8
max_iterations: 100000
# Runs that each method may spend on tuning, on each instance.
budget: 200
# Every setting written with a decimal point is tuned, starting from the value here.
methods:
  primal_dual:
    _target_: solvers.PrimalDual
    label: Algorithm 1
    alpha: 0.02
    beta: 0.1
    gamma: 0.1
  forward_backward:
    _target_: solvers.ForwardBackward
    label: Forward-backward
    # Near its best, which this budget does not find from the steps of fig2.
    tau: 0.041
    c: 28.0
    nu: 0.22
    sigma: 0.17
  momentum_primal_dual:
    _target_: solvers.MomentumPrimalDual
    label: Momentum primal-dual
    alpha: 0.3
    beta: 0.3
    gamma: 0.3
    damping: 0.12
  relay:
    _target_: solvers.Relay
    label: Relay
  newton_tracking:
    _target_: solvers.NewtonTracking
    label: Newton tracking
  accelerated:
    _target_: solvers.Accelerated
    label: Accelerated
  aggregative_newton:
    _target_: solvers.AggregativeNewton
    label: Aggregative Newton
  flood:
    _target_: solvers.Flood
    label: Flood

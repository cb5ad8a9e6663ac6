# @package _global_
defaults:
  - /game: cournot
  - /network: regular
  - _self_

name: scaling
game:
  lower: 0.0
sizes: [20, 50, 100, 200, 1000, 10000, 100000]
target: 1e-8
max_iterations: 1000000
# The keys of the methods to run; null is all that are listed here.
use: null
# max_firms skips sizes at which a method that copies all of x would take many minutes.
methods:
  primal_dual:
    _target_: solvers.PrimalDual
    label: Algorithm 1
    max_firms: 200
    alpha: 0.01
    beta: 0.1
    gamma: 0.1
  forward_backward:
    _target_: solvers.ForwardBackward
    label: Forward-backward
    max_firms: 200
    tau: 0.01
    c: 40.0
  momentum_primal_dual:
    _target_: solvers.MomentumPrimalDual
    label: Momentum primal-dual
    max_firms: 200
  relay:
    _target_: solvers.Relay
    label: Relay
    max_firms: 100
  newton_tracking:
    _target_: solvers.NewtonTracking
    label: Newton tracking
    max_firms: 10000
  accelerated:
    _target_: solvers.Accelerated
    label: Accelerated
    max_firms: 1000
  aggregative_newton:
    _target_: solvers.AggregativeNewton
    label: Aggregative Newton
  flood:
    _target_: solvers.Flood
    label: Flood
    max_firms: 200

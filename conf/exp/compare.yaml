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
# Settings that each method may try, on each instance.
budget: 288
# The keys of the methods to run; null is all that are listed here.
use: null
# Every setting written with a decimal point is tuned. Each starts from the benchmark's result for
# its family `paper`, whose training seeds are other games of this kind.
methods:
  primal_dual:
    _target_: solvers.PrimalDual
    label: Algorithm 1
    alpha: 0.0402
    beta: 0.377
    gamma: 1.41
  forward_backward:
    _target_: solvers.ForwardBackward
    label: Forward-backward
    tau: 0.0354
    c: 31.2
    nu: 0.49
    sigma: 0.297
  pppa_inertia:
    _target_: solvers.PPPA
    label: PPPA with inertia
    alpha: 0.0991
    tau: 0.803
    nu: 0.0256
    sigma: 1.09
    inertia: 0.943
  momentum_primal_dual:
    _target_: solvers.MomentumPrimalDual
    label: Momentum primal-dual
    alpha: 0.291
    beta: 0.302
    gamma: 0.486
    damping: 0.102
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

# @package _global_
defaults:
  - /game: cournot
  - /network: random
  - _self_

name: robustness
# Small enough that the paper's methods finish on perfect links well within the budget.
game:
  n_firms: 10
  n_markets: 3
  # Every capacity binds. With no price to agree on, a lost message does little harm.
  reading: no_linear_cost
# Instance k has the seed: seed + first_seed + k.
first_seed: 10
seeds: 5
tol: 1e-8
max_iterations: 12000
# Each fault is tried alone, at these values. Any argument of solvers.Links can be a key.
faults:
  loss: [0.0, 0.01, 0.3, 0.7]
  delay: [3, 10]
  awake: [0.5]
  cycle: [3]
  switching: [3]
# The fault that the table shows in full.
featured: loss 0.3
# The keys of the methods to run; null is all that are listed here.
use: null
methods:
  primal_dual: {_target_: solvers.PrimalDual, label: Algorithm 1, alpha: 0.02, beta: 0.1, gamma: 0.1}
  forward_backward: {_target_: solvers.ForwardBackward, label: Forward-backward, tau: 0.02}
  # Not named pppa: Hydra would then refuse commands that add +methods.pppa.
  proximal_point: {_target_: solvers.PPPA, label: PPPA, alpha: 0.3, tau: 0.5, nu: 0.3, sigma: 0.2}
  aggregative_pppa:
    {_target_: solvers.AggregativePPPA, label: Aggregative PPPA, alpha: 0.1, tau: 0.25, nu: 0.3, sigma: 0.2, kappa: 0.25}
  gadjov_pavel:
    {_target_: solvers.GadjovPavel, label: Gadjov-Pavel, tau: 0.01, c: 10.0, kappa: 0.05, nu: 0.3, sigma: 0.2}
  trades: {_target_: solvers.TRADES, label: TRADES, delta: 0.01, rho: 0.1}
  belgioioso_nedic_grammatico:
    {_target_: solvers.BelgioiosoNedicGrammatico, label: Belgioioso-Nedic-Grammatico, alpha: 0.1, beta: 16.0}
  momentum_primal_dual: {_target_: solvers.MomentumPrimalDual, label: Momentum primal-dual}
  relay: {_target_: solvers.Relay, label: Relay}
  newton_tracking: {_target_: solvers.NewtonTracking, label: Newton tracking}
  accelerated: {_target_: solvers.Accelerated, label: Accelerated}
  aggregative_newton: {_target_: solvers.AggregativeNewton, label: Aggregative Newton}
  flood: {_target_: solvers.Flood, label: Flood}

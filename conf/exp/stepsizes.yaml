# @package _global_
defaults:
  - /game: cournot
  - /network: random
  - /method: auto
  - _self_

# Without a method, as in method=pppa, this is Algorithm 1 with the gamma below.
name: stepsizes
# The two settings that take the values in alphas and betas; null is the method's first two.
steps: null
alphas: [1e-7, 1e-6, 1e-5, 1e-4, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.07, 0.1]
betas: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0]
gamma: 0.1
# The value among betas along which the second panel cuts.
beta: 0.1
# A method that has no local rate is run for at most this long, and its rate is measured.
max_iterations: 20000

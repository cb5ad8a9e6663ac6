# @package _global_
defaults:
  - /game: cournot
  - /network: random
  - _self_

name: printed
alpha: 0.02
beta: 0.1
gamma: 0.1
max_iterations: 20000
record_every: 100

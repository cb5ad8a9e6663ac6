# @package _global_
defaults:
  - /game: cournot
  - /method: auto
  - _self_

name: topology
# Algorithm 1's steps. A method that is named, as in method=pppa, has its own.
alpha: 0.01
beta: 0.1
gamma: 0.1
max_iterations: 2000000
networks:
  path: {_target_: solvers.Network.path}
  ring: {_target_: solvers.Network.ring}
  star: {_target_: solvers.Network.star}
  grid: {_target_: solvers.Network.grid}
  small_world: {_target_: solvers.Network.small_world, seed: "${seed}"}
  random: {_target_: solvers.Network.random, seed: "${seed}"}
  regular: {_target_: solvers.Network.regular, degree: 6, seed: "${seed}"}
  dense_random: {_target_: solvers.Network.random, p: 0.4, seed: "${seed}"}
  complete: {_target_: solvers.Network.complete}

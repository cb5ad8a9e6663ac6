# @package _global_
defaults:
  - /game: cournot
  - /network: default
  - /method: auto
  - /links: perfect
  - _self_

name: solve
tol: 1e-9
# null: 100,000, or 2,000 network sums if those take more.
max_iterations: null
# The seconds after which the run ends at its next check; null for no limit.
time_limit: null
# true prints the residual as the run goes on. null does so on a terminal.
verbose: null
# null is the game's default; else zero, random, a number or a list.
start: null
# true adds what each player could gain by deviating alone.
gaps: false
# local, or mpi under mpiexec.
backend: local
# A file to save to every checkpoint_seconds, and to resume from.
checkpoint: null
checkpoint_seconds: 60

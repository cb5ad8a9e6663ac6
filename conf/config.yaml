defaults:
  - _self_
  - override hydra/job_logging: disabled
  - override hydra/hydra_logging: disabled

# The experiment. Set it with +exp=NAME.
name: null
seed: 0
# null: figures/ for an experiment's own settings, and a folder under outputs/ for any others.
out: null
# Where finished runs are kept; null keeps none.
cache: outputs/cache
# The Numba loop for the paper's two methods.
compiled: true
# false tries a game that is not monotone, and skips the test for infeasible constraints.
check: true
# Every figure's width in inches, and the size of its text in points; null is the figure's own.
plot:
  width: null
  font_size: null

hydra:
  run:
    dir: .
  sweep:
    dir: outputs/sweep/${now:%Y-%m-%d_%H-%M-%S_%f}
    subdir: .
  output_subdir: null
  job:
    chdir: false

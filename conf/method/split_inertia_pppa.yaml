# Our variant of PPPA: see docs/methods.md.
_target_: solvers.SplitInertiaPPPA
alpha: 0.3
tau: 0.5
nu: 0.3
sigma: 0.2
inertia: 0.4
price_inertia: 0.2
relaxation: 1.0
alternated: false

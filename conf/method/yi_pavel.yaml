# Reconstructed, and with full information: see docs/methods.md.
_target_: solvers.YiPavel
tau: 0.01
nu: 0.2
sigma: 0.2
inertia: 0.0

_target_: solvers.MomentumPrimalDual
alpha: 0.3
beta: 0.3
gamma: 0.3
damping: 0.12

_target_: solvers.Flood

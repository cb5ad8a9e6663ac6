"""What the Newton methods add to the diagonals of their KKT systems."""

# Proximal terms, relative to the metric. They make singular systems solvable and, being centred
# on the current point, leave the solution where it is.
PRIMAL_DAMPING = 1e-10
DUAL_DAMPING = 1e-14
# Rounding leaves this share of a sum's diagonal uncertain, so at least as much is added.
ROUNDING_DAMPING = 2e-15
# A diagonal this many times a row's weight holds its multiplier where the right side puts it.
PINNED = 1e30

"""The equilibrium by CVXPY, from one joint problem of all players."""

"""The first step of the compiler, which reads CVXPY's expressions into a `Problem`."""

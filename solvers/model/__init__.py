"""From the players' CVXPY problems to a game, through a chain of reductions."""

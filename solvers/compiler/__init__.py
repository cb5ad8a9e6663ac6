"""From the players' CVXPY problems to a game, and from its answer back to them."""

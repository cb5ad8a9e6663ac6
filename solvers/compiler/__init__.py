"""From the players' CVXPY problems to a game, and from the game's answer back to them.

    players --read--> Problem --reductions--> Problem --emit--> game
    values <--write-- Solution <--invert----- Solution <------- x and multipliers

`chain.py` lists the reductions and runs them, and `compiled.py` holds the outcome.
"""

"""`NewtonTracking`: Newton's method on prices, with averages by push-sum and no tree.

Player i plays its best response x_i(w_i) to its own estimate w_i of (aggregate, multipliers), and
linearises its load there: G_i x_i(w) - b_i is about c_i - S_i w. Ratio consensus with running sums
tracks the means of S_i and c_i, and in each round the player solves

    (N mean(S) + diag(I, 0)) w_i = N mean(c),    with the multipliers' signs

The combination is our own.
"""

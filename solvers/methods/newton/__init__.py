"""`AggregativeNewton`: Newton's method on the aggregate and the prices of the coupling constraints.

Let w = (s, lam), G_i = [C_i; A_i], and H_i = [E_i, A_i'], where E_i is the derivative of player i's
gradient in s. P_i inverts the player's own KKT matrix, and u_i is its Newton step at fixed w. Then

    (sum_i G_i P_i H_i + diag(I, 0)) dw = sum_i G_i (x_i + u_i) - (s, b)
    dx_i = u_i - P_i H_i dw

is the Schur complement of the game's KKT system, and one sum over the tree forms it. Inequalities
are met by semismooth Newton steps (`active_set.py`; Facchinei and Pang, chapter 7), or by
Mehrotra's interior-point steps (`interior.py`), which primal-dual active-set steps finish
(`primal_dual.py`). `stages.py` says when each is used. The combination is our own.
"""

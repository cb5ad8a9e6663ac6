"""The final test: whether the values and prices that a user gets are an equilibrium.

It reads only `.value`, `.dual_value` and the problems as written. In order:

- `slopes` differentiates each CVXPY atom, and `derivatives` joins the slopes into one `graph`;
- `views` takes from that graph what each player can move;
- `sizes` says what counts as a whole error, from the player's own terms;
- `feasibility` measures what is broken, and `prices` says what each player pays;
- `moves` finds how far each player would then move, within the `limits` near the answer;
- `verdict` compares, and names the first fault.
"""

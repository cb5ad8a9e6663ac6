"""`Relay`: Korpelevich's extragradient method, on values that the players pass on to all.

With z = (x, lam) and Phi(z) = (F(x) + A' lam, b - A x), an iteration is

    y  = project(z - t Phi(z))
    z+ = project(z - t Phi(y))

(Facchinei and Pang, chapter 12). The step t is found by backtracking, and z+ is extrapolated by
Anderson's method. Running it on relayed values is our own.
"""

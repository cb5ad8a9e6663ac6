"""`Accelerated`: a secant method for the game's variational inequality, with a safeguard.

With z = (x, lam) and Phi(z) = (F(x) + A' lam, b - A x), past steps span a subspace with basis B, on
which Phi(z + B c) is about Phi(z) + Y c. A step is

    u  = z + B c, for the c with the least Fischer-Burmeister residual of that model
    z+ = project(u - Phi_u / 2)

If that stops halving the residual, Korpelevich's extragradient steps take over (Facchinei and Pang,
chapter 12). The safeguard is after Zhang, O'Donoghue and Boyd's Anderson method (2018). The
combination is our own.
"""

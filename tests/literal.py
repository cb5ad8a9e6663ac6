"""The paper's iteration (7) as printed, with Kronecker products and the matrix square root."""

import numpy as np
from scipy.linalg import block_diag, pinvh

import solvers


class Literal:
    def __init__(self, game, network, alpha, beta, gamma):
        self.alpha, self.beta, self.gamma = alpha, beta, gamma
        N, n, m = game.n_players, game.n_variables, game.n_constraints
        W, A = network.W.toarray(), game.rows.toarray()
        parts = game.split(np.arange(n))
        values, vectors = np.linalg.eigh((np.eye(N) - W) / 2)
        B = vectors * np.sqrt(np.where(values < 1e-14, 0, values)) @ vectors.T
        self.W, self.B = np.kron(W, np.eye(n)), np.kron(B, np.eye(m))
        self.average = np.kron(np.full((N, N), 1 / N), np.eye(n))
        self.R = block_diag(*(np.eye(n)[own] for own in parts))
        self.M, self.q = block_diag(*(game.M[own] for own in parts)), game.offset
        self.Pi = block_diag(*(A[:, own] for own in parts))
        self.b, self.floor = np.tile(game.limits / N, N), np.tile(game.multiplier_floor, N)
        self.game = game

    def step(self, X, lam, y):
        X = self.W @ X - self.alpha * self.R.T @ (self.M @ X + self.q + self.Pi.T @ lam)
        v = lam - self.B @ self.B @ lam + self.beta * (self.Pi @ self.R @ X - self.b) + self.B @ y
        return X, np.maximum(v, self.floor), y - self.gamma * self.B @ v, v

    def fixed_point(self):
        """Lemma 1's construction."""
        exact, N = solvers.reference(self.game), self.game.n_players
        excess = self.game.rows @ exact.x - self.game.limits
        lam, v = (np.tile(exact.multipliers + s * excess, N) for s in (0, self.beta / N))
        y = pinvh(self.B, rtol=1e-9) @ (v - lam - self.beta * (self.Pi @ exact.x - self.b))
        return np.tile(exact.x, N), lam, y, v

    def dual_norm(self, vector):
        """The squared norm weighted by I - gamma B^2."""
        return vector @ vector - self.gamma * np.sum((self.B @ vector) ** 2)


def forward_backward_step(paper, tau, c, nu, sigma, X, lam, z):
    """The baseline's equations in docs/methods.md, with the matrices of a `Literal`."""
    laplacian, dual_laplacian = np.eye(len(paper.W)) - paper.W, 2 * paper.B @ paper.B
    gradient = paper.M @ X + paper.q + paper.Pi.T @ lam
    new_X = X - tau * c * laplacian @ X - tau * paper.R.T @ gradient
    new_z = z + nu * dual_laplacian @ lam
    excess = paper.Pi @ paper.R @ (2 * new_X - X) - paper.b
    drive = excess - dual_laplacian @ (2 * new_z - z + lam)
    return new_X, np.maximum(lam + sigma * drive, paper.floor), new_z

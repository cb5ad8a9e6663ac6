"""The gradient of a quadratic that CVXPY's rules do not take, such as a price times a quantity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Array, Sparse
from solvers.written.expressions.evaluation import Evaluation, Rule, dense, is_given
from solvers.written.expressions.terms import is_product

# Slopes of affine expressions are read off a step so long that constants round nothing away.
_LONG = 2.0**60


def own_gradient(expression: Any, variables: Sequence[Any], own: Array) -> tuple[Sparse, Array]:
    """Return `M` and `q`, such that `M x + q` is the gradient in the entries `own` of `x`.

    `x` has each variable's entries in column-major order. The expression is one from `as_products`.
    """
    polynomial = _Polynomial(expression, variables)
    _, at_zero = polynomial.parts(np.zeros(polynomial.size))
    linear, by_own = polynomial.slopes(own, is_given_held=True)
    _, by_all = polynomial.slopes(polynomial.present, is_given_held=False)
    pairing = polynomial.pairing()
    spread = sparse.eye_array(polynomial.size, format="csr")[polynomial.present]
    return by_own.T @ pairing @ by_all @ spread, linear + by_own.T @ pairing @ at_zero


class _Polynomial:
    """It is an affine function, plus `u' B u / 2` where `u` stacks the factors of all products."""

    def __init__(self, expression: Any, variables: Sequence[Any]) -> None:
        self._evaluation = evaluation = Evaluation([expression])
        ends = np.cumsum([0, *(each.size for each in variables)])
        spans = {each.id: np.arange(ends[k], ends[k + 1]) for k, each in enumerate(variables)}
        self._read = [
            (evaluation.nodes[k], spans[evaluation.nodes[k].id]) for k in evaluation.variables
        ]
        self.size = ends[-1]
        self.present = np.concatenate([ends[:0], *(span for _, span in self._read)])
        self._products = [k for k in evaluation.atoms if is_product(evaluation.nodes[k])]
        self._given = [k for k in evaluation.atoms if is_given(evaluation.nodes[k])]
        self._at_zero: list[Any] = []
        self._at_zero = self._nodes(np.zeros(self.size), False, {})

    def _nodes(self, x: Array, is_given_held: bool, products: dict[int, Array]) -> list[Any]:
        def product(place: int, _: list[Any]) -> Array:
            return products.get(place, np.zeros(self._evaluation.nodes[place].shape))

        rules: dict[int, Rule] = dict.fromkeys(self._products, product)
        if is_given_held:
            rules |= dict.fromkeys(self._given, lambda place, _: self._at_zero[place])
        values = {each.id: x[span].reshape(each.shape, order="F") for each, span in self._read}
        return self._evaluation.at(values, rules)

    def parts(self, x: Array, is_given_held: bool = False) -> tuple[float, Array]:
        """Return the affine function, and `u`."""
        nodes = self._nodes(x, is_given_held, {})
        arguments = self._evaluation.arguments
        factors = (dense(nodes[k]).ravel() for place in self._products for k in arguments[place])
        return dense(nodes[-1]).item(), np.concatenate([np.zeros(0), *factors])

    def slopes(self, entries: Array, is_given_held: bool) -> tuple[Array, Sparse]:
        """Return the slopes of the affine function and of `u`, in some entries of `x`."""
        value, factors = self.parts(np.zeros(self.size))
        moved = [self.parts(_LONG * (np.arange(self.size) == j), is_given_held) for j in entries]
        columns = np.reshape([each - factors for _, each in moved], (len(entries), len(factors)))
        return (np.array([each for each, _ in moved]) - value) / _LONG, sparse.csr_array(
            columns.T / _LONG
        )

    def pairing(self) -> Sparse:
        """Return the matrix `B` that pairs the affine function with `u`."""
        blocks = [sparse.csr_array((0, 0))]
        zero = np.zeros(self.size)
        for place in self._products:
            product = self._evaluation.nodes[place]
            units = (
                _LONG * (np.arange(product.size) == k).reshape(product.shape)
                for k in range(product.size)
            )
            values = [dense(self._nodes(zero, True, {place: unit})[-1]).item() for unit in units]
            weights = (np.array(values) - dense(self._at_zero[-1]).item()) / _LONG
            left, right = (np.arange(each.size).reshape(each.shape) for each in product.args)
            is_matrix_product = (
                type(product).__name__ == "MulExpression" and left.ndim and right.ndim
            )
            if is_matrix_product and max(left.ndim, right.ndim) > 2:
                raise NotImplementedError("a product of stacks of matrices")
            if is_matrix_product:
                left = left.reshape(-1, len(right), 1)
                right = right.reshape(1, len(right), -1)
                weights = weights.reshape(len(left), 1, -1)
            else:
                weights = weights.reshape(product.shape)
            weights, rows, columns = (
                each.ravel() for each in np.broadcast_arrays(weights, left, right)
            )
            half = sparse.coo_array((weights, (rows, columns)), (left.size, right.size))
            blocks.append(sparse.block_array([[None, half], [half.T, None]]))
        return sparse.block_diag(blocks, format="csr")

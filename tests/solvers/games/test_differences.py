import numpy as np
import pytest

from solvers.games.differences import differentiate

X = np.linspace(0.5, 2, 40)
BOUNDS = np.zeros(40), np.full(40, np.inf)


def test_a_diagonal_jacobian_takes_few_calls():
    calls = []
    jacobian = differentiate(lambda x: calls.append(x) or x**3, X, *BOUNDS)
    np.testing.assert_allclose(jacobian, np.diag(3 * X**2), rtol=1e-8)
    assert len(calls) < 20


@pytest.mark.parametrize(("row", "column"), [(0, 1), (1, 0), (7, 39), (39, 7), (16, 32)])
def test_one_entry_off_the_diagonal_is_found(row, column):
    matrix = np.eye(40)
    matrix[row, column] = 1e-3
    np.testing.assert_allclose(differentiate(lambda x: matrix @ x, X, *BOUNDS), matrix, atol=1e-9)

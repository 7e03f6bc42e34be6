"""Sparse operators that are given as functions, recovered from sums of their columns."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import pytfocs as pt
from pytfocs.solver.interior.peeling import peeled

RNG, SIZE = np.random.default_rng(0), 3000


def band(taps, size=SIZE):
    return sparse.diags_array(list(taps), offsets=range(len(taps)), shape=(size, size), dtype=float)


BLUR = np.exp(-(np.linspace(-3, 3, 15) ** 2))
MATRICES = {
    "third differences": band([1, -3, 3, -1]),
    "a blur beside the identity": sparse.hstack([band(BLUR), sparse.eye_array(SIZE)]),
    "a stencil on a grid": sparse.kron(band([1, 2, 1], 60), band([1, -2, 1], 60)),
    "a random graph": sparse.random_array((4000, SIZE), density=6 / SIZE, rng=RNG),
    "some full rows": sparse.vstack([band([1, -1]), np.ones((2, SIZE))]),
    "a full column": sparse.hstack([band([1, -1]), RNG.standard_normal((SIZE, 1))]),
    "columns in any units": band([1, -2, 1]) @ sparse.diags_array(10 ** RNG.uniform(-3, 3, SIZE)),
    "empty rows": sparse.vstack([band([2, 1]), sparse.csr_array((100, SIZE))]),
}


def recovered(matrix, noise=0.0):
    calls, rng = [], np.random.default_rng(1)

    def product(M):
        def apply(x):
            calls.append(1)
            return (y := M @ x) + noise * abs(y).max() * rng.uniform(-1, 1, len(y))

        return apply

    products = product(matrix), product(matrix.T)
    return peeled(products, matrix.shape, matrix.nnz / matrix.shape[0]), len(calls)


@pytest.mark.parametrize("noise", [0, 4e-16])
@pytest.mark.parametrize("name", MATRICES)
def test_the_matrix_is_found_in_few_calls(name, noise):
    matrix = sparse.csr_array(MATRICES[name])
    found, calls = recovered(matrix, noise)
    assert abs(found - matrix).max() < 1e-11 * abs(matrix).max()
    assert calls < 300


def test_whole_numbers_come_out_exactly():
    matrix = sparse.csr_array(MATRICES["third differences"])
    assert not (recovered(matrix)[0] != matrix).nnz


def test_what_cannot_be_found_is_given_up():
    full_rows = sparse.vstack([band([1, -1]), RNG.standard_normal((100, SIZE))])
    faint_columns = sparse.hstack([band([1, -1]), 1e-12 * sparse.eye_array(SIZE)])
    for matrix in full_rows, faint_columns:
        found, calls = recovered(sparse.csr_array(matrix))
        assert (found, calls < 800) == (None, True)


def test_peaks_on_a_baseline_are_rescued_long_before_each_column_could_be_probed():
    size, rng = 2500, np.random.default_rng(2)
    blur, bends = band(BLUR, size).tocsr(), band([1, -2, 1], size).tocsr()[:-2]
    y = blur @ (1e3 * (rng.random(size) < 0.01)) + 200 * np.exp(-np.arange(size) / 900)
    y += rng.standard_normal(size)

    def cost(m, A, x, b):
        return m.sum_squares(A @ x + b - y) + 2 * m.norm1(x) + 1e8 * m.sum_squares(bends @ b)

    A = pt.operator(lambda x: blur @ x, lambda z: blur.T @ z, size, size)
    x, u = pt.Variable(size), cp.Variable(size)
    result = pt.minimize(cost(pt, A, x, pt.Variable(size)), [x >= 0], max_iter=1600)
    least = cp.Problem(cp.Minimize(cost(cp, blur, u, cp.Variable(size))), [u >= 0]).solve(
        cp.CLARABEL
    )
    assert (result.method, result.objective) == ("interior point", pytest.approx(least, rel=1e-5))

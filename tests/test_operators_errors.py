"""Wrong adjoints and bad arguments are refused, with the reason."""

import numpy as np
import pytest
import scipy.sparse.linalg

from pytfocs import operators as op
from pytfocs.operators.adapters import check_adjoints
from pytfocs.operators.ledger import open_ledger


def test_running_sum_is_not_its_own_adjoint():
    wrong = op.operator(np.cumsum, np.cumsum, 50, 50)
    for A in (wrong, op.vstack([op.dct(50), 2 * wrong.H])):
        with pytest.raises(ValueError, match="adjoint of the operator 'cumsum' is wrong"):
            check_adjoints(A)


def test_transpose_is_not_the_adjoint_of_a_complex_matrix():
    matrix = np.arange(6).reshape(2, 3) + 1j
    with pytest.raises(ValueError, match="conjugate"):
        check_adjoints(op.operator(matrix.dot, matrix.T.dot, 3, 2, complex))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [16, 17])
def test_real_fft_needs_a_weighted_inverse(n, dtype):
    def pair(weights):
        return op.operator(
            lambda x: np.fft.rfft(x, norm="ortho"),
            lambda y: np.fft.irfft(weights * y, n, norm="ortho"),
            n,
            n // 2 + 1,
            dtype,
        )

    with pytest.raises(ValueError, match="not in general the inverse"):
        check_adjoints(pair(1))
    # The inverse counts every frequency twice, except those that are their own negatives.
    A = pair(np.where(2 * np.arange(n // 2 + 1) % n, 0.5, 1))
    check_adjoints(A)
    assert A.real_input and A.is_complex


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_the_check_is_relative_and_costs_two_calls_a_solve(scale):
    with pytest.raises(ValueError, match="is wrong"):
        check_adjoints(op.operator(lambda x: scale * x, lambda y: 1.001 * scale * y, 99, 99))
    A = op.operator(lambda x: scale * x, lambda y: scale * y, 99, 99)
    with open_ledger() as ledger:
        check_adjoints(A.H @ A)
        check_adjoints(A)
    assert ledger.calls == 2


NO_ADJOINT = scipy.sparse.linalg.LinearOperator((3, 3), matvec=np.cumsum, dtype=float)

REFUSALS = [
    (lambda: op.partial_dct(8, [1, 1]), ValueError, "rows repeats"),
    (lambda: op.partial_dct(8, [8]), ValueError, "rows has indices outside"),
    (lambda: op.partial_fft(8, [0.5]), TypeError, "rows must be"),
    (lambda: op.partial_fft(0, [0]), ValueError, "n must be"),
    (lambda: op.partial_hadamard(12, [0]), ValueError, "power of two.*16"),
    (lambda: op.dct((4, 4), np.ones((4, 3), bool)), ValueError, "mask is a mask of shape"),
    (lambda: op.dct((4, 4), np.zeros((4, 4), bool)), ValueError, "mask selects nothing"),
    (lambda: op.dct(()), ValueError, "shape is empty"),
    (lambda: op.fft((4, 4), axes=2), ValueError, "axes must be"),
    (lambda: op.fft(4, centered="yes"), TypeError, "centered must be"),
    (lambda: op.differences((4, 4), axes=(0, -2)), ValueError, "axes must be distinct"),
    (lambda: op.differences(4, grid="inner"), ValueError, "grid='inner'"),
    (lambda: op.wavelet(8, "morl"), ValueError, "name='morl'"),
    (lambda: op.wavelet(8, 4), TypeError, "name must be"),
    (lambda: op.wavelet((64, 64, 3), level=3), ValueError, "level=3.*axes="),
    (lambda: op.undecimated_wavelet(8, level=0), ValueError, "level must be"),
    (lambda: op.gabor(64, windows=(16, 30)), ValueError, "windows=.*multiples of 4"),
    (lambda: op.gabor(64, overlap=1), ValueError, "overlap must be"),
    (lambda: op.convolution(np.ones((3, 3)), 9), ValueError, "kernel has 2 dimensions"),
    (lambda: op.convolution([1, np.nan], 9), ValueError, "kernel contains NaN"),
    (lambda: op.convolution([1], 9, "wrap"), ValueError, "edges='wrap'"),
    (lambda: op.mri(np.ones((4, 4)), np.ones((4, 4), bool)), ValueError, "coils first"),
    (lambda: op.block_diagonal([]), ValueError, "operators is empty"),
    (lambda: op.vstack([op.dct(3), op.dct(4)]), ValueError, "operators take the shapes"),
    (lambda: op.dct(3) + op.dct(4), ValueError, "one shape"),
    (lambda: op.dct(3) @ np.ones(4), ValueError, "takes shape"),
    (lambda: op.as_operator(np.cumsum), TypeError, "adjoint and shapes"),
    (lambda: check_adjoints(op.as_operator(NO_ADJOINT)), TypeError, "no adjoint"),
    (lambda: op.operator(np.diff, np.diff, 4, 4) @ np.ones(4), ValueError, "returned shape"),
]


@pytest.mark.parametrize("call, error, message", REFUSALS, ids=[r[2] for r in REFUSALS])
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()

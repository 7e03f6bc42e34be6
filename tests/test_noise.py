"""The noise functions, against simulated noise."""

import numpy as np
import pytest
import pywt.data
import scipy.sparse

import pytfocs as pt

SIGMA, DRAWS = 0.3, 20_000


def noise(shape, complex=False, seed=1):
    parts = SIGMA * np.random.default_rng(seed).standard_normal((2, *shape))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2) if complex else parts[0]


def coverage(matrix, delta, complex):
    correlations = matrix.conj().T @ noise((len(matrix), DRAWS), complex)
    return np.mean(np.abs(correlations).max(axis=0) <= delta)


def hidden(matrix):
    rows, columns = matrix.shape
    return pt.operator(matrix.__matmul__, matrix.conj().T.__matmul__, columns, rows, matrix.dtype)


@pytest.mark.parametrize("complex", [False, True])
@pytest.mark.parametrize("count, probability", [(1, 0.95), (7, 0.5), (200, 0.9)])
def test_eps_holds_the_noise_with_the_stated_probability(count, probability, complex):
    e = noise((DRAWS, count), complex)
    eps = pt.eps_from_sigma(SIGMA, e[0], probability=probability)
    assert np.mean(np.linalg.norm(e, axis=1) <= eps) == pytest.approx(probability, abs=0.01)
    assert eps == pt.eps_from_sigma(SIGMA, count, probability=probability, complex=complex)


@pytest.mark.parametrize("complex", [False, True])
def test_delta_is_exact_for_orthogonal_columns_of_any_norms(complex):
    A = np.linalg.qr(noise((60, 40), complex, seed=2))[0] * np.linspace(0, 3, 40)
    delta = pt.delta_from_sigma(SIGMA, A, probability=0.8)
    assert coverage(A, delta, complex) == pytest.approx(0.8, abs=0.01)
    assert pt.delta_from_sigma(SIGMA, hidden(A), probability=0.8) == pytest.approx(delta)
    sparse = scipy.sparse.csr_array(A)
    assert pt.delta_from_sigma(SIGMA, sparse, probability=0.8) == pytest.approx(delta)


@pytest.mark.parametrize("complex_noise", [False, True])
@pytest.mark.parametrize("complex_matrix", [False, True])
@pytest.mark.parametrize("longest", [1.0, 1.8, 50.0])
def test_delta_from_probes_is_safe_and_near_the_exact_one(longest, complex_matrix, complex_noise):
    A = noise((100, 200), complex_matrix, seed=2)
    A[:, :3] *= longest
    exact = pt.delta_from_sigma(SIGMA, A, complex=complex_noise)
    probed = pt.delta_from_sigma(SIGMA, hidden(A), complex=complex_noise)
    assert coverage(A, exact, complex_noise) > 0.945
    assert coverage(A, probed, complex_noise) > 0.9
    assert 0.9 < probed / exact < 1.2


def test_normalized_delta_ignores_the_column_norms():
    A = noise((100, 50), seed=2) * np.logspace(-3, 3, 50)
    delta = pt.delta_from_sigma(SIGMA, A, probability=0.9, normalize=True)
    assert 0.89 < coverage(A / np.linalg.norm(A, axis=0), delta, False) < 0.93


@pytest.mark.parametrize("scale", [0.0, 1e-8, 1e8])
def test_delta_scales_with_the_operator(scale):
    A = noise((20, 30))
    assert pt.delta_from_sigma(1, scale * A) == pytest.approx(
        scale * pt.delta_from_sigma(1, A), rel=1e-9, abs=0
    )


def test_lam_silences_the_lasso_on_pure_noise_as_often_as_stated():
    A = np.linalg.qr(noise((20, 10), seed=2))[0]
    lam = pt.lam_from_sigma(SIGMA, A, probability=0.7)
    silent = [not pt.lasso(A, y, lam).x.any() for y in noise((150, 20))]
    assert np.mean(silent) == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("complex", [False, True])
@pytest.mark.parametrize("shape", [(20_001,), (1, 20_000), (255, 301), (61, 64, 50)])
def test_sigma_is_estimated_despite_edges_and_slopes(shape, complex):
    ramp = np.indices(shape).sum(axis=0) / sum(shape)
    image = 50 * ramp + 20 * (np.indices(shape)[-1] > 20)
    assert pt.estimate_sigma(image + noise(shape, complex)) == pytest.approx(SIGMA, rel=0.04)


@pytest.mark.parametrize("axis", [0, -1])
def test_sigma_of_a_colour_photograph(axis):
    image = np.stack([pywt.data.camera(), pywt.data.ascent(), pywt.data.aero()], axis) / 255
    assert pt.estimate_sigma(image + noise(image.shape), axis) == pytest.approx(SIGMA, rel=0.02)


@pytest.mark.parametrize(
    "call, error, words",
    [
        (lambda: pt.eps_from_sigma(-1, 10), ValueError, "sigma"),
        (lambda: pt.eps_from_sigma(1, 2.5), ValueError, "number of measurements"),
        (lambda: pt.eps_from_sigma(1, []), ValueError, "y is empty"),
        (lambda: pt.eps_from_sigma(1, 10, probability=95), ValueError, "probability"),
        (lambda: pt.eps_from_sigma(1, 10, complex="yes"), TypeError, "complex"),
        (lambda: pt.delta_from_sigma(1, np.eye(2), probability=1), ValueError, "probability"),
        (lambda: pt.delta_from_sigma(1, np.eye(2), normalize=1), TypeError, "normalize"),
        (lambda: pt.estimate_sigma(np.ones((8, 8, 3))), ValueError, "channel_axis"),
        (lambda: pt.estimate_sigma(np.ones((8, 8)), 2), ValueError, "channel_axis"),
        (lambda: pt.estimate_sigma([1, 2, np.nan, 4]), ValueError, "image contains NaN"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()

"""Operators against explicit formulas and other libraries."""

import subprocess
import sys

import numpy as np
import pytest
import pywt
import scipy.linalg
import scipy.ndimage
from numpy.testing import assert_allclose, assert_array_equal

from pytfocs import operators as op


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def assert_close(found, expected):
    assert found.shape == expected.shape
    assert_allclose(found, expected, atol=1e-11)


def centered_fft(x, axes):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x, axes), axes=axes, norm="ortho"), axes)


def cosine_matrix(n):
    matrix = np.sqrt(2 / n) * np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    matrix[0] /= np.sqrt(2)
    return matrix


@pytest.mark.parametrize(
    "factory, matrix",
    [
        (op.partial_dct, cosine_matrix(11)),
        (op.partial_fft, scipy.linalg.dft(11, "sqrtn")),
        (op.partial_hadamard, scipy.linalg.hadamard(16) / 4),
    ],
)
def test_partial_transforms_keep_the_order_of_rows(factory, matrix):
    x, rows = noise(len(matrix)), [9, 0, 4]
    assert_close(factory(len(matrix), rows) @ x, matrix[rows] @ x)


@pytest.mark.parametrize("n", [1, 2, 32, 64, 2048])
def test_hadamard(n):
    assert_close(op.hadamard(n) @ noise(n), scipy.linalg.hadamard(n) @ noise(n) / np.sqrt(n))


def test_dct():
    x, mask = noise(5, 6), noise(6, 5).T > 0
    assert_close(op.dct(x.shape, axes=0) @ x, cosine_matrix(5) @ x)
    assert_close(op.dct(x.shape, mask) @ x, (cosine_matrix(5) @ x @ cosine_matrix(6).T)[mask])


@pytest.mark.parametrize("shape, axes", [((7,), (0,)), ((5, 6), (0, 1)), ((4, 3, 7), (2, 0))])
def test_fft(shape, axes):
    x = noise(*shape)
    mask = x > 0
    assert_close(op.fft(shape, axes=axes) @ x, np.fft.fftn(x, axes=axes, norm="ortho"))
    assert_close(op.fft(shape, axes=axes, centered=True) @ x, centered_fft(x, axes))
    assert_close(op.fft(shape, mask, axes, centered=True) @ x, centered_fft(x, axes)[mask])


def test_mri():
    x, maps = noise(5, 6), noise(3, 5, 6) + 1j * noise(6, 5, 3).T
    assert_close(op.mri(maps, x > 0) @ x, centered_fft(maps * x, (1, 2))[:, x > 0])


def test_differences():
    x = noise(4, 3, 5)
    expected = np.array([np.diff(x, axis=a, append=x.take([-1], a)) for a in (2, 0)])
    assert_array_equal(op.differences(x.shape, (-1, 0)) @ x, expected)
    expected[:, -1] = expected[..., -1] = 0
    assert_array_equal(op.differences(x.shape, (-1, 0), "interior") @ x, expected)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", ["haar", "db3", "sym8", "bior4.4"])
@pytest.mark.parametrize(
    "shape, padded, axes",
    [((93,), (96,), None), ((30, 41), (32, 48), None), ((16, 3, 21), (16, 3, 24), (0, 2))],
)
def test_wavelet(name, shape, padded, axes):
    x = noise(*shape)
    extended = np.pad(x, [(0, m - n) for m, n in zip(padded, shape, strict=True)])
    bands = pywt.wavedecn(extended, name, "periodization", 3, axes)
    assert_close(op.wavelet(shape, name, 3, axes) @ x, pywt.coeffs_to_array(bands, axes=axes)[0])


def test_default_level_is_deep_but_pads_little():
    coefficients = op.wavelet(256, "haar") @ np.ones(256)
    assert_close(coefficients, 16 * np.eye(256)[0])
    assert op.wavelet(257, "haar").out_shape == (288,)


def test_undecimated_wavelet():
    x = noise(16, 24)
    low, *levels = pywt.swtn(x, "db2", 2, trim_approx=True, norm=True)
    expected = [low] + [level[key] for level in levels for key in ("ad", "da", "dd")]
    assert_close(op.undecimated_wavelet(x.shape, "db2", 2) @ x, np.array(expected))


@pytest.mark.parametrize("is_complex", [False, True])
def test_gabor_atoms(is_complex):
    x, expected = noise(16), []
    for length in (4, 8):
        t = np.arange(length)
        angles = 2 * np.pi * np.outer(t, t) / length
        waves = np.exp(-1j * angles) if is_complex else np.cos(angles) + np.sin(angles)
        atoms = waves * np.sin(np.pi * (t + 0.5) / length) / np.sqrt(2 * length)
        expected += [atoms @ x[(start + t) % 16] for start in range(0, 16, length // 2)]
    assert_close(op.gabor(16, (4, 8), 2, is_complex) @ x, np.concatenate(expected))


def test_gabor_is_as_overcomplete_as_the_papers():
    assert op.gabor(8192).shape == (28 * 8192, 8192)


@pytest.mark.parametrize(
    "edges, mode", [("periodic", "wrap"), ("zero", "constant"), ("reflect", "reflect")]
)
@pytest.mark.parametrize(
    "taps, shape",
    [((4,), (9,)), ((13,), (5,)), ((3, 4), (7, 10)), ((2, 5), (6, 7, 3)), ((3, 1, 2), (4, 5, 6))],
)
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_convolution(edges, mode, taps, shape, factor):
    x, kernel = noise(*shape), factor * noise(*taps)
    weights = kernel.reshape(taps + (1,) * (len(shape) - len(taps)))
    expected = scipy.ndimage.convolve(x, weights, mode=mode)
    assert_close(op.convolution(kernel, shape, edges) @ x, expected)


def test_algebra_and_stacks_match_their_matrices():
    a, b, c = noise(3, 4), noise(4, 3).T * 1j, noise(4, 4)
    A = op.as_operator(a)
    for operator, matrix in [
        ((2j * A - b) @ op.as_operator(c) / 4, (2j * a - b) @ c / 4),
        (b - A, b - a),
        ((b.T @ A).H, (b.T @ a).conj().T),
        (op.vstack([a, b, c]), np.vstack([a, b, c])),
        (op.hstack([a, b]), np.hstack([a, b])),
        (op.block_diagonal([a, c, b]), scipy.linalg.block_diag(a, c, b)),
    ]:
        assert_close(operator @ np.eye(matrix.shape[1]), matrix)


def test_block_diagonal_takes_stacked_images():
    x = noise(2, 3, 4)
    A = op.block_diagonal([op.identity((3, 4)), op.diagonal(x[0])])
    assert_close(A @ x, np.array([x[0], x[0] * x[1]]).reshape(-1))


def test_only_users_arrays_fix_the_precision():
    transforms = [op.dct(8), op.fft(8, centered=True), op.hadamard(8), op.differences(8)]
    transforms += [op.wavelet(8), op.undecimated_wavelet(8), op.gabor(8)]
    assert op.stack(transforms).precision is None
    single = np.ones((1, 8), np.float32)
    assert (op.convolution(single[0], 8) @ op.dct(8)).dtype == np.float32
    assert op.mri(single, [0]).dtype == np.complex64


def test_importing_loads_no_transform_library():
    script = "import sys, pytfocs; print(*{'pywt', 'scipy.fft'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()

"""Operators, signals and pictures for the jobs, in plain NumPy and SciPy."""

import time

import numpy as np
import pywt
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import pytfocs as pt


class Counted:
    """The operator that all solvers share. It counts and times each call, adjoints too."""

    def __init__(self, forward, adjoint, in_shape, out_shape, dtype=float):
        self._forward, self._adjoint = forward, adjoint
        self.in_shape, self.out_shape, self.dtype = in_shape, out_shape, dtype
        self.calls, self.seconds = 0, 0.0

    def _apply(self, function, argument):
        start = time.perf_counter()
        value = function(argument)
        self.calls, self.seconds = self.calls + 1, self.seconds + time.perf_counter() - start
        return value

    def forward(self, x):
        return self._apply(self._forward, x)

    def adjoint(self, y):
        return self._apply(self._adjoint, y)

    def for_pytfocs(self):
        return pt.operator(self.forward, self.adjoint, self.in_shape, self.out_shape, self.dtype)

    def for_scipy(self):
        shape = self.out_shape + self.in_shape
        return LinearOperator(shape, self.forward, self.adjoint, dtype=self.dtype)

    def dense(self):
        return np.array([self.adjoint(row) for row in np.eye(*self.out_shape)])


def sampled(transform, inverse, shape, rows, dtype=float):
    """The entries `rows` of a unitary transform, so that A Aᴴ = I."""

    def adjoint(y):
        full = np.zeros(shape, dtype)
        full.reshape(-1)[rows] = y
        return inverse(full)

    return Counted(lambda x: transform(x).reshape(-1)[rows], adjoint, shape, rows.shape, dtype)


def grown(sizes, factor):
    return [round(size * factor) for size in sizes]


def random_rows(rng, m, n):
    return np.sort(rng.choice(n, m, replace=False))


def partial_dct(rng, m, n):
    return sampled(
        lambda x: scipy.fft.dct(x, norm="ortho"),
        lambda z: scipy.fft.idct(z, norm="ortho", overwrite_x=True),
        (n,),
        random_rows(rng, m, n),
    )


def gaussian_columns(rng, m, n, correlation=0.0):
    """Unit columns in Fortran order, each with the given correlation to the one before (AR(1))."""
    A = rng.standard_normal((n, m)).T
    if correlation:
        for j in range(1, n):
            A[:, j] = correlation * A[:, j - 1] + np.sqrt(1 - correlation**2) * A[:, j]
    A /= np.linalg.norm(A, axis=0)
    return A


def spikes(rng, n, nonzeros, decibels):
    """Random signs, and sizes that are log-uniform over a dynamic range."""
    x = np.zeros(n)
    sizes = 10 ** rng.uniform(0, decibels / 20, nonzeros)
    x[random_rows(rng, nonzeros, n)] = rng.choice([-1, 1], nonzeros) * sizes
    return x


def noisy(rng, clean, snr=30):
    """The data with white noise at `snr` decibels, and the noise's standard deviation."""
    sigma = float(np.linalg.norm(clean) / np.sqrt(clean.size) * 10 ** (-snr / 20))
    noise = rng.standard_normal(clean.shape)
    if np.iscomplexobj(clean):
        noise = (noise + 1j * rng.standard_normal(clean.shape)) / np.sqrt(2)
    return clean + sigma * noise, sigma


def dantzig_bound(sigma, n, column_norm=1.0):
    return float(sigma * column_norm * np.sqrt(2 * np.log(n)))


def photograph(side):
    """The 512² cameraman in [0, 1], averaged down or tiled up to side × side."""
    image = pywt.data.camera() / 255
    if side > 512:
        return np.tile(image, (side // 512, side // 512))
    return image.reshape(side, 512 // side, side, 512 // side).mean(axis=(1, 3))


def wavelet_pair(shape, name, level):
    """The periodic orthogonal wavelet transform of an image, and its inverse."""
    how = {"wavelet": name, "mode": "periodization"}
    slices = pywt.coeffs_to_array(pywt.wavedec2(np.zeros(shape), level=level, **how))[1]
    return (
        lambda x: pywt.coeffs_to_array(pywt.wavedec2(x, level=level, **how))[0],
        lambda c: pywt.waverec2(pywt.array_to_coeffs(c, slices, "wavedec2"), **how),
    )


def gradient(x):
    """Forward differences of an image, zero across the last row and column."""
    g = np.zeros((2, *x.shape), x.dtype)
    np.subtract(x[1:], x[:-1], out=g[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=g[1, :, :-1])
    return g


def gradient_adjoint(g):
    x = np.zeros(g.shape[1:], g.dtype)
    x[1:] = g[0, :-1]
    x[:-1] -= g[0, :-1]
    x[:, 1:] += g[1, :, :-1]
    x[:, :-1] -= g[1, :, :-1]
    return x


def lengths(g):
    """The 2-norm over the first axis."""
    return np.sqrt((g.real**2 + g.imag**2 if np.iscomplexobj(g) else g * g).sum(axis=0))


def project_on_fit(A, y, eps, x):
    """The nearest point to x with ‖Ax − y‖₂ ≤ eps, for A Aᴴ = I."""
    residual = A.forward(x) - y
    size = np.linalg.norm(residual)
    return x if size <= eps else x - A.adjoint((1 - eps / size) * residual)

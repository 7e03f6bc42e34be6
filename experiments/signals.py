"""The signals, noise and pictures that the experiments share."""

import dataclasses

import numpy as np
import pywt.data
from numpy.linalg import norm

import pytfocs as pt


def generator():
    """Every experiment draws from this seed, which was not chosen for its results."""
    return np.random.default_rng(0)


def random_dct(rng, m, n):
    return pt.operators.partial_dct(n, np.sort(rng.choice(n, m, replace=False)))


def spikes(rng, n, count, decibels):
    """Entries of random sign whose logarithms are uniform, from 1 up to `decibels` above it."""
    levels = rng.random(count)
    sizes = 10 ** (decibels / 20 * (levels - levels.min()) / np.ptp(levels))
    x = np.zeros(n)
    x[rng.choice(n, count, replace=False)] = rng.choice([-1, 1], count) * sizes
    return x


def white_noise(rng, signal, decibels):
    """Gaussian noise at exactly this signal-to-noise ratio."""
    noise = rng.standard_normal(signal.shape)
    return noise * (norm(signal) / norm(noise) / 10 ** (decibels / 20))


def noisy_dantzig(rng, A, x, decibels, mu=None):
    """An exact Dantzig selector whose delta just admits x."""
    noise = white_noise(rng, A @ x, decibels)
    return pt.testing.exact_dantzig(A, A @ x + noise, abs(A.H @ noise).max(), mu)


def photograph(side):
    """PyWavelets' cameraman in [0, 1], averaged down. It is not the paper's cameraman."""
    step = 512 // side
    return pywt.data.camera().reshape(side, step, side, step).mean(axis=(1, 3)) / 255


def relative_error(x, truth):
    return float(norm(np.asarray(x) - truth) / norm(truth))


def with_range(p, decibels, peak):
    """The exact problem whose solution has the signs of p's and this dynamic range.

    Without smoothing, the optimality conditions see only those signs and the residual.
    """
    support = p.x != 0
    levels = np.log(abs(p.x[support]))
    x = np.sign(p.x)
    x[support] *= peak * 10 ** (decibels / 20 * (levels - levels.max()) / np.ptp(levels))
    return dataclasses.replace(p, x=x, y=p.y + p.A @ (x - p.x))


def natural_mu(p):
    """‖x‖₁/‖x‖₂² at the solution: the unit for values of μ that the paper does not give."""
    return abs(p.x).sum() / norm(p.x) ** 2

"""Reconstruct a slice from 30 noisy projections, taken by a PyLops Radon operator."""

import numpy as np
import pylops
import skimage.data
from common import report, resized
from scipy.sparse.linalg import lsqr

import pytfocs as pt


def projector(size, views):
    """Sums along parallel lines, at angles evenly spread over a half turn.

    PyLops describes lines by their slope, so the steep ones are taken on the transposed image.
    """
    margin = size // 2  # room for slanted lines to leave the image
    slopes = np.tan(np.pi * ((np.arange(views // 2) + 0.5) / views - 0.25))
    radon = pylops.signalprocessing.Radon2D(
        np.arange(size + 2.0 * margin), np.arange(float(size)), slopes, engine="numba"
    )
    shallow = radon.H @ pylops.Pad((size, size), ((0, 0), (margin, margin)))
    return pylops.VStack([shallow, shallow @ pylops.Transpose((size, size), (1, 0))])


def main(size=96, output="tomography.png"):
    truth = resized(skimage.img_as_ubyte(skimage.data.shepp_logan_phantom()), size)
    A = projector(size, views=30)
    sigma = size / 1000
    y = A @ truth.ravel() + sigma * np.random.default_rng(0).standard_normal(A.shape[0])

    eps = pt.eps_from_sigma(sigma, y)
    result = pt.total_variation(A, y, eps=eps, bounds=(0, None), shape=truth.shape)

    least_squares = lsqr(A, y, iter_lim=20)[0].reshape(truth.shape)
    return report(result, truth, {"Least squares": least_squares, "TV": result.x}, output)


if __name__ == "__main__":
    main()

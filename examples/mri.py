"""Reconstruct a complex image from four coils and a quarter of k-space, by wavelets plus TV."""

import numpy as np
import skimage.data
from common import report, resized

import pytfocs as pt


def coil_maps(u, v, coils=4):
    """Smooth sensitivities around the field of view, with a root sum of squares of one."""
    centers = np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    distances = np.abs(u + 1j * v - 1.2 * centers)
    maps = centers * np.exp(1j * distances - distances**2 / 2)
    return maps / np.linalg.norm(maps, axis=0)


def sampled_lines(size, rng):
    """A quarter of the rows of k-space: the central ones, and others ever more thinly."""
    distance = np.abs(np.arange(size) - size // 2)
    arrival = np.maximum(distance - size // 32, 0) * rng.exponential(size=size)
    mask = np.zeros((size, size), bool)
    mask[np.argsort(arrival)[: size // 4]] = True
    return mask


def main(size=128, output="mri.png"):
    rng = np.random.default_rng(0)
    truth = resized(skimage.img_as_ubyte(skimage.data.shepp_logan_phantom()), size)
    u, v = np.meshgrid(*2 * [np.linspace(-1, 1, size)])
    A = pt.operators.mri(coil_maps(u, v), sampled_lines(size, rng))
    sigma = 0.01
    noise = sigma * rng.standard_normal((*A.out_shape, 2)) @ [1, 1j] / np.sqrt(2)
    y = A @ (truth * np.exp(0.5j * (u + v**2))) + noise

    x = pt.Variable(truth.shape, complex=True)
    W = pt.operators.wavelet(truth.shape, "db4", level=3)
    result = pt.minimize(
        0.3 * pt.norm1(W @ x) + pt.tv(x),
        [pt.norm2(A @ x - y) <= pt.eps_from_sigma(sigma, y)],
        tol=1e-4,
    )

    panels = {"Zero-filled": np.abs(A.H @ y), "Wavelets plus TV": np.abs(result.x)}
    return report(result, truth, panels, output)


if __name__ == "__main__":
    main()

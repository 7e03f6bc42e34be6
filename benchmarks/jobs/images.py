"""Total-variation denoising, compressed sensing and MRI, against the imaging libraries."""

import math

import numpy as np
import scipy.fft

import pytfocs as pt

from .. import truth
from ..cache import cached_truth, digest
from ..harness import Case, Job, Peer, Target, relative_error
from ..instances import (
    gradient,
    gradient_adjoint,
    lengths,
    noisy,
    photograph,
    random_rows,
    sampled,
    wavelet_pair,
)
from ..peers import first_iteration
from ..primal_dual import Splitting, primal_dual_peers


def chambolle(y, lam):
    def run(iterations):
        from skimage.restoration import denoise_tv_chambolle

        return denoise_tv_chambolle(y, weight=lam, eps=0, max_num_iter=iterations)

    def iterates(watch):
        # scikit-image has no callback, so the count comes from Chambolle's recurrence at its
        # step of 1/4. The timed run is scikit-image's own, and its answer is judged afresh.
        p = np.zeros((2, *y.shape))
        while True:
            x = y - gradient_adjoint(p)
            watch(x)
            g = gradient(x) / 4
            p = (p + g) / (1 + lengths(g) / lam)

    def tune(case, accuracy, limit):
        return {"iterations": first_iteration(iterates, case.error, accuracy, 10_000)[1]}

    return Peer(
        "scikit-image", "skimage.restoration.denoise_tv_chambolle", run, tune, lambda: run(1)
    )


def denoising(seed, quick, growth=1):
    image, lam = photograph((32 if quick else 512) * math.isqrt(growth)), 0.1
    y = image + 0.1 * np.random.default_rng(seed).standard_normal(image.shape)
    key = digest("denoising", y, lam)
    bound = cached_truth(key, lambda: truth.denoising_bound(y, lam))
    return Case(
        lambda **options: pt.total_variation(None, y, lam=lam, **options),
        lambda x: float(truth.denoising_objective(x, y, lam) / bound() - 1),
        key,
        bound,
        peers=[chambolle(y, lam)],
        gram=lambda: gradient_adjoint(gradient(y)),
    )


def recovery(solve, A, y, eps, names, W=None, weight=0.0):
    forms = {
        "projected": Splitting(A, y, eps, True, W, weight),
        "stacked": Splitting(A, y, eps, False, W, weight),
    }
    key = digest("recovery", y, eps, weight)
    solution = cached_truth(key, lambda: truth.saddle_point(forms["projected"], 1e-3, 2e-5))
    return Case(solve, relative_error(solution), key, solution, A, primal_dual_peers(forms, names))


def sensing(seed, quick, growth=1):
    rng = np.random.default_rng(seed)
    image = photograph((16 if quick else 256) * math.isqrt(growth))
    signs = rng.choice([-1.0, 1.0], image.shape)
    A = sampled(
        lambda x: scipy.fft.dctn(signs * x, norm="ortho", overwrite_x=True),
        lambda z: signs * scipy.fft.idctn(z, norm="ortho", overwrite_x=True),
        image.shape,
        random_rows(rng, image.size // 4, image.size),
    )
    y, sigma = noisy(rng, A.forward(image))
    eps = sigma * y.size**0.5

    def solve(**options):
        return pt.total_variation(A.for_pytfocs(), y, eps=eps, **options)

    return recovery(solve, A, y, eps, ["PyProximal"])


def variable_density(rng, side, count):
    """Flat indices of Fourier samples, likelier near zero frequency, which is always taken."""
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2)).ravel()
    return np.sort(np.argsort(rng.exponential(size=radius.size) * radius**2)[:count])


def mri(seed, quick, growth=1):
    rng = np.random.default_rng(seed)
    side, level, weight = (16, 1, 0.5) if quick else (256, 4, 0.5)
    side *= math.isqrt(growth)
    u, v = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    image = photograph(side) * np.exp(1j * (u + v**2))
    A = sampled(
        lambda x: scipy.fft.fft2(x, norm="ortho"),
        lambda z: scipy.fft.ifft2(z, norm="ortho", overwrite_x=True),
        image.shape,
        variable_density(rng, side, image.size // 4),
        complex,
    )
    y, sigma = noisy(rng, A.forward(image))
    eps = sigma * y.size**0.5

    def solve(**options):
        x, W = (
            pt.Variable(image.shape, complex=True),
            pt.operators.wavelet(image.shape, "db4", level),
        )
        fit = pt.norm2(A.for_pytfocs() @ x - y) <= eps
        return pt.minimize(weight * pt.norm1(W @ x) + pt.tv(x), [fit], **options)

    W = wavelet_pair(image.shape, "db4", level)
    return recovery(solve, A, y, eps, ["PyProximal", "SigPy"], W, weight)


JOBS = [
    Job(
        "tv-denoise",
        "TV denoising, 512² photograph, σ = lam = 0.1",
        "objective to 1e-4",
        1e-4,
        denoising,
        [Target("speed-up", 20, at_least=True)],
    ),
    Job(
        "tv-sensing",
        "TV from 25% of measurements, `eps` fit, 256²",
        "x to 1e-3",
        1e-3,
        sensing,
        [Target("speed-up", 2, at_least=True)],
    ),
    Job(
        "mri",
        "Wavelet plus TV MRI, 256², complex",
        "x to 1e-3",
        1e-3,
        mri,
        [Target("speed-up", 2, at_least=True)],
    ),
]

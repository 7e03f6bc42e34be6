"""The largest problems, judged by memory and by time per pixel. They have no peer."""

import math
from functools import partial

import numpy as np
import scipy.ndimage
from numpy.linalg import norm

import pytfocs as pt

from ..harness import OURS, Case, Job, Outcome, Run, Target, counted
from ..instances import dantzig_bound, noisy, partial_dct, photograph, spikes
from ..meters import best_time, resident_peak, timed, traced_peak

MEMORY = Target("memory in unknowns", 40)
PACE = Target("time per pixel and iteration over 512²'s", 2)


def sparse_recovery(dantzig, seed, quick, small=False):
    rng = np.random.default_rng(seed)
    n = 2**10 if quick else 2**17 if small else 2**20
    A = partial_dct(rng, n // 4, n)
    y, sigma = noisy(rng, A.forward(spikes(rng, n, n // 64, 20)))
    model = "dantzig" if dantzig else "bpdn"
    bound = dantzig_bound(sigma, n, column_norm=0.5) if dantzig else sigma * y.size**0.5

    def violation(x):
        residual = A.forward(x) - y
        return float((abs(A.adjoint(residual)).max() if dantzig else norm(residual)) / bound - 1)

    return Case(
        lambda: getattr(pt, model)(A.for_pytfocs(), y, bound, tol=1e-4), violation, operator=A
    )


def deblurring(seed, quick, small=False):
    image = photograph((16 if small else 32) if quick else 512 if small else 2048)
    taps = np.exp(-((np.arange(-4, 5) / 1.5) ** 2) / 2)
    kernel = np.outer(taps, taps) / taps.sum() ** 2
    blur = partial(scipy.ndimage.convolve, weights=kernel, mode="wrap")
    y, sigma = noisy(np.random.default_rng(seed), blur(image))
    eps = sigma * y.size**0.5

    def solve():
        A = pt.operators.convolution(kernel, image.shape, "periodic")
        return pt.total_variation(A, y, eps=eps)

    return Case(solve, lambda x: float(norm(blur(x) - y) / eps - 1))


def volume(seed, quick, small=False):
    """A photograph that drifts from slice to slice, or for comparison one 512² slice."""
    if small:
        clean = photograph(32 if quick else 512).astype(np.float32)
    else:
        image = photograph(16 if quick else 256).astype(np.float32)
        clean = np.stack([np.roll(image, k // 4, axis=1) for k in range(len(image))])
    y = clean + 0.1 * np.random.default_rng(seed).standard_normal(clean.shape, np.float32)
    return Case(
        lambda: pt.total_variation(None, y, lam=0.1),
        lambda x: 0.0 if x.dtype == np.float32 and np.isfinite(x).all() else math.inf,
    )


def pace(seconds, result):
    return seconds / (result.x.size * max(result.iterations, 1))


def footprint(job, seed, plan):
    """One solve gives time and memory: tracing costs nothing beside work on arrays this large."""
    small = job.build(seed, plan.quick, small=True)
    if seed == 0:
        small.solve()  # compiles the kernels
    case = job.build(seed, plan.quick)
    resident, (traced, (calls, (seconds, result))) = resident_peak(
        lambda: traced_peak(lambda: counted(case, lambda: timed(case.solve)))
    )
    memory, error = max(traced, resident or 0), case.error(result.x)
    status = getattr(result.status, "value", result.status)
    accurate = status == "solved" and error <= job.accuracy
    figures = {MEMORY.figure: memory / result.x.nbytes}
    if PACE in job.targets:
        figures[PACE.figure] = pace(seconds, result) / pace(*best_time(small.solve))
    ours = Run(OURS, {}, seconds, error, accurate, calls, memory, status=status)
    return Outcome(ours, figures=figures)


JOBS = [
    Job(name, title, criterion, 1e-4, build, targets, measure=footprint)
    for name, title, criterion, build, targets in [
        (
            "large-bpdn",
            "BPDN, matrix-free, 2²⁰ unknowns",
            "tol 1e-4",
            partial(sparse_recovery, False),
            [MEMORY],
        ),
        (
            "large-dantzig",
            "Dantzig, matrix-free, 2²⁰ unknowns",
            "tol 1e-4",
            partial(sparse_recovery, True),
            [MEMORY],
        ),
        ("large-deblur", "TV deblurring, 2048²", "default tol", deblurring, [MEMORY, PACE]),
        ("large-volume", "TV denoising, 256³ in float32", "default tol", volume, [MEMORY, PACE]),
    ]
]

"""Basis pursuit and its noisy form through a partial DCT, against spgl1."""

import numpy as np

import pytfocs as pt

from .. import truth
from ..cache import cached_truth, digest
from ..harness import Case, Job, Target, relative_error
from ..instances import grown, noisy, partial_dct, photograph, spikes, wavelet_pair
from ..peers import spgl1


def case(A, y, eps, find_truth):
    def solve(**options):
        if eps:
            return pt.bpdn(A.for_pytfocs(), y, eps, **options)
        return pt.basis_pursuit(A.for_pytfocs(), y, **options)

    key = digest("basis pursuit", y, eps)
    solution = cached_truth(key, find_truth)
    return Case(solve, relative_error(solution), key, solution, A, [spgl1(A, y, eps)])


def recoverable(seed, quick, growth=1):
    rng = np.random.default_rng(seed)
    m, n, nonzeros = grown((64, 256, 6) if quick else (4096, 16384, 819), growth)
    A, x = partial_dct(rng, m, n), spikes(rng, n, nonzeros, 60)
    return case(A, A.forward(x), 0.0, lambda: truth.planted(A, x))


def beyond_recovery(seed, quick, growth=1):
    rng = np.random.default_rng(seed)
    m, n, nonzeros = grown((32, 64, 20) if quick else (1024, 2048, 512), growth)
    A = partial_dct(rng, m, n)
    y = A.forward(spikes(rng, n, nonzeros, 60))
    return case(A, y, 0.0, lambda: truth.basis_pursuit(A.dense(), y))


def haar(seed, quick, growth=1):
    rng = np.random.default_rng(seed)
    level = (4 if quick else 8) + round(np.log2(growth) / 2)
    image = photograph(2**level)
    x = wavelet_pair(image.shape, "haar", level)[0](image).ravel()
    A = partial_dct(rng, round(0.3 * x.size), x.size)
    y, sigma = noisy(rng, A.forward(x))
    eps = sigma * y.size**0.5
    return case(A, y, eps, lambda: truth.bpdn(A, y, eps))


JOBS = [
    Job(
        "bp",
        "BP, partial DCT 4096×16384, 819 nonzeros over 60 dB",
        "x to 1e-4",
        1e-4,
        recoverable,
        [Target("speed-up", 5, at_least=True), Target("calls over peer's", 0.7)],
    ),
    Job(
        "bpdn-haar",
        "BPDN, Haar coefficients of a 256² photograph, 30% partial DCT, 30 dB",
        "x to 1e-4",
        1e-4,
        haar,
        [Target("speed-up", 3, at_least=True), Target("calls over peer's", 1)],
    ),
    Job(
        "bp-beyond",
        "BP beyond recovery, partial DCT 1024×2048, 512 nonzeros over 60 dB",
        "x to 1e-6",
        1e-6,
        beyond_recovery,
        [
            Target("calls", 4000),
            Target("calls to first crossing"),
            Target("speed-up", at_least=True),
        ],
    ),
]

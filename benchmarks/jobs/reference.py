"""Examples of the MATLAB TFOCS package, given as operators and judged by operator calls."""

from functools import partial

import numpy as np
import scipy.fft

import pytfocs as pt

from ..cache import digest
from ..harness import ROOT, Case, Job, Skip, Target, relative_error
from ..instances import Counted
from ..peers import spgl1

FOLDER = ROOT.parent / "shared" / "reference"


def bpdn(A, data, **options):
    return pt.bpdn(A, data["b"], float(data["eps"]), **options)


def dantzig(A, data, **options):
    x, D = pt.Variable(A.in_shape), pt.operators.diagonal(data["D"])
    fit = pt.norm_inf(D @ (A.H @ (A @ x - data["b"]))) <= float(data["delta"])
    return pt.minimize(pt.norm1(x), [fit], **options)


def tv(A, data, **options):
    return pt.total_variation(A, data["b"], eps=float(data["eps"]), **options)


def analysis(A, data, **options):
    (n,), length = A.in_shape, int(data["W_dct_length"])
    W = pt.operator(
        lambda x: scipy.fft.dct(x, n=length, norm="ortho"),
        lambda c: scipy.fft.idct(c, norm="ortho")[:n],
        (n,),
        (length,),
    )
    return pt.analysis(A, data["b"], W, eps=float(data["eps"]), **options)


def build(model, seed, quick):
    path = FOLDER / f"{model.__name__}.npz"
    if not path.exists():
        raise Skip(f"{path} is absent")
    with np.load(path, allow_pickle=False) as file:
        data = dict(file)
    matrix, y, shape = data["A"], data["b"], data["x_exact"].shape
    A = Counted(
        lambda x: matrix @ x.ravel(order="F"),
        lambda r: (r @ matrix).reshape(shape, order="F"),
        shape,
        y.shape,
    )
    return Case(
        lambda **options: model(A.for_pytfocs(), data, **options),
        relative_error(lambda: data["x_exact"]),
        digest(path.name, y),
        operator=A,
        peers=[spgl1(A, y, float(data["eps"]))] if model is bpdn else [],
    )


def job(model, size, accuracy, calls=None, crossing=None):
    return Job(
        f"reference-{model.__name__}",
        f"The {model.__name__} example of MATLAB TFOCS, {size}, as an operator",
        f"x to {accuracy}",
        float(accuracy),
        partial(build, model),
        [
            Target("calls", calls),
            Target("calls to first crossing", crossing),
            Target("speed-up", at_least=True),
        ],
        seeded=False,
    )


JOBS = [
    job(bpdn, "512×1024", "1e-6", calls=300),
    job(dantzig, "512×1024", "1e-6", calls=1500),
    job(tv, "496×992", "1e-3", crossing=450),
    job(analysis, "256×512", "1e-3", crossing=1400),
]

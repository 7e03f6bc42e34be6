"""Section 6.4: matrix completion, where the singular value decompositions are the cost."""

from functools import partial
from operator import attrgetter

import numpy as np
import scipy.sparse
from numpy.linalg import norm
from scipy.sparse.linalg import svds

import pytfocs as pt
from pytfocs.methods import AT, GRA

from .report import Report, chart, panels
from .signals import generator, white_noise
from .smoothed_dual import SmoothedDual, ball_fit
from .tracing import DEFAULTS, Race, complete, decompositions

SVDS = attrgetter("proxes")


def shrink(left, values, right, step):
    """The thresholded matrix and its nuclear norm."""
    kept = values > step
    values = values[kept] - step
    return (left[:, kept] * values) @ right[kept], values.sum()


def dense_threshold(matrix, step):
    return shrink(*np.linalg.svd(matrix, full_matrices=False), step)


def sparse_threshold(matrix, step, count):
    """By Lanczos, for a matrix that is mostly zeros. `count` is a guess at the rank."""
    if not matrix.any():
        return matrix, 0.0
    stored = scipy.sparse.csr_array(matrix)
    while 2 * count < min(matrix.shape):
        left, values, right = svds(stored, count + 1, tol=1e-6, random_state=0)
        if values.min() <= step:
            return shrink(left, values, right, step)
        count *= 2
    return dense_threshold(matrix, step)


def low_rank(rng, shape, rank, share):
    """A product of Gaussian factors, and a mask with this share of known entries."""
    matrix = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    return matrix, rng.permutation(matrix.size).reshape(shape) < share * matrix.size


def with_holes(known, values):
    observed = np.full(known.shape, np.nan)
    observed[known] = values
    return observed


def noiseless(quick, progress):
    side, rank, share, mu = (60, 2, 0.4, 1e-3) if quick else (1000, 10, 0.1, 1e-4)
    truth, known = low_rank(generator(), (side, side), rank, share)
    prox = dense_threshold if quick else partial(sparse_threshold, count=rank)
    A = pt.operators.subsample(truth.shape, known)
    dual, race = SmoothedDual(prox, *ball_fit(A, A @ truth, 0)), Race(truth, 500, 1e-6)
    settings = {
        "GRA, step 1/L": {"template": GRA, "backtracking": False},
        "GRA": {"template": GRA},
        "AT, step 1/L": {"template": AT, "backtracking": False},
        "AT": {"template": AT},
        **{f"AT, restart {k}": {"restart": k} for k in ([50] if quick else [10, 50, 100])},
    }
    curves = [
        race.paper(label, dual.fixed(mu, **settings[label]), SVDS)
        for label in progress(settings, "noiseless")
    ]
    model = partial(pt.complete_matrix, with_holes(known, A @ truth))
    return [*curves, race.library(DEFAULTS, model, decompositions)]


def noisy(quick, progress):
    shape, rank = ((20, 18), 8) if quick else ((50, 45), 20)
    rng = generator()
    matrix, known = low_rank(rng, shape, rank, 0.67)
    A = pt.operators.subsample(shape, known)
    noise = white_noise(rng, A @ matrix, 30)
    y, eps = A @ matrix + noise, norm(noise)
    model = partial(pt.complete_matrix, with_holes(known, y), eps=eps)
    race = Race(reference(model, A, y, eps), 1000, 1e-5)
    dual = SmoothedDual(dense_threshold, *ball_fit(A, y, eps))
    runs = {
        "GRA": dual.fixed(5e-4, GRA),
        "AT": dual.fixed(5e-4),
        "AT with continuation": dual.continuation(1e-2, True, 1e-2),
    }
    curves = [race.paper(label, runs[label], SVDS) for label in progress(runs, "noisy")]
    return [*curves, race.library(DEFAULTS, model, decompositions)]


def reference(model, A, y, eps):
    """The solution, with its feasibility and its duality gap checked here and not by the solver."""
    X = np.asarray(complete(model(tol=1e-11, progress=False)).x)
    residual = y - A @ X
    bound = (residual @ y - eps * norm(residual)) / norm(A.H @ residual, 2)
    if max(norm(residual) / eps - 1, abs(1 - bound / norm(X, "nuc"))) > 1e-8:
        raise ArithmeticError("The reference solution is not accurate enough.")
    return X


def run(quick, progress):
    figure, (left, right) = panels(2)
    report = Report(figure)
    curves = noiseless(quick, progress)
    chart(left, curves, "Noiseless", "SVDs", 1e-6)
    claims = {"GRA": "the fewest", "AT": "about twice GRA", "AT, restart 50": "near GRA, not below"}
    for curve in curves:
        name = curve.label
        quantity = f"Noiseless, SVDs to 1e-4: {name}"
        report.add(f"noiseless {name}", quantity, claims.get(name, ""), curve.work_to(1e-4))
    curves = noisy(quick, progress)
    chart(right, curves, "Noisy, and not of low rank", "SVDs", 1e-5)
    claims = {"GRA": "no advantage", "AT with continuation": "100"}
    for curve in curves:
        name = curve.label
        quantity = f"Noisy, SVDs to 1e-2: {name}"
        report.add(f"noisy {name}", quantity, claims.get(name, ""), curve.work_to(1e-2))
    return report

"""Section 6.4: matrix completion, where the singular value decompositions are the cost."""

from functools import partial
from operator import attrgetter

import numpy as np
from numpy.linalg import norm

import pytfocs as pt
from pytfocs.methods import GRA

from .report import Report, chart, panels
from .signals import generator, white_noise
from .smoothed_dual import SmoothedDual, ball_fit
from .tracing import DEFAULTS, Race, complete, decompositions, paper_options

SVDS = attrgetter("proxes")


def threshold(matrix, step):
    """The matrix with its singular values soft-thresholded, and its nuclear norm."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    values = np.maximum(values - step, 0)
    return (left * values) @ right, values.sum()


def low_rank(rng, shape, rank, share):
    """A product of Gaussian factors, and a mask with this share of known entries."""
    matrix = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    return matrix, rng.permutation(matrix.size).reshape(shape) < share * matrix.size


def with_holes(known, values):
    observed = np.full(known.shape, np.nan)
    observed[known] = values
    return observed


def noiseless(quick, progress):
    side, rank, share, mu = (130, 2, 0.3, 1e-3) if quick else (1000, 10, 0.1, 1e-4)
    truth, known = low_rank(generator(), (side, side), rank, share)
    model = partial(pt.complete_matrix, with_holes(known, truth[known]))
    follow = partial(Race(truth, 500, 1e-6).library, model=model, work=decompositions)
    # The paper's search tests the dual's value, which costs an SVD. The library's does not.
    fixed = partial(paper_options, mu=mu, lipschitz=1 / mu, backtracking=False)
    searched = partial(fixed, backtracking="value")
    intervals = [50] if quick else [10, 50, 100]
    settings = {
        "GRA, step 1/L": fixed("GRA"),
        "GRA": searched("GRA"),
        "AT, step 1/L": fixed("AT"),
        "AT": searched("AT"),
        **{f"AT, restart {k}": searched("AT", restart=k) for k in intervals},
        "AT, restart 50, our search": fixed("AT", restart=50, backtracking=True),
        DEFAULTS: {},
    }
    return [follow(label, **settings[label]) for label in progress(settings, "noiseless")]


def noisy(quick, progress):
    shape, rank = ((20, 18), 8) if quick else ((50, 45), 20)
    rng = generator()
    matrix, known = low_rank(rng, shape, rank, 0.67)
    A = pt.operators.subsample(shape, known)
    noise = white_noise(rng, A @ matrix, 30)
    y, eps = A @ matrix + noise, norm(noise)
    model = partial(pt.complete_matrix, with_holes(known, y), eps=eps)
    race = Race(reference(model, A, y, eps), 1000, 1e-5)
    dual = SmoothedDual(threshold, *ball_fit(A, y, eps))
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
    figure, (left, right) = panels(2, size=(5.2, 4.3))
    report = Report(figure)
    curves = noiseless(quick, progress)
    chart(left, curves, "Noiseless", "SVDs", 1e-6, legend="below")
    claims = {"GRA": "the fewest", "AT": "about twice GRA", "AT, restart 50": "near GRA, not below"}
    for curve in curves:
        name = curve.label
        quantity = f"Noiseless, SVDs to 1e-4: {name}"
        report.add(f"noiseless {name}", quantity, claims.get(name, ""), curve.work_to(1e-4))
    curves = noisy(quick, progress)
    chart(right, curves, "Noisy, and not of low rank", "SVDs", 1e-5, legend="below")
    claims = {"GRA": "no advantage", "AT with continuation": "100"}
    for curve in curves:
        name = curve.label
        quantity = f"Noisy, SVDs to 1e-2: {name}"
        report.add(f"noisy {name}", quantity, claims.get(name, ""), curve.work_to(1e-2))
    return report

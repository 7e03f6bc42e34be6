"""Section 3.4: below some μ, smoothing does not move the Dantzig selector's solution at all."""

import math
from functools import partial

import numpy as np

import pytfocs as pt

from .report import Report, draw, finish, panels
from .signals import generator, noisy_dantzig, random_dct, relative_error, spikes, with_range
from .tracing import DEFAULTS, Curve, complete, paper_options


def threshold(p):
    """The largest μ at which p.x solves the smoothed problem too, from the optimality conditions.

    At a vertex, the multiplier that makes AᵀAz = sign(x) + μx on the support is linear in μ. It
    stays valid until one of its entries changes sign, or |AᵀAz| reaches 1 off the support.
    """
    support, active = p.x != 0, np.flatnonzero(p.dual)
    units = np.zeros((p.x.size, active.size))
    units[active, np.arange(active.size)] = 1
    gram = p.A.H @ (p.A @ units)
    z, drift = p.dual[active], np.linalg.solve(gram[support], p.x[support])
    pull, push = gram[~support] @ z, gram[~support] @ drift
    ends = np.concatenate([-z / drift, (np.sign(push) - pull) / push])
    return ends[ends > 0].min()


def run(quick, progress):
    m, n, planted = (32, 128, 4) if quick else (512, 4096, 60)
    rng = generator()
    p = noisy_dantzig(rng, random_dct(rng, m, n), spikes(rng, n, planted, 20), 30)
    p = with_range(p, 60, peak=1)
    model = partial(pt.dantzig, p.A, p.y, p.delta, progress=False)
    unsmoothed = complete(model())

    # A small μ takes very many iterations from zero, so each solve starts from the one before.
    # Only certified solves are drawn: one that stops short may hand back its start.
    limit, curve, result = threshold(p), Curve("AT on the smoothed problem"), unsmoothed
    factors = [0.8, 1.25, 100] if quick else [0.5, 0.8, 1.25, 4, 12, 40, 120, 400, 4000, 40_000]
    for factor in progress(factors, "values of μ"):
        options = paper_options("AT", factor * limit, restart=True, tol=1e-9, max_iter=100_000)
        result = complete(model(**options, start=result))
        if result.converged:
            curve.add(factor * limit, relative_error(result.x, p.x))

    error = relative_error(unsmoothed.x, p.x)
    figure, (axes,) = panels(size=(6, 3.8))
    draw(axes, curve, marker="o")
    draw(axes, Curve(DEFAULTS, [limit * factors[0], limit * factors[-1]], [error, error]))
    axes.axvline(limit, color="grey", linestyle=":", label="threshold, from optimality conditions")
    axes.set_xscale("log")
    finish(axes, f"Dantzig selector, {m} × {n:,}", "μ")

    errors = list(zip(curve.work, curve.errors, strict=True))
    below = max((e for mu, e in errors if mu < limit), default=math.inf)
    above = min((e for mu, e in errors if mu > limit), default=math.inf)
    report = Report(figure)
    report.add("nonzeros", "Nonzeros in the solution", "129", np.count_nonzero(p.x))
    report.add("threshold", "Threshold μ", "about 0.025", limit, ".1e")
    report.add("below", "Largest error below it", "solver precision", below, ".0e")
    report.add("above", "Least error above it", "", above, ".0e")
    report.add(DEFAULTS, "Error of the defaults, which need no μ", "", error, ".0e")
    return report

"""Section 5.6: restart recovers the linear rate that N83 gets from knowing the strong convexity."""

from functools import partial

import numpy as np

import pytfocs as pt

from .report import Report, chart, panels
from .signals import generator
from .tracing import DEFAULTS, Race, iterations

CONVEXITY, LIPSCHITZ = 0.07, 59.1
TARGET = 1e-8


def run(quick, progress):
    n, intervals = (40, [100]) if quick else (500, [10, 50, 100, 200, 400])
    rng = generator()
    # ½‖A(x − truth)‖² has the Hessian AᵀA, whose eigenvalues are spread evenly from m to L.
    rotation = np.linalg.qr(rng.standard_normal((n, n))).Q
    A = np.sqrt(np.linspace(CONVEXITY, LIPSCHITZ, n))[:, None] * rotation
    truth = rng.standard_normal(n)
    model = partial(pt.minimize_composite, pt.functions.SquaredL2(), operator=A, offset=-A @ truth)

    # Far below the target, so that no curve ends in a passing dip.
    race = Race(truth, 1500 if quick else 5500, TARGET / 1e5)
    descend = partial(race.library, model=model, work=iterations)
    plain = {"restart": False, "lipschitz": LIPSCHITZ}
    settings = {
        "GRA": {**plain, "method": "GRA"},
        "AT": {**plain, "method": "AT"},
        **{f"AT, restart {k}": {**plain, "method": "AT", "restart": k} for k in intervals},
        "N83, m known": {**plain, "method": "N83", "strong_convexity": CONVEXITY},
        DEFAULTS: {},
    }
    curves = [descend(label, **settings[label]) for label in progress(settings, "methods")]

    figure, (axes,) = panels(size=(7, 4.2))
    chart(axes, curves, "A quadratic with m = 0.07 and L = 59.1", "iterations", TARGET / 100)
    paper = {
        "GRA": "overtakes AT in the end",
        "AT": "no linear rate",
        "AT, restart 100": "the best interval, near N83",
        "N83, m known": "the fastest",
    }
    report = Report(figure)
    for curve in curves:
        name, needed = curve.label, curve.work_to_stay(TARGET)
        needed = needed if needed < 0.95 * race.budget else np.inf
        report.add(name, f"Iterations to stay below 1e-8: {name}", paper.get(name, ""), needed)
    return report

"""Section 5.5: a fixed μ against standard and accelerated continuation."""

import itertools
from functools import partial

import numpy as np
from numpy.linalg import norm

import pytfocs as pt

from . import signals
from .report import Report, chart, panels
from .smoothed_dual import SmoothedDual, ball_fit, dantzig_fit, race_l1, soft_threshold
from .tracing import DEFAULTS, Curve, Race

FORMS = {"standard": False, "accelerated": True}
TARGET = 1e-3


def problems(quick):
    rng = signals.generator()
    m, n, planted = (20, 50, 5) if quick else (80, 200, 20)
    A = rng.standard_normal((m, n)) / m**0.5
    clean = A @ signals.spikes(rng, n, planted, 20)
    noise = signals.white_noise(rng, clean, 30)
    lasso = pt.testing.exact_bpdn(A, clean + noise, norm(noise))
    m, n, planted = (16, 64, 2) if quick else (64, 256, 20)
    A = signals.random_dct(rng, m, n)
    dantzig = signals.noisy_dantzig(rng, A, signals.spikes(rng, n, planted, 40), 40)
    return lasso, signals.with_range(dantzig, 68, peak=1)


def outer_steps(p, form, count):
    """The error after each step of continuation, with every smoothed problem solved tightly."""
    dual = SmoothedDual(soft_threshold, *ball_fit(pt.as_operator(p.A), p.y, p.eps), norm(p.A, 2))
    steps = dual.continuation(10 * signals.natural_mu(p), FORMS[form], 1e-6, tightening=1)
    curve = Curve(form)
    for index, step in enumerate(itertools.islice((s for s in steps if s.settled), count), 1):
        curve.add(index, signals.relative_error(step.x, p.x))
    return curve


def contest(p, weight, budget, progress):
    """Three fixed values of μ; then continuation at `weight` times the natural μ, and defaults."""
    race, mu = Race(p.x, budget, TARGET / 100), signals.natural_mu(p)
    if p.delta is None:
        model, fit = partial(pt.bpdn, p.A, p.y, p.eps), partial(ball_fit, y=p.y, eps=p.eps)
        follow = partial(race_l1, race, A=p.A, fit=fit, norm=norm(p.A, 2))
    else:
        model = partial(pt.dantzig, p.A, p.y, p.delta)
        follow = partial(race_l1, race, A=p.A, fit=partial(dantzig_fit, y=p.y, delta=p.delta))
    fixed = [
        follow(f"μ = {value:.1g}", steps=partial(SmoothedDual.fixed, mu=value))
        for value in progress([mu / 10, mu / 100, mu / 1000], "fixed μ")
    ]
    moving = partial(SmoothedDual.continuation, mu=weight * mu, tol=0.1)
    others = [
        follow(form, steps=partial(moving, accelerated=FORMS[form]))
        for form in progress(FORMS, "continuation")
    ]
    return fixed, [*others, race.library(DEFAULTS, model)]


def run(quick, progress):
    lasso, dantzig = problems(quick)
    figure, axes = panels(3, size=(3.9, 4.1))
    report = Report(figure)

    outer = [outer_steps(lasso, form, 20 if quick else 50) for form in progress(FORMS, "steps")]
    chart(axes[0], outer, "LASSO, each step solved tightly", "steps of continuation")
    for curve, claim in zip(outer, ["", "clearly fewer"], strict=True):
        quantity = f"LASSO, outer steps to 1e-2: {curve.label}"
        report.add(f"steps {curve.label}", quantity, claim, curve.work_to(1e-2))

    report.add("nonzeros", "Dantzig, nonzeros in the solution", "50", np.count_nonzero(dantzig.x))
    contests = {
        "Dantzig": (
            dantzig,
            0.03,
            2000 if quick else 30_000,
            ["beats any fixed μ", "about the same", ""],
        ),
        "LASSO": (lasso, 1, 600 if quick else 1500, ["beats any fixed μ", "", ""]),
    }
    for panel, (name, (*settings, claims)) in zip(axes[:0:-1], contests.items(), strict=True):
        fixed, others = contest(*settings, progress)
        chart(panel, fixed + others, name, "calls of A and Aᴴ", TARGET / 100, legend="below")
        panel.locator_params("x", nbins=4)
        least = min(min(curve.errors) for curve in fixed)
        report.add(f"{name} fixed", f"{name}, least error with a fixed μ", "", least, ".1e")
        for curve, claim in zip(others, claims, strict=True):
            quantity = f"{name}, calls to 1e-3: {curve.label}"
            report.add(f"{name} {curve.label}", quantity, claim, curve.work_to(TARGET))
    return report

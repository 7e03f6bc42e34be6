"""Section 6.2: the smoothed dual against SPGL1, without noise and on a noisy image."""

import contextlib
import logging
from functools import partial

import spgl1
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator

import pytfocs as pt

from .report import Report, chart, panels
from .signals import generator, natural_mu, photograph, random_dct, spikes, white_noise
from .smoothed_dual import Counter, ball_fit, race_l1
from .tracing import DEFAULTS, Curve, Race

TARGET = 1e-3


class Finished(Exception):
    """Ends SPGL1, which has no callback."""


def spgl1_curve(race, p):
    """SPGL1 at its own settings, with its stopping tolerances out of the way."""
    curve, counter = Curve("SPGL1"), Counter(p.A)
    A = counter.operator

    def watch(x, weights):  # it takes this norm of every iterate, for its log
        if race.record(curve, counter.calls, x):
            raise Finished
        return abs(x).sum()

    logging.getLogger("spgl1.spgl1").setLevel(logging.ERROR)
    matrix = LinearOperator(A.shape, lambda x: A @ x, lambda r: A.H @ r, dtype=float)
    endless = {"opt_tol": 0, "bp_tol": 0, "ls_tol": 0, "iter_lim": race.budget}
    with contextlib.suppress(Finished):
        spgl1.spgl1(matrix, p.y, sigma=p.eps, primal_norm=watch, **endless)
    return curve


def problems(quick):
    rng = generator()
    n, side = (2**8, 32) if quick else (2**14, 256)
    A = random_dct(rng, n // 2, n)
    sparse = pt.testing.exact_basis_pursuit(A, A @ spikes(rng, n, n // 4, 60), max_iter=10_000)
    A = random_dct(rng, round(0.3 * side**2), side**2)
    clean = A @ (pt.operators.wavelet((side, side), "haar") @ photograph(side)).ravel()
    noise = white_noise(rng, clean, 30)
    return sparse, pt.testing.exact_bpdn(A, clean + noise, norm(noise))


def contest(p, weight, budget, progress):
    """Curves by name. Continuation takes μ as `weight` times the problem's natural μ."""
    race, mu = Race(p.x, budget, TARGET / 100), natural_mu(p)
    follow = partial(race_l1, race, A=p.A, fit=partial(ball_fit, y=p.y, eps=p.eps))
    runs = {
        "SPGL1": lambda _: spgl1_curve(race, p),
        "AT": partial(follow, steps=lambda dual: dual.fixed(mu / 10)),
        "AT with continuation": partial(
            follow, steps=lambda dual: dual.continuation(weight * mu, True, 0.1)
        ),
        DEFAULTS: partial(race.library, model=partial(pt.bpdn, p.A, p.y, p.eps)),
    }
    return [runs[label](label) for label in progress(runs, "solvers")]


def run(quick, progress):
    sparse, image = problems(quick)
    contests = {
        "noiseless": (sparse, 3, 2000, ["second", "the most", "the fewest", ""]),
        "image": (image, 10, 600, ["the fewest", "", "more, but under 1,000", ""]),
    }
    figure, axes = panels(2)
    report = Report(figure)
    for panel, (name, (p, weight, budget, claims)) in zip(axes, contests.items(), strict=True):
        curves = contest(p, weight, budget, progress)
        title = f"{name.capitalize()}, {p.y.size:,} × {p.x.size:,}"
        chart(panel, curves, title, "calls of A and Aᴴ", TARGET / 100)
        for curve, claim in zip(curves, claims, strict=True):
            quantity = f"{name.capitalize()}, calls to 1e-3: {curve.label}"
            report.add(f"{name} {curve.label}", quantity, claim, curve.work_to(TARGET))
    return report

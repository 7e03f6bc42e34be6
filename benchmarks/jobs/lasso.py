"""The lasso on a stored matrix, against the coordinate-descent libraries."""

from functools import partial

import numpy as np

import pytfocs as pt

from ..cache import digest
from ..harness import Case, Job, Target
from ..instances import gaussian_columns, grown, noisy, random_rows
from ..peers import by_tolerance


def relative_gap(A, y, lam, x):
    """The duality gap over the objective, with the residual shrunk to a feasible dual point."""
    residual = y - A @ x
    primal = residual @ residual / 2 + lam * abs(x).sum()
    z = residual / max(1, abs(A.T @ residual).max() / lam)
    return float(1 - (y @ z - z @ z / 2) / primal)


def peers(A, y, lam):
    model = {"alpha": lam / y.size, "fit_intercept": False}

    def skglm(tol, limit=None, refit=False):
        from skglm import Lasso

        lasso = Lasso(**model, tol=tol * model["alpha"], max_iter=1000, warm_start=refit).fit(A, y)
        # Its running Ax drifts, which can leave a gap of 2e-8 at any tol. A refit takes Ax afresh.
        return (lasso.fit(A, y) if refit else lasso).coef_

    def celer(tol, limit=None):
        from celer import Lasso

        return Lasso(**model, tol=tol, max_iter=1000).fit(A, y).coef_

    def sklearn(tol, limit=None):
        from sklearn.linear_model import Lasso

        lasso = Lasso(**model, tol=tol, max_iter=100_000, copy_X=False)
        return lasso.fit(A, y, check_input=False).coef_

    # Near its rounding floor skglm never stops.
    search = {"first": 1e-8, "last": 1e-12, "warm": lambda: skglm(1.0)}
    return [
        by_tolerance("skglm", "skglm", skglm, **search),
        by_tolerance("skglm, refitted", "skglm", partial(skglm, refit=True), **search),
        by_tolerance("celer", "celer", celer, first=1e-2, warm=lambda: celer(1.0)),
        by_tolerance("scikit-learn", "sklearn.linear_model", sklearn, warm=lambda: sklearn(1.0)),
    ]


def build(fraction, seed, quick, growth=1):
    rng = np.random.default_rng(seed)
    m, n, nonzeros = grown((30, 100, 4) if quick else (1000, 10_000, 100), growth**0.5)
    A = gaussian_columns(rng, m, n)
    y, _ = noisy(rng, A[:, random_rows(rng, nonzeros, n)] @ rng.standard_normal(nonzeros))
    lam = fraction * float(abs(A.T @ y).max())
    return Case(
        lambda **options: pt.lasso(A, y, lam, **options),
        partial(relative_gap, A, y, lam),
        digest("lasso", y, lam),
        peers=peers(A, y, lam),
        gram=lambda: A @ (y @ A),
    )


JOBS = [
    Job(
        f"lasso-{fraction}",
        f"Lasso, stored 1000×10000, lam at {fraction} of its maximum",
        "gap 1e-8",
        1e-8,
        partial(build, fraction),
        [Target("speed-up", 1, at_least=True)],
    )
    for fraction in (0.1, 0.01, 0.001)
]

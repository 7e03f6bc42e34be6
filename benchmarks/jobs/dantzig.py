"""The Dantzig selector: on stored matrices against CVXPY, and matrix-free."""

from functools import partial

import numpy as np

import pytfocs as pt

from .. import truth
from ..cache import cached_truth, digest
from ..harness import PEER_LIMIT, Case, Job, Peer, Target, relative_error
from ..instances import dantzig_bound, gaussian_columns, grown, noisy, partial_dct, spikes
from ..meters import timed
from ..peers import by_tolerance


def cvxpy_peers(A, y, delta):
    def solve(**options):
        import cvxpy as cp

        # The fastest form found: split x by sign, and make the residual and its correlations
        # variables, so that there is no Gram matrix and no two-sided constraint.
        m, n = A.shape
        parts, r = cp.Variable(2 * n, nonneg=True), cp.Variable(m)
        x, c = parts[:n] - parts[n:], cp.Variable(n, bounds=[-delta, delta])
        try:
            cp.Problem(cp.Minimize(cp.sum(parts)), [r == A @ x - y, c == A.T @ r]).solve(**options)
        except cp.SolverError:
            return None
        return x.value

    def highs(method):
        def run(limit=PEER_LIMIT):
            options = {"solver": method, "presolve": "off", "time_limit": limit}
            return solve(solver="HIGHS", highs_options=options)

        def tune(case, accuracy, limit):  # it ends on a vertex, whatever the tolerance
            seconds, x = timed(run, limit)
            return {} if x is not None and seconds < limit else None

        return Peer(f"CVXPY with HiGHS {method}", "cvxpy", run, tune)

    def clarabel(tol, limit=PEER_LIMIT):
        tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tol)
        return solve(solver="CLARABEL", time_limit=limit, **tolerances)

    def scs(tol, limit=PEER_LIMIT):
        return solve(solver="SCS", eps_abs=tol, eps_rel=tol, time_limit_secs=limit)

    return [
        highs("ipm"),
        by_tolerance("CVXPY with SCS", "cvxpy", scs, first=1e-7),
        by_tolerance("CVXPY with Clarabel", "cvxpy", clarabel, first=1e-9),
        highs("simplex"),
    ]


def stored(correlation, seed, quick, growth=1):
    rng = np.random.default_rng(seed)
    m, n, nonzeros = grown((20, 60, 3) if quick else (300, 1200, 40), growth**0.5)
    A = gaussian_columns(rng, m, n, correlation)
    y, sigma = noisy(rng, A @ spikes(rng, n, nonzeros, 20))
    delta = dantzig_bound(sigma, n)
    key = digest("dantzig", y, delta)
    solution = cached_truth(key, lambda: truth.dantzig(A, y, delta))
    return Case(
        lambda **options: pt.dantzig(A, y, delta, **options),
        relative_error(solution),
        key,
        solution,
        peers=cvxpy_peers(A, y, delta),
        gram=lambda: A @ (y @ A),
    )


def matrix_free(seed, quick, growth=1):
    rng = np.random.default_rng(seed)
    m, n, nonzeros = grown((32, 128, 4) if quick else (512, 2048, 128), growth)
    A = partial_dct(rng, m, n)
    y, sigma = noisy(rng, A.forward(spikes(rng, n, nonzeros, 20)))
    delta = dantzig_bound(sigma, n, column_norm=np.sqrt(m / n))
    key = digest("dantzig", y, delta)
    solution = cached_truth(key, lambda: truth.dantzig(A.dense(), y, delta))
    return Case(
        lambda **options: pt.dantzig(A.for_pytfocs(), y, delta, **options),
        relative_error(solution),
        key,
        solution,
        A,
    )


JOBS = [
    *(
        Job(
            f"dantzig-{kind}",
            f"Dantzig, stored 300×1200, {kind} columns",
            "x to 1e-6",
            1e-6,
            partial(stored, correlation),
            [Target("speed-up", 50, at_least=True)],
            resident=True,
        )
        for kind, correlation in [("independent", 0.0), ("correlated", 0.9)]
    ),
    Job(
        "dantzig-dct",
        "Dantzig, matrix-free DCT 512×2048, 128 nonzeros, 30 dB",
        "x to 1e-8",
        1e-8,
        matrix_free,
        [Target("calls", 1000), Target("calls to first crossing")],
    ),
]

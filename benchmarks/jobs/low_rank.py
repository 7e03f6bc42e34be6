"""Matrix completion and robust PCA."""

import math
from functools import partial

import numpy as np
import scipy.sparse
from numpy.linalg import norm

import pytfocs as pt

from ..cache import cached_truth, digest
from ..harness import OURS, Case, Job, Outcome, Peer, Run, Target, race, relative_error
from ..instances import noisy
from ..meters import best_time, resident_peak, timed, traced_peak
from ..peers import by_tolerance, first_iteration

SVDS = Target("time in dense SVDs", 5)
PACE = Target("time per step and entry over 1000²'s", 3)
GIGABYTES = "memory in GB"


def product_error(left, right, x):
    """‖x − left·rightᵀ‖ / ‖left·rightᵀ‖ from triangular factors, with no dense matrix."""

    def size(a, b):
        return norm(np.linalg.qr(a, mode="r") @ np.linalg.qr(b, mode="r").T)

    difference = size(np.hstack([x.U * x.s, -left]), np.hstack([x.Vh.T, right]))
    return float(difference / size(left, right))


def completion(side, rank, known, seed, quick):
    """Exact entries of a product of Gaussian factors, which is then the solution."""
    side, rank, known = (150, 2, 6000) if quick else (side, rank, known)
    rng = np.random.default_rng(seed)
    left, right = rng.standard_normal((2, side, rank))
    rows, columns = np.divmod(rng.choice(side**2, known, replace=False), side)
    values = sum(left[rows, k] * right[columns, k] for k in range(rank))
    observed = scipy.sparse.coo_array((values, (rows, columns)), (side, side))
    return Case(partial(pt.complete_matrix, observed), partial(product_error, left, right))


papers_completion = partial(completion, 1000, 10, 100_000)


def against_svds(job, seed, plan):
    outcome = race(job, seed, plan)
    side = 150 if plan.quick else 1000
    matrix = np.random.default_rng(seed).standard_normal((side, side))
    if outcome.ours.accurate:
        one_svd, _ = best_time(lambda: np.linalg.svd(matrix))
        outcome.figures[SVDS.figure] = outcome.ours.seconds / one_svd
    return outcome


def pace(seconds, result):
    return seconds / (result.iterations * result.dual.size)


def footprint(tol, job, seed, plan):
    """One solve gives time and memory: tracing costs little beside work on arrays this large."""
    small = partial(papers_completion(seed, plan.quick).solve, tol=tol)
    small()  # compiles the kernel
    case = job.build(seed, plan.quick)
    resident, (traced, (seconds, result)) = resident_peak(
        lambda: traced_peak(lambda: timed(case.solve, tol=tol))
    )
    memory, error = max(traced, resident or 0), case.error(result.x)
    figures = {GIGABYTES: memory / 1e9}
    if PACE in job.targets:
        figures[PACE.figure] = pace(seconds, result) / pace(*best_time(small))
    accurate = result.converged and error <= job.accuracy
    ours = Run(
        OURS, {"tol": tol}, seconds, error, accurate, None, memory, None, result.status.value
    )
    return Outcome(ours, figures=figures)


def noisy_completion(seed, quick):
    rng = np.random.default_rng(seed)
    rows, columns, rank = (10, 9, 2) if quick else (50, 45, 20)
    clean = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
    known = np.divmod(rng.choice(clean.size, round(0.67 * clean.size), replace=False), columns)
    y, sigma = noisy(rng, clean[known])
    eps, observed = sigma * y.size**0.5, np.full(clean.shape, np.nan)
    observed[known] = y

    def scs(tol, limit=None):
        import cvxpy as cp

        X = cp.Variable(clean.shape)
        problem = cp.Problem(cp.Minimize(cp.normNuc(X)), [cp.norm(X[known] - y) <= eps])
        problem.solve(solver="SCS", eps_abs=tol, eps_rel=tol)
        return X.value

    key = digest("noisy completion", y, eps)
    truth = cached_truth(key, lambda: scs(1e-9))
    return Case(
        partial(pt.complete_matrix, observed, eps=eps),
        relative_error(truth),
        key,
        truth,
        peers=[by_tolerance("CVXPY with SCS", "cvxpy", scs, first=1e-2, warm=lambda: scs(0.1))],
    )


def inexact_alm(M):
    """Lin, Chen and Ma's loop, cut off at its first accurate iterate.

    They multiply the penalty by 1.5 at each step. Faster growth is tried as well.
    """

    def run(iterations, growth, watch=lambda L: None):
        lam, spectral = 1 / math.sqrt(max(M.shape)), norm(M, 2)
        Y, mu, L = M / max(spectral, abs(M).max() / lam), 1.25 / spectral, np.zeros_like(M)
        for _ in range(iterations):
            target = M + Y / mu
            rest = target - L
            S = rest - rest.clip(-lam / mu, lam / mu)
            U, s, Vh = np.linalg.svd(target - S, full_matrices=False)
            rank = np.count_nonzero(s > 1 / mu)
            L = (U[:, :rank] * (s[:rank] - 1 / mu)) @ Vh[:rank]
            Y, mu = Y + mu * (M - L - S), growth * mu
            watch(L)
        return L

    def tune(case, accuracy, limit):
        def trial(growth):
            return first_iteration(partial(run, 40, growth), case.error, accuracy, 40), growth

        (_, iterations), growth = min(map(trial, (1.5, 2.0, 3.0, 4.0, 6.0)))
        return {"iterations": iterations, "growth": growth}

    return Peer("inexact ALM", "numpy.linalg", run, tune)


def corrupted(seed, quick, growth=1):
    """A product of Gaussian factors, with 5% of its entries off by up to 500."""
    rng = np.random.default_rng(seed)
    side, rank = (60, 2) if quick else (500, 10)
    side = round(side * growth**0.5)
    L = rng.standard_normal((side, rank)) @ rng.standard_normal((rank, side))
    M, count = L.copy(), L.size // 20
    M.flat[rng.choice(L.size, count, replace=False)] += rng.uniform(-500, 500, count)
    error = relative_error(lambda: L)
    return Case(
        partial(pt.robust_pca, M),
        lambda x: error(x[0] if isinstance(x, tuple) else x),
        digest("robust PCA", M),
        peers=[inexact_alm(M)],
        gram=lambda: M.T @ (M @ M[:rank].T),
    )


FIVE_TIMES = [Target("speed-up", 5, at_least=True)]

JOBS = [
    Job(
        "completion",
        "Completion, 1000², rank 10, 10% known",
        "X to 1e-4",
        1e-4,
        papers_completion,
        [SVDS],
        measure=against_svds,
    ),
    Job(
        "completion-large",
        "Completion, 10,000², rank 10, 1.2 million known",
        "X to 1e-4",
        1e-4,
        partial(completion, 10_000, 10, 1_200_000),
        [Target(GIGABYTES, 1), PACE],
        measure=partial(footprint, 2e-5),
    ),
    Job(
        "completion-vast",
        "Completion, 100,000², rank 5, 10 million known",
        "X to 1e-3",
        1e-3,
        partial(completion, 100_000, 5, 10_000_000),
        [Target(GIGABYTES, 4)],
        measure=partial(footprint, 2e-4),
    ),
    Job(
        "completion-noisy",
        "Noisy completion, 50×45, rank 20, 67% known, 30 dB",
        "X to 1e-3",
        1e-3,
        noisy_completion,
        FIVE_TIMES,
    ),
    Job(
        "robust-pca",
        "Robust PCA, 500×500, rank 10, 5% corrupted",
        "L to 1e-4",
        1e-4,
        corrupted,
        FIVE_TIMES,
    ),
]

"""Problems of each kind and method, for measuring what it costs to stop and resume."""

import warnings

import numpy as np
from problems import Counted, level_for, planted

import pytfocs as pt


def sparse(model, fit, seed, shape=(60, 200, 14), stored=False, **options):
    A, _, y = planted(*shape, noise=0.05 if fit else 0.0, seed=seed)
    A[:, 1:] += 0.7 * A[:, :-1]
    levels = [level_for(fit, A, y) / 3] if fit else []
    A = A if stored else Counted(A).operator
    return lambda **more: model(A, y, *levels, **options | more)


def uncentred(model, fit, seed):
    A, _, y = planted(120, 400, 14, noise=0.05, seed=seed)
    level, A = level_for(fit, A, y) / 3, Counted(A + 3 * A.std()).operator
    return lambda **more: model(A, y, level, finish=False, **{"tol": 1e-9} | more)


def creeping(seed):
    A, _, y = planted(60, 200, 14, noise=0.0, seed=seed)
    lam, A = 1e-5 * abs(A.T @ y).max(), Counted(A).operator
    return lambda **more: pt.lasso(A, y, lam, finish=False, **more)


def unmixing(seed):
    rng, X = np.random.default_rng(seed), pt.Variable((20, 60))
    E = rng.standard_normal((50, 20)).cumsum(axis=1).cumsum(axis=1)
    cost = pt.sum_squares(E @ X - E @ rng.standard_normal(X.shape)) + pt.tv(X)
    return lambda **more: pt.minimize(cost, [X >= 0], **more)


def blocks(seed, side=64):
    rng = np.random.default_rng(seed)
    image = np.kron(rng.random((8, 8)), np.ones((side // 8, side // 8)))
    return image, image + 0.1 * rng.standard_normal(image.shape)


def tv(seed, side, **options):
    A = pt.operators.convolution(np.ones((5, 5)) / 25, (side, side))
    y = A @ blocks(seed, side)[0] + 0.01 * np.random.default_rng(seed).standard_normal((side, side))
    A = pt.operator(A.forward, A.adjoint, A.in_shape, A.out_shape)
    return lambda **more: pt.total_variation(A, y, lam=0.003, **options | more)


def wide_gaps(seed):
    image = blocks(seed)[1]
    A = pt.operators.subsample(image.shape, np.random.default_rng(seed).random(image.shape) < 0.005)
    return lambda **more: pt.total_variation(A, A @ image, **more)


def denoising(seed):
    return lambda **more: pt.total_variation(None, blocks(seed)[1], lam=0.2, **more)


def completion(seed, side, **options):
    rng = np.random.default_rng(seed)
    M = rng.standard_normal((side, 3)) @ rng.standard_normal((3, side))
    M[rng.random(M.shape) > 30 / side] = np.nan
    return lambda **more: pt.complete_matrix(M, **{"tol": 1e-6} | options | more)


def robust_pca(seed):
    rng = np.random.default_rng(seed)
    M = rng.standard_normal((130, 4)) @ rng.standard_normal((4, 130))
    M += 10 * rng.standard_normal(M.shape) * (rng.random(M.shape) < 0.15)
    return lambda **more: pt.robust_pca(M, **{"tol": 1e-7} | more)


def two_parts(seed):
    (A, _, y), (B, _, c) = (planted(60, 200, 14, noise=0.05, seed=seed + k) for k in (0, 10))
    u, v, A, B = pt.Variable(200), pt.Variable(200), Counted(A).operator, Counted(B).operator
    fits = [pt.norm2(A @ u - y) <= 0.1, pt.norm2(B @ v - 1e6 * c) <= 1e5]
    return lambda **more: pt.minimize(pt.norm1(u) + pt.norm1(v), fits, **more)


CASES = {
    "PDHG": lambda seed: sparse(pt.bpdn, "eps", seed, finish=False),
    "PDHG, Dantzig": lambda seed: sparse(pt.dantzig, "delta", seed, finish=False, tol=1e-2),
    "PDHG, TV": lambda seed: tv(seed, 32),
    "PDHG, then finish": lambda seed: sparse(pt.basis_pursuit, None, seed),
    "smoothed dual": lambda seed: sparse(pt.bpdn, "eps", seed, method="AT", finish=False, tol=1e-4),
    "fixed smoothing": lambda seed: sparse(pt.bpdn, "eps", seed, mu=0.1, continuation=False),
    "N83": lambda seed: sparse(pt.lasso, "lam", seed, finish=False, tol=1e-8),
    "N83, then PDHG": creeping,
    "PDHG, deflated": lambda seed: uncentred(pt.bpdn, "eps", seed),
    "N83, deflated": lambda seed: uncentred(pt.lasso, "lam", seed),
    "PDHG, whitened": unmixing,
    "working set": lambda seed: sparse(pt.dantzig, "delta", seed, (150, 600, 30)),
    "fused TV": lambda seed: tv(seed, 64),
    "fused TV, then plain": wide_gaps,
    "fused denoising": denoising,
    "low rank, dense": lambda seed: completion(seed, 50),
    "low rank, factored": lambda seed: completion(seed, 130),
    "robust PCA": robust_pca,
    "two parts": two_parts,
}


def stopped_and_resumed(solve, path, iterations):
    """The results of a call that is stopped after so many iterations, and of the same call anew."""
    with warnings.catch_warnings(action="ignore", category=pt.ConvergenceWarning):
        first = solve(checkpoint=path, callback=lambda state: state.iteration >= iterations)
    return first, solve(checkpoint=path)

"""Small problems, and their solutions by means that share no code with the library."""

import itertools
import warnings

import cvxpy as cp
import numpy as np
from numpy.linalg import norm

import pytfocs as pt

VARIANTS = ["AT", "N07", "TS", "LLM", "N83", "GRA"]
SPARSE_MODELS = ["basis_pursuit", "bpdn", "lasso", "dantzig"]
FIT_OF = {"basis_pursuit": None, "bpdn": "eps", "lasso": "lam", "dantzig": "delta"}
CAP = 10_000  # iterations, so that a stalled solve fails soon


def gaussian(rng, shape, dtype=float):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if dtype is complex else values


def planted(m=40, n=100, k=5, dtype=float, noise=0.0, seed=0):
    """A Gaussian A with unit columns, an x with k entries of ±1, and y = A x + relative noise."""
    rng = np.random.default_rng(seed)
    A = gaussian(rng, (m, n), dtype)
    A /= norm(A, axis=0)
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.choice([-1.0, 1.0], k)
    y, error = A @ x, gaussian(rng, m, dtype)
    return A, x, y + noise * norm(y) / norm(error) * error


def distance(x, truth):
    return norm(np.ravel(x - truth)) / norm(np.ravel(truth))


def level_for(fit, A, y):
    """A value of eps, delta or lam that neither interpolates y nor gives x = 0."""
    if fit is None:
        return 0.0
    return float(0.1 * (norm(y) if fit == "eps" else np.abs(A.conj().T @ y).max()))


def solve_sparse(model, A, y, level, **options):
    levels = () if model == "basis_pursuit" else (level,)
    return getattr(pt, model)(A, y, *levels, **{"max_iter": CAP, **options})


class Counted:
    """A matrix as a pair of functions that count their calls."""

    def __init__(self, A):
        self.A, self.forwards, self.adjoints = A, 0, 0
        self.operator = pt.operator(self.forward, self.adjoint, A.shape[1], A.shape[0], A.dtype)

    def forward(self, x):
        self.forwards += 1
        return self.A @ x

    def adjoint(self, y):
        self.adjoints += 1
        return self.A.conj().T @ y

    @property
    def calls(self):
        return self.forwards + self.adjoints


def clarabel(objective, constraints=()):
    """The optimal value. The variables are left holding the solution."""
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "almost solved" at 1e-10 is ample
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return problem.value


def fitted(penalty, A, y, x, fit, level, rows=1.0):
    """CVXPY's objective and constraints for a fit; `rows` scales the Dantzig correlations."""
    residual = A @ x - y
    if fit == "lam":
        return level * penalty + cp.sum_squares(residual) / 2, []
    if fit == "delta":
        return penalty, [cp.abs(cp.multiply(rows, A.conj().T @ residual)) <= level]
    return penalty, [cp.norm(residual, 2) <= level if fit else residual == 0]


def measure(penalty, A, y, x, fit, level, rows=1.0):
    """NumPy's objective and relative violation for a fit."""
    residual = A @ np.ravel(x) - y
    if fit == "lam":
        return level * penalty + norm(residual) ** 2 / 2, 0.0
    if fit == "delta":
        return penalty, np.abs(rows * (A.conj().T @ residual)).max() / level - 1
    return penalty, norm(residual) / level - 1 if fit else norm(residual) / norm(y)


def sparse_truth(model, A, y, level, weights=1.0, nonneg=False, real=False, rows=1.0):
    """Clarabel's solution and optimal value."""
    is_complex = (np.iscomplexobj(A) or np.iscomplexobj(y)) and not (real or nonneg)
    x = cp.Variable(A.shape[1], complex=is_complex)
    l1 = cp.sum(cp.multiply(weights, cp.abs(x)))
    objective, constraints = fitted(l1, A, y, x, FIT_OF[model], level, rows)
    value = clarabel(objective, [*constraints, x >= 0] if nonneg else constraints)
    return x.value, value


def difference_matrices(shape, channel_axis=None, grid="full"):
    """One matrix for each spatial axis, from the flattened image to (pixel, channel) order."""
    index = np.arange(np.prod(shape)).reshape(shape)
    index = index[..., None] if channel_axis is None else np.moveaxis(index, channel_axis, -1)
    sides = index.shape[:-1]
    matrices = np.zeros((len(sides), index.size, index.size))
    for number, pixel in enumerate(itertools.product(*map(range, sides))):
        last = [i == side - 1 for i, side in zip(pixel, sides, strict=True)]
        rows = number * index.shape[-1] + np.arange(index.shape[-1])
        for axis in range(len(sides)):
            if not (any(last) if grid == "interior" else last[axis]):
                ahead = tuple(i + (a == axis) for a, i in enumerate(pixel))
                matrices[axis, rows, index[ahead]] = 1
                matrices[axis, rows, index[pixel]] = -1
    return matrices


def total_variation_of(x, shape, isotropic=True, channel_axis=None, grid="full", weights=1.0):
    """TV of a flat CVXPY expression; for an array, read the `.value`."""
    channels = 1 if channel_axis is None else shape[channel_axis]
    parts = [
        cp.reshape(cp.Constant(D) @ x, (len(D) // channels, channels), order="C")
        for D in difference_matrices(shape, channel_axis, grid)
    ]
    groups = [cp.hstack(parts)] if isotropic else parts
    weights = np.ravel(weights) if np.ndim(weights) else weights
    return sum(cp.sum(cp.multiply(weights, cp.norm(group, 2, axis=1))) for group in groups)

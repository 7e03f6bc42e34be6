"""True solutions, computed without pytfocs. Each is checked for optimality, or raises."""

import numpy as np
import scipy.sparse as sparse
from numpy.linalg import norm
from scipy.optimize import linprog, minimize
from scipy.sparse.linalg import LinearOperator, cg

from .instances import gradient, gradient_adjoint, lengths, project_on_fit


def require(condition, what):
    if not condition:
        raise ArithmeticError(f"No true solution: {what}.")


def spread(values, support):
    x = np.zeros(support.size)
    x[support] = values
    return x


def solve_on_support(A, support, right):
    """(A_Sᵀ A_S)⁻¹ right_S by conjugate gradients, as a full-length vector."""

    def gram(v):
        return A.adjoint(A.forward(spread(v, support)))[support]

    G = LinearOperator((np.count_nonzero(support),) * 2, gram, dtype=float)
    return spread(cg(G, right[support], rtol=1e-13, maxiter=3000)[0], support)


def planted(A, x):
    """x, once a w is found with Aᵀw = sign(x) on the support and |Aᵀw| < 1 off it."""
    support, signs = x != 0, np.sign(x)

    def violation(w):
        z = A.adjoint(w)
        excess = z - np.where(support, signs, z.clip(-0.98, 0.98))
        return excess @ excess / 2, A.forward(excess)

    start, stop = np.zeros(A.out_shape), {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 3000}
    z = A.adjoint(minimize(violation, start, jac=True, method="L-BFGS-B", options=stop).x)
    z += A.adjoint(A.forward(solve_on_support(A, support, signs - z)))
    certified = abs(z - signs)[support].max() < 1e-10 and abs(z[~support]).max() < 1
    require(certified, "the planted signal has no dual certificate")
    return x


def least_l1(matrix, right, n, other_bounds=()):
    """min Σ(u + v) with matrix @ (u, v, others) = right, by interior point with crossover."""
    cost = np.r_[np.ones(2 * n), np.zeros(len(other_bounds))]
    bounds = [(0, None)] * (2 * n) + list(other_bounds)
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    tight["presolve"] = False  # on dense rows it takes far longer than the solve
    lp = linprog(cost, A_eq=matrix, b_eq=right, bounds=bounds, method="highs-ipm", options=tight)
    require(lp.success, lp.message)
    return lp.x[:n] - lp.x[n : 2 * n], lp.eqlin.marginals


def basis_pursuit(A, y):
    x, w = least_l1(np.hstack([A, -A]), y, A.shape[1])
    gap = 1 - y @ w / abs(A.T @ w).max() / abs(x).sum()
    require(max(abs(gap), norm(A @ x - y) / norm(y)) < 1e-9, f"HiGHS left a gap of {gap:.1e}")
    return x


def dantzig(A, y, delta):
    m, n = A.shape
    blocks = [[A, -A, -sparse.eye_array(m), None], [None, None, A.T, -sparse.eye_array(n)]]
    bounds = [(None, None)] * m + [(-delta, delta)] * n
    x, multipliers = least_l1(sparse.block_array(blocks), np.r_[y, np.zeros(n)], n, bounds)
    z = multipliers[m:]
    bound = (y @ (A @ z) - delta * abs(z).sum()) / abs(A.T @ (A @ z)).max()
    gap, excess = 1 - bound / abs(x).sum(), abs(A.T @ (A @ x - y)).max() / delta - 1
    require(max(abs(gap), excess) < 1e-9, f"HiGHS left a gap of {gap:.1e}, excess {excess:.1e}")
    return x


def bpdn(A, y, eps):
    """For A Aᴴ = I: Douglas-Rachford finds the signs, and the KKT equations give the values."""
    z = back = A.adjoint(y)
    step = 2 * eps / np.sqrt(y.size)
    for _ in range(40):
        for _ in range(500):
            x = z - z.clip(-step, step)
            z = z + 1.5 * (project_on_fit(A, y, eps, 2 * x - z) - x)
        support, signs = x != 0, np.sign(x)
        fit, slope = solve_on_support(A, support, back), solve_on_support(A, support, signs)
        lam = np.sqrt(max(eps**2 - norm(y - A.forward(fit)) ** 2, 0) / (signs @ slope))
        x = fit - lam * slope
        residual = y - A.forward(x)
        pull = A.adjoint(residual)
        if (
            np.array_equal(np.sign(x), signs)
            and abs(pull - lam * signs)[support].max() < 1e-7 * lam
            and abs(pull[~support]).max() <= lam
            and abs(norm(residual) / eps - 1) < 1e-9
        ):
            return x
    require(False, "the support did not settle")


def denoising_objective(x, y, lam):
    return float(norm(x - y) ** 2 / 2 + lam * lengths(gradient(x)).sum())


def denoising_bound(y, lam, gap=1e-6):
    """A lower bound on the TV denoising objective, within `gap`, by FISTA on the dual."""
    p = ahead = np.zeros((2, *y.shape))
    for k in range(50_000):
        new = ahead + gradient(y - gradient_adjoint(ahead)) / 8
        new /= np.maximum(lengths(new) / lam, 1)
        p, ahead = new, new + k / (k + 4) * (new - p)
        if k % 50 == 0:
            x = y - gradient_adjoint(p)
            bound = (norm(y) ** 2 - norm(x) ** 2) / 2
            if denoising_objective(x, y, lam) <= (1 + gap) * bound:
                return bound
    require(False, "the denoising gap did not close")


def saddle_point(form, tau, accuracy):
    """Relaxed primal-dual steps on a `Splitting` whose prox projects on the fit.

    TV has no finite optimality test. This stops once doubling the iteration count moves x by
    less than `accuracy`, and the stationarity and complementarity residuals are as small.
    """
    sigma = 1 / (tau * form.norm**2)
    x = earlier = form.prox(np.zeros(form.size, form.dtype), tau)
    p = np.zeros_like(form.forward(x))
    for k in range(1, 2**17 + 1):
        pull = form.adjoint(p)
        new = form.prox(x - tau * pull, tau)
        dual = form.dual_prox(p + sigma * form.forward(2 * new - x), sigma)
        if k >= 256 and k.bit_count() == 1:
            image = form.forward(new)
            residuals = (
                norm(new - earlier) / norm(new),
                norm(new - x) / (tau * norm(pull)),
                1 - np.vdot(dual, image).real / form.penalty(image),
            )
            if max(residuals) <= accuracy:
                return new.reshape(form.shape)
            earlier = new
        x, p = x + 1.9 * (new - x), p + 1.9 * (dual - p)
    require(False, f"the primal-dual residuals stalled at {max(residuals):.1e}")

"""min TV(x) + weight ‖Wx‖₁ with ‖Ax − y‖₂ ≤ eps, for the primal-dual solvers of other libraries.

Both libraries get the same lean NumPy operators and proxes, so what is timed is their iteration.
"""

import math

import numpy as np

from .harness import Peer
from .instances import gradient, gradient_adjoint, lengths, project_on_fit
from .meters import timed
from .peers import first_iteration

MOST = 4000  # iterations for one trial


class Splitting:
    """The problem as min f(x) + g(Kx) on flat vectors, for A Aᴴ = I and an orthogonal W.

    If `projected`, f is the fit and its prox is exact. Otherwise the fit is a block of g, scaled
    to the norm of the differences.
    """

    def __init__(self, A, y, eps, projected, W=None, weight=0.0):
        self.A, self.y, self.eps, self.projected = A, y, eps, projected
        self.W, self.weight = W, weight
        self.shape, self.size, self.dtype = A.in_shape, math.prod(A.in_shape), A.dtype
        self.rows = (3 if W else 2) * self.size + (0 if projected else y.size)
        self.norm = math.sqrt(8 + bool(W) + (0 if projected else 8))

    def _blocks(self, p):
        edges, coefficients, fit = np.split(p, [2 * self.size, (3 if self.W else 2) * self.size])
        return edges.reshape(2, *self.shape), coefficients, fit

    def forward(self, x):
        x = x.reshape(self.shape)
        parts = [gradient(x).ravel()]
        if self.W:
            parts.append(self.W[0](x).ravel())
        if not self.projected:
            parts.append(math.sqrt(8) * self.A.forward(x))
        return np.concatenate(parts) if parts[1:] else parts[0]

    def adjoint(self, p):
        edges, coefficients, fit = self._blocks(p)
        x = gradient_adjoint(edges)
        if self.W:
            x += self.W[1](coefficients.reshape(self.shape))
        if not self.projected:
            x += self.A.adjoint(math.sqrt(8) * fit)
        return x.ravel()

    def prox(self, x, tau):
        if not self.projected:
            return x
        return project_on_fit(self.A, self.y, self.eps, x.reshape(self.shape)).ravel()

    def dual_prox(self, p, sigma):
        """The prox of g's conjugate. It overwrites p."""
        edges, coefficients, fit = self._blocks(p)
        edges *= 1 / np.maximum(lengths(edges), 1)
        if self.W:
            coefficients *= self.weight / np.maximum(abs(coefficients), self.weight)
        if not self.projected:
            step = math.sqrt(8) * sigma
            fit -= step * self.y
            fit *= max(1 - step * self.eps / np.linalg.norm(fit), 0)
        return p

    def penalty(self, image):
        edges, coefficients, _ = self._blocks(image)
        return lengths(edges).sum() + self.weight * abs(coefficients).sum()


def run_pyproximal(form, tau, sigma, iterations, watch):
    import pylops
    import pyproximal

    class Term(pyproximal.ProxOperator):
        prox, proxdual = staticmethod(form.prox), staticmethod(form.dual_prox)

        def __call__(self, x):
            return 0.0  # only logged

    K = pylops.FunctionOperator(form.forward, form.adjoint, form.rows, form.size, dtype=form.dtype)
    start = np.zeros(form.size, form.dtype)
    solve = pyproximal.optimization.primaldual.PrimalDual
    return solve(Term(), Term(), K, start, tau, sigma, niter=iterations, callback=watch)


def run_sigpy(form, tau, sigma, iterations, watch):
    import sigpy

    x, p = np.zeros(form.size, form.dtype), np.zeros(form.rows, form.dtype)
    proxes = (lambda step, v: form.dual_prox(v, step)), (lambda step, v: form.prox(v, step))
    method = sigpy.alg.PrimalDualHybridGradient(
        *proxes, form.forward, form.adjoint, x, p, tau, sigma, max_iter=iterations
    )
    for _ in range(iterations):
        method.update()
        if watch:
            watch(x)
    return x


def walk_grid(score, start):
    """The least `score(ratio, best so far)` on powers of 2, walking each way while it improves."""
    best = (*score(start, None), start)
    for factor in (2.0, 0.5):
        while (trial := (*score(best[2] * factor, best), best[2] * factor))[:2] < best[:2]:
            best = trial
        if best[2] != start:
            break
    return best


def primal_dual_peers(forms, names, start=2.0**-6):
    """Peers with steps ratio/‖K‖ and 1/(ratio ‖K‖), at the best ratio and the best of `forms`.

    The libraries run the same recurrence, so the second takes the first's form and ratio.
    """
    chosen = {}

    def peer(name, engine):
        def run(iterations, form, ratio, watch=None):
            split = forms[form]
            steps = ratio / split.norm, 0.999 / (ratio * split.norm)
            return engine(split, *steps, iterations, watch).reshape(split.shape)

        def tune(case, accuracy, limit):
            def count(form, ratio, most):
                def error(x):
                    return case.error(x.reshape(forms[form].shape))

                return first_iteration(lambda w: run(most, form, ratio, w), error, accuracy, most)

            if chosen:
                return {"iterations": count(**chosen, most=MOST)[1], **chosen}
            found = []
            for form in forms:
                pace = timed(run, 20, form, start)[0] / 20
                seconds = min((entry[1] for entry in found if not entry[0]), default=limit)
                most = min(MOST, math.ceil(1.2 * seconds / pace))

                def score(ratio, best, form=form, most=most):
                    return count(form, ratio, best[1] if best and not best[0] else most)

                shortfall, iterations, ratio = walk_grid(score, found[0][4] if found else start)
                found.append((shortfall, iterations * pace, iterations, form, ratio))
            *_, iterations, chosen["form"], chosen["ratio"] = min(found)
            return {"iterations": iterations, **chosen}

        return Peer(name, name.lower(), run, tune, lambda: run(2, next(iter(forms)), start))

    engines = {"PyProximal": run_pyproximal, "SigPy": run_sigpy}
    return [peer(name, engines[name]) for name in names]

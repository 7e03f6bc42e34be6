"""Sparse linear models. With n samples, each `alpha` is in units that do not grow with n."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
import scipy
from sklearn.base import RegressorMixin
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _checks, bpdn, dantzig, dantzig_path, slope
from ..solver import Result
from ..solver.messages import Terms, terms
from ..spaces import Array
from .base import Estimator, pass_on_interrupt
from .centring import Centred, centred

# Features are often nearly collinear, and single precision cannot then certify a bound on Xᵀr.
_INPUT = {"accept_sparse": ("csr", "csc"), "dtype": np.float64}


class _Parameters(Terms):
    """What messages call things in an estimator."""

    answer = "coef_"
    proof = ray = restart = ""
    misfit = "a larger alpha"


class _Regressor(RegressorMixin, Estimator, ABC):  # type: ignore[misc]
    """y ≈ X·coef_ + intercept_."""

    fit_intercept: bool

    @abstractmethod
    def _solve(self, data: Centred) -> Result: ...

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to X, dense or sparse with a row for each sample, and to one target y."""
        X, y = validate_data(self, X, y, y_numeric=True, **_INPUT)
        return self._fit(centred(X, y, self.fit_intercept))

    def _fit(self, data: Centred) -> Self:
        token = terms.set(_Parameters())
        try:
            result = self._solve(data)
        finally:
            terms.reset(token)
        self.coef_, self.intercept_ = result.x, float(data.intercept(result.x))
        self._record(result)
        return self

    def predict(self, X: Any) -> Array:
        """X·coef_ + intercept_."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, reset=False, **_INPUT)
        return np.asarray(X @ self.coef_ + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class _L1Regressor(_Regressor):
    """The least ‖w‖₁ under a bound of `alpha` on the residual."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.alpha, self.fit_intercept, self.positive = alpha, fit_intercept, positive
        self.tol, self.max_iter = tol, max_iter

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "nonneg": _checks.flag(self.positive, "positive")}


class DantzigSelector(_L1Regressor):
    """Minimise ‖w‖₁ subject to ‖Xᵀ(y − X w − b)‖∞ / n ≤ alpha, with b fitted by centring.

    Args:
        alpha: The bound. It is on the scale of `Lasso`'s alpha, and gives w = 0 at the same value.
        fit_intercept: Whether to fit b, which is not penalised. Otherwise b = 0.
        positive: Whether w ≥ 0.
        tol: The bound on the certificate; by default 1e-6.
        max_iter: A limit on the iterations.

    Attributes:
        coef_ (Array): w, with exact zeros.
        intercept_ (float): b.
        result_ (Result): The solve, with its status and certificate.
        n_iter_ (int): Its iterations, counted as at least 1.
    """

    def _solve(self, data: Centred) -> Result:
        delta = len(data.y) * _checks.nonnegative(self.alpha, "alpha")
        return dantzig(data.A, data.y, delta, **self._options())


class BasisPursuitDenoising(_L1Regressor):
    """Minimise ‖w‖₁ subject to ‖y − X w − b‖₂ / √n ≤ alpha.

    `alpha` is the root-mean-square residual allowed, so set it near the noise's standard deviation.
    If no w fits that closely, the fit warns and keeps the one that comes closest. The other
    arguments and the attributes are those of `DantzigSelector`.
    """

    def _solve(self, data: Centred) -> Result:
        eps = math.sqrt(len(data.y)) * _checks.nonnegative(self.alpha, "alpha")
        return bpdn(data.A, data.y, eps, **self._options())


class Slope(_Regressor):
    """Minimise ‖y − X w − b‖₂² / (2n) + alpha·Σ weightsₖ·|w|₍ₖ₎, over the sorted moduli of w.

    The attributes are those of `DantzigSelector`.

    Args:
        alpha: The strength of the penalty. With weights of 1, this is `Lasso(alpha)`.
        weights: A nonnegative number for each rank, largest first. By default, for p features,
            the Benjamini–Hochberg sequence Φ⁻¹(1 − q·k/(2p)).
        q: The false discovery rate that the default weights aim at.
        fit_intercept, tol, max_iter: As in `DantzigSelector`.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        weights: Any = None,
        q: float = 0.1,
        fit_intercept: bool = True,
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.alpha, self.weights, self.q = alpha, weights, q
        self.fit_intercept, self.tol, self.max_iter = fit_intercept, tol, max_iter

    def _solve(self, data: Centred) -> Result:
        samples, features = data.A.shape
        lam = samples * _checks.nonnegative(self.alpha, "alpha") * self._sequence(features)
        return slope(data.A, data.y, lam, **self._options())

    def _sequence(self, features: int) -> Array:
        if self.weights is None:
            if _checks.positive(self.q, "q") > 1:
                raise ValueError(f"q is a rate, but got {self.q:g}. Use a value of at most 1.")
            return -scipy.special.ndtri(self.q * np.arange(1, features + 1) / (2 * features))
        weights = _checks.weights(self.weights, "weights")
        _checks.require_broadcast(weights, (features,), "weights")
        if np.any(np.diff(np.atleast_1d(weights)) > 0):
            raise ValueError("weights must not increase. Pass numpy.sort(weights)[::-1].")
        return np.broadcast_to(weights, features)


class DantzigSelectorCV(_Regressor):
    """A `DantzigSelector` whose alpha has the least squared error in cross-validation.

    Each fold is one warm-started path. The model is then fitted to all the data.

    Args:
        alphas: The values to try, or how many. Those fall geometrically from the least alpha at
            which w = 0.
        eps: The last of those over the first.
        cv: A number of folds, a splitter or a list of splits; by default five folds.
        n_jobs: How many folds to solve at once.
        fit_intercept, positive, tol, max_iter: As in `DantzigSelector`.

    Attributes:
        alpha_ (float): The value chosen. The other attributes of `DantzigSelector` belong to it.
        alphas_ (Array): The values tried, largest first.
        mse_path_ (Array): The held-out error for each value and fold; infinite where unsolved.
    """

    def __init__(
        self,
        *,
        alphas: Any = 50,
        eps: float = 1e-3,
        cv: Any = None,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.alphas, self.eps, self.cv, self.n_jobs = alphas, eps, cv, n_jobs
        self.fit_intercept, self.positive = fit_intercept, positive
        self.tol, self.max_iter = tol, max_iter

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "nonneg": _checks.flag(self.positive, "positive")}

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Choose alpha and fit. `groups` goes to the splitter, as `GroupKFold` needs."""
        X, y = validate_data(self, X, y, y_numeric=True, **_INPUT)
        data = centred(X, y, self.fit_intercept)
        self.alphas_ = self._grid(data)
        splits = check_cv(self.cv).split(X, y, groups)
        errors = Parallel(self.n_jobs)(delayed(self._errors)(X, y, *split) for split in splits)
        self.mse_path_ = np.column_stack(errors)
        self.alpha_ = float(self.alphas_[np.argmin(self.mse_path_.mean(axis=1))])
        return self._fit(data)

    def get_metadata_routing(self) -> Any:
        """Ask for `groups` as the splitter does, unless `set_fit_request` has said otherwise."""
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups") is None:
            split = getattr(get_routing_for_object(self.cv), "split", None)
            if split is not None:
                request.fit.add_request(param="groups", alias=split.requests.get("groups", False))
        return request

    def _grid(self, data: Centred) -> Array:
        if np.ndim(self.alphas):
            return np.sort(np.ravel(_checks.weights(self.alphas, "alphas")).astype(float))[::-1]
        count = _checks.count(self.alphas, "alphas, as a number of values,")
        if _checks.positive(self.eps, "eps") >= 1:
            raise ValueError(f"eps is the last alpha over the first, not {self.eps:g}. Use < 1.")
        largest = float(np.abs(data.A.H @ data.y).max()) / len(data.y)
        return (largest or 1.0) * np.geomspace(1, self.eps, count)

    def _errors(self, X: Any, y: Array, train: Array, test: Array) -> Array:
        data = centred(X[train], y[train], self.fit_intercept)
        path = dantzig_path(data.A, data.y, len(data.y) * self.alphas_, **self._options())
        pass_on_interrupt(path.status)
        residuals = X[test] @ path.x + data.intercept(path.x) - y[test, None]
        solved = np.flatnonzero([result.converged for result in path])
        errors = np.full(len(self.alphas_), math.inf)
        errors[solved] = np.mean(residuals[:, solved] ** 2, axis=0)
        return errors

    def _solve(self, data: Centred) -> Result:
        return dantzig(data.A, data.y, len(data.y) * self.alpha_, **self._options())

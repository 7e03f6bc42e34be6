"""Taking the means out of X and y, which is how an unpenalised intercept is fitted."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy

from .. import _checks
from ..operators import Operator, as_operator
from ..spaces import Array


class Centred(NamedTuple):
    """A regression with no intercept, and the means that were taken out to make it so."""

    A: Operator
    y: Array
    X_mean: Array
    y_mean: float

    def intercept(self, coef: Array) -> Any:
        """The best intercept for these coefficients, or for each column of them."""
        return self.y_mean - self.X_mean @ coef


def centred(X: Any, y: Array, fit_intercept: bool) -> Centred:
    """The regression of y on X, which is in double precision. A sparse X stays sparse."""
    y = _checks.floating(y, "y").astype(float)
    if not _checks.flag(fit_intercept, "fit_intercept"):
        return Centred(as_operator(X, name="X"), y, np.zeros(X.shape[1]), 0.0)
    y_mean = float(_mean(y))
    if _checks.is_sparse(X):
        A, means = _centred_sparse(X)
    else:
        means = _mean(X)
        A = as_operator(np.subtract(X, means, order="F"), name="X")
    return Centred(A, y - y_mean, means, y_mean)


def _mean(values: Array) -> Array:
    """Exact for a constant column, whose rounding would otherwise pass for a feature."""
    return np.asarray(np.clip(values.mean(0), values.min(0), values.max(0)))


def _centred_sparse(X: Any) -> tuple[Operator, Array]:
    X = scipy.sparse.csc_array(X, copy=True)
    X.sum_duplicates()
    rows, counts = X.shape[0], np.diff(X.indptr)
    owner = np.repeat(np.arange(X.shape[1]), counts)
    means = np.bincount(owner, X.data, X.shape[1]) / rows
    # A full column is centred in place. Only there can the mean dwarf the spread, and cancel.
    full = counts == rows
    means[full] = _mean(X.data[full[owner]].reshape(-1, rows).T)
    squares = np.bincount(owner, (X.data - means[owner]) ** 2, X.shape[1])
    norms = np.sqrt(squares + (rows - counts) * means**2)
    X.data -= (means * full)[owner]
    return _LessMeans(as_operator(X, name="X"), means * ~full, norms), means


class _LessMeans(Operator):
    """X − 1·meansᵀ, which is never formed."""

    def __init__(self, X: Operator, means: Array, norms: Array) -> None:
        self.parts, self.in_shape, self.out_shape = (X,), X.in_shape, X.out_shape
        self._means, self._norms = means, norms

    def _forward(self, x: Array) -> Array:
        return np.asarray(self.parts[0].forward(x) - self._means @ x)

    def _adjoint(self, y: Array) -> Array:
        return np.asarray(self.parts[0].adjoint(y) - self._means * y.sum())

    def column_norms(self) -> Array:
        return self._norms

    def columns(self, indices: Array, dtype: Any) -> Array:
        return np.asarray(self.parts[0].columns(indices, dtype) - self._means[indices, None])

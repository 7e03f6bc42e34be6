"""Filling the holes of a table from a low-rank fit, in its own rows and in new ones."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import scipy
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _checks, complete_matrix
from ..spaces import Array
from .base import Estimator

_INPUT = {"dtype": (np.float64, np.float32), "ensure_all_finite": "allow-nan"}
_CHUNK = 2**20  # numbers in the systems that are solved at a time
_LEAST_RIDGE = 1e-9  # of the largest singular value, so that too few known entries give least norm


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, Estimator):  # type: ignore[misc]
    """Replace each NaN by the value that a low-rank fit to the known entries gives it.

    `fit` takes out each column's mean and minimises ½‖Z − X‖² + lam·‖Z‖*, where the misfit is
    over known entries. With Z = U·diag(s)·Vᵀ, each row of Z is the ridge regression, at weight
    lam, of that row's known entries on V·diag(√s). `transform` does that regression, so new rows
    are treated exactly as the training rows were. Known entries are kept.

    Args:
        alpha: lam, as a fraction of the least value that gives Z = 0. So 1 fills in the means,
            and 0 fits the known entries exactly.
        center: Whether to take out the means.
        tol: The bound on the certificate; by default 1e-4.
        max_iter: A limit on the iterations.

    Attributes:
        components_ (Array): Vᵀ, with a row for each singular value.
        singular_values_ (Array): s.
        mean_ (Array): What was taken out of each column; 0 for one with no known entry.
        lam_ (float): lam.
        result_ (Result): The solve, with its status and certificate.
        n_iter_ (int): Its iterations, counted as at least 1.
    """

    def __init__(
        self,
        alpha: float = 0.02,
        *,
        center: bool = True,
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.alpha, self.center, self.tol, self.max_iter = alpha, center, tol, max_iter

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the low-rank structure of a dense X, in which NaN marks a hole. y is ignored."""
        alpha = _checks.nonnegative(self.alpha, "alpha")
        X = validate_data(self, X, **_INPUT)
        counts = np.count_nonzero(~np.isnan(X), axis=0)
        if not counts.any():
            raise ValueError("X has no known entry. Give at least one that is not NaN.")
        totals = np.nansum(X, axis=0, dtype=float) * _checks.flag(self.center, "center")
        self.mean_ = totals / np.maximum(counts, 1)
        deviations = X - self.mean_
        self.lam_ = alpha * _spectral_norm(np.nan_to_num(deviations))
        result = complete_matrix(deviations, lam=self.lam_ or None, **self._options())
        self.components_, self.singular_values_ = result.x.Vh, result.x.s
        self._record(result)
        return self

    def transform(self, X: Any) -> Array:
        """A copy of X with its holes filled, each row from its own known entries."""
        check_is_fitted(self, "components_")
        filled: Array = validate_data(self, X, reset=False, copy=True, **_INPUT)
        holes = np.isnan(filled)
        basis = np.sqrt(self.singular_values_)[:, None] * self.components_
        ridge = max(self.lam_, _LEAST_RIDGE * self.singular_values_.max(initial=0))
        incomplete = np.flatnonzero(holes.any(axis=1))
        count = max(1, _CHUNK // max(basis.size, filled.shape[1]))
        for start in range(0, len(incomplete), count):
            rows = incomplete[start : start + count]
            known = np.where(holes[rows], 0, filled[rows] - self.mean_)
            grams = (basis * ~holes[rows, None]) @ basis.T + ridge * np.eye(len(basis))
            scores = np.linalg.solve(grams, (known @ basis.T)[..., None])[..., 0]
            filled[rows] = np.where(holes[rows], self.mean_ + scores @ basis, filled[rows])
        return filled

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _spectral_norm(matrix: Array) -> float:
    if min(matrix.shape) <= 200 or not matrix.any():
        return float(np.linalg.norm(matrix, 2))
    start = np.random.default_rng(0).standard_normal(min(matrix.shape))
    unit = np.abs(matrix).max()  # ARPACK's stopping test is absolute for small eigenvalues
    values = scipy.sparse.linalg.svds(matrix / unit, 1, v0=start, return_singular_vectors=False)
    return float(unit * values[0])

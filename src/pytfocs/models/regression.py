"""Regression beyond the lasso: ℓ1 balls, sorted and grouped penalties, and logistic loss."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from ..modeling import Variable, minimize
from ..modeling.atoms import logistic, norm1, norm_groups, norm_sorted, sum_squares
from ..operators.adapters import check_adjoints
from ..operators.ledger import open_ledger
from ..solver import Result
from ..spaces import Array
from .data import Data, Fit, operator_of


def l1_ball_least_squares(
    A: Any, y: Any, radius: float, *, real: bool = False, **options: Any
) -> Result:
    """Minimise ½‖A x − y‖₂² subject to ‖x‖₁ ≤ radius: the lasso as Tibshirani stated it.

    Args:
        A: An array, a sparse matrix or an operator.
        y: The measurements.
        radius: The bound on ‖x‖₁.
        real: Whether x is real even though A or y is complex.
        **options: `tol`, `max_iter`, `time_limit`, `start`, `callback` and the rest.
    """
    radius = _checks.nonnegative(radius, "radius")
    with open_ledger():
        data = Data.of(A, y)
        x = data.variable(_checks.flag(real, "real"))
        return minimize(sum_squares(data.A @ x - data.y) / 2, [norm1(x) <= radius], **options)


def slope(A: Any, y: Any, lam: Any, *, real: bool = False, **options: Any) -> Result:
    """Minimise ½‖A x − y‖₂² + Σ lamₖ·|x|₍ₖ₎, where |x|₍₁₎ ≥ |x|₍₂₎ ≥ ⋯ are the sorted moduli.

    Args:
        A: An array, a sparse matrix or an operator.
        y: The measurements.
        lam: A nonnegative weight for each rank, largest first. One number gives the lasso.
        real: Whether x is real even though A or y is complex.
        **options: `tol`, `max_iter`, `time_limit`, `start`, `callback` and the rest.
    """
    lam = _checks.weights(lam, "lam")
    with open_ledger():
        data = Data.of(A, y)
        x = data.variable(_checks.flag(real, "real"))
        _checks.require_broadcast(lam, (x.size,), "lam")
        lam = np.broadcast_to(lam, x.size)
        if np.any(np.diff(lam) > 0):
            raise ValueError("lam must not increase. Pass numpy.sort(lam)[::-1].")
        penalty = norm1(x, lam[0]) if lam[0] == lam[-1] else norm_sorted(x, lam)
        return minimize(sum_squares(data.A @ x - data.y) / 2 + penalty, **options)


def group_bpdn(
    A: Any, y: Any, eps: float, groups: Any = None, *, real: bool = False, **options: Any
) -> Result:
    """Minimise Σₖ ‖group k of x‖₂ subject to ‖A x − y‖₂ ≤ eps.

    Args:
        A: An array, a sparse matrix or an operator.
        y: The measurements. An extra last axis holds several, which are solved together: x gains
            that axis too, and eps bounds the Frobenius norm of the whole residual.
        eps: The size of the noise in y; 0 requires A x = y.
        groups: A label for each column of A, or for each entry of x. Equal labels make a group.
            With several measurements and no labels, each row of x is a group.
        real: Whether x is real even though A or y is complex.
        **options: `tol`, `max_iter`, `time_limit`, `start`, `callback` and the rest.
    """
    fit = Fit(eps=_checks.nonnegative(eps, "eps"))
    with open_ledger():
        A, y = operator_of(A), _checks.finite_array(y, "y")
        several = y.shape[:-1] == A.out_shape
        data = Data.of(A.acting_on((*A.in_shape, y.shape[-1])) if several else A, y)
        if groups is None and not several:
            raise ValueError(
                f"groups is needed, since y has shape {y.shape}. Label each column of A, or give "
                "y a column for each measurement so that the rows of x are the groups."
            )
        x = data.variable(_checks.flag(real, "real"))
        labels = None if groups is None else _group_labels(groups, A.in_shape, x.shape)
        return minimize(*fit.state(norm_groups(x, labels=labels), data, x), **options)


def sparse_logistic(
    A: Any,
    labels: Any,
    lam: float,
    *,
    intercept: bool = False,
    weights: Any = None,
    sample_weights: Any = None,
    **options: Any,
) -> Result:
    """Minimise Σ sample_weightsᵢ·log(1 + exp(−labelsᵢ·(A x + b)ᵢ)) + lam·Σ weightsⱼ·|xⱼ|.

    Args:
        A: A real array, sparse matrix or operator, with a row for each sample.
        labels: The class of each sample: −1 and 1, or 0 and 1, or booleans.
        lam: The weight of the penalty. The loss is a sum over samples, not a mean.
        intercept: Whether to fit b, which is not penalised. The result's `x` is then the pair
            (x, b). Otherwise b = 0.
        weights: A nonnegative weight for each entry of x. A zero leaves its entry unpenalised.
        sample_weights: A nonnegative weight for each sample.
        **options: `tol`, `max_iter`, `time_limit`, `start`, `callback` and the rest.
    """
    lam, intercept = _checks.nonnegative(lam, "lam"), _checks.flag(intercept, "intercept")
    with open_ledger():
        A = operator_of(A)
        check_adjoints(A)
        if A.is_complex:
            raise TypeError("A must be real. Use its real and imaginary parts as separate columns.")
        signs = _class_signs(labels, A.shape[0])
        counted = signs
        if sample_weights is not None:
            sample_weights = _checks.weights(sample_weights, "sample_weights")
            _checks.require_broadcast(sample_weights, signs.shape, "sample_weights")
            counted = signs[np.broadcast_to(sample_weights > 0, signs.shape)]
        if intercept and len(np.unique(counted)) < 2:
            raise ValueError(
                "labels holds one class only, so the best intercept is infinite. Give samples of "
                "both classes, with sample_weights above zero."
            )
        x = Variable(A.in_shape)
        scores = (A @ x).ravel() + Variable() if intercept else (A @ x).ravel()
        return minimize(
            lam * norm1(x, weights) + logistic(scores, signs, sample_weights), **options
        )


def _group_labels(groups: Any, columns: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """A label for each entry of x, which has this `shape`; a column's label spans its row."""
    remedy = f"Give one label for each column of A, in the shape {columns}, not lists of indices."
    try:
        labels = np.asarray(groups)
    except ValueError as error:
        raise ValueError(f"groups is ragged. {remedy}") from error
    if labels.shape not in (columns, shape):
        raise ValueError(f"groups has shape {labels.shape}. {remedy}")
    if labels.dtype.kind not in "biuSU":
        labels = _checks.finite_array(labels, "groups", real=True)
    numbered = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
    return numbered if labels.shape == shape else np.broadcast_to(numbered[..., None], shape)


def _class_signs(labels: Any, samples: int) -> Array:
    """Labels of two classes as ±1, in single precision so that A decides the problem's."""
    labels = _checks.finite_array(labels, "labels", real=True)
    if labels.size != samples:
        raise ValueError(
            f"labels has {labels.size} entries, but A has {samples} rows. Give one for each row."
        )
    if not (np.isin(labels, (-1, 1)).all() or np.isin(labels, (0, 1)).all()):
        raise ValueError("labels must be -1 and 1, or 0 and 1. Pass labels == positive_class.")
    return np.where(labels.ravel() > 0, 1, -1).astype(np.float32)

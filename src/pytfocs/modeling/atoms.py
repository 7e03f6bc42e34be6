"""Convex functions of expressions, and constraints that operators cannot spell."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _checks
from .. import functions as fn
from ..operators import Operator, differences
from ..operators.elementary import Gather
from ..operators.routing import InnerProduct
from .costs import Cost
from .expressions import Constraint, Expression, gathered


def _expression(value: Any) -> Expression:
    if isinstance(value, Cost):
        raise TypeError(
            "An atom inside an atom is not supported. An atom takes an affine expression, such as "
            "A @ x - y; add atoms together to combine them."
        )
    if not isinstance(value := gathered(value), Expression):
        raise TypeError(
            f"An atom takes an expression in a pt.Variable, but got {type(value).__name__}. "
            "To evaluate a function on an array, use pytfocs.functions."
        )
    return value


def _require_instance(value: Any, name: str) -> None:
    if isinstance(value, type) and issubclass(value, fn.Function):
        raise TypeError(f"{name} is a class. Call it, as in {value.__name__}().")


def atom(function: fn.Function, x: Expression) -> Cost:
    """Any Function of an expression: one from `pytfocs.functions`, or your own."""
    _require_instance(function, "function")
    if not isinstance(function, fn.Function):
        raise TypeError("function must be a Function. Wrap your own with functions.custom.")
    function.check((x := _expression(x))._layout)
    return Cost(((function, x),))


def within(x: Expression, region: fn.Function) -> Constraint:
    """The constraint that an expression lies in a set or cone from `pytfocs.functions`."""
    _require_instance(region, "region")
    if not isinstance(region, fn.Function) or not region.indicator:
        raise TypeError(
            "region must be a set, such as functions.Simplex() or a norm's .ball(r). For a set "
            "from functions.custom, add pt.atom(region, x) to the objective."
        )
    return Constraint(region, _expression(x))


def psd(X: Expression) -> Constraint:
    """The constraint that X is Hermitian and positive semidefinite."""
    return within(X, fn.PSD())


def inner(c: Any, x: Any) -> Expression:
    """Re Σ conj(cᵢ)·xᵢ, an affine scalar. Either argument may be the expression."""
    if isinstance(c := gathered(c), Expression):
        if isinstance(gathered(x), Expression):
            raise TypeError("inner of two expressions is not convex. Use pt.sum_squares for ‖x‖².")
        c, x = x, c
    c = _checks.finite_array(c.toarray() if _checks.is_sparse(c) else c, "c")
    _checks.require_broadcast(c, (x := _expression(x))._layout, "c")
    return x._apply(InnerProduct(np.broadcast_to(c, x._layout)), ())  # type: ignore[no-any-return]


def trace(X: Expression) -> Expression:
    """The real part of the sum of the diagonal, an affine scalar."""
    if (X := _expression(X)).ndim != 2:
        raise ValueError(f"trace takes a matrix, but got shape {X.shape}.")
    # Ones are exact in single precision, which leaves the problem's precision to its data.
    return inner(np.ones(min(X.shape), np.float32), X.diagonal())


def concatenate(parts: Iterable[Any]) -> Expression:
    """Expressions and constants, flattened and joined into one vector."""
    flat = [p.ravel() if isinstance(p, Expression) else gathered(np.ravel(p)) for p in parts]
    if not any(isinstance(part, Expression) for part in flat):
        raise TypeError("parts holds no expression. Use numpy.concatenate for constants.")
    ends = np.cumsum([part.size for part in flat])
    total: Any = 0
    for part, end in zip(flat, ends, strict=True):
        total = total + Gather((int(ends[-1]),), np.arange(end - part.size, end)).H @ part
    return total  # type: ignore[no-any-return]


def norm1(x: Expression, weights: Any = None) -> Cost:
    """Σ weightsᵢ·|xᵢ|."""
    return atom(fn.L1(1.0 if weights is None else weights), x)


def norm2(x: Expression) -> Cost:
    """The Euclidean norm of all entries."""
    return atom(fn.L2(), x)


def norm_inf(x: Expression) -> Cost:
    """max |xᵢ|."""
    return atom(fn.Linf(), x)


def sum_squares(x: Expression) -> Cost:
    """Σ |xᵢ|²."""
    return atom(fn.SquaredL2(2.0), x)


def tv(
    x: Expression,
    *,
    isotropic: bool = True,
    channel_axis: int | None = None,
    grid: str = "full",
    weights: Any = None,
    axes: Any = None,
    spacing: Any = None,
) -> Cost:
    """Total variation: the sum over pixels of the size of the forward differences there.

    Args:
        x: A signal, image or volume, real or complex.
        isotropic: Whether a pixel's size is the 2-norm of its differences along all axes, or the
            sum of their moduli.
        channel_axis: An axis of colour channels. It is not differenced, and its entries share one
            2-norm, so that edges line up across channels.
        grid: "full" takes differences past the last row and column as zero. "interior" sums over
            the paper's (n−1)² grid, which leaves the corner pixel free.
        weights: A weight for each pixel.
        axes: Those along which to take differences, such as the two of space in a video. By
            default, all but the channels.
        spacing: The distance between pixels along each such axis, to divide its differences by.
    """
    shape = (x := _expression(x))._layout
    channels = (
        () if channel_axis is None else _checks.axes(channel_axis, len(shape), "channel_axis")
    )
    pixels = tuple(axis for axis in range(len(shape)) if axis not in channels)
    if not pixels:
        raise ValueError("channel_axis is the only axis of x. Leave it out for a 1-D signal.")
    axes = pixels if axes is None else _checks.axes(axes, len(shape), "axes")
    if set(axes) & set(channels):
        raise ValueError(f"axes is {axes}, which includes channel_axis. Leave that one out.")
    weight: Any = 1.0 if weights is None else _checks.weights(weights, "weights")
    _checks.require_broadcast(weight, tuple(shape[axis] for axis in pixels), "weights")
    coupled = _checks.flag(isotropic, "isotropic") and len(axes) > 1
    grouped = (0,) * coupled + tuple(axis + 1 for axis in channels)
    function = fn.L1L2(grouped, weight) if grouped else fn.L1(weight)
    changes = x._apply(differences(shape, axes, grid))
    return atom(function, changes if spacing is None else changes / _steps(spacing, changes.shape))


def _steps(spacing: Any, shape: tuple[int, ...]) -> Any:
    """What divides differences of this shape, whose first axis lists their directions."""
    steps = _checks.weights(spacing, "spacing")
    if np.shape(steps) not in ((), shape[:1]) or not np.all(steps):
        raise ValueError(
            f"spacing must be one positive number, or one for each of {shape[0]} axes."
        )
    if not np.ptp(steps):
        return float(np.max(steps))  # one number keeps the fused kernel
    return np.reshape(steps, (-1, *[1] * (len(shape) - 1)))


def norm_groups(x: Expression, axis: Any = -1, *, labels: Any = None, weights: Any = None) -> Cost:
    """Σ weightsₖ·‖group k‖₂, where groups run along `axis` (rows by default) or share a label."""
    return atom(fn.L1L2(axis, 1.0 if weights is None else weights, labels=labels), x)


def norm_groups_inf(x: Expression, axis: int = -1) -> Cost:
    """Σ ‖group‖∞, where groups run along `axis`."""
    return atom(fn.L1Linf(axis), x)


def max_group_norm(x: Expression, axis: Any = -1, *, labels: Any = None) -> Cost:
    """max ‖group‖₂, where groups run along `axis` or share a label."""
    return atom(fn.LinfL2(axis, labels=labels), x)


def norm_sorted(x: Expression, weights: Any) -> Cost:
    """Σ weightsₖ × the k-th largest modulus, for weights that do not increase."""
    return atom(fn.SortedL1(weights), x)


def norm_nuclear(X: Expression) -> Cost:
    """The sum of the singular values."""
    return atom(fn.Nuclear(), X)


def norm_spectral(X: Expression) -> Cost:
    """The largest singular value."""
    return atom(fn.Spectral(), X)


def hinge(x: Expression, labels: Any = 1.0, weights: Any = None) -> Cost:
    """Σ weightsᵢ·max(1 − labelsᵢ·xᵢ, 0), for labels of ±1."""
    return atom(fn.Hinge(labels, weights=weights), x)


def dead_zone(x: Expression, width: Any = 1.0) -> Cost:
    """Σ max(|xᵢ| − width, 0)."""
    return atom(fn.DeadZone(width), x)


def max_entry(x: Expression) -> Cost:
    """max xᵢ."""
    return atom(fn.Max(), x)


def lambda_max(X: Expression) -> Cost:
    """The largest eigenvalue of (X + Xᴴ)/2."""
    return atom(fn.LargestEigenvalue(), X)


def quad_form(x: Expression, P: Any) -> Cost:
    """xᴴPx, for a positive semidefinite P."""
    if isinstance(P, Operator):
        raise TypeError("P must be a stored matrix. If P = AᴴA, write pt.sum_squares(A @ x).")
    return 2 * atom(fn.Quadratic(P), x)


def huber(x: Expression, delta: float = 1.0) -> Cost:
    """Σ of |xᵢ|²/2 up to delta, and delta·(|xᵢ| − delta/2) beyond."""
    return atom(fn.Huber(delta), x)


def logistic(x: Expression, labels: Any = 1.0, weights: Any = None) -> Cost:
    """Σ weightsᵢ·log(1 + exp(−labelsᵢ·xᵢ)), for labels of ±1."""
    return atom(fn.Logistic(labels, weights), x)


def poisson(x: Expression, counts: Any) -> Cost:
    """Σ xᵢ − countsᵢ·log xᵢ, the negative log-likelihood of counts with means x."""
    return atom(fn.Poisson(counts), x)


def neg_entropy(x: Expression) -> Cost:
    """Σ xᵢ·log xᵢ."""
    return atom(fn.Entropy(), x)


def log_sum_exp(x: Expression, axis: int | None = None) -> Cost:
    """log Σ exp xᵢ. With an `axis`, that is taken along it and the results are added up."""
    return atom(fn.LogSumExp(axis), x)


def neg_log_det(X: Expression) -> Cost:
    """−log det (X + Xᴴ)/2."""
    return atom(fn.NegLogDet(), X)

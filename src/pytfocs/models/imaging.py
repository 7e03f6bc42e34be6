"""Images and signals: sparsity under a transform, and total variation."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from ..functions import L1L2
from ..modeling import Cost, Expression, Variable
from ..modeling.atoms import norm1, tv
from ..modeling.lowering import Model
from ..operators import differences
from ..operators.ledger import open_ledger
from ..solver import Result
from ..solver.driver import announce
from ..solver.options import Options
from ..spaces import Array, size_of
from .data import Data, Fit, operator_of, within_bounds

_IMAGE_TOL = 1e-4


def _options(given: dict[str, Any]) -> Options:
    return Options.parse({**given, "tol": _IMAGE_TOL if given.get("tol") is None else given["tol"]})


def _model(norm: Cost, data: Data, x: Expression, fit: Fit, bounds: Any) -> Model:
    objective, constraints = fit.state(norm, data, x)
    return Model(objective, constraints + within_bounds(x, bounds))


def _transform_data(A: Any, y: Any, W: Any, shape: Any) -> tuple[Data, Any]:
    """The data and the transform, both on the shape of x, which either of them may know."""
    W = operator_of(W, "W")
    data = Data.of(A, y, shape)
    if size_of(data.A.in_shape) == W.shape[1] and len(data.A.in_shape) < len(W.in_shape):
        data = Data.of(data.A, data.y, W.in_shape)
    try:
        return data, W.acting_on(data.A.in_shape)
    except ValueError as error:
        raise ValueError(
            f"W takes shape {W.in_shape}, but x has shape {data.A.in_shape}. "
            "W must map x to its coefficients; pass its adjoint if it maps the other way."
        ) from error


def analysis(
    A: Any,
    y: Any,
    W: Any,
    *,
    eps: float | None = None,
    delta: float | None = None,
    lam: float | None = None,
    bounds: Any = None,
    weights: Any = None,
    shape: Any = None,
    real: bool = False,
    **options: Any,
) -> Result:
    """Minimise ‖W x‖₁ with a fit to the data. With none of eps, delta and lam, A x = y.

    Args:
        A: An array, a sparse matrix or an operator; None denoises y.
        y: The measurements.
        W: Any transform from x to its coefficients.
        eps: Requires ‖A x − y‖₂ ≤ eps.
        delta: Requires ‖Aᴴ(A x − y)‖∞ ≤ delta.
        lam: Minimises ½‖A x − y‖₂² + lam·‖W x‖₁ instead.
        bounds: A pair (lower, upper) on the values of x, which is then real. None is no bound.
        weights: A nonnegative weight for each coefficient.
        shape: The shape of x, where a matrix sees it flattened in row order.
        real: Whether x is real even though A or y is complex.
        **options: The usual ones. Here `tol` is 1e-4 by default.

    Returns:
        A Result whose `coefficients` are W x.
    """
    fit, parsed = Fit(eps, delta, lam), _options(options)
    with open_ledger():
        data, W = _transform_data(A, y, W, shape)
        x = data.variable(_checks.flag(real, "real") or bounds is not None, W)
        model = _model(norm1(W @ x, weights), data, x, fit, bounds)
        return announce(model.solve(parsed, coefficients=W.forward))


def synthesis(
    A: Any,
    y: Any,
    W: Any,
    *,
    eps: float | None = None,
    delta: float | None = None,
    lam: float | None = None,
    bounds: Any = None,
    weights: Any = None,
    shape: Any = None,
    real: bool = False,
    **options: Any,
) -> Result:
    """Minimise ‖c‖₁ with a fit of the signal x = Wᴴc to the data.

    The arguments are those of `analysis`; `bounds` apply to x. In the result, `x` is the signal
    and `coefficients` is c. A `start` or `center` that is an array gives c.
    """
    fit, parsed = Fit(eps, delta, lam), _options(options)
    with open_ledger():
        data, W = _transform_data(A, y, W, shape)
        is_complex = data.variable(_checks.flag(real, "real") or bounds is not None, W).complex
        c = Variable(W.out_shape, complex=is_complex or W.is_complex)
        x = W.H @ c if is_complex else (W.H @ c).real
        model = _model(norm1(c, weights), data, x, fit, bounds)
        return announce(model.solve(parsed, signal=x))


def total_variation(
    A: Any,
    y: Any,
    *,
    eps: float | None = None,
    delta: float | None = None,
    lam: float | None = None,
    bounds: Any = None,
    shape: Any = None,
    isotropic: bool = True,
    channel_axis: int | None = None,
    grid: str = "full",
    weights: Any = None,
    real: bool = False,
    **options: Any,
) -> Result:
    """Minimise TV(x) with a fit to the data, in any number of dimensions.

    `isotropic`, `channel_axis`, `grid` and `weights` are those of the atom `tv`, and the other
    arguments are those of `analysis`. With a matrix A, give the image's `shape`. In the result,
    `coefficients` is the variation at each pixel, whose sum is TV(x).
    """
    fit, parsed = Fit(eps, delta, lam), _options(options)
    if A is None and fit == Fit():
        raise ValueError("With A=None and no fit, x would equal y. Give eps, delta or lam.")
    with open_ledger():
        data = Data.of(A, y, shape)
        x = data.variable(_checks.flag(real, "real") or bounds is not None)
        norm = tv(x, isotropic=isotropic, channel_axis=channel_axis, grid=grid, weights=weights)
        variation = partial(_variation, isotropic, channel_axis, grid)
        return announce(_model(norm, data, x, fit, bounds).solve(parsed, coefficients=variation))


def _variation(isotropic: bool, channel_axis: int | None, grid: str, x: Array) -> Array:
    """The size of the differences at each pixel, as `tv` measures it."""
    channels = () if channel_axis is None else _checks.axes(channel_axis, x.ndim, "channel_axis")
    axes = [axis for axis in range(x.ndim) if axis not in channels]
    steps = differences(x.shape, axes, grid).forward(x)
    grouped = (0,) * isotropic + tuple(axis + 1 for axis in channels)
    sizes = L1L2(grouped).sizes(steps) if grouped else np.abs(steps)
    return sizes if isotropic else np.asarray(sizes.sum(axis=0))

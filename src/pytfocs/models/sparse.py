"""Sparse recovery: the least ℓ1 norm under four ways of fitting the data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from .. import _checks
from ..modeling import Constraint, Cost, Expression, Variable
from ..modeling.atoms import norm1, norm_inf
from ..modeling.lowering import Model
from ..operators import Operator
from ..solver import Result
from ..spaces import Array, norm
from .columns import solve_columns
from .data import Data, Fit

Builder = Callable[[Data, float], Model]
Statement = Callable[[Cost, Data, Variable, float], tuple[Cost, list[Constraint]]]


def l1_model(state: Statement, weights: Any, nonneg: bool, real: bool) -> Builder:
    """What states the model for some data and a value of its parameter."""
    nonneg, real = _checks.flag(nonneg, "nonneg"), _checks.flag(real, "real")

    def build(data: Data, level: float) -> Model:
        x = data.variable(real or nonneg)
        objective, constraints = state(norm1(x, weights), data, x, level)
        return Model(objective, [*constraints, x >= 0] if nonneg else constraints)

    return build


def named_fit(name: str) -> Statement:
    """The fit with this keyword."""
    return lambda norm, data, x, level: Fit(**{name: level}).state(norm, data, x)


def basis_pursuit(
    A: Any, y: Any, *, weights: Any = None, nonneg: bool = False, real: bool = False, **options: Any
) -> Result:
    """Minimise ‖x‖₁ subject to A x = y. For noisy data, use `bpdn`.

    The other arguments are those of `bpdn`.
    """
    return bpdn(A, y, 0.0, weights=weights, nonneg=nonneg, real=real, **options)


def bpdn(
    A: Any,
    y: Any,
    eps: Any,
    *,
    weights: Any = None,
    nonneg: bool = False,
    real: bool = False,
    **options: Any,
) -> Result:
    """Minimise ‖x‖₁ subject to ‖A x − y‖₂ ≤ eps: basis pursuit denoising.

    Args:
        A: An array, a sparse matrix or an operator.
        y: The measurements. An extra last axis holds several right-hand sides, solved one by one.
        eps: The size of the noise in y, or one for each right-hand side; see `eps_from_sigma`.
        weights: Nonnegative wᵢ that turn ‖x‖₁ into Σ wᵢ|xᵢ|.
        nonneg: Whether x ≥ 0.
        real: Whether x is real even though A or y is complex.
        **options: `tol`, `max_iter`, `time_limit`, `start`, `callback` and the rest.
    """
    return solve_columns(
        l1_model(named_fit("eps"), weights, nonneg, real), A, y, ("eps", eps), options
    )


def lasso(
    A: Any,
    y: Any,
    lam: Any,
    *,
    weights: Any = None,
    nonneg: bool = False,
    real: bool = False,
    **options: Any,
) -> Result:
    """Minimise ½‖A x − y‖₂² + lam·‖x‖₁. The answer is zero once lam reaches ‖Aᴴy‖∞.

    The other arguments are those of `bpdn`.
    """
    return solve_columns(
        l1_model(named_fit("lam"), weights, nonneg, real), A, y, ("lam", lam), options
    )


def dantzig(
    A: Any,
    y: Any,
    delta: Any,
    normalize: bool = False,
    *,
    form: str = "norm",
    weights: Any = None,
    nonneg: bool = False,
    real: bool = False,
    **options: Any,
) -> Result:
    """Minimise ‖x‖₁ subject to ‖Aᴴ(A x − y)‖∞ ≤ delta: the Dantzig selector.

    Args:
        A: An array, a sparse matrix or an operator.
        y: The measurements.
        delta: The bound on the residual's correlation with any column; see `delta_from_sigma`.
        normalize: Whether each correlation is first divided by its column's norm. For an operator
            that is not stored, finding the norms takes one call for each row or column.
        form: "norm" states the bound as one ℓ∞ ball. "lp" states it as 2n linear inequalities,
            the paper's other conic form, for real data. The solution is the same.
        weights, nonneg, real, **options: As in `bpdn`.
    """
    build = l1_model(dantzig_fit(normalize, form), weights, nonneg, real)
    return solve_columns(build, A, y, ("delta", delta), options)


def dantzig_fit(normalize: bool, form: str = "norm") -> Statement:
    """The Dantzig selector's bound, for one A."""
    _checks.flag(normalize, "normalize")
    _checks.choice(form, "form", ("norm", "lp"))
    norms: list[Array] = []  # found once, for all right-hand sides

    def bound(data: Data, level: float, correlation: Expression) -> Constraint:
        if normalize:
            if not norms:
                norms.append(exact_column_norms(data.A).astype(data.y.real.dtype))
            correlation = correlation / np.where(norms[0] > 0, norms[0], 1)
        if form == "norm":
            return norm_inf(correlation) <= level
        if data.A.is_complex or np.iscomplexobj(data.y):
            raise ValueError(
                'form="lp" needs real data, since a modulus is not linear. Use "norm".'
            )
        twice = correlation.ravel()[np.tile(np.arange(correlation.size), 2)]
        signs = np.repeat(np.array([1, -1], np.float32), correlation.size)
        return cast(Constraint, signs * twice <= level)

    return lambda l1, data, x, level: (l1, [data.bound_correlation(x, partial(bound, data, level))])


def exact_column_norms(A: Operator) -> Array:
    """‖A eⱼ‖₂ in the shape of x, by way of the rows if there are fewer of them."""
    known = A.column_norms()
    if known is not None:
        return known
    rows, columns = A.shape
    squares: Any
    if columns <= rows or A.real_input:
        squares = [norm(A.columns(np.array([j]), float)) ** 2 for j in range(columns)]
    else:
        squares = sum(np.abs(A.H.columns(np.array([i]), float)[0]) ** 2 for i in range(rows))
    return np.asarray(np.sqrt(squares)).reshape(A.in_shape)

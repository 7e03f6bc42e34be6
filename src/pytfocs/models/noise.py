"""From a noise level to the parameter of a fit, and from an image to its noise level.

The noise e is Gaussian and white, with E|eᵢ|² = σ². So the real and imaginary parts of complex
noise each have the standard deviation σ/√2.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from .. import _checks
from ..operators import Operator
from ..operators.adapters import check_adjoints
from ..spaces import Array, Space
from .data import operator_of
from .sparse import exact_column_norms

_PROBES = 64
_MEDIAN_OF_REAL_MODULUS = 0.6744897501960817  # Φ⁻¹(3/4)
_MEDIAN_OF_COMPLEX_MODULUS = math.sqrt(math.log(2))


def eps_from_sigma(
    sigma: float, y: Any, *, probability: float = 0.95, complex: bool | None = None
) -> float:
    """The eps for which the true signal satisfies ‖A x − y‖₂ ≤ eps with this probability.

    For m measurements, ‖e‖₂²/σ² is χ² with m degrees of freedom, or half of a χ² with 2m if e is
    complex. The result is that exact quantile, a little above σ√m when m is large.

    Args:
        sigma: The standard deviation of the noise in each measurement.
        y: The measurements of one right-hand side, their number, or their shape as a tuple.
        probability: The chance that the true signal is feasible.
        complex: Whether the noise is complex; by default, whether y is.
    """
    sigma = _checks.nonnegative(sigma, "sigma")
    probability = _checks.probability(probability, "probability")
    data = _checks.finite_array(y, "y")
    if isinstance(y, tuple) and all(isinstance(side, int) for side in y):
        data = np.broadcast_to(0.0, _checks.shape(y, "y, as a shape,"))
    count = data.size if data.ndim else _checks.count(y, "y, as a number of measurements,")
    parts = 2 if _is_complex(complex, data.dtype.kind == "c") else 1
    quantile = 2 * scipy.special.gammaincinv(parts * count / 2, probability)
    return sigma * math.sqrt(quantile / parts)


def delta_from_sigma(
    sigma: float,
    A: Any,
    *,
    probability: float = 0.95,
    normalize: bool = False,
    complex: bool | None = None,
) -> float:
    """A delta for which the true signal has ‖Aᴴ(A x − y)‖∞ ≤ delta with at least this probability.

    It solves Πⱼ P(|aⱼᴴe| ≤ delta) = probability over the columns aⱼ. That is exact if they are
    orthogonal, and errs high otherwise, by the Gaussian correlation inequality. For n columns of
    unit norm and real noise, delta is near σ√(2 log n).

    Column norms are exact if A is stored or knows them. Otherwise they come from at most 64
    operator calls, whose sampling error tends to raise delta, by about a tenth.

    Args:
        sigma: The standard deviation of the noise in each measurement.
        A: An array, a sparse matrix or an operator.
        probability: The chance that the true signal is feasible.
        normalize: Whether the bound is for `dantzig(..., normalize=True)`.
        complex: Whether the noise is complex; by default, whether A is.
    """
    sigma = _checks.nonnegative(sigma, "sigma")
    probability = _checks.probability(probability, "probability")
    A = operator_of(A)
    check_adjoints(A)
    complex = _is_complex(complex, A.is_complex)
    if _checks.flag(normalize, "normalize"):
        return sigma * _joint_quantile(np.ones(A.shape[1]), probability, complex)
    # The adjoint of an operator on real input keeps only the real part of each correlation.
    circular = complex and not A.real_input
    return sigma * _joint_quantile(_deviations(A, complex), probability, circular)


def lam_from_sigma(
    sigma: float, A: Any, *, probability: float = 0.95, complex: bool | None = None
) -> float:
    """A lam at which `lasso` returns zero for pure noise, with at least this probability.

    The lasso's answer is zero exactly when ‖Aᴴy‖∞ ≤ lam, so this is `delta_from_sigma`. For
    `synthesis`, pass A @ W.H. It guards against false detections; the lam of least squared error
    is usually smaller. It has no such meaning for `total_variation`.
    """
    return delta_from_sigma(sigma, A, probability=probability, complex=complex)


def estimate_sigma(image: Any, channel_axis: int | None = None) -> float:
    """The level σ of white Gaussian noise in a signal, image or volume, real or complex.

    Details at the finest scale of an orthogonal wavelet (db2, along every axis) are mostly noise.
    This is their median modulus over that of unit noise, so edges hardly affect it. Fine texture
    raises it, and clipping lowers it.

    Args:
        image: The noisy samples.
        channel_axis: An axis of colour channels, which are taken to share one σ.
    """
    import pywt

    details = _checks.finite_array(image, "image")
    shape = details.shape
    channels = (
        () if channel_axis is None else _checks.axes(channel_axis, len(shape), "channel_axis")
    )
    axes = [axis for axis, side in enumerate(shape) if side > 1 and axis not in channels]
    if not axes or min(shape[axis] for axis in axes) < 4:
        raise ValueError(
            f"image has shape {shape}, but needs 4 samples along each axis. "
            "If a short axis holds colours, name it with channel_axis."
        )
    for axis in axes:
        inside = np.arange(1, shape[axis] // 2)  # details that reach past an edge are not white
        details = pywt.dwt(details, "db2", axis=axis)[1].take(inside, axis)
    unit = _MEDIAN_OF_COMPLEX_MODULUS if details.dtype.kind == "c" else _MEDIAN_OF_REAL_MODULUS
    return float(np.median(np.abs(details))) / unit


def _is_complex(given: Any, default: bool) -> bool:
    return default if given is None else _checks.flag(given, "complex")


def _deviations(A: Operator, complex: bool) -> Array:
    """The standard deviation of each entry of Aᴴe, for noise e of unit variance."""
    by_rows = A.shape[0] <= _PROBES and not A.real_input
    if by_rows or A.shape[1] <= _PROBES or A.column_norms() is not None:
        return np.asarray(exact_column_norms(A) / math.sqrt(2 if complex and A.real_input else 1))
    # The solver's `sampled_norms` rounds norms to their median, which would hide the long columns
    # that decide a maximum.
    real = np.finfo(A.dtype).dtype
    noise = Space.of(A.out_shape, np.result_type(real, np.complex64) if complex else real)
    rng = np.random.default_rng(0)
    squares = np.zeros(A.in_shape)
    for _ in range(_PROBES):
        squares += np.square(np.abs(A.adjoint(noise.random(rng))), dtype=float)
    return np.asarray(np.sqrt(squares / _PROBES))


def _joint_quantile(deviations: Array, probability: float, circular: bool) -> float:
    """The t with Πⱼ P(deviationsⱼ·|g| ≤ t) = probability, for a real or circular unit normal g."""
    largest = float(deviations.max())
    if largest == 0:
        return 0.0
    # Entries a million times smaller than the largest have no effect on the product.
    ratios, counts = np.unique(
        largest / deviations[deviations > 1e-6 * largest], return_counts=True
    )

    def surplus(t: float) -> float:
        reach = t * ratios.astype(float)
        tails = np.exp(-(reach**2)) if circular else scipy.special.erfc(reach / math.sqrt(2))
        with np.errstate(divide="ignore"):
            return math.exp(counts @ np.log1p(-tails)) - probability

    # A tail at 40 deviations underflows, so the root is bracketed for any probability.
    return largest * float(scipy.optimize.brentq(surplus, 0.0, 40.0))

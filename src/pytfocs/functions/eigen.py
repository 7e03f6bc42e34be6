"""Functions of the eigenvalues of a Hermitian matrix, the semidefinite cone among them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _checks
from ..spaces import Array, Shape, is_stacked
from .base import ZERO, Cone, Function, Step, is_uneven
from .logarithmic import LogBarrier
from .piecewise import Max
from .polyhedra import Simplex
from .sets import Box, BoxSupport, Orthant

_GRADED = 0.4  # the share of the digits over which a diagonal must range


def _hermitian_part(x: Array) -> Array:
    return np.asarray((x + x.conj().mT) / 2)


def _eigenvalues(x: Array) -> Array:
    if not np.isfinite(x).all():  # LAPACK may raise, where a solver expects NaN
        return np.full(x.shape[:-1], math.nan)
    graded = _graded(part := _hermitian_part(x))
    return np.linalg.eigvalsh(part) if graded is None else graded[0]


def _graded(part: Array) -> tuple[Array, Array] | None:
    """The eigenvalues and vectors of a definite matrix whose rows are in far different units.

    Its small eigenvalues are lost in the rounding of the large ones. A root has half the range.
    """
    diagonal = np.diagonal(part, axis1=-2, axis2=-1).real
    sizes = (sign := np.sign(diagonal.flat[0])) * diagonal
    if not 0 < sizes.min() < np.finfo(part.dtype).eps ** _GRADED * sizes.max():
        return None
    try:
        vectors, roots, _ = np.linalg.svd(np.linalg.cholesky(sign * part))
    except np.linalg.LinAlgError:
        return None
    return sign * roots**2, vectors


def _map_eigenvalues(change: Callable[[Array], Array], x: Array) -> Array:
    """V·diag(change(λ))·Vᴴ for the Hermitian part of each matrix in x."""
    if not np.isfinite(x).all():
        return np.full_like(x, math.nan)
    part = _hermitian_part(x)
    values, vectors = _graded(part) or np.linalg.eigh(part)
    changed = change(values)
    if np.array_equal(changed, values):
        return part
    return _hermitian_part((vectors * changed[..., None, :]) @ vectors.conj().mT)


@dataclass(frozen=True, eq=False)
class OfEigenvalues(Function):
    """f(eigenvalues of (X + Xᴴ)/2), for an f that ignores their order.

    If `hermitian`, it is infinite unless X = Xᴴ; otherwise it ignores the skew part. Conjugation
    swaps the two. Leading axes list the blocks of one block-diagonal matrix. `pole` says that f
    is infinite at a zero eigenvalue.
    """

    function: Function
    hermitian: bool
    pole: bool = False

    @property
    def smooth(self) -> bool:
        return self.function.smooth and not self.hermitian

    @property
    def indicator(self) -> bool:
        return self.function.indicator

    def check(self, shape: Shape) -> None:
        if is_stacked(shape) or len(shape) < 2 or shape[-1] != shape[-2]:
            raise ValueError(f"x has shape {shape}. Give a square matrix, or a batch of them.")

    def value(self, x: Array) -> float:
        return 0.0 if self.indicator else self.function.value(_eigenvalues(x))

    def gradient(self, x: Array) -> Array:
        return _map_eigenvalues(self.function.gradient, x) if self.smooth else super().gradient(x)

    def _prox(self, x: Array, step: Step) -> Array:
        if is_uneven(step):
            # Only a determinant or the cone is given such steps: (uᵢuⱼ)², a change of its units.
            return np.asarray((units := step**0.5) * self._prox(x / units, 1.0))
        skew = None if self.hermitian else (x - x.conj().mT) / 2

        def change(values: Array) -> Array:
            values = np.asarray(self.function._prox(values, step))
            if not self.pole:
                return values
            # Rounding the entries of the result must not carry an eigenvalue across zero.
            size = np.linalg.norm(values, axis=-1, keepdims=True)
            if skew is not None:
                size += np.linalg.norm(skew, axis=(-2, -1))[..., None]
            least = 8 * np.finfo(x.dtype).eps * size
            return np.asarray(np.copysign(np.maximum(np.abs(values), least), values))

        nearest = _map_eigenvalues(change, x)
        return nearest if skew is None else nearest + skew

    def domain(self) -> Function:
        inside = self.function.domain()
        if inside == ZERO and not self.hermitian:
            return ZERO
        return self if self.indicator else OfEigenvalues(inside, self.hermitian)

    def gauge(self, x: Array) -> float:
        return self.function.gauge(_eigenvalues(x))

    def conjugate(self) -> Function:
        return OfEigenvalues(self.function.conjugate(), not self.hermitian, self.pole)


class PSD(OfEigenvalues, Cone):
    """The cone of positive semidefinite matrices, real symmetric or complex Hermitian.

    Its dual among all square matrices, `PSD(hermitian=False)`, asks only that X + Xᴴ be in it.
    """

    indicator = True

    def __init__(self, *, hermitian: bool = True) -> None:
        super().__init__(Orthant(), _checks.flag(hermitian, "hermitian"))

    def project(self, x: Array) -> Array:
        return self._prox(x, 1.0)

    def dual(self) -> Cone:
        return PSD(hermitian=not self.hermitian)


class Spectraplex(OfEigenvalues):
    """The positive semidefinite matrices with this trace, or at most this trace."""

    def __init__(self, trace: float = 1.0, *, at_most: bool = False) -> None:
        super().__init__(Simplex(_checks.positive(trace, "trace"), at_most=at_most), True)


class TracePSD(OfEigenvalues):
    """weight · trace X, on the positive semidefinite matrices."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(BoxSupport(Box(upper=_checks.positive(weight, "weight"))), True)


class LargestEigenvalue(OfEigenvalues):
    """The largest eigenvalue of (X + Xᴴ)/2."""

    def __init__(self) -> None:
        super().__init__(Max(), False)


class NegLogDet(OfEigenvalues):
    """−log det (X + Xᴴ)/2, where that matrix is positive definite."""

    def __init__(self) -> None:
        super().__init__(LogBarrier(), False, pole=True)

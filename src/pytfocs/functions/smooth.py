"""Smooth functions of degree at most two, piece by piece."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy

from .. import _checks
from ..spaces import Array, Shape, inner, norm, squared_modulus
from .affine import Subspace
from .base import ZERO, Function, Step, double, like, rounding
from .calculus import Tilted
from .norms import Linf, clip_modulus, shrink_factor
from .pairs import Paired

_EVEN = 1e4  # a diagonal within this range costs the eigenvalues few digits
_STEEP = 1e6  # likewise for the singular values of a root


class Linear(Tilted):
    """Re ⟨slope, x⟩."""

    def __init__(self, slope: Any) -> None:
        super().__init__(ZERO, ZERO._offset(slope, "slope"))


@dataclass(frozen=True, eq=False, repr=False)
class _Form(Function):
    """½ Σ curvaturesₖ·|⟨basisₖ, x⟩|². Off the span of the basis it is flat, or else infinite."""

    basis: Array
    curvatures: Array
    confined: bool
    _units: Any = 1.0

    @property
    def _singular(self) -> bool:
        return len(self.curvatures) < len(self.basis)

    @property
    def smooth(self) -> bool:
        return not (self.confined and self._singular)

    @property
    def strong_convexity(self) -> float:
        if self._singular and not (self.confined and self.curvatures.size):
            return 0.0
        return float(self.curvatures.min())

    def check(self, shape: Shape) -> None:
        Subspace(self.basis).check(shape)

    def _coordinates(self, x: Array) -> Array:
        return np.asarray((x.conj() @ like(self.basis, x)).conj())

    def _scaled(self, x: Array, factors: Array) -> Array:
        return np.asarray(like(self.basis, x) @ (like(factors, x) * self._coordinates(x)))

    def value(self, x: Array) -> float:
        return 0.5 * float(self.curvatures @ squared_modulus(double(self._coordinates(x))))

    def gradient(self, x: Array) -> Array:
        return self._scaled(x, self.curvatures) if self.smooth else super().gradient(x)

    def _prox(self, x: Array, step: Step) -> Array:
        nearest = self._scaled(x, 1 / (1 + step * self.curvatures))
        if self._singular and not self.confined:
            nearest += Subspace(self.basis, complement=True).project(x)
        return nearest

    def domain(self) -> Function:
        return ZERO if self.smooth else Subspace(self.basis)

    def conjugate(self) -> Function:
        return _Form(self.basis, 1 / self.curvatures, not self.confined)

    def __repr__(self) -> str:
        return f"Quadratic(<order {len(self.basis)}, rank {len(self.curvatures)}>)"


class Quadratic(_Form):
    """½ xᴴPx for a dense positive semidefinite P. Add qᴴx with `.plus_linear(q)`."""

    def __init__(self, P: Any) -> None:
        P = _checks.finite_array(P, "P")
        if P.ndim != 2 or P.shape[0] != P.shape[1]:
            raise ValueError(f"P has shape {P.shape}. Give a square matrix.")
        if norm(P - P.conj().T) > rounding(P):
            raise ValueError("P is not symmetric or Hermitian. Pass (P + P.conj().T) / 2.")
        super().__init__(*(_graded(P) or _even(P)))
        self._precision = P.dtype

    def _root(self) -> Array:
        """A matrix R with RᴴR = P, in P's number type."""
        rows = (self.basis * np.sqrt(self.curvatures)).conj().T
        return np.asarray(rows if len(rows) else np.zeros((1, len(self.basis))), self._precision)


def _even(P: Array) -> tuple[Array, Array, bool]:
    """The parts of a _Form, from the plain eigendecomposition."""
    values, vectors = np.linalg.eigh(double(P))
    if values[0] < -rounding(P):
        raise ValueError(f"P has the eigenvalue {values[0]:g}. Give a semidefinite matrix.")
    kept = _above_rounding(values, P)
    return vectors[:, kept], values[kept], False


def _above_rounding(eigenvalues: Array, P: Array) -> Array:
    return np.asarray(eigenvalues > len(P) * np.finfo(P.dtype).eps * eigenvalues[-1])


def _graded(P: Array) -> tuple[Array, Array, bool, Array] | None:
    """The parts of a _Form, from a decomposition that the units of x's entries do not spoil.

    None if the diagonal is even, or if P is not semidefinite in the units that it shows.
    """
    diagonal = double(P).diagonal().real
    order = np.argsort(-diagonal)[: np.count_nonzero(diagonal > 0)]
    if not order.size or diagonal[order[0]] <= _EVEN * diagonal[order[-1]]:
        return None
    if norm(P[diagonal <= 0]) > rounding(P):
        return None
    units = np.sqrt(diagonal[order])
    values, vectors = np.linalg.eigh(P[np.ix_(order, order)] / units / units[:, None])
    if values[0] < -rounding(values.astype(np.finfo(P.dtype).dtype)):
        return None
    kept = _above_rounding(values, P)
    # With the longest rows first, a root's small singular values keep their own digits.
    root = units[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    outer, triangle, _ = scipy.linalg.qr(root, mode="economic", pivoting=True)
    # Divide and conquer is many times as fast, but errs by the rounding of the largest value.
    steep = abs(triangle[0, 0]) > _STEEP * abs(triangle[-1, -1])
    driver: Literal["gesvd", "gesdd"] = "gesvd" if steep else "gesdd"
    _, sizes, inner_vectors = scipy.linalg.svd(triangle.conj().T, lapack_driver=driver)
    basis = np.zeros((len(P), len(sizes)), root.dtype)
    basis[order] = outer @ inner_vectors.conj().T
    return basis, sizes**2, False, np.sqrt(np.where(diagonal > 0, diagonal / diagonal.max(), 1))


class Huber(Paired):
    """Σ h(|xᵢ|), where h(r) is r²/2 up to r = delta, and delta·(r − delta/2) beyond."""

    separable = True
    smooth = True
    _conjugate_convexity = 1.0

    def __init__(self, delta: float = 1.0) -> None:
        self.delta = _checks.positive(delta, "delta")

    def value(self, x: Array) -> float:
        sizes = np.abs(x)
        slopes = np.minimum(sizes, self.delta)
        return inner(slopes, sizes - slopes / 2)

    def gradient(self, x: Array) -> Array:
        return clip_modulus(x, self.delta)

    def _prox(self, x: Array, step: Step) -> Array:
        linear = 1 - shrink_factor(np.abs(x), step * self.delta)
        return np.asarray(x * np.maximum(linear, 1 / (1 + step)))

    def _conjugate_value(self, z: Array) -> float:
        return 0.5 * inner(z, z)

    def _conjugate_domain(self) -> Function:
        return Linf().ball(self.delta)

    def _conjugate_prox(self, z: Array, step: Step) -> Array:
        return clip_modulus(z / (1 + step), self.delta)

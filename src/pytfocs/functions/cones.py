"""The cones ‖x‖ ≤ t. Each takes (t, x) along the last axis; leading axes are a batch."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from .. import _checks
from ..spaces import Array, Shape, is_stacked
from .base import Cone
from .norms import clip_modulus, shrink_factor, soft_threshold
from .roots import descending_sums
from .spectral import map_singular_values


class _Epigraph(Cone):
    """The set ‖x‖ ≤ t. In a complex array t must be real, so the dual cone leaves Im t free."""

    _real_height = True

    @abstractmethod
    def _nearest(self, t: Array, x: Array) -> tuple[Array, Array]:
        """The projection of (t, x), where t is real and has a last axis of length 1."""

    @abstractmethod
    def _of_dual_norm(self) -> _Epigraph:
        """A new epigraph, of the dual norm."""

    def check(self, shape: Shape) -> None:
        if not shape or is_stacked(shape) or shape[-1] < 2:
            raise ValueError(f"x has shape {shape}. Give t and then a vector along the last axis.")

    def project(self, x: Array) -> Array:
        nearest = np.empty_like(x)
        nearest[..., :1], nearest[..., 1:] = self._nearest(x[..., :1].real, x[..., 1:])
        if x.dtype.kind == "c" and not self._real_height:
            nearest.imag[..., 0] = x.imag[..., 0]
        return nearest

    def dual(self) -> Cone:
        dual = self._of_dual_norm()
        dual._real_height = not self._real_height
        return dual

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _level(start: Array, x: Array) -> Array:
    """The least s ≥ 0 with s ≥ start + Σ max(|xᵢ| − s, 0)."""
    means = (start + descending_sums(np.abs(x))) / np.arange(2, x.shape[-1] + 2)
    return np.asarray(np.maximum(means.max(axis=-1, keepdims=True, initial=0), start), start.dtype)


class SecondOrderCone(_Epigraph):
    """The cone ‖x‖₂ ≤ t."""

    def _nearest(self, t: Array, x: Array) -> tuple[Array, Array]:
        size = np.linalg.norm(x, axis=-1, keepdims=True)
        height = np.maximum(t, np.maximum(t + size, 0) / 2)
        return height, x * shrink_factor(size, height)

    def _of_dual_norm(self) -> _Epigraph:
        return SecondOrderCone()


class L1Cone(_Epigraph):
    """The cone ‖x‖₁ ≤ t."""

    def _nearest(self, t: Array, x: Array) -> tuple[Array, Array]:
        x = soft_threshold(x, _level(-t, x))
        return np.maximum(t, np.abs(x).sum(axis=-1, keepdims=True)), x

    def _of_dual_norm(self) -> _Epigraph:
        return LinfCone()


class LinfCone(_Epigraph):
    """The cone ‖x‖∞ ≤ t."""

    def _nearest(self, t: Array, x: Array) -> tuple[Array, Array]:
        height = _level(t, x)
        return height, clip_modulus(x, height)

    def _of_dual_norm(self) -> _Epigraph:
        return L1Cone()


class _MatrixEpigraph(_Epigraph):
    """The (t, X) for which t and the singular values of X lie in a cone of vectors."""

    _vectors: _Epigraph

    def __init__(self, shape: Any) -> None:
        self.shape = _checks.shape(shape, "shape")
        if len(self.shape) != 2:
            raise ValueError(f"shape is {self.shape}. Give the matrix's (rows, columns).")

    def check(self, shape: Shape) -> None:
        if shape[-1:] != (length := 1 + math.prod(self.shape),):
            raise ValueError(f"x has shape {shape}. {self!r} takes a last axis of {length}.")

    def _nearest(self, t: Array, x: Array) -> tuple[Array, Array]:
        def change(values: Array) -> Array:
            nonlocal t
            t, values = self._vectors._nearest(t, values)
            return values

        matrices = map_singular_values(change, x.reshape(x.shape[:-1] + self.shape))
        return t, matrices.reshape(x.shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.shape})"


class NuclearCone(_MatrixEpigraph):
    """The cone ‖X‖* ≤ t, on t followed by the entries of X in row order."""

    _vectors = L1Cone()

    def _of_dual_norm(self) -> _Epigraph:
        return SpectralCone(self.shape)


class SpectralCone(_MatrixEpigraph):
    """The cone ‖X‖₂ ≤ t, on t followed by the entries of X in row order."""

    _vectors = LinfCone()

    def _of_dual_norm(self) -> _Epigraph:
        return NuclearCone(self.shape)

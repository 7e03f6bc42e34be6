"""The exponential cone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..spaces import Array, Shape
from .base import Cone, double

# Beyond this ratio x/y, a ray of the boundary is along an axis to within rounding.
_STEEPEST = 1e17


@dataclass(frozen=True)
class ExponentialCone(Cone):
    """The closure of y·exp(x/y) ≤ z with y > 0, on (x, y, z) along the last axis."""

    real_only = True

    def check(self, shape: Shape) -> None:
        if shape[-1:] != (3,):
            raise ValueError(f"x has shape {shape}. Give (x, y, z) along a last axis of 3.")

    def project(self, x: Array) -> Array:
        points = double(x).reshape(-1, 3)
        r, s, t = points.T
        with np.errstate(all="ignore"):  # a NaN compares as outside
            inside = (s > 0) & (r <= s * np.log(t / s))
        flat = (r <= 0) & (s <= 0)
        nearest = points.copy()
        nearest[flat] = points[flat].clip([-np.inf, 0, 0], [0, 0, np.inf])
        if (curved := ~(inside | flat)).any():
            rays = _nearest_rays(*points[curved].T)
            lengths = np.maximum(np.vecdot(points[curved], rays), 0) / np.vecdot(rays, rays)
            nearest[curved] = lengths[:, None] * rays
        return nearest.reshape(x.shape).astype(x.dtype, copy=False)


def _nearest_rays(r: Array, s: Array, t: Array) -> Array:
    """For each point outside the cone, the ray (ρ, 1, exp ρ) that holds its projection.

    The point is a·(ρ, 1, exp ρ) + b·(1, 1 − ρ, −exp −ρ), a ray plus its normal. The first two
    coordinates give a and b, a ≥ 0 and b ≥ 0 bracket ρ, and the third is the equation for it.
    """
    with np.errstate(all="ignore"):
        bracket = np.where(r > 0, 1 - s / r, -np.inf), np.where(s > 0, r / s, np.inf)
    # Bisection in asinh ρ spans the whole range and still resolves a ρ near zero.
    low, high = np.arcsinh(np.clip(bracket, -_STEEPEST, _STEEPEST))
    for _ in range(60):
        middle = (low + high) / 2
        rho = np.sinh(middle)
        # Multiplied through by exp −|ρ|, so that nothing overflows.
        up, down = np.exp(np.minimum(rho, 0)), np.exp(-np.maximum(rho, 0))
        a, b = (rho - 1) * r + s, r - rho * s
        beyond = a * up**2 - b * down**2 > (rho * (rho - 1) + 1) * t * up * down
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.stack([rho * down, down, up], axis=-1)

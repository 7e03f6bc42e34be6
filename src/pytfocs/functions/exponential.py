"""The exponential cone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..spaces import Array, Shape
from .base import Cone, double

# Beyond this ratio x/y, a ray of the boundary is along an axis to within rounding.
_STEEPEST = 1e17
_HALVINGS, _FIRST_HALVINGS, _NEWTON_STEPS = 60, 10, 4
_SETTLED = 1e-9  # after a Newton step this short, the error is rounding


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
            rays = _nearest_rays(np.ascontiguousarray(points[curved].T))
            lengths = np.maximum(np.vecdot(points[curved], rays), 0) / np.vecdot(rays, rays)
            nearest[curved] = lengths[:, None] * rays
        return nearest.reshape(x.shape).astype(x.dtype, copy=False)


def _nearest_rays(points: Array) -> Array:
    """For each column (r, s, t) outside the cone, the ray (ρ, 1, exp ρ) that holds its projection.

    The point is a·(ρ, 1, exp ρ) + b·(1, 1 − ρ, −exp −ρ), a ray plus its normal. The first two
    coordinates give a and b, a ≥ 0 and b ≥ 0 bracket ρ, and the third is the equation for it.
    """
    r, s, _ = points
    with np.errstate(all="ignore"):
        bracket = np.where(r > 0, 1 - s / r, -np.inf), np.where(s > 0, r / s, np.inf)
        # Bisection in asinh ρ spans the whole range and still resolves a ρ near zero.
        ends = _bisected(
            points, np.arcsinh(np.clip(bracket, -_STEEPEST, _STEEPEST)), _FIRST_HALVINGS
        )
        (low, high), rho = np.sinh(ends), np.sinh(ends.mean(axis=0))
        for _ in range(_NEWTON_STEPS):
            last, rho = rho, np.clip(rho - _newton_step(points, rho), low, high)
    if (rest := ~(abs(rho - last) <= _SETTLED * np.maximum(abs(rho), 1))).any():
        ends = _bisected(points[:, rest], ends[:, rest], _HALVINGS - _FIRST_HALVINGS)
        rho[rest] = np.sinh(ends.mean(axis=0))
    up, down = _exponentials(rho)
    return np.stack([rho * down, down, up], axis=-1)


def _exponentials(rho: Array) -> tuple[Array, Array]:
    """exp ρ and 1, over the larger, so that nothing overflows."""
    return np.exp(np.minimum(rho, 0)), np.exp(-np.maximum(rho, 0))


def _excess(points: Array, rho: Array, up: Array, down: Array) -> Array:
    """The equation for ρ, times exp −|ρ|. It is positive beyond the root."""
    r, s, t = points
    a, b = (rho - 1) * r + s, r - rho * s
    return np.asarray(a * up**2 - b * down**2 - (rho * (rho - 1) + 1) * t * up * down)


def _bisected(points: Array, ends: Array, count: int) -> Array:
    low, high = ends
    for _ in range(count):
        rho = np.sinh(middle := (low + high) / 2)
        beyond = _excess(points, rho, *_exponentials(rho)) > 0
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.array([low, high])


def _newton_step(points: Array, rho: Array) -> Array:
    (r, s, t), (up, down) = points, _exponentials(rho)
    value = _excess(points, rho, up, down)
    slope = (rho * r + s) * up**2 + (r - (rho - 1) * s) * down**2 - (2 * rho - 1) * t * up * down
    return np.asarray(value / abs(slope - np.sign(rho) * value))  # always towards the root

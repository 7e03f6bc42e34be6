"""Total-variation problems that need no iteration."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..functions import L2, Function
from ..functions.base import ZERO
from ..functions.calculus import Shifted
from ..functions.norms import Ball
from ..functions.quadratic import Regularized
from ..kernels import LARGE
from ..methods.flattening import flattening
from ..methods.line_prox import denoise_line
from ..methods.saddle import Point
from ..spaces import Array, Blocks, norm
from .problem import Problem
from .variation import Found, find_variation, uniform_box


def direct_points(problem: Problem) -> Iterator[Point] | None:
    """Exact solutions for denoising a real signal or to a flat image; otherwise None."""
    found, f, origin = find_variation(problem), problem.f, problem.space.origin
    if found is None or len(problem.terms) > 1:
        return None
    if isinstance(f, Shifted) and f.indicator:
        # If a flat image is near enough to the data, it is the answer, and one slow to iterate to.
        mean = np.mean(origin + f.center, found.differences.axes, keepdims=True)
        if f.contains(flat := problem.space.cast(origin + mean)):
            return iter([problem.point(flat, problem.dual_space.zeros())])
    if (weights := found.line_weights(problem.space)) is None:
        flattened = _flattened(problem, found)
        return None if flattened is None else iter([flattened])

    def point(x: Array, y: Array, scale: float, f: Function = ZERO) -> Point:
        z = np.clip(np.cumsum(x - y) / scale, -weights, weights) / found.factor
        x = f._prox(problem.space.cast(x), scale)
        return problem.point(x, problem.dual_space.cast(Blocks([z[None]])))

    if isinstance(f, Regularized) and np.ndim(f.mu) == 0 and f.function.separable:
        # A bound or a threshold that is the same everywhere keeps the order of neighbours, so it
        # can be applied afterwards. If it is not the same, the certificate sends the solve on.
        y, scale = np.array(f.center, float), 1 / float(f.mu)
        return (
            point(denoise_line(y, scale * weights, y.size >= LARGE), y, scale, f.function)
            for _ in range(1)
        )
    if isinstance(f, Shifted) and isinstance(f.function, Ball) and isinstance(f.function.norm, L2):
        y, radius = np.array(origin + f.center, float), f.function.radius / f.function.norm.weight
        return (point(x, y, scale, f) for x, scale in _meet_radius(y, weights, radius))
    return None


def _flattened(problem: Problem, found: Found) -> Point | None:
    """The flat answer to denoising with a large weight, if running sums give its multiplier."""
    f, D, origin = problem.f, found.differences, problem.space.origin
    if not isinstance(f, Regularized) or np.ndim(f.mu) or D.grid != "full":
        return None
    if (box := uniform_box(f.function)) is None:
        return None
    y, factor = np.broadcast_to(f.center, origin.shape), float(f.mu) / found.factor
    if (flat := flattening(y, D.axes, np.max(found.function.weight) / abs(factor))) is None:
        return None
    mean, z = flat[0], problem.dual_space.cast(Blocks([factor * flat[1]]))
    if not problem.h.conjugate().contains(z):
        return None
    return problem.point(box._prox(problem.space.cast(origin + mean), 1.0), z)


def _meet_radius(y: Array, weights: Array, radius: float) -> Iterator[tuple[Array, float]]:
    """Denoised signals, with their scales on the weights, that close in on ‖x − y‖ = radius.

    While the flat pieces stay the same, ‖x − y‖² is linear in scale², so secants end exactly.
    """
    if not radius or not weights.any():
        return
    scale, before = radius / (2 * norm(weights)), (0.0, 0.0)  # this scale cannot overshoot
    for _ in range(100):
        x = denoise_line(y, scale * weights, y.size >= LARGE)
        yield x, scale
        misfit = norm(x - y) ** 2
        if misfit == before[1] or scale**2 == before[0]:
            return
        slope = (misfit - before[1]) / (scale**2 - before[0])
        before = scale**2, misfit
        scale = math.sqrt(max(scale**2 + (radius**2 - misfit) / slope, scale**2 / 4))

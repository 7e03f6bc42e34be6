"""Faster routes for problems with a total-variation term."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..functions import L1, L1L2, L2, Box, Function
from ..functions.base import ZERO
from ..functions.calculus import Shifted
from ..functions.norms import Ball
from ..functions.quadratic import Regularized
from ..kernels import LARGE, taut_string
from ..methods.denoising import Denoiser, Variation, WarmProx
from ..methods.pdhg import pdhg
from ..methods.saddle import Metric, Point, Saddle
from ..operators.base import Multiple
from ..operators.differences import Differences
from ..spaces import Array, Blocks, norm
from .problem import Problem

_FUSED_FROM = 2**12  # entries; a smaller image is solved before the compiler would have loaded


@dataclass(frozen=True, eq=False)
class _Found:
    """A term that is a norm of factor·Dx."""

    index: int
    differences: Differences
    factor: float
    function: L1 | L1L2


def _find(problem: Problem) -> _Found | None:
    for index, term in enumerate(problem.terms):
        operator, factor = term.operator, 1.0
        if isinstance(operator, Multiple) and isinstance(operator.factor, float):
            factor, operator = operator.factor, operator.parts[0]
        plain = isinstance(operator, Differences) and term.offset is None and factor != 0
        if plain and isinstance(term.function, L1 | L1L2) and isinstance(operator, Differences):
            return _Found(index, operator, factor, term.function)
    return None


def _fusable(problem: Problem) -> tuple[_Found, Variation] | None:
    """The problem's TV and bounds, if the fused kernel can take them."""
    found = _find(problem)
    if found is None or problem.space.size < _FUSED_FROM:
        return None
    f = problem.f
    f = f.function if isinstance(f, Regularized) and np.ndim(f.mu) == 0 else f
    box = Box() if f == ZERO else f
    D, function = found.differences, found.function
    if not isinstance(box, Box) or np.ndim(box.lower) or np.ndim(box.upper):
        return None
    count = len(D.axes)
    if (
        np.ndim(function.weight)
        or not function.weight
        or D.grid != "full"
        or D.axes != tuple(range(count))
    ):
        return None
    grouped: set[int] = set()
    if isinstance(function, L1L2):
        if function.labels is not None:
            return None
        grouped = set(np.mod(function.axis, len(D.out_shape)).reshape(-1).tolist())
    if grouped - {0} != set(range(count + 1, len(D.out_shape))) or D.shape[1] == D.in_shape[0]:
        return None
    return found, Variation(D, abs(found.factor) * float(function.weight), 0 in grouped, box)


def fused_points(
    problem: Problem, metric: Metric, start: Point, guess: Callable[[], tuple[Point, float, float]]
) -> Iterator[Point | Callable[[], Point]] | None:
    """PDHG with the TV term inside a fused kernel, or None if the problem does not suit.

    `guess` gives the start, step and size for `pdhg`, should there be other terms.
    """
    fusable = _fusable(problem)
    if fusable is None or type(metric.primal) is not float:
        return None
    if len(problem.terms) > 1:
        return _nested(problem, metric, *fusable, guess)
    return (
        _denoising(problem, problem.f, *fusable, start)
        if isinstance(problem.f, Regularized)
        else None
    )


def _denoising(
    problem: Problem, f: Regularized, found: _Found, variation: Variation, start: Point
) -> Iterator[Callable[[], Point]]:
    to_problem = float(f.mu) / found.factor
    denoiser = Denoiser(variation, start.x, start.z[0] / to_problem)
    tau = 0.05 if start.z[0].any() else 1.0  # a long first step would undo a warm start
    del start
    for _ in denoiser.steps(problem.space.cast(f.center), 1 / float(f.mu), tau):
        yield lambda: problem.point(denoiser.x.copy(), Blocks([denoiser.z * to_problem]))


def _nested(
    problem: Problem,
    metric: Metric,
    found: _Found,
    variation: Variation,
    guess: Callable[[], tuple[Point, float, float]],
) -> Iterator[Callable[[], Point]]:
    """TV joins f, so that several cheap steps on it go with each call of the other operators."""
    start, step, size = guess()
    k, tv_term = found.index, problem.terms[found.index]

    def without(blocks: Blocks) -> Blocks:
        return Blocks(blocks[:k] + blocks[k + 1 :])

    inner = WarmProx(variation, start.x, start.z[k] * found.factor)
    f = (
        Regularized(inner, problem.f.mu, problem.f.center)
        if isinstance(problem.f, Regularized)
        else inner
    )
    rest = Problem(f, without(Blocks(problem.terms)), problem.space)
    back = start.back - tv_term.operator.adjoint(start.z[k])
    start = Point(start.x, without(start.z), without(start.image), back)

    def complete(point: Point) -> Point:
        z = inner.multiplier if found.factor == 1 else inner.multiplier / found.factor
        image = tv_term.operator.forward(point.x)
        return Point(
            point.x,
            Blocks((*point.z[:k], z, *point.z[k:])),
            Blocks((*point.image[:k], image, *point.image[k:])),
            point.back + tv_term.operator.adjoint(z),
        )

    saddle = Saddle(f, rest.h.conjugate(), rest.operator, rest.offset)
    points = pdhg(
        saddle, Metric(1.0, without(metric.dual), np.delete(metric.norms, k)), start, step, size
    )
    del start, back, guess  # a generator keeps its variables, and these are large
    yield from map(functools.partial(functools.partial, complete), points)


def direct_points(problem: Problem) -> Iterator[Point] | None:
    """Exact solutions for denoising a real signal or to a flat image; otherwise None."""
    found, f, origin = _find(problem), problem.f, problem.space.origin
    if found is None or len(problem.terms) > 1:
        return None
    if isinstance(f, Shifted) and f.indicator:
        # If a flat image is near enough to the data, it is the answer, and one slow to iterate to.
        mean = np.mean(origin + f.center, found.differences.axes, keepdims=True)
        if f.contains(flat := problem.space.cast(origin + mean)):
            return iter([problem.point(flat, problem.dual_space.zeros())])
    if not isinstance(found.function, L1) or origin.ndim != 1 or origin.dtype.kind == "c":
        return None
    weights = abs(found.factor) * np.broadcast_to(found.function.weight, (1, origin.size))[
        0
    ].astype(float)

    def point(x: Array, y: Array, scale: float, f: Function = ZERO) -> Point:
        z = np.clip(np.cumsum(x - y) / scale, -weights, weights) / found.factor
        x = f._prox(problem.space.cast(x), scale)
        return problem.point(x, problem.dual_space.cast(Blocks([z[None]])))

    if isinstance(f, Regularized) and np.ndim(f.mu) == 0 and f.function.separable:
        # A bound or a threshold that is the same everywhere keeps the order of neighbours, so it
        # can be applied afterwards. If it is not the same, the certificate sends the solve on.
        y, scale = np.array(f.center, float), 1 / float(f.mu)
        return (point(_denoise_line(y, scale * weights), y, scale, f.function) for _ in range(1))
    if isinstance(f, Shifted) and isinstance(f.function, Ball) and isinstance(f.function.norm, L2):
        y, radius = np.array(origin + f.center, float), f.function.radius / f.function.norm.weight
        return (point(x, y, scale, f) for x, scale in _meet_radius(y, weights, radius))
    return None


def _denoise_line(y: Array, weights: Array) -> Array:
    loop = taut_string.denoise_line
    if y.size >= LARGE:
        from ..kernels.compiled_string import denoise_line as loop
    mean = y.mean()  # taken out, so that an offset does not swamp the knots' digits
    return np.asarray(loop(y - mean, weights) + mean)


def _meet_radius(y: Array, weights: Array, radius: float) -> Iterator[tuple[Array, float]]:
    """Denoised signals, with their scales on the weights, that close in on ‖x − y‖ = radius.

    While the flat pieces stay the same, ‖x − y‖² is linear in scale², so secants end exactly.
    """
    if not radius or not weights.any():
        return
    scale, before = radius / (2 * norm(weights)), (0.0, 0.0)  # this scale cannot overshoot
    for _ in range(100):
        x = _denoise_line(y, scale * weights)
        yield x, scale
        misfit = norm(x - y) ** 2
        if misfit == before[1] or scale**2 == before[0]:
            return
        slope = (misfit - before[1]) / (scale**2 - before[0])
        before = scale**2, misfit
        scale = math.sqrt(max(scale**2 + (radius**2 - misfit) / slope, scale**2 / 4))

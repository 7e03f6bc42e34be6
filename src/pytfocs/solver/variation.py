"""Routes that take a total-variation term inside a fused kernel."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..functions import L1, L1L2, Box, Function
from ..functions.base import ZERO
from ..functions.quadratic import Regularized
from ..functions.restriction import NonNegative
from ..methods.carrying import carry
from ..methods.denoising import Denoiser, Variation
from ..methods.line_prox import LineProx
from ..methods.pdhg import pdhg
from ..methods.saddle import Metric, Point, Saddle
from ..methods.warm_prox import WarmProx
from ..operators.base import split_factor
from ..operators.differences import Differences
from ..spaces import Array, Blocks, Space, scaled_copy
from .certificate import Certificate
from .problem import Problem
from .route import Estimated, Offer, Resume, taken

_FUSED_FROM = 2**12  # entries; a smaller image is solved before the compiler would have loaded
_LINE_FROM = 2**8  # samples; a shorter signal needs few iterations anyway
_MOST_NESTED = 700, 1400, 2100  # iterations, by the rank of the operators whose calls they spare

Guess = Callable[[], tuple[Point, float, float]]  # the start, step and size for `pdhg`


@dataclass(frozen=True, eq=False)
class Found:
    """A term that is a norm of factor·Dx."""

    index: int
    differences: Differences
    factor: float
    function: L1 | L1L2

    def line_weights(self, space: Space) -> Array | None:
        """The weight on each difference, if x is a real signal."""
        origin = space.origin
        if not isinstance(self.function, L1) or origin.ndim != 1 or origin.dtype.kind == "c":
            return None
        weights = np.broadcast_to(self.function.weight, (1, origin.size))[0]
        return np.asarray(abs(self.factor) * weights.astype(float))


def find_variation(problem: Problem) -> Found | None:
    for index, term in enumerate(problem.terms):
        (factor, D), h = split_factor(term.operator), term.function
        plain = term.offset is None and factor != 0 and not isinstance(factor, complex)
        if plain and isinstance(h, L1 | L1L2) and isinstance(D, Differences):
            return Found(index, D, factor.real, h)
    return None


def uniform_box(f: Function) -> Box | None:
    """f as bounds that are the same for every entry, if it is no more than that."""
    box = Box() if f == ZERO else f
    return box if isinstance(box, Box) and not (np.ndim(box.lower) or np.ndim(box.upper)) else None


def _without_square(f: Function) -> Function:
    return f.function if isinstance(f, Regularized) and np.ndim(f.mu) == 0 else f


def _treats_all_alike(f: Function) -> bool:
    norm = f.function if isinstance(f, NonNegative) else f
    return uniform_box(f) is not None or (isinstance(norm, L1) and not np.ndim(norm.weight))


def is_fusable(problem: Problem) -> bool:
    """Whether the fused kernel can take the problem's TV."""
    return _fusable(problem) is not None


def _fusable(problem: Problem) -> tuple[Found, Variation] | None:
    """The problem's TV and bounds, if the fused kernel can take them."""
    found = find_variation(problem)
    if found is None or problem.space.size < _FUSED_FROM:
        return None
    D, function = found.differences, found.function
    if (box := uniform_box(_without_square(problem.f))) is None:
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
    problem: Problem, metric: Metric, start: Point, guess: Guess, plain: Resume
) -> Iterator[Offer] | None:
    """PDHG with the TV term inside a fused kernel, or None if the problem does not suit.

    `plain` gives PDHG's points with TV as a term like any other.
    """
    if type(metric.primal) is not float:
        return None
    if (fusable := _fusable(problem)) is None:
        return _on_a_line(problem, metric, guess)
    found, variation = fusable
    if len(problem.terms) > 1:
        points = _nested(
            problem, metric, found, lambda z: WarmProx(variation, z, found.factor), guess
        )
        others = (term.operator for k, term in enumerate(problem.terms) if k != found.index)
        rank = max(A.rank for each in others for A in each.walk() if not A.parts)
        return _Nesting().until_slow(points, _MOST_NESTED[min(rank, 2)], start, plain)
    f = problem.f
    return _denoising(problem, f, *fusable, start) if isinstance(f, Regularized) else None


@dataclass(eq=False)
class _Nesting:
    """Whether TV is still inside the prox, whose error can hold a long solve back for good."""

    nested: bool = True
    steps: int = 0

    def until_slow(
        self, points: Iterator[Offer], most: int, start: Point, plain: Resume
    ) -> Iterator[Offer]:
        """At most that many of the points, then `plain`'s. Wide gaps in an image need those."""
        carry("nesting", self, "nested", "steps")
        if self.nested:
            del start  # it is as large as any iterate
            while self.steps < most:
                self.steps += 1
                yield next(points)
            start, self.nested = taken(next(points)), False
        points = plain(start)
        del start
        yield from points


def _on_a_line(problem: Problem, metric: Metric, guess: Guess) -> Iterator[Offer] | None:
    """With other terms, a signal's TV has an exact prox that costs less than most operators."""
    found, each = find_variation(problem), _without_square(problem.f)
    if found is None or len(problem.terms) == 1 or problem.space.size < _LINE_FROM:
        return None
    if (weights := found.line_weights(problem.space)) is None or not _treats_all_alike(each):
        return None
    return _nested(
        problem, metric, found, lambda z: LineProx(each, weights, found.factor * z), guess
    )


def _denoising(
    problem: Problem, f: Regularized, found: Found, variation: Variation, start: Point
) -> Iterator[Callable[[], Point]]:
    to_problem = float(f.mu) / found.factor
    denoiser, x = Denoiser(variation, start.z[0], 1 / to_problem), scaled_copy(start.x)
    denoiser.tau = 0.05 if start.z[0].any() else 1.0  # a long first step would undo a warm start
    carry("denoiser", denoiser, "tau")
    del start

    def point() -> Point:
        denoiser.settle()
        return problem.point(scaled_copy(x), Blocks([scaled_copy(denoiser.z, to_problem)]))

    def estimate() -> Certificate:
        primal, dual = (float(f.mu) * value for value in denoiser.objectives())
        size = min(abs(primal), abs(primal + problem.constant))
        gap = (primal - dual) / size if size else math.inf
        return Certificate(primal + problem.constant, gap, 0.0, 0.0)

    for _ in denoiser.steps(x, problem.space.cast(f.center), 1 / float(f.mu), denoiser.tau):
        yield Estimated(point, estimate)


def _nested(
    problem: Problem,
    metric: Metric,
    found: Found,
    make_inner: Callable[[Array], WarmProx | LineProx],
    guess: Guess,
) -> Iterator[Callable[[], Point]]:
    """TV joins f, with a prox that is made from the start's multiplier."""
    start, step, size = guess()
    k, tv_term = found.index, problem.terms[found.index]

    def without(blocks: Blocks) -> Blocks:
        return Blocks(blocks[:k] + blocks[k + 1 :])

    inner = make_inner(start.z[k])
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

    saddle = Saddle(f, rest.h.conjugate(), rest.operator, rest.offset, inner.move)
    points = pdhg(
        saddle, Metric(1.0, without(metric.dual), np.delete(metric.norms, k)), start, step, size
    )
    del start, back, guess  # a generator keeps its variables, and these are large
    yield from map(functools.partial(functools.partial, complete), points)

"""What the counts of a Poisson fit say about its units.

Its data are in its function, not its offset, and its curvature is about 1/count. So a star field
has rows, and pixels, that need steps a million times apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..functions import L1, L1L2, Poisson
from ..functions.calculus import split_weight
from ..methods.saddle import Point
from ..operators import Operator
from ..operators.base import split_factor
from ..operators.differences import Differences
from ..spaces import Array, Blocks, Space, epsilon, leaves, norm, scaled_norm
from ..spaces.combination import as_flat
from .problem import KnownScales, Problem, Term

_SAMPLE = 4096  # counts, which are enough to show their unit
_FINEST = 1e-4  # of the mean count; data with no finer steps than this have a unit of their own
_ROUNDINGS = 100  # of the largest column sum, which a transform may leave in an empty column
_OUTLIER = 4.0  # times its blurred copy, which a point source under a Gaussian blur stays within
_EVEN = 4.0  # curvatures within this factor of each other are not worth steps of their own
_EVEN_BESIDE_OTHERS = 500.0  # a regulariser evens them out, and TV would lose its fused kernel


@dataclass(frozen=True, eq=False)
class Counts:
    """The data of a term weight·Σ uᵢ − valuesᵢ·log uᵢ.

    Attributes:
        unit: What one event adds to a value. It is 1 unless the data are scaled.
    """

    values: Array
    weight: float
    unit: float

    @property
    def floored(self) -> Array:
        """The values, with one event in each empty bin."""
        return np.maximum(self.values, self.unit)

    def slopes(self) -> Array:
        """The typical size of each multiplier at the solution, which the noise sets."""
        return np.asarray(self.weight * np.sqrt(self.unit / self.floored))


def counts_of(problem: Problem, term: Term) -> Counts | None:
    """None unless the term is a Poisson fit with some events."""
    weight, h = split_weight(term.function)
    if not isinstance(h, Poisson) or not np.any(h.counts):
        return None
    values = np.broadcast_to(np.asarray(h.counts, problem.precision), term.operator.out_shape)
    sample = values.flat[:: 1 + values.size // _SAMPLE]
    finest = np.diff(np.unique(np.r_[0, sample, values.max()])).min()
    return Counts(values, weight, float(max(finest, _FINEST * values.mean())))


def count_scales(problem: Problem) -> KnownScales | None:
    """Those of the one Poisson fit, if its counts are uneven and its operator seems nonnegative."""
    if (fit := _uneven_fit(problem)) is None:
        return None
    (term, counts), space = fit, problem.space
    floored = counts.floored / counts.floored.mean()
    sums = _back(term.operator, space, np.ones_like(floored))
    noise = float(counts.slopes().min() * np.median(sums))
    if any(_wants_even_steps(other, noise) for other in problem.terms):
        return None
    if (rough := _rough_fit(term.operator, space, floored, sums, len(problem.terms) == 1)) is None:
        return None
    image, means, least = rough
    events = counts.values / counts.unit
    if np.any((floored > _OUTLIER * means) & (events > _OUTLIER**2)):
        return None  # the model cannot fit a hot pixel, so its count is no guide to its mean
    floored = np.where(events > 0, floored, np.maximum(floored, means))  # nor is a dead one's
    # T = u/(AᵀSAu) makes u the Perron vector of TAᵀSA, so no step could be longer on its own.
    loads = _back(term.operator, space, means / floored)
    if not -least <= loads.min() <= loads.max() < np.inf:
        return None
    steps, seen = image / np.maximum(loads, least), image > 0
    steps = np.where(seen, steps / np.median(steps[seen]), 1.0)
    return KnownScales(space.cast(space.views(np.sqrt(steps))), {term: floored**-0.5})


def _uneven_fit(problem: Problem) -> tuple[Term, Counts] | None:
    """The only Poisson term and its counts, if they call for steps of their own and f allows it."""
    fits = [(term, own) for term in problem.terms if (own := counts_of(problem, term))]
    if len(fits) != 1 or not problem.f.separable or problem.space.real_size != problem.space.size:
        return None
    term, counts = fits[0]
    if term.operator.precision is None:  # denoising, which is quick as it is
        return None
    floored, even = counts.floored, _EVEN if len(problem.terms) == 1 else _EVEN_BESIDE_OTHERS
    return fits[0] if floored.max() > even * floored.min() else None


def _wants_even_steps(term: Term, noise: float) -> bool:
    """Whether it is a constraint, which is judged in their units, or TV that they suit.

    With them TV has kernels of its own, which matter more on a signal, or where its weight rivals
    the `noise` in the slope of the brightest pixel.
    """
    (factor, D), h = split_factor(term.operator), term.function
    if isinstance(D, Differences) and isinstance(h, L1 | L1L2):
        return len(D.in_shape) == 1 or bool(abs(factor) * np.max(h.weight) > noise / 2)
    return h.indicator


def _rough_fit(
    A: Operator, space: Space, counts: Array, sums: Array, alone: bool
) -> tuple[Array, Array, float] | None:
    """A flat u ≥ 0 with Au a blurred copy of the counts, that Au, and the least column sum used."""
    rounding = _ROUNDINGS * epsilon(counts) * abs(sums).max()
    seen = sums > rounding  # a pixel that no row sees takes the typical step
    if sums.min() < -rounding or not all(map(np.any, leaves(space.views(1.0 * seen)))):
        return None
    # Other terms hold a pixel that the fit hardly sees, and could not bear its long step.
    least = rounding if alone else np.median(sums[seen]) / 2
    sums = np.maximum(sums, least)
    image = seen * np.maximum(_back(A, space, counts) / sums, counts.min()) / sums
    for part in leaves(space.views(image)):  # or a lone sky level would get one pixel's share
        part *= (image.size / part.size) ** 0.5
    return image, A.forward(space.cast(space.views(image))), float(least)


def _back(A: Operator, space: Space, y: Array) -> Array:
    return as_flat(space.cast(A.adjoint(y)))


def with_fitted_slopes(
    problem: Problem, start: Point, scale: Any, step: float, size: float
) -> Point:
    """A poor start with the slopes of a perfect fit: zero, except in empty bins.

    Those at x = 0 or 1 are as large as the counts, and steps that suit the noise would not undo
    them. A start is poor if it is zero, or if its own slopes would move it by more than the `size`
    of x in one primal `step`. Both of those are in units of `scale`.
    """
    counts = [counts_of(problem, term) for term in problem.terms]
    if not any(counts):
        return start
    if norm(start.x):
        tau = step * scale**2
        moved = problem.f._prox(problem.space.cast(start.x - tau * start.back), tau)
        if scaled_norm(moved - start.x, scale) <= size:
            return start
    z = Blocks(
        old if own is None else own.weight * (own.values == 0).astype(old.dtype)
        for own, old in zip(counts, start.z, strict=True)
    )
    return Point(start.x, z, start.image, problem.operator.adjoint(z))

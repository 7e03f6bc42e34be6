"""The lie of the Lagrangian f(x) + ⟨z, Ax⟩ around one point."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...methods.saddle import Point
from ...spaces import Array, Vector, blockwise, norm, scaled_norm
from ...spaces.combination import as_flat
from ..problem import Problem
from ..scaling import Scaling


@dataclass(frozen=True, eq=False)
class Slope:
    """A point whose multipliers count as shrink·z, and whose objective is of this size."""

    problem: Problem
    scaling: Scaling
    point: Point
    shrink: float
    objective: float

    def weights(self, row_scales: Any = None) -> Array:
        """For each term, 1 over the change in its image that rivals its data or the objective."""
        point, terms, weights = self.point, self.problem.terms, []
        entry = self.scaling.typical_entry(point.x)
        for index, (term, image, z) in enumerate(zip(terms, point.image, point.z, strict=True)):
            rows = 1.0 if row_scales is None else row_scales[index]
            # Where Ax = 0 is asked for, the image is no measure of what was summed.
            summed = self.scaling.gains[index] * entry * term.function.indicator
            constant = 0.0 if term.offset is None else scaled_norm(term.offset, 1 / rows)
            data = max(scaled_norm(image, 1 / rows), constant or summed)
            weights.append(max(scaled_norm(z, rows) / self.objective, 1 / data if data else 0.0))
        return np.array(weights)

    @cached_property
    def gain(self) -> float:
        """The Frobenius norm of all the operators under their weights."""
        return norm(self.weights() * self.scaling.gains) if self.objective else 0.0

    def gradient(self) -> Array:
        """The flat proximal gradient."""
        return as_flat(self.shrink * self.point.back + self.pull)

    @cached_property
    def cost_error(self) -> Array:
        """How far each entry of f's slope may be off.

        A linear cost such as Σ(Ax)ᵢ was summed over all the rows, and like terms round one way.
        """
        rounding, rows = coarsest_rounding(self.problem), self.problem.dual_space.real_size
        return rounding * (rows / 2 if rounding < 1e-10 else 1) * abs(as_flat(self.pull))

    @cached_property
    def pull(self) -> Vector:
        """f's slope. It is not found from x − prox, in which a long x would round the rest away."""
        _, step, moved = self._step
        return (moved - self.problem.f._prox(moved, step)) / step

    def free(self, share: float = 1e-3) -> Array:
        """The flat mask of the entries that f would not pin under a nudge of this relative size."""
        unit, step, moved = self._step
        nudge = share * unit * self.problem.space.random(np.random.default_rng(0))
        nudge = nudge + blockwise(lambda a, b: share * abs(a) * np.sign(b), moved, nudge)
        return np.asarray(self.prox(moved + nudge, step) != self.prox(moved - nudge, step))

    @cached_property
    def _step(self) -> tuple[Any, Any, Vector]:
        """The natural size of an entry of x, the step that goes with it, and x after that step."""
        space = self.problem.space
        unit = self.scaling.metric.primal * (math.sqrt(space.size) / self.gain)
        step = unit**2 / self.objective
        return unit, step, space.cast(self.point.x - step * (self.shrink * self.point.back))

    def prox(self, x: Vector, step: Any) -> Array:
        """That of f, as a flat vector."""
        return as_flat(self.problem.f._prox(self.problem.space.cast(x), step))


def coarsest_rounding(problem: Problem) -> float:
    """The machine precision of x, or of an operator that has less."""
    precisions = [A.precision for A in problem.operator.walk() if A.precision is not None]
    return max(float(np.finfo(p).eps) for p in (problem.precision, *precisions))


def linear_part(problem: Problem) -> tuple[Array, Vector]:
    """The flat mask of where f is linear, since f* admits one value there; and its slope."""
    space, slopes = problem.space, problem.f.conjugate().domain()
    far, noise = np.finfo(space.precision).max ** 0.25, space.random(np.random.default_rng(0))
    centre = as_flat(slopes._prox(space.zeros(), 1.0))

    def unmoved(probe: Vector, *sizes: float) -> Array:
        nearest = (as_flat(slopes._prox(space.cast(size * probe), 1.0)) for size in sizes)
        return np.asarray(np.all([flat == centre for flat in nearest], axis=0))

    pinned = unmoved(noise, far, -far, 1 / far)  # from afar, a polytope shows only its corners
    if pinned.any() and not problem.f.separable:
        # A cone's projection zeroes small entries. Pushed alone, some of them would move.
        moved = pinned & ~unmoved(space.views(as_flat(noise) * pinned), far, -far)
        sizes = space._real_sizes
        pinned &= ~np.repeat(np.logical_or.reduceat(moved, np.cumsum([0, *sizes[:-1]])), sizes)
    return pinned, space.views(centre * pinned)

"""The sizes beside which a cost or a slope counts as zero, where a solution has none of its own."""

from __future__ import annotations

import math

import numpy as np

from ..methods.saddle import Point
from ..spaces import Array, Blocks, epsilon, norm
from .problem import Problem
from .residuals import NEGLIGIBLE, typical_price

_FAR = 1e3  # a start this many times longer or shorter than a point says nothing of its units


class Floors:
    """They come from the data, as those show at x = 0. If nothing shows there, the start stands in.

    Attributes:
        negligible: What is this small beside the data, and tol times smaller still, is rounding.
        cost: The size of the terms.
        slopes: A negligible slope for each term. The array is updated in place.
    """

    def __init__(self, problem: Problem, gains: Array, start: Point, least_f: float) -> None:
        self._problem, self._gains = problem, gains
        self.negligible = epsilon(problem.space.origin) ** NEGLIGIBLE
        self.cost, self.slopes = self._sizes(origin := problem.dual_space.origin)
        self._stand_in, self._length, self._factor = origin, 0.0, 1.0
        self._vanish = False  # whether the terms are zero at x = 0
        if not self.slopes.any() and problem.h.smooth:
            self.cost, self.slopes = self._sizes(start.image)
            self._vanish = problem.h(problem.arguments(origin)) == 0
            # If x = 0 is the solution, the start has the only size that there is.
            solves = self._vanish and problem.f.evaluable and problem.f(0 * start.x) <= least_f
            if self.slopes.any() and not solves:
                self._stand_in, self._length = start.image, self._length_of(start)
        self._require_range()

    def follow(self, point: Point) -> None:
        """Bring a start that stands in near this point's size. A huge one would excuse any gap."""
        if not self._length or not (share := self._length_of(point) / self._length) < math.inf:
            return
        if (factor := min(max(1.0, share / _FAR), share * _FAR)) != self._factor:
            self._factor = factor
            self.cost, self.slopes[:] = self._sizes(factor * self._stand_in)

    def _length_of(self, point: Point) -> float:
        """That of the image, unless the terms are least where it is zero."""
        return norm(point.x if self._vanish else point.image)

    def _require_range(self) -> None:
        """Refuse units in which a gradient or a misfit underflows: x = 0 would look optimal."""
        problem, slopes = self._problem, self.slopes / self.negligible
        if not (felt := (slopes > 0) & (self._gains > 0)).any():
            return
        least = float(np.finfo(problem.precision).tiny)
        sizes = [term._data_size for term in problem.terms]
        faint = not self.cost and any(sizes * felt) and max(slopes * sizes) < least
        if faint or max(slopes * self._gains) < least:
            raise FloatingPointError(f"products of the data underflow in {problem.precision}")

    def _sizes(self, image: Blocks) -> tuple[float, Array]:
        """The size of the terms and of each gradient at an image, as rounding would feel them.

        A squared misfit falls with the square of the error, so its value at the data says nothing
        of its noise: a large baseline would pass any modest objective off as zero. So each term is
        taken at a rounding's worth of its argument, and scaled back linearly.
        """
        values, slopes, speck = [0.0], np.zeros(len(image)), self.negligible**2
        for index, (term, part) in enumerate(zip(self._problem.terms, image, strict=True)):
            h = term.function
            if h.indicator or (term.offset is None and not h.smooth):
                continue
            argument = term.argument(part)
            if math.isfinite(value := abs(h(argument))):
                values.append(min(value, abs(h(speck * argument) - h(0 * argument)) / speck))
                if h.smooth:
                    slopes[index] = typical_price(h, h.gradient(argument))
        return sum(values), self.negligible * np.where(np.isfinite(slopes), slopes, 0.0)

"""The levels of x: its mean in each channel or variable, which most regularisers do not feel."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ...methods.saddle import Metric
from ...operators.differences import Differences
from ...spaces import Array, Space, Vector, blockwise, inner
from ...spaces.combination import as_flat
from ..problem import Problem, Term
from .anchors import unscaled

_MOST = 8  # real levels; enough for the parts of four complex channels


def takes_differences(term: Term) -> bool:
    """Whether the term's operator is a multiple of the differences of x."""
    return isinstance(unscaled(term.operator), Differences)


class Levels:
    """Those of one problem, as a few real coordinates. Each costs one call, once.

    Attributes:
        units: The rows of an identity, one for each coordinate that is looked at.
    """

    def __init__(self, problem: Problem, metric: Metric) -> None:
        self._problem, self._metric = problem, metric
        operators = (unscaled(term.operator) for term in problem.terms)
        # The axes that no difference runs along hold the channels.
        axes = max((A.axes for A in operators if isinstance(A, Differences)), key=len, default=None)
        if axes is not None and self._space_of(axes).real_size > _MOST:
            axes = None
        self._axes, self._space = axes, self._space_of(axes)
        self.units = np.eye(self._space.real_size)[:_MOST]

    def _space_of(self, axes: tuple[int, ...] | None) -> Space:
        def reduced(origin: Array) -> Array:
            sides = (1 if axes is None or k in axes else n for k, n in enumerate(origin.shape))
            return np.zeros(tuple(sides), origin.dtype)

        return Space(blockwise(reduced, self._problem.space.origin))

    def move(self, coordinates: Array) -> Vector:
        """The x that has these levels and nothing else."""
        space = self._problem.space
        return space.cast(space.origin + self._space.views(coordinates @ self.units))

    def slopes(self, gradient: Vector) -> Array:
        """Its inner product with each unit move."""
        sums = blockwise(partial(np.sum, axis=self._axes, keepdims=True), gradient)
        return np.asarray(self.units @ as_flat(sums))

    @cached_property
    def grams(self) -> Array:
        """For each term, the inner products of the unit moves' images, with its rows scaled."""
        problem, count = self._problem, len(self.units)
        grams = np.zeros((len(problem.terms), count, count))
        for gram, term, rows in zip(grams, problem.terms, self._metric.dual, strict=True):
            if not takes_differences(term):
                images = [rows * term.operator.forward(self.move(e)) for e in np.eye(count)]
                gram[:] = [[inner(a, b) for b in images] for a in images]
        return grams

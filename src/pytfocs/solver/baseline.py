"""Keeps a common offset in x, as timestamps and map coordinates have, from excusing a violation."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..functions import Box, Function, SeparableSum
from ..functions.calculus import Derived
from ..spaces import Array, Vector, blockwise, epsilon, leaves, norm, scaled_norm
from .problem import Problem

_LEAST_SHARE = 1e-4  # an x that is truly constant has no other scale than its size
_OUTWEIGHS = 1e3  # summands that cancel count for at most this multiple of a row's constant


class Baseline:
    """How far the sizes in one problem may be discounted, for x in this `scale`."""

    def __init__(self, problem: Problem, scale: Any, tol: float) -> None:
        self._problem, self._scale, self._tol = problem, scale, tol

    @cached_property
    def least(self) -> float:
        """The most that a size may be discounted by, if tol of it is to stay above rounding.

        Data that varies by less than the usual least share shows that such variation matters.
        """
        problem, rounding = self._problem, epsilon(self._problem.space.origin)
        data = [*problem.offset, *_levels(problem.f), *_levels(problem.h)]
        shares = (_spread(array) for array in data if type(array) is np.ndarray and array.size > 1)
        share = min([_LEAST_SHARE, *(share for share in shares if share > 1e3 * rounding)])
        return min(1.0, max(share, 10 * rounding / self._tol)) if self._tol else 1.0

    def varying(self, x: Vector) -> float:
        """The share of x's size that counts: 1, unless it lies within a tenth of its mean."""
        if not all(type(part) is np.ndarray for part in leaves(x)):
            return 1.0
        spread = 10 * scaled_norm(blockwise(lambda part: part - part.mean(), x), self._scale)
        size = scaled_norm(x, self._scale)
        return max(spread / size, self.least) if spread < size else 1.0


def _levels(f: Function) -> Iterator[Any]:
    """The centres and bounds in a function, which are in the units of its argument."""
    if isinstance(f, SeparableSum):
        for part in f.functions:
            yield from _levels(part)
    elif isinstance(f, Box):
        yield from (f.lower, f.upper)
    elif isinstance(f, Derived):
        yield from leaves(getattr(f, "center", None))
        yield from _levels(f.function)


def _spread(array: Array) -> float:
    """Ten times the spread of some thousands of its entries, over their size."""
    sample = array.flat[:: max(1, array.size // 4096) | 1]
    size = norm(sample)
    return 10 * norm(sample - sample.mean()) / size if 0 < size < np.inf else 0.0


def beside_constant(summands: Any, constant: Any, least: float) -> Any:
    """The size of what a constraint sums, as far as it counts beside its constant, if any."""
    capped = np.clip(_OUTWEIGHS * constant, least * summands, summands)
    return np.where(constant > 0, capped, summands)

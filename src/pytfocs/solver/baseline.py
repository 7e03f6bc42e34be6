"""Keeps a common offset, as timestamps have, or a few huge values from excusing a violation."""

from __future__ import annotations

import math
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
    def _data(self) -> list[Array]:
        problem = self._problem
        data = [*problem.offset, *_levels(problem.f), *_levels(problem.h)]
        return [array for array in data if type(array) is np.ndarray and array.size > 1]

    def above_rounding(self, share: float) -> float:
        """The share, or a larger one if tol of it would be lost in rounding."""
        rounding = epsilon(self._problem.space.origin)
        return min(1.0, max(share, 10 * rounding / self._tol))

    @cached_property
    def least(self) -> float:
        """The most that a size may be discounted by, if tol of it is to stay above rounding.

        Data that varies by less than the usual least share shows that such variation matters.
        """
        return self.above_rounding(min([_LEAST_SHARE, *map(_spread, self._data)]))

    def detail(self, data: Vector, spikes: bool) -> float:
        """The share of some data's size that is not a common offset, or `spikes` either."""
        if type(data) is not np.ndarray:
            return 1.0
        return self.above_rounding(min(_spread(data), _bulk_share(data) if spikes else 1.0))

    @cached_property
    def _least_bulk(self) -> float:
        return self.above_rounding(min(map(_bulk_share, self._data), default=1.0))

    def without_spikes(self, image: Vector) -> float:
        """The share of an image's size that counts, if the data too have a few huge values."""
        if self._least_bulk == 1 or type(image) is not np.ndarray:
            return 1.0
        return max(self._least_bulk, _bulk_share(image))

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


def sample_of(array: Array) -> Array:
    """Some thousands of its entries, at a stride that no row length of 2ᵏ keeps in step with."""
    return np.asarray(array.flat[:: max(1, array.size // 4096) | 1])


def residue_share(array: Array) -> float:
    """The share of its size below which an entry may be what rounding has left of a zero."""
    return max(1e-12, 10 * epsilon(array))


def largest_modulus(array: Array) -> float:
    """That of its entries, with no temporary array if they are real."""
    return float(abs(array).max() if array.dtype.kind == "c" else max(array.max(), -array.min()))


def _spread(array: Array) -> float:
    """Ten times the spread of its entries over their size; 1 if they differ only by rounding."""
    size = norm(sample := sample_of(array))
    share = 10 * norm(sample - sample.mean()) / size if 0 < size < np.inf else 0.0
    return share if share > 1e3 * epsilon(array) else 1.0


def bulk(array: Array) -> float:
    """The upper quartile of the moduli that are above rounding; infinite if none is."""
    sizes = np.abs(sample_of(array))
    sizes = sizes[sizes > residue_share(array) * norm(array) / math.sqrt(array.size)]
    return float(np.sort(sizes)[3 * (sizes.size - 1) // 4]) if sizes.size else math.inf


def _bulk_share(array: Array) -> float:
    """Ten times that over their root mean square, and at most 1."""
    typical, whole = 10 * bulk(array), norm(array) / math.sqrt(array.size)
    return typical / whole if typical < whole else 1.0


def beside_constant(summands: Any, constant: Any, least: float) -> Any:
    """The size of what a constraint sums, as far as it counts beside its constant, if any."""
    capped = np.clip(_OUTWEIGHS * constant, least * summands, summands)
    return np.where(constant > 0, capped, summands)

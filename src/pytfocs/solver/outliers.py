"""Keeps the cost of data that no x can fit, such as a fill value of −9999, from excusing a gap.

That cost is nearly constant, yet can be a million times the part of the objective that x decides.
So the gap is judged as if each such entry missed by only a modest amount.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..functions import Function, SquaredL2
from ..functions.base import ZERO
from ..functions.calculus import Shifted
from ..functions.quadratic import Regularized
from ..methods.saddle import Point
from ..spaces import Array, Blocks, Vector, blockwise, inner
from .baseline import bulk, sample_of
from .problem import Problem

_FAR = 30  # times the usual size of the data and of the fit
_ROUNDINGS = 10  # by which a sum may err


class Taming(NamedTuple):
    """What smaller misses would take off the objective, and how much of that off the gap."""

    excess: float = 0.0
    relief: float = 0.0


class Outliers:
    """Those of one problem: data that are huge, and that the fit misses by as much.

    Attributes:
        swamp_sums: Whether they have left a gap of `tol` below the rounding of single precision.
    """

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self._tol, self.swamp_sums = problem, tol, False

    @cached_property
    def _suspects(self) -> list[_Misfit]:
        return [misfit for misfit in _misfits(self._problem) if misfit.places.size]

    def for_sums(self, point: Point) -> Point:
        """The point, in a precision in which the two objectives can be told apart."""
        if not self.swamp_sums:
            return point
        x, z, image, back = blockwise(_doubled, Blocks((point.x, point.z, point.image, point.back)))
        return Point(x, z, image, back, point.fresh)

    def tame(self, point: Point, shrink: float, size: float) -> tuple[float, float]:
        """The share of the objective's `size` that still counts, and a rise in the dual's value."""
        tamings = [misfit.tamed(point, shrink) for misfit in self._suspects] if self._tol else []
        excess = sum(taming.excess for taming in tamings)
        if not 0 < excess <= size < math.inf:
            return 1.0, 0.0
        share = max(1 - excess / size, _ROUNDINGS * math.ulp(1.0) / self._tol)
        rounding = _ROUNDINGS * np.finfo(self._problem.precision).eps
        self.swamp_sums |= self._problem.precision == np.float32 and share * self._tol < rounding
        return min(share, 1.0), sum(taming.relief for taming in tamings)


class _Misfit:
    """loss(root·(A x + offset)) for one term, or loss(root·(x − center)) if `term` is None.

    Attributes:
        places: The flat indices of the data's huge entries.
    """

    def __init__(self, loss: Function, term: int | None, data: Array, root: Any = 1.0) -> None:
        self._loss, self._term, self._data, self._root = loss, term, data, root
        self._sign = -1.0 if term is None else 1.0
        sizes = np.abs(sample_of(data))
        sizes = np.sort(sizes[sizes > 0])
        # The lower quartile, since most of the data may be fill.
        self._usual = float(sizes[sizes.size // 4]) if sizes.size else math.inf
        peak = abs(data).max() if data.dtype.kind == "c" else max(data.max(), -data.min())
        huge = peak > _FAR * self._usual
        self.places = np.flatnonzero(abs(data) > _FAR * self._usual) if huge else np.zeros(0, int)

    def tamed(self, point: Point, shrink: float) -> Taming:
        fit = point.x if self._term is None else point.image[self._term]
        if type(fit) is not np.ndarray:
            return Taming()
        data = self._sign * self._data.flat[self.places]
        sizes = np.minimum(abs(data), abs(fit.flat[self.places] + data))
        if not sizes.max() > _FAR * self._usual:
            return Taming()
        usual = max(self._usual, typical if (typical := bulk(fit)) < math.inf else 0.0)
        if not (far := self.places[sizes > _FAR * usual]).size:
            return Taming()
        miss = fit + self._sign * self._data
        whole, near = self._cost(miss), _shortened(miss, far, _FAR * usual)
        excess = whole - self._cost(near)
        # A convex loss that is linear at the midpoint is so all the way.
        if abs(whole - self._cost((miss + near) / 2) - excess / 2) > 1e-4 * excess:
            return Taming(whole - self._cost(_shortened(miss, far, usual)))
        # Then nearer data leave the same solution, and magnify a multiplier's error less.
        if self._term is None:
            slope = self._loss.conjugate().domain()._prox(-shrink * point.back, 1.0)
        else:
            slope = shrink * point.z[self._term]
        return Taming(excess, excess - inner(slope, miss - near))

    def _cost(self, miss: Array) -> float:
        return self._loss.value(self._root * miss)


def _misfits(problem: Problem) -> Iterator[_Misfit]:
    f = problem.f
    if isinstance(f, Regularized | Shifted) and _is_whole(f.center, problem.space.origin):
        if isinstance(f, Regularized):
            yield _Misfit(SquaredL2(), None, f.center, f.mu**0.5)
        elif _is_loss(f.function):
            yield _Misfit(f.function, None, f.center)
    for index, term in enumerate(problem.terms):
        if _is_whole(term.offset, problem.dual_space.origin[index]) and _is_loss(term.function):
            yield _Misfit(term.function, index, term.offset)


def _is_whole(data: Any, origin: Vector) -> bool:
    """Whether there is a number for each entry of a plain array."""
    return type(data) is type(origin) is np.ndarray and data.shape == origin.shape and data.size > 1


def _is_loss(h: Function) -> bool:
    """Whether it prices each entry's miss alone, wherever that lies."""
    priced = h.separable and h.evaluable and not h.indicator
    return priced and h.domain() == ZERO and h.conjugate().evaluable


def _shortened(miss: Array, places: Array, size: float) -> Array:
    near = miss.copy()
    near.flat[places] *= size / abs(miss.flat[places])
    return near


def _doubled(part: Vector) -> Vector:
    return part.astype(np.result_type(part, float)) if type(part) is np.ndarray else part

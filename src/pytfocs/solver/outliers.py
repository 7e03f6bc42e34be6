"""Keeps the cost of data that no x can fit, such as a fill value of −9999, from excusing a gap.

That cost is nearly constant, yet can be a million times the part of the objective that x decides.
So the gap is judged as if each such entry missed by only a modest amount.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..functions import Function
from ..functions.base import ZERO, double
from ..functions.norms import clip_modulus
from ..methods.saddle import Point
from ..spaces import Array, Blocks, Vector, blockwise, epsilon, inner, norm
from .baseline import bulk, largest_modulus, sample_of
from .detail import Detail
from .fits import Fit, find_fits, pieces
from .problem import Problem

_FAR = 30  # times the usual size of the data and of the fit
_SLIGHT = 0.01  # a share of the objective
_GRADES = 4  # steps in which even a narrow blur falls to rounding
_ROUNDINGS = 10  # by which a sum may err


class Taming(NamedTuple):
    """What smaller misses would take off the objective and off the gap, and the cost they leave."""

    excess: float = 0.0
    relief: float = 0.0
    left: float = 0.0
    curved: bool = False  # so that the multiplier is as huge as the miss


class Allowance(NamedTuple):
    """How a point's gap is judged.

    Attributes:
        share: Of the objective, that still counts.
        relief: A rise in the dual's value.
        hidden_gap: A relative gap that the rounding of the two objectives may hide.
        slope_share: Of the multipliers' size, that may excuse a dual residual.
    """

    share: float = 1.0
    relief: float = 0.0
    hidden_gap: float = 0.0
    slope_share: float = 1.0


class Outliers:
    """Those of one problem: huge data that the fit misses by as much. `Detail` sees to the rest.

    Attributes:
        swamp_sums: Whether they have left a gap of `tol` below the rounding of single precision.
        dominate: Whether they, or a common level, make up nearly all of the objective.
    """

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self._tol, self.swamp_sums = problem, tol, False
        self._detail, self._least_detail, self.dominate = Detail(problem), 1.0, False

    @cached_property
    def _suspects(self) -> list[_Misfit]:
        fits = (fit for fit in find_fits(self._problem) if fit.data.size > 1)
        misfits = (_Misfit(fit, fit.loss) for fit in fits if fit.loss and _is_loss(fit.loss))
        return [misfit for misfit in misfits if misfit.places.size]

    def for_sums(self, point: Point) -> Point:
        """The point, in a precision in which the two objectives can be told apart."""
        if not self.swamp_sums:
            return point
        x, z, image, back = blockwise(_doubled, Blocks((point.x, point.z, point.image, point.back)))
        return Point(x, z, image, back, point.fresh)

    def tame(self, point: Point, shrink: float, objective: float, size: float) -> Allowance:
        """That for a point whose objective has summands of this `size`."""
        allowance = self._for_misses(point, shrink, size)
        # The detail is to be known to √tol: a multiplier's error is magnified by the rest.
        accuracy = math.sqrt(self._tol)
        detail = self._detail.share(point, shrink, objective, max(accuracy, _SLIGHT))
        self._least_detail = min(self._least_detail, detail)  # poor multipliers hide it
        self.dominate = min(allowance.share, self._least_detail) < _SLIGHT
        if (share := detail / accuracy) >= allowance.share:
            return allowance
        self._note(share)
        return allowance._replace(share=min(max(share, self._least_share), allowance.share))

    @property
    def _least_share(self) -> float:
        return _ROUNDINGS * math.ulp(1.0) / self._tol

    def _note(self, share: float) -> None:
        single = self._problem.precision == np.float32
        self.swamp_sums |= single and share * self._tol < _ROUNDINGS * 2.0**-23

    def _for_misses(self, point: Point, shrink: float, size: float) -> Allowance:
        tamings = [(misfit.fit, misfit.tamed(point, shrink)) for misfit in self._suspects]
        excess = sum(taming.excess for _, taming in tamings)
        rounding = _ROUNDINGS * np.finfo(self._problem.precision).eps
        if not 0 < excess <= (1 + rounding) * size < math.inf:
            return Allowance()
        share, least = 1 - excess / size, self._least_share
        self._note(share)
        hidden = 0.0
        if share < min(least, 1e-3):
            gap, left = self._by_pieces(point, shrink, tamings)
            hidden, share = (gap / left, left / size) if left else (0.0, least)
        steep = any(taming.curved for fit, taming in tamings if fit.of_term)
        relief = sum(taming.relief for _, taming in tamings)
        slope_share = min(_FAR * math.sqrt(share), 1.0) if steep else 1.0
        return Allowance(min(max(share, least), 1.0), relief, hidden, slope_share)

    def _by_pieces(
        self, point: Point, shrink: float, tamed: list[tuple[Fit, Taming]]
    ) -> tuple[float, float]:
        """The gap and the tamed objective, with no piece exposed to another's rounding."""
        gap = size = 0.0
        for piece, h, argument, slope in pieces(self._problem, point):
            if h.evaluable:
                inside = h.domain()._prox(argument, 1.0) if h.conjugate().evaluable else argument
                cost = h.value(inside)
                left = [t.left for fit, t in tamed if fit.piece == piece and t.excess]
                size += sum(left) if left else abs(cost)
                gap += _sure_gap(h, inside, shrink * slope, cost)
        return gap, size


class _Misfit:
    """A fit under a loss that prices each entry alone.

    Attributes:
        places: The flat indices of the data's huge entries.
    """

    def __init__(self, fit: Fit, loss: Function) -> None:
        self.fit, self._loss, data = fit, loss, fit.data
        peak = largest_modulus(data)
        self._usual = _usual_size(data, peak)
        huge = peak > _FAR * self._usual
        self.places = np.flatnonzero(abs(data) > _FAR * self._usual) if huge else np.zeros(0, int)

    def tamed(self, point: Point, shrink: float) -> Taming:
        fit, fitted = self.fit, self.fit.fitted(point)
        if type(fitted) is not np.ndarray:
            return Taming()
        data = fit.data.flat[self.places] * (1 if fit.of_term else -1)
        sizes = np.minimum(abs(data), abs(fitted.flat[self.places] + data))
        if not sizes.max() > _FAR * self._usual:
            return Taming()
        usual = max(self._usual, typical if (typical := bulk(fitted)) < math.inf else 0.0)
        if not (far := self.places[sizes > _FAR * usual]).size:
            return Taming()
        miss = fit.miss(point)
        whole, near = self._cost(miss), _shortened(miss, far, _FAR * usual)
        excess = whole - (left := self._cost(near))
        # A convex loss that is linear at the midpoint is so all the way.
        if abs(whole - self._cost((miss + near) / 2) - excess / 2) > 1e-4 * excess:
            left = self._cost(_shortened(miss, far, usual))
            return Taming(whole - left, left=left, curved=True)
        # Then nearer data leave the same solution, and magnify a multiplier's error less.
        price = shrink * fit.price(point)
        if fit.of_term:
            return Taming(excess, excess - inner(price, miss - near), left)
        if fit.squared_too:  # the square takes up that error
            return Taming(excess, left=left)
        slope = self._loss.conjugate().domain()._prox(-price - fit.tilt, 1.0)
        near = np.where(self._reached, near, miss)
        return Taming(excess, whole - self._cost(near) - inner(slope, miss - near), left)

    @cached_property
    def _reached(self) -> Array:
        """Which data lie in the box. The rest magnify no multiplier's error."""
        return np.asarray(self.fit.box._prox(self.fit.data, 1.0) == self.fit.data)

    def _cost(self, miss: Array) -> float:
        return self._loss.value(self.fit.root * miss)


def without_outliers(h: Function, miss: Vector) -> Vector:
    """The miss with its huge entries cut down, if h has kinks: those lie among the small ones."""
    if type(miss) is not np.ndarray or h.smooth or not _is_loss(h):
        return miss
    return clip_modulus(miss, most) if (most := _FAR * bulk(miss)) < math.inf else miss


def _usual_size(data: Array, peak: float) -> float:
    """The lower quartile of the moduli, since most of the data may be fill.

    Where values fade into the peak's rounding, as blurred points do, that residue is left out.
    """
    sizes = np.sort(np.abs(sample_of(data)))
    if not (sizes := sizes[sizes > 0]).size:
        return math.inf
    faint, clear = np.split(sizes, [np.searchsorted(sizes, epsilon(data) ** 0.75 * peak, "right")])
    # Fills of a few sizes are no fade, and data above the rounding are no residue.
    graded = np.count_nonzero(np.diff(clear)) >= _GRADES and _FAR * clear[clear.size // 4] < peak
    if graded and faint.size and faint[faint.size // 2] < epsilon(data) * peak:
        sizes = clear
    return float(sizes[sizes.size // 4])


def _sure_gap(h: Function, u: Vector, slope: Vector, cost: float) -> float:
    """As much of h(u) + h*(slope) − ⟨slope, u⟩ as rounding cannot explain. `cost` is h(u)."""
    conjugate = h.conjugate()
    if type(u) is not np.ndarray or not conjugate.evaluable:
        return 0.0
    if h.strong_convexity and conjugate.smooth:  # a lower bound, in which nothing large cancels
        return h.strong_convexity / 2 * norm(u - conjugate.gradient(slope)) ** 2
    slope = conjugate.domain()._prox(slope, 1.0)
    parts = cost, conjugate.value(slope), -inner(slope, u)
    return max(0.0, sum(parts) - _ROUNDINGS * math.ulp(sum(map(abs, parts))))


def _is_loss(h: Function) -> bool:
    """Whether it prices each entry's miss alone, wherever that lies."""
    priced = h.separable and h.evaluable and not h.indicator
    return priced and h.domain() == ZERO and h.conjugate().evaluable


def _shortened(miss: Array, places: Array, size: float) -> Array:
    near = miss.copy()
    near.flat[places] *= size / abs(miss.flat[places])
    return near


def _doubled(part: Vector) -> Vector:
    return double(part) if type(part) is np.ndarray else part

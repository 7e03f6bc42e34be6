"""Keeps what it costs to follow a few huge data, or a common level, from excusing a gap.

A sparse variable that absorbs hot pixels, or a low-rank matrix on an offset, can make up all but a
millionth of the objective. A gap of `tol` would then leave the rest of x arbitrary.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..functions.norms import clip_modulus
from ..methods.saddle import Point
from ..spaces import Array, inner
from .baseline import largest_modulus, residue_share, sample_of
from .fits import Fit, find_fits
from .problem import Problem
from .residuals import is_solid_ball

_FAR = 30  # times the usual size of the data's detail
_GRADED = 100  # between the quartiles; the tails of a blur have no usual size
_FAINTEST = 1e-12  # of the peak, in either precision: small entries keep digits of their own
_FEWEST = 16  # entries, for quartiles to mean anything


class _Split(NamedTuple):
    """The part of the data that may dominate, the moduli of the rest, and which are not huge."""

    coarse: Array
    detail: Array
    ordinary: Array


class Detail:
    """That of the data in one problem's fits, whether those are terms or lie inside f."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def _splits(self) -> list[tuple[Fit, _Split]]:
        fits = filter(_has_detail, find_fits(self._problem))
        return [(fit, split) for fit in fits if (split := _split(fit.data))]

    def share(self, point: Point, shrink: float, objective: float) -> float:
        """That of the objective which is not the coarse part's cost.

        At the multipliers' prices the optimum is linear in the data, which tells the two apart.
        A fit that leaves the ordinary data to follow the huge ones has no detail to lose.
        """
        if not (self._splits and 0 < objective < math.inf):
            return 1.0
        rest, worth = objective, 0.0
        for fit, (coarse, detail, ordinary) in self._splits:
            price, miss = fit.price(point), fit.miss(point)
            rest -= shrink * inner(price, coarse)
            worth += shrink * inner(abs(price), np.maximum(detail, ordinary * abs(miss)))
        return min((abs(rest) + worth) / objective, 1.0)


def _has_detail(fit: Fit) -> bool:
    """Whether it is a fit, as opposed to an equation or an inequality on each row."""
    return not (fit.of_term and fit.loss and fit.loss.indicator and not is_solid_ball(fit.loss))


def _split(data: Array) -> _Split | None:
    """None unless the detail has a size of its own, far below the rest and above its rounding."""
    if data.size < _FEWEST:
        return None
    sample = sample_of(data)
    level = np.partition(sample, len(sample) // 2)[len(sample) // 2]
    sizes = np.sort(abs(sample - level))
    if not (sizes := sizes[sizes > 0]).size:
        return None
    low, usual = (float(sizes[quarter * (sizes.size - 1) // 4]) for quarter in (1, 3))
    peak = largest_modulus(data)
    rounding = max(residue_share(data) * abs(level), _FAINTEST * peak)
    if not rounding < usual < min(_GRADED * low, peak / _FAR):
        return None
    detail = clip_modulus(data - level, usual)
    return _Split(data - detail, abs(detail), abs(data - level) <= _FAR * usual)

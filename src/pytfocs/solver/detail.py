"""Keeps what it costs to follow a few huge data, or a common level, from excusing a gap.

A sparse variable that absorbs hot pixels, or a low-rank matrix on an offset, can make up all but a
millionth of the objective. A gap of `tol` would then leave the rest of x arbitrary.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..functions.norms import clip_modulus
from ..methods.saddle import Point
from ..spaces import Array, inner
from .baseline import largest_modulus, residue_share, sample_of
from .fits import Fit, find_fits
from .problem import Problem

_FAR = 30  # times the usual size of the data's detail
_GRADED = 100  # between the quartiles; the tails of a blur have no usual size
_FAINTEST = 1e-12  # of the peak, in either precision: small entries keep digits of their own
_FEWEST = 16  # entries, for quartiles to mean anything


class Detail:
    """That of the data in one problem's fits and constraints, be they terms or inside f."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def _splits(self) -> list[_Split]:
        return [split for fit in find_fits(self._problem) if (split := _split(fit))]

    def share(self, point: Point, shrink: float, objective: float, enough: float) -> float:
        """That of the objective which is not the coarse part's cost; 1 if it is plainly `enough`.

        At the multipliers' prices the optimum is linear in the data, which tells the two apart.
        """
        if not (self._splits and 0 < (size := abs(objective)) < math.inf):
            return 1.0
        if shrink * sum(split.least_worth(point) for split in self._splits) > enough * size:
            return 1.0
        coarse, worth = shrink * np.sum([split.costs(point) for split in self._splits], axis=0)
        return min(float(abs(objective - coarse) + worth) / size, 1.0)


@dataclass(eq=False)
class _Split:
    """A fit's data as detail, which lies within `usual` of their `level`, and a coarse part."""

    fit: Fit
    level: Any
    usual: float

    def least_worth(self, point: Point) -> float:
        """A low estimate of the detail's cost from a sample, in which no few prices count much."""
        sizes = np.minimum(abs(sample_of(self.fit.data) - self.level), self.usual)
        costs = np.sort(sizes * abs(sample_of(self.fit.price(point))))
        return float(costs.clip(max=costs[-costs.size // 10]).mean()) * self.fit.data.size

    def costs(self, point: Point) -> tuple[float, float]:
        """Those of the coarse part and of the detail.

        A fit that leaves the ordinary data to follow the huge ones has no detail to lose.
        """
        (coarse, detail, ordinary), price = self._parts, self.fit.price(point)
        at_stake = np.maximum(detail, ordinary * abs(self.fit.miss(point)))
        return inner(price, coarse), inner(abs(price), at_stake)

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        """The coarse part, the moduli of the detail, and which data are not huge."""
        detail = clip_modulus(centred := self.fit.data - self.level, self.usual)
        return self.fit.data - detail, abs(detail), abs(centred) <= _FAR * self.usual


def _split(fit: Fit) -> _Split | None:
    """None unless the detail has a size of its own, far below the rest and above its rounding."""
    if (data := fit.data).size < _FEWEST:
        return None
    sample = sample_of(data)
    level = np.partition(sample, len(sample) // 2)[len(sample) // 2]
    sizes = np.sort(abs(sample - level))
    if not (sizes := sizes[sizes > 0]).size:
        return None
    low, usual = (float(sizes[quarter * (sizes.size - 1) // 4]) for quarter in (1, 3))
    peak = largest_modulus(data)
    rounding = max(residue_share(data) * abs(level), _FAINTEST * peak)
    distinct = rounding < usual < min(_GRADED * low, peak / _FAR)
    return _Split(fit, level, usual) if distinct else None

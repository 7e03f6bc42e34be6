"""Keeps what it costs to follow a few huge data, or a common level, from excusing a gap.

A sparse variable that absorbs hot pixels, or a low-rank matrix on an offset, can make up all but a
millionth of the objective. A gap of `tol` would then leave the rest of x arbitrary.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..functions import Function, SeparableSum
from ..functions.calculus import Shifted
from ..functions.norms import clip_modulus
from ..functions.quadratic import Regularized
from ..functions.restriction import Clipped
from ..methods.saddle import Point
from ..spaces import Array, Vector, inner, leaves
from .baseline import largest_modulus, residue_share, sample_of
from .problem import Problem
from .residuals import is_solid_ball

_FAR = 30  # times the usual size of the data's detail
_GRADED = 100  # between the quartiles; the tails of a blur have no usual size
_FAINTEST = 1e-12  # of the peak, in either precision: small entries keep digits of their own
_FEWEST = 16  # entries, for quartiles to mean anything


class _Split(NamedTuple):
    """Data, the part that may dominate, the moduli of what is left, and which are not huge."""

    data: Array
    coarse: Array
    detail: Array
    ordinary: Array


class Detail:
    """That of the data in one problem's fits, whether those are terms or lie inside f."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def _splits(self) -> dict[int, _Split]:
        """By the place of their multiplier among those of the terms and then of the variables."""
        problem = self._problem
        fits = [
            term.offset if not term.function.indicator or is_solid_ball(term.function) else None
            for term in problem.terms
        ]
        origins = *problem.dual_space.origin, *leaves(problem.space.origin)
        pairs = enumerate(zip([*fits, *_centers(problem.f)], origins, strict=False))
        return {k: split for k, (data, origin) in pairs if (split := _split(data, origin))}

    def share(self, point: Point, shrink: float, objective: float) -> float:
        """That of the objective which is not the coarse part's cost.

        At the multipliers' prices the optimum is linear in the data, which tells the two apart.
        A fit that leaves the ordinary data to follow the huge ones has no detail to lose.
        """
        if not (self._splits and 0 < objective < math.inf):
            return 1.0
        prices, fits = (*point.z, *leaves(point.back)), (*point.image, *leaves(point.x))
        rest, worth = objective, 0.0
        for k, (data, coarse, detail, ordinary) in self._splits.items():
            miss = data + fits[k] if k < len(point.z) else data - fits[k]
            rest -= shrink * inner(prices[k], coarse)
            worth += shrink * inner(abs(prices[k]), np.maximum(detail, ordinary * abs(miss)))
        return min((abs(rest) + worth) / objective, 1.0)


def _centers(f: Function) -> list[Any]:
    """For each variable, the data that f draws it to, if any."""
    if isinstance(f, SeparableSum):
        return [center for part in f.functions for center in _centers(part)]
    f = f.function if isinstance(f, Clipped) else f
    return list(leaves(f.center)) if isinstance(f, Regularized | Shifted) else [None]


def _split(data: Any, origin: Vector) -> _Split | None:
    """None unless the detail has a size of its own, far below the rest and above its rounding."""
    if not (type(data) is type(origin) is np.ndarray and data.shape == origin.shape):
        return None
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
    return _Split(data, data - detail, abs(detail), abs(data - level) <= _FAR * usual)

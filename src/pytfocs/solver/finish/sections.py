"""A complex ℓ1 norm with one fit, solved on growing sections by the interior-point method.

Moduli make it a cone program, which has no vertices to pivot between.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...functions import L1, L2, Function, Linf, SquaredL2
from ...functions.norms import Ball
from ...methods.saddle import Point
from ...spaces import Array, Blocks
from ..problem import Problem, Term
from ..tidying import sharpened
from .pivoting import Breakdown
from .working_set import largest

_MOST_ROUNDS = 12
_MOST_COLUMNS, _MOST_ENTRIES = 400, 2**22
_SHARPER = 1e-4  # than tol, so that zeros stand out; the steps beyond that are the dearest
_OUTSIDE = 1 + 1e-9  # times a limit; the interior-point method meets one no more closely


def has_sections(problem: Problem) -> bool:
    """Whether it is such a problem, with a weight on every entry and room in every bound.

    An equation has none. Its sections leave the multiplier free, and so take many rounds.
    """
    f, (term, *others) = problem.f, problem.terms
    if others or not isinstance(f, L1) or not np.all(f.weight) or problem._is_blocked:
        return False
    is_complex = problem.space.origin.dtype.kind == problem.dual_space.origin[0].dtype.kind == "c"
    h = term.function
    isotropic = isinstance(h, SquaredL2) or (
        isinstance(h, Ball) and isinstance(h.norm, L2) and h.radius > 0
    )
    return is_complex and (isotropic or bool(np.all(_row_limits(h))))


def _row_limits(h: Function) -> Array | float:
    """The bound on each modulus, or 0 if h is something else."""
    return h.radius * h.norm.scale if isinstance(h, Ball) and isinstance(h.norm, Linf) else 0.0


def batch_size(support: int) -> int:
    """How many columns or rows to add in a round."""
    return int(20 + 0.3 * support)


class Sections:
    """The `columns` that have been taken out, as the rows of `vectors`.

    If each modulus has a bound of its own, as in the Dantzig selector, only some `rows` take part.
    """

    STATE = ("columns", "rows", "vectors")

    def __init__(self, problem: Problem, tol: float) -> None:
        assert isinstance(problem.f, L1)
        self._accuracy = _SHARPER * min(tol, 1e-6)
        self._problem, (self._term,) = problem, problem.terms
        zero, limits = problem.dual_space.origin[0], _row_limits(self._term.function)
        self._weights = np.broadcast_to(problem.f.weight, problem.space.shape).ravel()
        self._limits = np.broadcast_to(limits, zero.shape).ravel() if np.all(limits) else None
        self.columns, self.rows = np.zeros(0, int), np.zeros(0, int)
        self.vectors = np.zeros((0, zero.size), complex)

    def fits(self, count: int) -> bool:
        """Whether so many columns are within the memory and the time allowed."""
        return count <= _MOST_COLUMNS and count * self.vectors.shape[1] <= _MOST_ENTRIES

    def rounds(self, point: Point, expired: Callable[[], bool]) -> Iterator[Point]:
        """Solve on the section, check every row and column, take in the violators, and repeat."""
        accuracy = self._accuracy
        for index in range(_MOST_ROUNDS):
            slopes, count = abs(point.back).ravel() / self._weights, int(np.count_nonzero(point.x))
            new, violated = _wanted(point.x, slopes, self.columns, count)
            if self._limits is not None:
                sizes = abs(self._term.argument(point.image[0])).ravel() / self._limits
                rows, loose = _wanted(point.z[0], sizes, self.rows, count)
                self.rows, violated = np.r_[self.rows, rows], violated or loose
            if index and not violated:
                if not accuracy:
                    return
                accuracy = 0.0  # it is all that can be lacking
            if not self.fits(max(len(self.columns) + len(new), len(self.rows))):
                raise Breakdown("the section is too large")
            vectors = self._term.operator.columns(new, self._problem.space.origin.dtype)
            if not np.isfinite(vectors).all():
                raise FloatingPointError("an operator gave NaN or infinity")
            self.columns, self.vectors = np.r_[self.columns, new], np.r_[self.vectors, vectors]
            yield (point := self._solved(accuracy, expired))

    def _solved(self, accuracy: float, expired: Callable[[], bool]) -> Point:
        problem, h = self._problem, self._term.function
        x, z = problem.space.zeros(), problem.dual_space.zeros()[0]
        table = np.c_[self.vectors.T, self._term.argument(z).ravel()]
        if self._limits is None:  # the fit feels only a length, so a triangle can stand in
            basis, table = np.linalg.qr(table)
        else:
            h, table = Linf(self._limits[self.rows]).ball(1.0), table[self.rows]
        term = Term(h, table[:, :-1], table[:, -1])
        section = Problem(L1(self._weights[self.columns]), [term], complex)
        own = _solution(section, accuracy, expired)
        x.flat[self.columns] = own.x
        if self._limits is None:
            z.flat[:] = basis @ own.z[0]
        else:
            z.flat[self.rows] = own.z[0]
        return problem.point(x, Blocks([z]))


def _wanted(values: Array, measures: Array, held: Array, count: int) -> tuple[Array, bool]:
    """Places not yet held, of the `count` largest values and the highest measures beside them.

    The flag says whether any of those measures is beyond its limit of 1.
    """
    support = largest(values.ravel(), count)
    free = np.delete(np.arange(len(measures)), np.r_[held, support])
    ranked, half = free[np.argsort(-measures[free])], batch_size(count) // 2
    # Like columns are in excess together, so the worst alone would all come from one peak.
    stride = max(1, np.count_nonzero(measures[free] > _OUTSIDE) // half - 1)
    highest = np.r_[ranked[:half], ranked[half::stride][:half]]
    new = np.setdiff1d(np.r_[support, highest], held)
    return new, bool(np.any(measures[new] > _OUTSIDE))


def _solution(section: Problem, accuracy: float, expired: Callable[[], bool]) -> Point:
    """With its exact zeros."""
    from ..interior.method import InteriorPoint

    interior = InteriorPoint(section, np.inf, last_resort=False)
    for _ in interior.points():
        if expired():
            raise Breakdown("time is up")
        if interior.error <= accuracy:
            break
    if (best := interior.best) is None:
        raise Breakdown("the section's columns cannot meet the fit")
    return section.point(sharpened(section, best, 1.0), best.z)

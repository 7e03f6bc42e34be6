"""Hands a slow fit of several columns with one dense matrix to PDHG on its singular vectors.

With E = UΣVᴴ, the size of E·X + B is that of ΣVᴴX + UᴴB, beside a part of B that no X can fit. Each
of those rows then takes a step of 1/σ², which undoes the conditioning of E as ADMM would. One
decomposition serves every column of X, whereas deflation would need its directions for each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..functions import L2, SquaredL2
from ..functions.base import ORIGIN, double
from ..functions.norms import Ball
from ..methods.carrying import awaits, carry
from ..methods.saddle import Metric, Point
from ..operators import Operator
from ..operators.base import Product, at_precision, split_factor
from ..operators.elementary import Identity, Reshape
from ..operators.matrix import Matrix, stored_matrix
from ..operators.routing import Transpose
from ..spaces import Array, Blocks, Space, epsilon
from .coordinates import Planner
from .problem import Problem, Term
from .route import Offer, Plan, taken

_FIRST_WAIT = 30  # iterations, within which a well-conditioned fit is nearly done
_MOST_ENTRIES = 2**22  # of a matrix whose decomposition is short enough to leave uninterrupted
_ROUNDINGS = 100  # of the largest singular value, or of the data, that count as zero
_FAINTEST = 0.25  # of the digits; longer steps on fainter rows would chase the data's rounding

Pdhg = Callable[[Problem, Metric, Point], Iterator[Point]]


@dataclass(frozen=True, eq=False)
class DenseFit:
    """A term h(outer·factor·matrix·inner·x + b), where `outer` and `inner` only rearrange entries.

    h depends on the 2-norm alone, and the matrix is applied to several columns.
    """

    term: Term
    outer: Operator
    factor: complex
    matrix: Matrix
    inner: Operator

    @staticmethod
    def of(term: Term) -> DenseFit | None:
        (factor, A), h = split_factor(term.operator), term.function
        parts = A.parts if type(A) is Product else (A,)
        others = [k for k, part in enumerate(parts) if not isinstance(part, Transpose | Reshape)]
        is_round = h == ORIGIN or isinstance(h.norm if isinstance(h, Ball) else h, L2 | SquaredL2)
        if len(others) != 1 or not is_round or not isinstance(E := parts[at := others[0]], Matrix):
            return None
        if not (E.is_dense and E.repeats > 1 and E.coefficients.size <= _MOST_ENTRIES):
            return None
        outer = Product(*parts[:at], Identity(E.out_shape))
        inner = Product(Identity(E.in_shape), *parts[at + 1 :])
        return DenseFit(term, outer, factor, E, inner) if factor and E.coefficients.any() else None

    def column_scales(self, metric: Metric) -> Array | None:
        """Those of the matrix, unless they differ between the columns of X."""
        scales = self.inner.forward(np.ones(self.inner.in_shape) * metric.primal)
        return scales[:, 0] if np.all(scales == scales[:, :1]) else None


def dense_fit(problem: Problem, metric: Metric) -> DenseFit | None:
    """The first that can be whitened in this metric."""
    if awaits("deflation"):
        return None  # a checkpoint's steps belong to the coordinates in which they were taken
    fits = filter(None, map(DenseFit.of, problem.terms))
    return next((fit for fit in fits if fit.column_scales(metric) is not None), None)


@dataclass(eq=False)
class _Progress:
    """All that a checkpoint needs. `wait` is the iterations left before the decomposition."""

    wait: int
    whitened: bool = False


def with_whitening(
    planner: Planner, fit: DenseFit, problem: Problem, metric: Metric, start: Point, pdhg: Pdhg
) -> Plan:
    """The planner's plan, until it has cost about as much as the decomposition will."""
    run = _Progress(_FIRST_WAIT + min(fit.matrix.coefficients.shape) // fit.matrix.repeats)
    carry("whitening", run, *vars(run))

    def whitened(start: Point) -> Plan:
        white = _Whitened(fit, problem, metric)
        points = pdhg(white.problem, white.metric, white.entering(start))
        offers = (partial(white.leaving, point) for point in points)
        return Plan("PDHG", offers, check_cost=white.check_cost)

    def points(own: Iterator[Offer]) -> Iterator[Offer]:
        while run.wait:
            run.wait -= 1
            yield next(own)
        better, run.whitened = whitened(taken(next(own))), True
        plan.check_cost, plan.blurs_zeros, own = better.check_cost, False, plan.go_on_with(better)
        yield from own

    if run.whitened:
        return whitened(start)
    plan = planner(problem, metric, start)
    plan.points = points(plan.points)
    return plan


class _Whitened:
    """The `problem` on the singular vectors, with its `metric`.

    One more row, of zeros, holds the length of what cannot be fitted in each column of B.
    """

    def __init__(self, fit: DenseFit, problem: Problem, metric: Metric) -> None:
        self._fit, self._index = fit, (k := problem.terms.index(fit.term))
        data = fit.outer.adjoint(fit.term.argument(problem.dual_space.origin[k]))
        # In double precision, since what is left of the data must be orthogonal to every column.
        E, rounding = double(fit.factor * fit.matrix.coefficients), epsilon(data)
        U, values, _ = np.linalg.svd(E * fit.column_scales(metric), full_matrices=False)
        noise = _ROUNDINGS * epsilon(E)
        U = U[:, kept := values > noise * values[0]]
        rest = data - U @ (U.conj().T @ data)
        lengths, sizes = (np.linalg.norm(part, axis=0) for part in (rest, double(data)))
        self._basis, self._unfitted = U, rest / np.where(lengths > noise * sizes, lengths, np.inf)

        rows = at_precision(np.vstack([U.conj().T @ E, 0 * E[:1]]), data)
        matrix = stored_matrix(rows, "A").acting_on(fit.matrix.in_shape)
        offset = self._rotated(data)
        term = fit.term.changed(operator=Product(matrix, fit.inner), offset=offset)
        origins = self._with(problem.dual_space.origin, Space.like(offset).origin)
        terms = self._with(problem.terms, term)
        self.problem = problem.restated(terms, problem.space, Space(origins))
        values = np.maximum(values[kept], rounding**_FAINTEST * values[0])
        scales = (1 / np.r_[values, np.median(values)])[:, None].astype(problem.precision)
        norms = np.array(self._with(metric.norms, 1.0))
        self.metric = Metric(metric.primal, self._with(metric.dual, scales), norms)
        self.check_cost = len(data) / len(offset)

    def _with(self, parts: Any, own: Any) -> Blocks:
        """One for each term, with the fit's own replaced."""
        return Blocks((*parts[: self._index], own, *parts[self._index + 1 :]))

    def _rotated(self, y: Array) -> Array:
        rows = self._basis.conj().T @ y, np.vecdot(self._unfitted.T, y.T)
        return np.vstack(rows).astype(y.dtype)

    def entering(self, point: Point) -> Point:
        z = self._rotated(self._fit.outer.adjoint(point.z[self._index]))
        return self.problem.point(point.x, self._with(point.z, z))

    def leaving(self, point: Point) -> Point:
        own, fit = point.z[self._index], self._fit
        z = (self._basis @ own[:-1] + self._unfitted * own[-1]).astype(own.dtype, copy=False)
        image = self._with(point.image, fit.term.operator.forward(point.x))
        return Point(point.x, self._with(point.z, fit.outer.forward(z)), image, point.back, False)

"""Every function of the catalogue as cone constraints and a linear cost.

The formulations are the standard ones; see Ben-Tal and Nemirovski (2001), lectures 3 and 4.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from ... import functions as fn
from ...functions.affine import Subspace
from ...functions.calculus import Dilated, Scaled, Shifted, Tilted
from ...functions.cones import _Epigraph
from ...functions.eigen import OfEigenvalues
from ...functions.groups import _Grouped
from ...functions.norms import Ball
from ...functions.quadratic import Regularized
from ...functions.restriction import Clipped, NonNegative
from ...functions.sets import BoxSupport
from ...functions.smooth import _Form
from ...spaces import Array, Space, norm
from .cones import Equalities
from .entries import Unsuitable, require_room
from .forms import Form, Sketch
from .matrices import real_form, selection, widened
from .statements import Statement, flat, statements
from .triangle import Triangle

_NOTHING = Form.of(0.0)


@dataclass(frozen=True, eq=False)
class _Argument:
    """An array's real coordinates, with a guess at its value that gives its shape and size."""

    sketch: Sketch
    form: Form
    guess: Array

    @property
    def is_complex(self) -> bool:
        return self.guess.dtype.kind == "c"

    def each(self, values: Any) -> Array:
        """A value for each entry, flattened."""
        return np.broadcast_to(values, self.guess.shape).ravel()

    def coordinates(self, entries: Array) -> Array:
        return np.stack([2 * entries, 2 * entries + 1], -1) if self.is_complex else entries

    def part(self, entries: Array) -> _Argument:
        return _Argument(
            self.sketch, self.form[self.coordinates(entries)], self.guess.flat[entries]
        )

    def minus(self, center: Any) -> _Argument:
        return _Argument(self.sketch, self.form - flat(center, self.guess), self.guess - center)

    def times(self, factors: Any) -> _Argument:
        spread = np.repeat(self.each(factors), 1 + self.is_complex)
        return _Argument(self.sketch, self.form * spread, self.guess * factors)

    def mapped(self, matrix: Array) -> _Argument:
        form = self.form.mapped(real_form(matrix, self.is_complex))
        return _Argument(self.sketch, form, matrix @ self.guess)

    def dot(self, slope: Any) -> Form:
        return self.form.dot(flat(slope, self.guess))

    def cap(self, heights: Form, labels: Array | None = None) -> None:
        """Bound the modulus of each entry, or the 2-norm of each labelled group."""
        labels = np.arange(self.guess.size) if labels is None else labels.ravel()
        heights = heights.spread(int(labels.max()) + 1)
        self.sketch.cap(self.form, np.repeat(labels, 1 + self.is_complex), heights)

    def moduli(self) -> Form:
        self.cap(heights := self.sketch.new(self.guess.size))
        return heights


def cone_form(function: fn.Function, guess: Array) -> tuple[list[Statement], Array]:
    """Statements and a cost, on the argument's real coordinates and then on some new unknowns.

    The function's value is the least cost over the new unknowns, but for a constant.
    """
    sketch, guess = Sketch(), guess.astype(np.result_type(guess, float))
    cost = _bound(function, _Argument(sketch, sketch.new(Space(guess).real_size), guess))
    return sketch.statements, widened(cost.matrix, sketch.width).toarray()[0]


@singledispatch
def _bound(f: fn.Function, u: _Argument) -> Form:
    """A form that new constraints keep at or above f(u), and that can reach it."""
    for kind, matrix, shift, width, is_complex in statements(f, u.guess):
        u.sketch.require(kind, u.form.mapped(matrix) + shift, width, is_complex)
    return _NOTHING


# Calculus


@_bound.register
def _scaled(f: Scaled, u: _Argument) -> Form:
    return _bound(f.function, u) * f.factor


@_bound.register
def _dilated(f: Dilated, u: _Argument) -> Form:
    return _bound(f.function, u.times(f.factor))


@_bound.register
def _shifted(f: Shifted, u: _Argument) -> Form:
    return _bound(f.function, u.minus(f.center))


@_bound.register
def _tilted(f: Tilted, u: _Argument) -> Form:
    return _bound(f.function, u) + u.dot(f.slope)


@_bound.register
def _regularized(f: Regularized, u: _Argument) -> Form:
    return _bound(f.function, u) + _half_square(u.minus(f.center), f.mu)


@_bound.register
def _restricted(f: NonNegative | Clipped, u: _Argument) -> Form:
    _bound(f.domain(), u)
    if isinstance(f, NonNegative) and isinstance(f.function, fn.L1):
        return u.dot(f.function.weight)
    return _bound(f.function, u)


# Norms


def _sum_of_groups(u: _Argument, labels: Array, weights: Array) -> Form:
    charged = weights > 0  # nothing would hold down the bound on any other group
    if not charged.any():
        return _NOTHING
    heights = u.sketch.new(int(charged.sum()))
    u.cap(heights, np.where(charged, np.cumsum(charged) - 1, -1)[labels])
    return heights.dot(weights[charged])


def _along(axis: Any, u: _Argument) -> tuple[Array, tuple[int, ...]]:
    """A label for each entry, shared along these axes, and the shape in which the labels lie."""
    shape = u.guess.sum(axis).shape
    labels = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    return u.each(np.expand_dims(labels, axis)), shape


def _groups(f: _Grouped, u: _Argument, values: Any) -> tuple[Array, Array]:
    """The label of each entry, and the value of each label."""
    labels, shape = _along(f.axis, u) if f.labels is None else (f.labels, (f.labels.max() + 1,))
    return labels, np.broadcast_to(values, shape).ravel()


@_bound.register
def _l1(f: fn.L1, u: _Argument) -> Form:
    return _sum_of_groups(u, np.arange(u.guess.size), u.each(f.weight))


@_bound.register
def _l2(f: fn.L2, u: _Argument) -> Form:
    return _sum_of_groups(u, u.each(0), np.array([f.weight]))


@_bound.register
def _linf(f: fn.Linf, u: _Argument) -> Form:
    u.cap((t := u.sketch.new()) * u.each(f.scale / (np.max(f.scale) or 1.0)))
    return t * (1 / (np.max(f.scale) or 1.0))


@_bound.register
def _l1_l2(f: fn.L1L2, u: _Argument) -> Form:
    return _sum_of_groups(u, *_groups(f, u, f.weight))


@_bound.register
def _linf_l2(f: fn.LinfL2, u: _Argument) -> Form:
    labels, scales = _groups(f, u, f.scale)
    u.cap((t := u.sketch.new()) * (scales / (scales.max() or 1.0)), labels)
    return t * (1 / (scales.max() or 1.0))


@_bound.register
def _l1_linf(f: fn.L1Linf, u: _Argument) -> Form:
    labels, _ = _along(f.axis, u)
    heights = u.sketch.new(int(labels.max()) + 1)
    u.cap(heights[labels])
    return heights.dot(f.weight)


@_bound.register
def _linf_l1(f: fn.LinfL1, u: _Argument) -> Form:
    t = u.sketch.new()
    u.sketch.nonnegative(t - u.moduli().totals(_along(f.axis, u)[0]))
    return t * f.weight


def _pairs(count: int) -> Array:
    require_room(64 * count**2)
    return np.indices((count, count)).reshape(2, -1)


@_bound.register
def _sorted(f: fn.SortedL1, u: _Argument) -> Form:
    """The dual of assigning weights to entries. Its prices are free up to a shift, so one is 0."""
    count, (entry, rank) = u.guess.size, _pairs(u.guess.size)
    of_entry, of_rank = u.sketch.new(count), Form.joined(u.sketch.new(count - 1), 0.0)
    products = u.moduli()[entry] * (f.weights[rank] / f.weights[0])
    u.sketch.nonnegative(of_entry[entry] + of_rank[rank] - products)
    return (of_entry + of_rank).dot(f.weights[0])


@_bound.register
def _sorted_dual(f: fn.SortedL1Dual, u: _Argument) -> Form:
    """The k largest moduli sum to the least of k·level + Σ max(modulus − level, 0)."""
    count, (entry, rank) = u.guess.size, _pairs(u.guess.size)
    t, levels, excess = u.sketch.new(), u.sketch.new(count), u.sketch.new(count**2)
    sums = levels * np.arange(1, count + 1) + excess.totals(rank)
    u.sketch.nonnegative(levels, excess, excess + levels[rank] - u.moduli()[entry])
    u.sketch.nonnegative(t * (np.cumsum(f.weights) / f.weights[0]) - sums)
    return t * float(1 / f.weights[0])


@_bound.register
def _ball(f: Ball, u: _Argument) -> Form:
    u.sketch.nonnegative(-_bound(f.norm, u) + f.radius)
    return _NOTHING


@_bound.register
def _norm_cone(f: _Epigraph, u: _Argument) -> Form:
    norms: dict[type, Callable[[], fn.Function]] = {
        fn.SecondOrderCone: fn.L2,
        fn.L1Cone: fn.L1,
        fn.LinfCone: fn.Linf,
        fn.NuclearCone: fn.Nuclear,
        fn.SpectralCone: fn.Spectral,
    }
    for row in np.arange(u.guess.size).reshape(-1, u.guess.shape[-1]):
        height, rest = u.part(row[:1]).form, u.part(row[1:].reshape(getattr(f, "shape", -1)))
        u.sketch.nonnegative(height[:1] - _bound(norms[type(f)](), rest))
        if f._real_height:
            u.sketch.require(Equalities, height[1:])
    return _NOTHING


# Matrices


def _placed(u: _Argument, side: int, top: int) -> tuple[Form, Triangle]:
    """The packed Hermitian part of a matrix that holds u in its first columns, from row `top`."""
    if u.guess.ndim != 2:
        raise Unsuitable("a batch of matrices has a cone form only in the semidefinite cone")
    triangle, (rows, columns) = Triangle(side, u.is_complex), np.indices(u.guess.shape)
    places = u.coordinates(np.asarray((top + rows) * side + columns)).ravel()
    return u.form.mapped(triangle.basis()[:, places]), triangle


def _diagonal(triangle: Triangle) -> Array:
    return np.asarray(triangle.i == triangle.j, float)


def _free(sketch: Sketch, where: Array) -> Form:
    """New unknowns at these places, and zeros elsewhere."""
    return sketch.new(int(where.sum())).mapped(selection(np.flatnonzero(where), len(where)).T)


@_bound.register
def _singular_values(f: fn.Nuclear | fn.Spectral, u: _Argument) -> Form:
    """[[P, Uᴴ], [U, Q]] ⪰ 0, where P and Q are free, or else one multiple of the identity."""
    columns = u.guess.shape[1]
    corner, triangle = _placed(u, sum(u.guess.shape), columns)
    if isinstance(f, fn.Nuclear):
        blocks = _free(u.sketch, (triangle.i < columns) == (triangle.j < columns))
        bound = blocks.dot(_diagonal(triangle) / 2)
    else:
        blocks = (bound := u.sketch.new()) * _diagonal(triangle)
    u.sketch.semidefinite(corner * 2 + blocks, triangle)
    return bound * f.weight


@_bound.register
def _of_eigenvalues(f: OfEigenvalues, u: _Argument) -> Form:
    outer, side = f.function, u.guess.shape[-1]
    if isinstance(outer, fn.Orthant):
        return _bound.dispatch(fn.Function)(fn.PSD(hermitian=f.hermitian), u)
    if isinstance(outer, fn.LogBarrier) and not f.hermitian:
        return _log_det(outer, u)
    packed, triangle = _placed(u, side, 0)
    if isinstance(outer, fn.Max) and not f.hermitian:
        u.sketch.semidefinite((t := u.sketch.new()) * _diagonal(triangle) - packed, triangle)
        return t
    _bound(fn.PSD(hermitian=f.hermitian), u)
    trace = packed.dot(_diagonal(triangle))
    if isinstance(f, fn.TracePSD) and isinstance(outer, BoxSupport):
        return trace * outer.upper
    if isinstance(outer, fn.Simplex):
        return _total(outer, u.sketch, trace)
    raise Unsuitable(f"{f!r} has no cone form")


def _log_det(barrier: fn.LogBarrier, u: _Argument) -> Form:
    """[[X, R], [Rᴴ, diag R]] ⪰ 0 for a triangular R, whose determinant is then at most X's."""
    side = len(u.guess)
    packed, triangle = _placed(u, 2 * side, 0)
    i, j, real = triangle.i, triangle.j, triangle.alpha.imag == 0
    pivots = u.sketch.new(side)
    for place, factor in (((i - side == j) & real, np.sqrt(2)), ((i == j) & (i >= side), 1.0)):
        packed += pivots.mapped(selection(np.flatnonzero(place), len(i)).T) * factor
    u.sketch.semidefinite(packed + _free(u.sketch, i - side > j), triangle)
    return _bound(barrier, _Argument(u.sketch, pivots, np.ones(side)))


# Polyhedra and piecewise linear losses


def _total(simplex: fn.Simplex, sketch: Sketch, total: Form) -> Form:
    if simplex.at_most:
        sketch.nonnegative(-total + simplex.total)
    else:
        sketch.require(Equalities, total - simplex.total)
    return _NOTHING


@_bound.register
def _simplex(f: fn.Simplex, u: _Argument) -> Form:
    u.sketch.nonnegative(u.form)
    return _total(f, u.sketch, u.form.dot())


@_bound.register
def _half_space(f: fn.HalfSpace, u: _Argument) -> Form:
    u.sketch.nonnegative(-u.dot(f.normal) + f.offset)
    return _NOTHING


@_bound.register
def _box_hyperplane(f: fn.BoxHyperplane, u: _Argument) -> Form:
    u.sketch.require(Equalities, u.dot(f.normal) - f.offset)
    return _bound(f.box, u)


@_bound.register
def _subspace(f: Subspace, u: _Argument) -> Form:
    normals = (
        f.basis if f.complement else np.linalg.qr(f.basis, "complete").Q[:, f.basis.shape[1] :]
    )
    u.sketch.require(Equalities, u.mapped(normals.conj().T).form)
    return _NOTHING


@_bound.register
def _box_support(f: BoxSupport, u: _Argument) -> Form:
    # An infinite end holds its entry to one side, where the other end is the slope.
    _bound(f.domain(), u)
    finite = u.each(np.isfinite(f.box.lower) & np.isfinite(f.box.upper))
    rise = u.each(f.upper - f.lower) * finite
    kinked, t = np.flatnonzero(rise), u.sketch.new(int(np.count_nonzero(rise)))
    u.sketch.nonnegative(t, t - u.form[kinked])
    return u.dot(np.where(np.isinf(f.box.lower), f.upper, f.lower)) + t.dot(rise[kinked])


@_bound.register
def _max(f: fn.Max, u: _Argument) -> Form:
    u.sketch.nonnegative((t := u.sketch.new()) - u.form)
    return t


@_bound.register
def _dead_zone(f: fn.DeadZone, u: _Argument) -> Form:
    u.sketch.nonnegative(t := u.sketch.new(u.guess.size))
    u.cap(t + u.each(f.width))
    return t.dot()


@_bound.register
def _fixed_sum(f: fn.L1FixedSum, u: _Argument) -> Form:
    u.sketch.require(Equalities, u.form.dot() - f.total)
    return u.moduli().dot()


# Smooth functions


def _half_square(u: _Argument, weights: Any) -> Form:
    most = float(np.max(weights))
    u = u.times(np.sqrt(weights / most))
    return u.sketch.square(u.form, norm(u.guess)) * (most / 2)


@_bound.register
def _squared(f: fn.SquaredL2, u: _Argument) -> Form:
    return _half_square(u, f.weight)


@_bound.register
def _quadratic(f: _Form, u: _Argument) -> Form:
    _bound(f.domain(), u)
    return _half_square(u.mapped(f.basis.conj().T), f.curvatures) if f.basis.size else _NOTHING


@_bound.register
def _huber(f: fn.Huber, u: _Argument) -> Form:
    """The least of ½‖v‖² + delta·‖u − v‖₁."""
    near = _Argument(u.sketch, u.sketch.new(len(u.form)), f.gradient(u.guess))
    far = _Argument(u.sketch, u.form - near.form, u.guess)
    return _half_square(near, 1.0) + far.moduli().dot(f.delta)


@_bound.register
def _logistic(f: fn.Logistic, u: _Argument) -> Form:
    t, share = u.sketch.new(len(u.form)), u.sketch.new(len(u.form))
    u.sketch.exponential(-t, 1.0, -share + 1.0)
    u.sketch.exponential(-t - u.form * u.each(f.labels), 1.0, share)
    return t.dot()


@_bound.register
def _log_barrier(f: fn.LogBarrier, u: _Argument) -> Form:
    weights = u.each(f.weight)
    logs = u.sketch.new(int(np.count_nonzero(weights)))
    u.sketch.nonnegative(u.form[weights == 0])
    u.sketch.exponential(logs, 1.0, u.form[weights > 0])
    return -logs.dot(weights[weights > 0])


@_bound.register
def _entropy(f: fn.Entropy, u: _Argument) -> Form:
    u.sketch.exponential(-(t := u.sketch.new(len(u.form))), u.form, 1.0)
    return t.dot()


@_bound.register
def _log_sum_exp(f: fn.LogSumExp, u: _Argument) -> Form:
    t, shares = u.sketch.new(), u.sketch.new(len(u.form))
    u.sketch.exponential(u.form - t, 1.0, shares)
    u.sketch.nonnegative(-shares.dot() + 1.0)
    return t

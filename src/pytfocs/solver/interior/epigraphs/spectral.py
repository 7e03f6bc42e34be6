"""Cone forms of functions of singular values and eigenvalues."""

from __future__ import annotations

import numpy as np

from .... import functions as fn
from ....functions.eigen import OfEigenvalues
from ....functions.sets import BoxSupport
from ....spaces import Array
from ...unsuitable import Unsuitable
from ..forms import Form, Sketch
from ..matrices import selection
from ..triangle import Triangle
from .argument import Argument, bound
from .polyhedra import require_total


def _placed(u: Argument, side: int, top: int) -> tuple[Form, Triangle]:
    """The packed Hermitian part of a matrix that holds u in its first columns, from row `top`."""
    if u.layout.ndim != 2:
        raise Unsuitable("a batch of matrices has a cone form only in the semidefinite cone")
    triangle, (rows, columns) = Triangle(side, u.is_complex), np.indices(u.layout.shape)
    places = u.coordinates(np.asarray((top + rows) * side + columns)).ravel()
    return u.form.mapped(triangle.basis()[:, places]), triangle


def _diagonal(triangle: Triangle) -> Array:
    return np.asarray(triangle.i == triangle.j, float)


def _free(sketch: Sketch, where: Array) -> Form:
    """New unknowns at these places, and zeros elsewhere."""
    return sketch.new(int(where.sum())).mapped(selection(np.flatnonzero(where), len(where)).T)


@bound.register
def _singular_values(f: fn.Nuclear | fn.Spectral, u: Argument) -> Form:
    """[[P, Uᴴ], [U, Q]] ⪰ 0, where P and Q are free, or else one multiple of the identity."""
    columns = u.layout.shape[1]
    corner, triangle = _placed(u, sum(u.layout.shape), columns)
    if isinstance(f, fn.Nuclear):
        blocks = _free(u.sketch, (triangle.i < columns) == (triangle.j < columns))
        height = blocks.dot(_diagonal(triangle) / 2)
    else:
        blocks = (height := u.sketch.new()) * _diagonal(triangle)
    u.sketch.semidefinite(corner * 2 + blocks, triangle)
    return height * f.weight


@bound.register
def _of_eigenvalues(f: OfEigenvalues, u: Argument) -> Form:
    outer, side = f.function, u.layout.shape[-1]
    if isinstance(outer, fn.Orthant):
        return bound.dispatch(fn.Function)(fn.PSD(hermitian=f.hermitian), u)
    if isinstance(outer, fn.LogBarrier) and not f.hermitian:
        return _log_det(outer, u)
    packed, triangle = _placed(u, side, 0)
    if isinstance(outer, fn.Max) and not f.hermitian:
        u.sketch.semidefinite((t := u.sketch.new()) * _diagonal(triangle) - packed, triangle)
        return t
    bound(fn.PSD(hermitian=f.hermitian), u)
    trace = packed.dot(_diagonal(triangle))
    if isinstance(f, fn.TracePSD) and isinstance(outer, BoxSupport):
        return trace * outer.upper
    if isinstance(outer, fn.Simplex):
        return require_total(outer, u.sketch, trace)
    raise Unsuitable(f"{f!r} has no cone form")


def _log_det(barrier: fn.LogBarrier, u: Argument) -> Form:
    """[[X, R], [Rᴴ, diag R]] ⪰ 0 for a triangular R, whose determinant is then at most X's."""
    side = len(u.layout)
    packed, triangle = _placed(u, 2 * side, 0)
    i, j, real = triangle.i, triangle.j, triangle.alpha.imag == 0
    pivots = u.sketch.new(side)
    for place, factor in (((i - side == j) & real, np.sqrt(2)), ((i == j) & (i >= side), 1.0)):
        packed += pivots.mapped(selection(np.flatnonzero(place), len(i)).T) * factor
    u.sketch.semidefinite(packed + _free(u.sketch, i - side > j), triangle)
    return bound(barrier, Argument(u.sketch, pivots, np.ones(side)))

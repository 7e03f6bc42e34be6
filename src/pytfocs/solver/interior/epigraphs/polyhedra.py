"""Cone forms of polyhedra and of piecewise linear losses."""

from __future__ import annotations

import numpy as np

from .... import functions as fn
from ....functions.affine import Subspace
from ....functions.sets import BoxSupport
from ..cones import Equalities
from ..forms import Form, Sketch
from .argument import NOTHING, Argument, bound


def require_total(simplex: fn.Simplex, sketch: Sketch, total: Form) -> Form:
    if simplex.at_most:
        sketch.nonnegative(-total + simplex.total)
    else:
        sketch.require(Equalities, total - simplex.total)
    return NOTHING


@bound.register
def _simplex(f: fn.Simplex, u: Argument) -> Form:
    u.sketch.nonnegative(u.form)
    return require_total(f, u.sketch, u.form.totals(u.lines(f.axis)))


@bound.register
def _half_space(f: fn.HalfSpace, u: Argument) -> Form:
    u.sketch.nonnegative(-u.dot(f.normal) + f.offset)
    return NOTHING


@bound.register
def _box_hyperplane(f: fn.BoxHyperplane, u: Argument) -> Form:
    u.sketch.require(Equalities, u.dot(f.normal) - f.offset)
    return bound(f.box, u)


@bound.register
def _subspace(f: Subspace, u: Argument) -> Form:
    normals = (
        f.basis if f.complement else np.linalg.qr(f.basis, "complete").Q[:, f.basis.shape[1] :]
    )
    u.sketch.require(Equalities, u.mapped(normals.conj().T).form)
    return NOTHING


@bound.register
def _box_support(f: BoxSupport, u: Argument) -> Form:
    # An infinite end holds its entry to one side, where the other end is the slope.
    bound(f.domain(), u)
    finite = u.each(np.isfinite(f.box.lower) & np.isfinite(f.box.upper))
    rise = u.each(f.upper - f.lower) * finite
    kinked, t = np.flatnonzero(rise), u.sketch.new(int(np.count_nonzero(rise)))
    u.sketch.nonnegative(t, t - u.form[kinked])
    return u.dot(np.where(np.isinf(f.box.lower), f.upper, f.lower)) + t.dot(rise[kinked])


@bound.register
def _max(f: fn.Max, u: Argument) -> Form:
    u.sketch.nonnegative((t := u.sketch.new()) - u.form)
    return t


@bound.register
def _dead_zone(f: fn.DeadZone, u: Argument) -> Form:
    u.sketch.nonnegative(t := u.sketch.new(u.layout.size))
    u.cap(t + u.each(f.width))
    return t.dot()


@bound.register
def _fixed_sum(f: fn.L1FixedSum, u: Argument) -> Form:
    u.sketch.require(Equalities, u.form.dot() - f.total)
    return u.moduli().dot()

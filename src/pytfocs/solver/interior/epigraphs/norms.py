"""Cone forms of the vector norms, and of the balls and cones of any norm."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .... import functions as fn
from ....functions.cones import _Epigraph
from ....functions.groups import _Grouped
from ....functions.norms import Ball
from ....spaces import Array
from ..cones import Equalities
from ..entries import require_room
from ..forms import Form
from .argument import NOTHING, Argument, bound


def _sum_of_groups(u: Argument, labels: Array, weights: Array) -> Form:
    charged = weights > 0  # nothing would hold down the bound on any other group
    if not charged.any():
        return NOTHING
    heights = u.sketch.new(int(charged.sum()))
    u.cap(heights, np.where(charged, np.cumsum(charged) - 1, -1)[labels])
    return heights.dot(weights[charged])


def _along(axis: Any, u: Argument) -> tuple[Array, tuple[int, ...]]:
    """A label for each entry, shared along these axes, and the shape in which the labels lie."""
    shape = u.layout.sum(axis).shape
    labels = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    return u.each(np.expand_dims(labels, axis)), shape


def _groups(f: _Grouped, u: Argument, values: Any) -> tuple[Array, Array]:
    """The label of each entry, and the value of each label."""
    labels, shape = _along(f.axis, u) if f.labels is None else (f.labels, (f.labels.max() + 1,))
    return labels, np.broadcast_to(values, shape).ravel()


@bound.register
def _l1(f: fn.L1, u: Argument) -> Form:
    return _sum_of_groups(u, np.arange(u.layout.size), u.each(f.weight))


@bound.register
def _l2(f: fn.L2, u: Argument) -> Form:
    return _sum_of_groups(u, u.each(0), np.array([f.weight]))


@bound.register
def _linf(f: fn.Linf, u: Argument) -> Form:
    u.cap((t := u.sketch.new()) * u.each(f.scale / (np.max(f.scale) or 1.0)))
    return t * (1 / (np.max(f.scale) or 1.0))


@bound.register
def _l1_l2(f: fn.L1L2, u: Argument) -> Form:
    return _sum_of_groups(u, *_groups(f, u, f.weight))


@bound.register
def _linf_l2(f: fn.LinfL2, u: Argument) -> Form:
    labels, scales = _groups(f, u, f.scale)
    u.cap((t := u.sketch.new()) * (scales / (scales.max() or 1.0)), labels)
    return t * (1 / (scales.max() or 1.0))


@bound.register
def _l1_linf(f: fn.L1Linf, u: Argument) -> Form:
    labels, _ = _along(f.axis, u)
    heights = u.sketch.new(int(labels.max()) + 1)
    u.cap(heights[labels])
    return heights.dot(f.weight)


@bound.register
def _linf_l1(f: fn.LinfL1, u: Argument) -> Form:
    t = u.sketch.new()
    u.sketch.nonnegative(t - u.moduli().totals(_along(f.axis, u)[0]))
    return t * f.weight


def _pairs(count: int) -> Array:
    require_room(64 * count**2)
    return np.indices((count, count)).reshape(2, -1)


@bound.register
def _sorted(f: fn.SortedL1, u: Argument) -> Form:
    """The dual of assigning weights to entries. Its prices are free up to a shift, so one is 0."""
    count, (entry, rank) = u.layout.size, _pairs(u.layout.size)
    of_entry, of_rank = u.sketch.new(count), Form.joined(u.sketch.new(count - 1), 0.0)
    products = u.moduli()[entry] * (f.weights[rank] / f.weights[0])
    u.sketch.nonnegative(of_entry[entry] + of_rank[rank] - products)
    return (of_entry + of_rank).dot(f.weights[0])


@bound.register
def _sorted_dual(f: fn.SortedL1Dual, u: Argument) -> Form:
    """The k largest moduli sum to the least of k·level + Σ max(modulus − level, 0)."""
    count, (entry, rank) = u.layout.size, _pairs(u.layout.size)
    t, levels, excess = u.sketch.new(), u.sketch.new(count), u.sketch.new(count**2)
    sums = levels * np.arange(1, count + 1) + excess.totals(rank)
    u.sketch.nonnegative(levels, excess, excess + levels[rank] - u.moduli()[entry])
    u.sketch.nonnegative(t * (np.cumsum(f.weights) / f.weights[0]) - sums)
    return t * float(1 / f.weights[0])


@bound.register
def _ball(f: Ball, u: Argument) -> Form:
    u.sketch.nonnegative(-bound(f.norm, u) + f.radius)
    return NOTHING


@bound.register
def _norm_cone(f: _Epigraph, u: Argument) -> Form:
    norms: dict[type, Callable[[], fn.Function]] = {
        fn.SecondOrderCone: fn.L2,
        fn.L1Cone: fn.L1,
        fn.LinfCone: fn.Linf,
        fn.NuclearCone: fn.Nuclear,
        fn.SpectralCone: fn.Spectral,
    }
    for row in np.arange(u.layout.size).reshape(-1, u.layout.shape[-1]):
        height, rest = u.part(row[:1]).form, u.part(row[1:].reshape(getattr(f, "shape", -1)))
        u.sketch.nonnegative(height[:1] - bound(norms[type(f)](), rest))
        if f._real_height:
            u.sketch.require(Equalities, height[1:])
    return NOTHING

"""Cone forms of the smooth functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .... import functions as fn
from ....functions.smooth import _Form
from ..forms import Form
from .argument import NOTHING, Argument, bound


def half_square(u: Argument, weights: Any) -> Form:
    u.sketch.charge(u.times(np.sqrt(weights)).form)
    return NOTHING


@bound.register
def _squared(f: fn.SquaredL2, u: Argument) -> Form:
    return half_square(u, f.weight)


@bound.register
def _quadratic(f: _Form, u: Argument) -> Form:
    bound(f.domain(), u)
    return half_square(u.mapped(f.basis.conj().T), f.curvatures) if f.basis.size else NOTHING


@bound.register
def _huber(f: fn.Huber, u: Argument) -> Form:
    """The least of ½‖v‖² + delta·‖u − v‖₁."""
    near = Argument(u.sketch, u.sketch.new(len(u.form)), u.layout)
    far = Argument(u.sketch, u.form - near.form, u.layout)
    return half_square(near, 1.0) + far.moduli().dot(f.delta)


@bound.register
def _logistic(f: fn.Logistic, u: Argument) -> Form:
    kept = np.flatnonzero(weights := u.each(f.weights))
    t, share = u.sketch.new(len(kept)), u.sketch.new(len(kept))
    u.sketch.exponential(-t, 1.0, -share + 1.0)
    u.sketch.exponential(-t - (u.form * u.each(f.labels))[kept], 1.0, share)
    return t.dot(weights[kept])


@bound.register
def _log_barrier(f: fn.LogBarrier, u: Argument) -> Form:
    weights = u.each(f.weight)
    logs = u.sketch.new(int(np.count_nonzero(weights)))
    u.sketch.nonnegative(u.form[weights == 0])
    u.sketch.exponential(logs, 1.0, u.form[weights > 0])
    return -logs.dot(weights[weights > 0])


@bound.register
def _entropy(f: fn.Entropy, u: Argument) -> Form:
    u.sketch.exponential(-(t := u.sketch.new(len(u.form))), u.form, 1.0)
    return t.dot()


@bound.register
def _log_sum_exp(f: fn.LogSumExp, u: Argument) -> Form:
    lines = u.lines(f.axis)
    t, shares = u.sketch.new(int(lines.max()) + 1), u.sketch.new(len(u.form))
    u.sketch.exponential(u.form - t[lines], 1.0, shares)
    u.sketch.nonnegative(-shares.totals(lines) + 1.0)
    return t.dot()

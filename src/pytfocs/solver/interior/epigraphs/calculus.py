"""Cone forms of functions that are derived from others."""

from __future__ import annotations

from .... import functions as fn
from ....functions.calculus import Dilated, Scaled, Shifted, Tilted
from ....functions.quadratic import Regularized
from ....functions.restriction import Clipped, NonNegative
from ..forms import Form
from .argument import Argument, bound
from .smooth import half_square


@bound.register
def _scaled(f: Scaled, u: Argument) -> Form:
    with u.sketch.weighted(f.factor):
        return bound(f.function, u) * f.factor


@bound.register
def _dilated(f: Dilated, u: Argument) -> Form:
    return bound(f.function, u.times(f.factor))


@bound.register
def _shifted(f: Shifted, u: Argument) -> Form:
    return bound(f.function, u.minus(f.center))


@bound.register
def _tilted(f: Tilted, u: Argument) -> Form:
    return bound(f.function, u) + u.dot(f.slope)


@bound.register
def _regularized(f: Regularized, u: Argument) -> Form:
    return bound(f.function, u) + half_square(u.minus(f.center), f.mu)


@bound.register
def _restricted(f: NonNegative | Clipped, u: Argument) -> Form:
    bound(f.domain(), u)
    if isinstance(f, NonNegative) and isinstance(f.function, fn.L1):
        return u.dot(f.function.weight)
    return bound(f.function, u)

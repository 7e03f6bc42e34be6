"""The sets that are cones of the standard form, as they stand or after an affine map."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ... import functions as fn
from ...functions.base import ORIGIN, ZERO
from ...functions.calculus import Dilated, Shifted
from ...functions.norms import Ball
from ...spaces import Array, Space
from ..conic import holds_hermitian
from ..unsuitable import Unsuitable
from .cones import Cones, Equalities, Inequalities, SecondOrder, Semidefinite
from .exponential import Exponential
from .matrices import Sparse, identity, selection
from .triangle import Triangle


class Statement(NamedTuple):
    """matrix·u + shift lies in cones of this kind and width, or this side for matrices."""

    kind: type[Cones]
    matrix: Sparse
    shift: Any = 0.0
    width: int = 1
    is_complex: bool = False


def flat(value: Any, origin: Array) -> Array:
    """A value that broadcasts to the origin, as real coordinates."""
    value = np.broadcast_to(value, origin.shape)
    if origin.dtype.kind == "c":
        return np.array(value, complex, order="C").reshape(-1).view(float)
    return np.asarray(value.real, float).reshape(-1)


def statements(region: fn.Function, origin: Array) -> Iterator[Statement]:
    """What it takes for the real coordinates u of an array to lie in the region."""
    size, is_complex = Space(origin).real_size, origin.dtype.kind == "c"
    if region == ZERO:
        return
    if isinstance(region, Dilated):
        for part in statements(region.function, origin):
            yield part._replace(matrix=region.factor * part.matrix)
    elif isinstance(region, Shifted):
        for part in statements(region.function, origin):
            yield part._replace(shift=part.shift - part.matrix @ flat(region.center, origin))
    elif region == ORIGIN or (isinstance(region, Ball) and not region.radius):
        yield Statement(Equalities, identity(size))
    elif isinstance(region, fn.Box):
        yield from _between(flat(region.lower, origin), flat(region.upper, origin))
    elif isinstance(region, Ball) and isinstance(region.norm, fn.Linf) and not is_complex:
        bound = flat(region.radius * region.norm.scale, origin)
        yield from _between(-bound, bound)
    elif isinstance(region, Ball) and isinstance(region.norm, fn.L2):
        matrix = sparse.vstack([sparse.csr_array((1, size)), identity(size)], "csr")
        height = np.eye(1, size + 1)[0] * region.radius / region.norm.weight
        yield Statement(SecondOrder, matrix, height, size + 1)
    elif isinstance(region, fn.SecondOrderCone) and not is_complex:
        yield Statement(SecondOrder, identity(size), width=origin.shape[-1])
    elif isinstance(region, fn.ExponentialCone):
        yield Statement(Exponential, identity(size), width=3)
    elif isinstance(region, fn.PSD) or holds_hermitian(region, origin):
        triangle, count = Triangle(origin.shape[-1], is_complex), math.prod(origin.shape[:-2])
        if isinstance(region, fn.PSD):
            yield Statement(Semidefinite, triangle.basis(count), 0.0, triangle.side, is_complex)
        if getattr(region, "hermitian", True):
            yield Statement(Equalities, triangle.basis(count, skew=True))
    else:
        raise Unsuitable(f"{region!r} has no standard form")


def _between(lower: Array, upper: Array) -> Iterator[Statement]:
    fixed = lower == upper
    for kind, sign, end, kept in (
        (Equalities, 1.0, lower, fixed),
        (Inequalities, 1.0, lower, np.isfinite(lower) & ~fixed),
        (Inequalities, -1.0, upper, np.isfinite(upper) & ~fixed),
    ):
        if kept.any():
            yield Statement(
                kind, sign * selection(np.flatnonzero(kept), len(end)), -sign * end[kept]
            )

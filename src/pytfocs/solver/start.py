"""Where a solve begins."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _checks
from ..methods.saddle import Point
from ..spaces import Blocks, Space, Vector, norm
from ..spaces.factored import Factored
from .problem import Problem
from .result import Result


def conform(value: Any, space: Space, name: str) -> Vector:
    """A checked copy of the user's array, or tuple of arrays, as a vector of the space."""
    if isinstance(space.origin, Blocks):
        if not isinstance(value, tuple | list) or len(value) != len(space.origin):
            raise ValueError(f"{name} must be a tuple of arrays with the shapes {space.shape}.")
        pairs = zip(value, space.origin, strict=True)
        return Blocks(conform(part, Space(origin), name) for part, origin in pairs)
    if isinstance(space.origin, Factored):
        return _conform_factors(value, space.origin, name)
    array = _checks.finite_array(value, name)
    if array.ndim and array.squeeze().shape != space.origin.squeeze().shape:
        raise ValueError(f"{name} has shape {array.shape}. Give it the shape of x, {space.shape}.")
    _checks.require_field([array], space.origin.dtype, name)
    return space.zeros() + space.cast(array.reshape(space.shape if array.ndim else ()))


def _conform_factors(value: Any, origin: Factored, name: str) -> Vector:
    if not isinstance(value, Factored):
        if np.ndim(value):
            dense = Space.of(origin.shape, origin.dtype)
            return Factored.from_array(conform(value, dense, name))
        rows, columns = origin.shape
        entry = _checks.finite_array(value, name)
        value = Factored(np.full((rows, 1), entry), np.ones((1, columns)))
    if value.shape != origin.shape:
        raise ValueError(f"{name} has shape {value.shape}. Give it the shape of x, {origin.shape}.")
    _checks.require_field([value.U, value.Vh], origin.dtype, name)
    return value.astype(origin.dtype)


def _multiplier(value: Any, origin: Vector) -> Vector:
    if isinstance(origin, Factored):
        same = isinstance(value, Factored) and value.shape == origin.shape
        return value if same else Factored.from_array(np.reshape(value, origin.shape))
    return np.reshape(value, origin.shape)


def starting_pair(problem: Problem, start: Any) -> tuple[Vector, Blocks | None]:
    """An x in the domain of f, and an earlier result's multipliers if they fit this problem."""
    if not isinstance(start, Result):
        return fitted_pair(problem, start, None)
    dual = start.dual if isinstance(start.dual, tuple) else (start.dual,)
    sizes = [np.size(part) for part in dual]
    proof = start.status in ("infeasible", "unbounded")
    fits = not proof and sizes == [part.size for part in problem.dual_space.origin]
    return fitted_pair(problem, start.x, -Blocks(dual) if fits else None)


def fitted_pair(problem: Problem, start: Any, z: Blocks | None) -> tuple[Vector, Blocks | None]:
    """x and z in this problem's own spaces, and inside the domains of f and h*."""
    if z is not None:
        shaped = Blocks(map(_multiplier, z, problem.dual_space.origin))
        z = problem.h.conjugate().domain()._prox(problem.dual_space.cast(shaped), 1.0)
    x = problem.space.zeros() if start is None else conform(start, problem.space, "start")
    if problem.f.strong_convexity and (start is None or problem.is_f_alone):
        x = problem.f.conjugate().gradient(problem.space.zeros())  # the minimiser of f
    return problem.space.cast(problem.f.domain()._prox(x, 1.0)), z


def first_point(problem: Problem, x: Vector, z: Blocks | None) -> Point:
    """The start. Smooth terms give their own multipliers, so a trivial answer shows at once."""
    zeros = problem.dual_space.zeros()
    if z is not None:
        return problem.point(x, z)
    point = problem.point(x, zeros)
    if not problem.h.smooth:
        return point
    z = problem.h.value_and_gradient(problem.arguments(point.image))[1]
    if z is None or not math.isfinite(norm(z)):
        return point
    return Point(x, z, point.image, problem.operator.adjoint(z))

"""Recognises a cone program: a linear objective, with constraints that have a standard form."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import functions as fn
from ..functions.base import ORIGIN, ZERO
from ..functions.calculus import Dilated, Scaled, Shifted, Tilted
from ..functions.norms import Ball
from ..functions.quadratic import Regularized
from ..spaces import Array, Blocks, Space, leaves, norm
from .problem import Problem, Term


def is_conic(problem: Problem, squares: bool = False) -> bool:
    """Whether its functions are those of a cone program. Its operators are not looked at.

    With `squares`, all but one of its terms may be quadratic costs instead.
    """
    cones = [t.function for t in problem.terms if not (squares and _is_square(t.function))]
    regions = [region for region, _ in linear_parts(problem.f)]
    origins = list(leaves(problem.space.origin))
    return (
        len(regions) == len(origins)
        and bool(cones)
        and all(map(_is_standard, cones))
        and all(
            _is_standard(r) or holds_hermitian(r, a) for r, a in zip(regions, origins, strict=True)
        )
    )


def is_program(problem: Problem) -> bool:
    """Whether it is a cone program, but for any squares in its terms or in f."""
    return is_conic(problem.with_f(_without_squares(problem.f)), squares=True)


def is_linear_program(problem: Problem) -> bool:
    """Whether it is a cone program with only bounds and equations."""
    return problem.f.separable and problem.h.separable and is_conic(problem)


def _without_squares(f: fn.Function) -> fn.Function:
    if isinstance(f, fn.SeparableSum):
        return fn.SeparableSum(*map(_without_squares, f.functions))
    return _without_squares(f.function) if isinstance(f, Regularized | Tilted) else f


def constraints_alone(problem: Problem) -> Problem:
    """The problem with every function replaced by its domain."""
    terms = [term.changed(function=term.function.domain()) for term in problem.terms]
    return with_functions(problem, problem.f.domain(), terms)


def with_functions(problem: Problem, f: fn.Function, terms: list[Term]) -> Problem:
    """The problem with another f and terms. A cone program needs an f for each variable."""
    origin = problem.space.origin
    if isinstance(origin, Blocks) and f == ZERO:
        f = fn.SeparableSum(*[ZERO] * len(origin))
    return problem.restated(terms, problem.space).with_f(f)


def linear_parts(f: fn.Function) -> list[tuple[fn.Function, Any]]:
    """For each block of x, what is left of f without its linear term, and that term's slope."""
    if isinstance(f, fn.SeparableSum):
        return [part for block in f.functions for part in linear_parts(block)]
    if isinstance(f, Tilted) and not isinstance(f.function, fn.SeparableSum):
        return [(region, slope + f.slope) for region, slope in linear_parts(f.function)]
    return [(f, 0.0)]


def farthest_bound(f: fn.Function) -> float:
    """The largest modulus of a finite bound in f's boxes; 0 if there is none."""
    boxes = [region for region, _ in linear_parts(f) if isinstance(region, fn.Box)]
    ends = [np.abs(end) for box in boxes for end in (box.lower, box.upper)]
    return max((float(np.max(end, where=end < np.inf, initial=0)) for end in ends), default=0.0)


def _is_square(function: fn.Function) -> bool:
    inside = function.function if isinstance(function, Scaled) else function
    return isinstance(inside, fn.SquaredL2 | fn.Quadratic)


def _is_standard(region: fn.Function) -> bool:
    if isinstance(region, Dilated | Shifted):
        return _is_standard(region.function)
    if isinstance(region, Ball):
        return isinstance(region.norm, fn.L2 | fn.Linf)
    cones = fn.Box | fn.SecondOrderCone | fn.PSD | fn.ExponentialCone
    return isinstance(region, cones) or region in (ZERO, ORIGIN)


def holds_hermitian(region: fn.Function, origin: Array) -> bool:
    """Whether the region is the subspace of Hermitian matrices, as one projection shows."""
    square = origin.ndim == 2 and origin.shape[0] == origin.shape[1]
    if not (square and region.indicator and region.conjugate().indicator) or _is_standard(region):
        return False
    probe = Space(origin).random(np.random.default_rng(0))
    return all(
        norm(region._prox(X, 1.0) - (X + X.conj().T) / 2) < 1e-5 * norm(X) for X in (probe, -probe)
    )

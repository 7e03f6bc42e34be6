"""Chooses how to solve a problem, from its traits alone."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass

from ..functions.base import ZERO
from ..methods.pdhg import Metric, Point, Saddle, pdhg
from ..methods.templates import TEMPLATES
from ..spaces import Vector
from .options import Options
from .primal import primal_points
from .problem import Problem
from .scaling import guess_size
from .smoothed_dual import SmoothedDual


@dataclass(frozen=True, eq=False)
class Plan:
    """A method's name and its endless points.

    Attributes:
        blurs_zeros: Whether x is an average of prox outputs, and so lacks their exact zeros.
    """

    method: str
    points: Iterator[Point]
    blurs_zeros: bool = False


def make_plan(
    problem: Problem, metric: Metric, options: Options, start: Point, center: Vector
) -> Plan:
    """The method that `options` names, or for "auto" the one that suits the traits."""
    smooth = problem.h.smooth
    recentre = options.mu is not None and bool(options.continuation)
    method = options.method
    if method == "auto":
        method = _choose(problem, options, recentre)
    if method == "PDHG":
        return Plan(method, _pdhg_points(problem, metric, options, start))
    template = TEMPLATES[method]
    if smooth and not recentre and problem.h(problem.arguments(start.image)) < float("inf"):
        points = primal_points(problem, metric, template, options, start)
        return Plan(method, points, template.averages)
    dual = SmoothedDual(problem, metric, template, options)
    if problem.f.strong_convexity and not recentre:
        return Plan(method, dual.direct(start))
    return Plan(method, _continuation_points(dual, options, start, center))


def _choose(problem: Problem, options: Options, recentre: bool) -> str:
    tuned = options.lipschitz is not None or options.backtracking is not True
    if recentre or tuned or options.center is not None or isinstance(options.continuation, str):
        return "AT" if not options.solves_smoothed else "N83"
    if problem.h.smooth and problem.h.domain() == ZERO:
        return "N83"
    return "N83" if problem.f.strong_convexity else "PDHG"


def _pdhg_points(
    problem: Problem, metric: Metric, options: Options, start: Point
) -> Iterator[Point]:
    size, mu = guess_size(problem, metric)
    saddle = Saddle(problem.f, problem.h.conjugate(), problem.operator, problem.offset)
    yield from pdhg(saddle, start, metric, float(os.environ.get("W0", 1)) / mu, size)


def _continuation_points(
    dual: SmoothedDual, options: Options, start: Point, center: Vector
) -> Iterator[Point]:
    mu = options.mu or guess_size(dual.problem, dual.metric)[1]
    yield from dual.continuation(start, start.x if center is None else center, mu)

"""Chooses how to solve a problem, from its traits alone."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..functions.base import ZERO
from ..methods.carrying import awaits, carry
from ..methods.pdhg import pdhg
from ..methods.saddle import Metric, Point, Saddle
from ..methods.templates import TEMPLATES
from ..spaces import Vector, norm
from .counts import with_fitted_slopes
from .deflation import with_deflation
from .direct import direct_points
from .factored import factored_plan, is_factored
from .fallback import surely_creeps, with_fallback
from .guess import guess_solution
from .options import Options
from .primal import primal_points
from .problem import Problem
from .programs import with_interior
from .rescue import with_rescue
from .route import Offer, Plan, Resume, taken
from .scaling import Scaling
from .searches import Valleys
from .smoothed_dual import SmoothedDual
from .stretching import Stretching
from .variation import fused_points, is_fusable
from .whitening import dense_fit, with_whitening


def make_plan(
    problem: Problem,
    scaling: Scaling,
    options: Options,
    origin: tuple[Point, Vector],
    valleys: Valleys,
) -> Plan:
    """The method that `options` names, or for "auto" the one that suits the traits.

    `origin` is the start and the centre of any smoothing. The certificate adds to `valleys`.
    """
    (start, center), metric = origin, scaling.metric

    def first(problem: Problem, metric: Metric, start: Point) -> Plan:
        return _first_plan(problem, metric, options, start, center)

    if not options._automatic or is_factored(problem):
        return first(problem, metric, start)
    # In most coordinates a fused kernel would be lost, and the prox of f is taken several times.
    movable = not is_fusable(problem)
    stretching = Stretching(first, problem, metric, valleys, levels_only=not movable)

    def plain(start: Point) -> Plan:
        if movable and (fit := dense_fit(problem, metric)):
            return with_whitening(first, fit, problem, metric, start, _pdhg)
        if movable and problem.f._uneven_steps:
            return with_deflation(first, problem, scaling, start)
        return first(problem, metric, start)

    def resume(start: Point) -> Iterator[Offer]:
        return stretching.plan(lambda at: Plan("PDHG", _pdhg(problem, metric, at)), start).points

    plan = with_interior(stretching.plan(plain, start), problem, options, resume)
    return with_rescue(plan, problem, metric, options, resume, valleys)


def _first_plan(
    problem: Problem, metric: Metric, options: Options, start: Point, center: Vector
) -> Plan:
    if plan := factored_plan(problem, metric, options, start, center):
        return plan
    method, guess = options.method, functools.partial(_pdhg_start, problem, metric, start)
    if method == "auto" and options.tunes_a_template:
        method = "N83" if options.solves_smoothed else "AT"
    plain = functools.partial(_pdhg, problem, metric)
    if method in ("auto", "PDHG") and (
        points := fused_points(problem, metric, start, guess, plain)
    ):
        plan = Plan("PDHG", points, check_cost=3.0 if len(problem.terms) == 1 else 1.0)
    elif (method := _by_traits(problem, options) if method == "auto" else method) == "PDHG":
        plan = Plan(method, _pdhg_points(problem, metric, guess))
    else:
        plan = _template_plan(problem, metric, options, method, (start, center))
        if options._automatic:
            plan = with_fallback(plan, problem, metric, start, plain)
    if options.method == "auto" and (exact := direct_points(problem)):
        return Plan("direct", itertools.chain(exact, plan.points), check_cost=0.1)
    return plan


def _by_traits(problem: Problem, options: Options) -> str:
    if surely_creeps(problem):
        return "PDHG"
    finite_and_smooth = problem.h.smooth and problem.h.domain() == ZERO
    # Smoothing leaves the dual as ill-conditioned as the operator, which PDHG suffers less.
    curved = problem.f.strong_convexity and not options.solves_smoothed
    return "N83" if finite_and_smooth or curved else "PDHG"


def _template_plan(
    problem: Problem, metric: Metric, options: Options, method: str, origin: tuple[Point, Vector]
) -> Plan:
    (start, center), template = origin, TEMPLATES[method]
    recentre = options.mu is not None and bool(options.continuation)
    plain = bool(problem.f.strong_convexity) and not recentre

    def dual_points(start: Point) -> Iterator[Point]:
        dual = SmoothedDual(problem, metric, template, options)
        if plain:
            return dual.direct(start)
        return dual.continuation(start, start.x if center is None else center)

    has_dual = plain or options.continuation
    inside = problem.h.smooth and problem.h(problem.arguments(start.image)) < math.inf
    side = _Side(primal=inside and not recentre)
    carry("side", side, "primal")  # the dual's x may have entered the domain since it began
    if side.primal and inside:
        points: Iterator[Offer] = primal_points(problem, metric, template, options, start)
        if has_dual and not options.tunes_a_template and problem.h.domain() != ZERO:
            points = side.until_blocked(points, start, dual_points)
        return Plan(method, points, template.averages)
    if not has_dual:
        raise ValueError("This problem needs smoothing. With continuation=False, give mu too.")
    return Plan(method, dual_points(start))


@dataclass(eq=False)
class _Side:
    """Whether a template runs on the primal, which has no step once it meets its domain's edge."""

    primal: bool

    def until_blocked(self, points: Iterator[Offer], last: Offer, dual: Resume) -> Iterator[Offer]:
        """The primal's points, then the dual's. An empty bin's mean can rest on such an edge."""
        with contextlib.suppress(FloatingPointError):
            while True:
                yield (last := next(points))
        self.primal = False
        yield from dual(taken(last))


def _pdhg_start(problem: Problem, metric: Metric, start: Point) -> tuple[Point, float, float]:
    """The first point, the first primal step, and the size of x."""
    guess = guess_solution(problem, metric)
    if not awaits("pdhg"):
        start = with_fitted_slopes(problem, start, metric.primal, 1 / guess.mu, guess.size)
    # A guess from the data is a better start than zero, unless f is there to make x sparse.
    if guess.from_data and problem.f.indicator and not norm(start.x):
        x = problem.f._prox(guess.x, 1.0)
        start = Point(x, start.z, problem.operator.forward(x), start.back)
    return start, 1 / guess.mu, guess.size


def _pdhg(problem: Problem, metric: Metric, start: Point) -> Iterator[Point]:
    return _pdhg_points(problem, metric, functools.partial(_pdhg_start, problem, metric, start))


def _pdhg_points(
    problem: Problem, metric: Metric, guess: Callable[[], tuple[Point, float, float]]
) -> Iterator[Point]:
    saddle = Saddle(problem.f, problem.h.conjugate(), problem.operator, problem.offset)
    points = pdhg(saddle, metric, *guess())
    del guess  # it holds the start, which is as large as any iterate
    yield from points

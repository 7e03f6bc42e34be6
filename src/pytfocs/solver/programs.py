"""Stored cone and quadratic programs: cheap steps while they pay, then an interior point."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from functools import partial

from ..methods.carrying import carry
from ..methods.saddle import Point
from ..spaces import Blocks, norm
from .conic import is_conic, is_program
from .handover import InteriorTurn, longest_step, stating_due
from .options import Options
from .problem import Problem
from .route import Offer, Plan, Relay, Resume
from .unsuitable import unless_unsuitable

# Nominal seconds, which are compared with one another and never with a clock.
_UNNOTICED = 0.3  # a solve this short is not worth trying to avoid

_SMALL = 20_000  # stored entries, past which an LP is tried before its standard form is built,
_FIRST_LOOK = 200  # for these iterations, which take about as long as building it does
_FEWEST = 100  # PDHG seldom ends within fewer
_WARM = 20  # iterations in which to profit from an earlier result


def with_interior(first: Plan, problem: Problem, options: Options, resume: Resume) -> Plan:
    """The plan, cut short if the route suits. `resume` gives PDHG's points from a start."""
    if problem.is_f_alone or not is_program(problem):
        return first
    relay = Relay(first, partial(_points, problem, options, first, resume))
    relay.check_cost = 0.0  # the very first step may bring a proof from a checkpoint
    carry("splitting", relay, "_taken")  # as saved checkpoints name it
    return relay


def _points(
    problem: Problem, options: Options, first: Plan, resume: Resume, relay: Relay
) -> Iterator[Offer]:
    cheap_steps = problem._stored_entries > _SMALL and problem.f.separable and problem.h.separable
    yield from relay.follow(
        first,
        _FIRST_LOOK
        if cheap_steps or problem.f.strong_convexity
        else _WARM * (options.start is not None),
    )
    if (due := stating_due(problem)) > _FEWEST:
        yield from relay.follow(first, due)
    if best := (yield from _interior(problem, options, first, relay)):
        if is_conic(problem):
            yield _origin_with(problem, best.z)
        first = Plan("PDHG", resume(best))
    yield from relay.follow(first)


def _interior(
    problem: Problem, options: Options, first: Plan, relay: Relay
) -> Generator[Offer, None, Point | None]:
    """Its turn, after any first-order steps that its forecast makes worthwhile."""
    from .interior.method import InteriorPoint

    interior = None
    with unless_unsuitable():
        interior = InteriorPoint(problem, longest_step(options), last_resort=False)
    if interior is None:
        return None
    # PDHG often reaches three or four digits first, and seldom six.
    share = 0.6 if options.tolerance(problem.precision) >= 1e-4 else 0.15
    count = round(share * interior.cost / interior.first_order_step)
    if interior.cost > _UNNOTICED and count >= _FEWEST:
        yield from relay.follow(first, count)
    return (yield from InteriorTurn("program", problem, 1).take(lambda _: interior, relay))


def _origin_with(problem: Problem, z: Blocks) -> Point:
    """x = 0, with no multiplier where it is slack. If it is optimal, no other gap ever closes."""
    pairs = zip(problem.terms, z, strict=True)
    pushed = (p + 1e3 * norm(p) / t._data_size * t.offset if t._data_size else p for t, p in pairs)
    return problem._point_inside(problem.space.zeros(), Blocks(pushed))

"""Hands a small, narrow or sparse problem to a second-order method when the first one is slow."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..methods.carrying import carry
from ..methods.saddle import Metric
from ..operators.differences import Differences
from ..operators.matrix import Matrix
from ..spaces import Vector
from .conic import is_program
from .handover import LATEST, InteriorTurn, longest_step, stating_due
from .narrow import NewtonTurn, newton_due
from .options import Options
from .problem import Problem
from .route import Offer, Plan, Relay, Resume, taken
from .searches import Valleys
from .unsuitable import unless_unsuitable
from .variation import is_fusable

if TYPE_CHECKING:
    from .interior.method import InteriorPoint

_MOST_ENTRIES, _MOST_SIDES = 2**21, 6000  # of the operators' matrix, and its height plus width
_EARLIEST = 400  # iterations
_TALL = 12  # rows to a column, from which Newton's method is several times the quicker
_FEW_TERMS, _STATING = 5, 20  # terms; and iterations that take as long as stating many terms does
_ROUNDS = 3  # each is centred on the answer of the one before
_FORECAST_DUE = 1000  # iterations, beside which stating a large problem as a cone program is cheap
_LATE = 3 * _FORECAST_DUE  # a rescue that is due after this is not waited for
_STRETCHED_DUE = 5000
_SPARSE = 64  # entries to a column of a large operator that is worth forming
_MOST_GROUPED = 2**17  # columns
_DEAREST = 4 * LATEST  # iterations, for the price of which a large problem is left as it is

# From the plan so far: a method's points, and then the plan to go on with, if it is a new one.
Turn = Callable[[Relay, Plan], Generator[Offer, None, Plan | None]]


def with_rescue(
    plan: Plan, problem: Problem, metric: Metric, options: Options, resume: Resume, valleys: Valleys
) -> Plan:
    """The plan, with a rescue if one is due. `resume` gives PDHG's points from a start."""
    turns = partial(_turns, problem, metric, longest_step(options), resume, valleys)
    relay = Relay(plan, partial(_points, plan, turns))
    carry("rescue", relay, "_taken")
    return relay


def _turns(
    problem: Problem, metric: Metric, limit: float, resume: Resume, valleys: Valleys
) -> list[tuple[float, Turn]]:
    """The rescues that suit, each with the iterations after which it is due."""
    interior, newton = rescue_due(problem), newton_due(problem, limit)
    rows, columns = problem.dual_space.real_size, problem.space.real_size
    # The interior-point method is the surer, so it goes first unless it is far the dearer.
    if interior <= 2 * (_EARLIEST + 4 * columns) and rows < _TALL * max(columns, _TALL):
        newton = max(newton, interior)
    turns: list[tuple[float, Turn]] = [
        (interior, partial(_small_interior, problem, limit, resume)),
        (newton, partial(_newton, problem, metric)),
    ]
    # Those prices are for dense matrices. Stored ones may well be cheaper to factorise.
    large = partial(_large_interior, problem, limit, resume, valleys)
    if interior > _LATE and _may_be_sparse(problem):
        stored = partial(large, False)
        if _FORECAST_DUE < newton <= _LATE:  # whichever proves the cheaper goes first
            turns.append((_FORECAST_DUE, partial(stored, (0, newton))))
            turns.append((newton, partial(stored, (newton, _DEAREST))))
        else:
            turns.append((_FORECAST_DUE, partial(stored, (0, _DEAREST))))
    elif interior > _LATE and _may_be_probed(problem):
        if 2 * _FORECAST_DUE < columns <= _MOST_GROUPED and problem.precision == np.float64:
            turns.append((_FORECAST_DUE, partial(large, True, (0, _DEAREST))))
        if columns <= 2 * LATEST:  # they then take no more calls than the iterations have
            turns.append((max(_FORECAST_DUE, columns), partial(large, False, (0, _DEAREST))))
    return sorted((turn for turn in turns if turn[0] < math.inf), key=lambda turn: turn[0])


def rescue_due(problem: Problem) -> float:
    """The iterations that repay the interior-point method; infinite if the problem is too large.

    They take about as long as the rescue would, and eight times its operator calls.
    """
    rows, columns = problem.dual_space.real_size, problem.space.real_size
    if rows * columns > _MOST_ENTRIES or rows + columns > _MOST_SIDES:
        return math.inf
    due = min(_EARLIEST + 4 * columns + 3e-6 * (rows + columns) ** 3, LATEST)
    # Each term costs an iteration as much again in the interpreter, but is stated only once.
    return min(due, _STATING + columns + due * _FEW_TERMS / len(problem.terms))


def _may_be_sparse(problem: Problem) -> bool:
    """Whether it is made of matrices, differences and rearrangements, with no route of its own."""
    return _is_stored(problem) and not (is_fusable(problem) or is_program(problem))


def _may_be_probed(problem: Problem) -> bool:
    """Whether it has other operators, which may prove sparse."""
    return not (problem._is_blocked or _is_stored(problem) or is_fusable(problem))


def _is_stored(problem: Problem) -> bool:
    leaves = (A for A in problem.operator.walk() if not A.parts)
    return all(A.rank == 0 or isinstance(A, Matrix | Differences) for A in leaves)


def _points(
    plan: Plan, turns: Callable[[], list[tuple[float, Turn]]], relay: Relay
) -> Iterator[Offer]:
    for due, turn in turns():
        yield from relay.follow(plan, min(due, LATEST))
        plan = (yield from turn(relay, plan)) or plan
    yield from relay.follow(plan)


def _interior(
    turn: InteriorTurn,
    around: Callable[[Vector], InteriorPoint],
    resume: Resume,
    relay: Relay,
    first: Plan,
) -> Generator[Offer, None, Plan | None]:
    if turn.x is None:
        turn.x = (guess := taken(next(first.points))).x
        yield guess
    best = yield from turn.take(around, relay)
    return None if best is None else Plan("PDHG", resume(best))


def _small_interior(
    problem: Problem, limit: float, resume: Resume, relay: Relay, first: Plan
) -> Generator[Offer, None, Plan | None]:
    """One careful solve, with every operator formed whole."""
    from .interior.method import InteriorPoint
    from .interior.probing import Probes

    def whole(_: Vector) -> InteriorPoint:
        return InteriorPoint(problem, limit, last_resort=True, probes=Probes(problem.space))

    return _interior(InteriorTurn("whole", problem, 1), whole, resume, relay, first)


def _large_interior(
    problem: Problem,
    limit: float,
    resume: Resume,
    valleys: Valleys,
    in_groups: bool,
    prices: tuple[float, float],
    relay: Relay,
    first: Plan,
) -> Generator[Offer, None, Plan | None]:
    """Solves with stored or sparse operators, once iterating has cost as much as one would.

    It takes its turn only if that many iterations lie between the `prices`. Operators that are not
    stored are probed by columns, or `in_groups` of them.
    """
    from .interior.method import InteriorPoint
    from .interior.probing import Probes

    yield from relay.follow(first, stating_due(problem))
    if valleys.taken:  # the first-order method is rid of them, and a factorisation would not be
        yield from relay.follow(first, _STRETCHED_DUE)
    most = _SPARSE if in_groups else max(_SPARSE, _MOST_ENTRIES / problem.space.real_size)
    probes = Probes(problem.space, most, in_groups)

    def around(center: Vector) -> InteriorPoint:
        return InteriorPoint(problem, limit, last_resort=False, center=center, probes=probes)

    due = math.inf
    with unless_unsuitable():
        forecast = around(None)
        due = forecast.cost / forecast.first_order_step
        del forecast
    if not prices[0] < due <= prices[1]:
        return None
    yield from relay.follow(first, min(due, LATEST))
    turn = InteriorTurn("grouped" if in_groups else "sparse", problem, _ROUNDS)
    return (yield from _interior(turn, around, resume, relay, first))


def _newton(
    problem: Problem, metric: Metric, relay: Relay, first: Plan
) -> Generator[Offer, None, None]:
    turn = NewtonTurn()
    carry("newton", turn, *vars(turn))
    if turn.ended:
        return
    guess = taken(next(first.points))
    relay.hand_to("Newton", blurs_zeros=False)
    with unless_unsuitable("Newton's method"):
        yield from turn.points(problem, metric, guess)
    turn.ended = True

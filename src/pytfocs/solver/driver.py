"""The one loop: it takes points from a method, checks them, and decides when and why to stop."""

from __future__ import annotations

import math
import os
import sys
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..functions.quadratic import Regularized
from ..methods.carrying import carried_by
from ..methods.saddle import Point
from ..operators.adapters import check_adjoints
from ..operators.ledger import open_ledger
from ..spaces import Blocks, Vector, blockwise
from ..spaces.factored import Factored
from ..spaces.implicit import VAST
from .apart import Apart, Together
from .background import with_background
from .certificate import Certificate, Certifier
from .factored import MatrixResult, factored_form, is_factored, surely_feasible, with_thresholding
from .finish import Finisher
from .mending import Mender
from .messages import UNRESOLVED, describe
from .monitor import Monitor, State, logger
from .options import Options
from .part_solve import PartSolve
from .parts import independent_parts
from .plan import make_plan
from .problem import Problem
from .rays import Diagnosis, Verdict
from .residuals import unresolved
from .result import ConvergenceWarning, Result, Status
from .route import Estimated, Offer, Plan, Ray, taken
from .scaling import Scaling, find_scaling
from .start import conform, first_point, starting_pair
from .tidying import inside_costs

if TYPE_CHECKING:
    from .checkpoint import Bookmark

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_FIRST_REAL_CHECK = 400  # iterations that estimates alone may watch

# A status, and the reason for it: a phrase, or the name of the limit that was reached.
Outcome = tuple[Status, str]
Presenter = Callable[[Vector], Vector]
_SOLVED: Outcome = Status.SOLVED, "Solved"
_STALLED: Outcome = Status.LIMIT, "Stopped making progress"


def solve(problem: Problem, **options: Any) -> Result:
    """Solve a Problem, min f(x) + Σ hᵢ(Aᵢx + bᵢ), with any of the usual options."""
    if not isinstance(problem, Problem):
        raise TypeError("problem must be a pytfocs.Problem. For expressions, use pt.minimize.")
    return announce(drive(problem, Options.parse(options)))


def announce(result: Result) -> Result:
    """End a call: log the outcome, and warn at the user's own line unless it is "solved"."""
    if result._journal is not None:
        result._journal.end_call()
    logger.info(result.message)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=_depth_of_caller())
    return result


def _depth_of_caller() -> int:
    frame, depth = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return depth


def _arose_here(error: Exception) -> bool:
    """Whether the library's own arithmetic raised it, and not a user's callable."""
    return traceback.extract_tb(error.__traceback__)[-1].filename.startswith(_PACKAGE)


def drive(
    problem: Problem,
    options: Options,
    present: Callable[[Vector], Vector] = lambda x: x,
    preview: Callable[[Vector], Vector] | None = None,
    keep_factors: bool = False,
    scale: Callable[[Problem], Scaling] = find_scaling,
    complete: Callable[[Result], Result] = lambda result: result,
) -> Result:
    """Solve without announcing.

    `present` turns the problem's x into the result's, and `preview`, if different, the callback's.
    What was solved for as factors comes back dense, unless it is vast or `keep_factors` is set.
    Problems that share their operators may share a `scale` that remembers its answer.
    `complete` is what the caller will make of the result, and so what a checkpoint is to hold.
    """
    stated, problem = problem, factored_form(problem, options)
    view = _View(present, preview, partial(blockwise, partial(_exposed, keep_factors)), complete)
    center = None if options.center is None else conform(options.center, problem.space, "center")
    if options.solves_smoothed:
        center = problem.space.zeros() if center is None else center
        problem = problem.with_f(Regularized(problem.f, options.mu, center))
    pair = starting_pair(problem, options.start)
    with open_ledger() as ledger, np.errstate(all="ignore"):
        check_adjoints(problem.operator)
        journal = options.checkpoint
        bookmark = None if journal is None else journal.bookmark(problem, options)
        monitor = Monitor(options, options.tolerance(problem.precision), ledger, view.shown)
        run = Run(problem, stated if is_factored(problem) else problem, monitor, view, bookmark)
        run.start = pair if bookmark is None else bookmark.pair or pair
        ledger.solving = True
        try:
            with carried_by(None if bookmark is None else bookmark.carrier):
                status, reason = run.iterate(center, scale)
        except KeyboardInterrupt:
            status, reason = Status.INTERRUPTED, "Interrupted"
            run.keep_latest()
        except FloatingPointError as error:
            status, reason = Status.NUMERICAL_ERROR, f"Numerical error: {error}"
        except (OverflowError, ZeroDivisionError) as error:
            if not _arose_here(error):
                raise
            status, reason = Status.NUMERICAL_ERROR, "Numerical error: a number went out of range"
        finally:
            ledger.solving = False
            monitor.close()
        result = run.result(status, reason)
        return result if bookmark is None else bookmark.close(run, result)


def _exposed(keep_factors: bool, x: Vector) -> Vector:
    return x.toarray() if isinstance(x, Factored) and x.size <= VAST and not keep_factors else x


class _View(NamedTuple):
    """How the problem's values are shown to the user; see `drive`."""

    present: Presenter
    preview: Presenter | None
    expose: Presenter
    complete: Callable[[Result], Result]

    def shown(self, x: Vector) -> Vector:
        return (self.preview or self.present)(self.expose(x))


class Run:
    """The state of one solve. `dense` is its problem on plain arrays, often the same object."""

    start: tuple[Vector, Blocks | None]
    certify: Certifier
    plan: Plan
    diagnose: Callable[[Point, Certificate, Ray | None, Monitor], Verdict | None]

    def __init__(
        self,
        problem: Problem,
        dense: Problem,
        monitor: Monitor,
        view: _View,
        bookmark: Bookmark | None,
    ) -> None:
        self.problem, self.dense, self.options = problem, dense, monitor.options
        self.monitor, self.view, self.bookmark = monitor, view, bookmark
        self.method = self.options.method
        self.verdict: Verdict | None = None
        self.due = 0  # the iteration of the next check
        self._unjudged: Estimated | None = None
        self._real_check_due = _FIRST_REAL_CHECK

    def _prepare(self, center: Vector, scale: Callable[[Problem], Scaling]) -> Point:
        """Make the parts of the solve, and return its first point."""
        problem, monitor, bookmark = self.problem, self.monitor, self.bookmark
        # A step or a smoothing that the user chose is that of the whole.
        parts = [] if self.options.tunes_a_template else independent_parts(problem)
        if not parts:
            self.scaling = (scale if bookmark is None else bookmark.scaling)(self.dense)
        if self.options.start is None and self.start[1] is None and not is_factored(problem):
            self.start = with_background(problem, self.start[0]), None
        point = (first_point if bookmark is None else bookmark.first_point)(problem, *self.start)
        warmed, monitor.thresholdings = with_thresholding(problem, self.options, point)
        if solves := [PartSolve(part, problem, point, monitor) for part in parts]:
            self.certify = Apart(solves, problem, point, monitor)
            self.plan = together = Together(solves, warmed, center)
            self.scaling, self.diagnose = self.certify.scaling, together.diagnose
        else:
            setting = problem, self.scaling, point, monitor.tol, lambda: monitor.iteration
            self.certify = Certifier(*setting)
            valleys = self.certify.searches.valleys
            self.plan = make_plan(warmed, self.scaling, self.options, (point, center), valleys)
            self.diagnose = Diagnosis(self.dense, self.scaling.metric, monitor.tol)
        monitor.floor = self.certify.floor
        self.finisher = Finisher(problem, self.options, monitor)
        self.mend = Mender(self.certify, monitor.tol)
        self.factored = problem is not self.dense
        self.in_doubt = not (self.factored and surely_feasible(problem))
        self.method = self.plan.method
        if bookmark is not None:
            bookmark.restore(self, point)
        return point

    def iterate(self, center: Vector, scale: Callable[[Problem], Scaling]) -> Outcome:
        monitor, bookmark = self.monitor, self.bookmark
        if bookmark is not None and bookmark.recalls(self):
            return _SOLVED
        offer: Offer = self._prepare(center, scale)
        stop = None
        while True:
            costly_steps = self.finisher.active or not self.plan.check_cost
            if monitor.iteration >= self.due or stop or costly_steps:
                near = stop or not self._far_off(offer)
                if near and (outcome := self._judge(taken(offer), stop)):
                    return outcome
                self.due = monitor.iteration + monitor.check_interval(self.plan.check_cost)
            del offer  # its memory serves the next one
            exact = self.finisher.next_point()
            if exact is None and monitor.solved:
                return _SOLVED
            offer = exact or next(self.plan.points)
            monitor.iteration += 1
            self.method = self.finisher.credited(self.plan.method)
            if bookmark is not None:
                bookmark.note(self, offer)
            stop = self._reason_to_stop(offer)

    def _far_off(self, offer: Offer) -> bool:
        """Whether the offer's own estimate shows that a check would be wasted."""
        monitor = self.monitor
        if not isinstance(offer, Estimated):
            return False
        if monitor.iteration >= self._real_check_due:  # only the certificate knows a zero optimum
            self._real_check_due *= 2
            return False
        estimate = offer.estimate()
        if not monitor.tol < estimate.error < math.inf:
            return False
        monitor.note(None, estimate)
        self._unjudged = offer
        return True

    def keep_latest(self) -> None:
        """Measure the point that estimates have stood in for."""
        if self._unjudged is not None:
            point = self._unjudged()
            self.monitor.note(point, self.certify(point))

    def _judge(self, point: Point, stop: Outcome | None) -> Outcome | None:
        """Certify from cached images, and again from fresh ones before believing a success."""
        monitor, was_wary = self.monitor, self.certify.wary
        # What stalls a solve may show only in the costly tests, and the advice rests on it.
        self.certify.wary |= stop == _STALLED
        certificate = self.certify(point)
        if not (self.finisher.active or self.factored):
            interior = self.method == "interior point"
            point, certificate = self.mend(point, certificate, monitor.iteration, interior)
        if certificate.error <= monitor.tol:
            x = self.plan.sharpened(self.problem, point, self.scaling.metric.primal)
            x = x if self.factored else inside_costs(self.problem, x)
            if x is not point.x or not point.fresh:
                point = self.problem.point(x, point.z)
                certificate = self.certify(point)
        if certificate.error > monitor.tol and not stop and self._is_slow():
            certificate = self.certify.explored(point, certificate)
        if self.certify.wary and not (was_wary or monitor.best is None or monitor.solved):
            x, z, _ = monitor.best
            monitor.best = x, z, self.certify(self.problem.point(x, z))
        monitor.note(point, certificate)
        if stop and stop[0] == Status.INTERRUPTED:
            return stop
        if monitor.solved and (stop or not self.finisher.polishes(point, certificate.error)):
            return _SOLVED
        if stop:
            return stop
        if monitor.tol < certificate.error <= unresolved(self.problem, point):
            return Status.LIMIT, UNRESOLVED
        if self.in_doubt:
            self.verdict = self.diagnose(point, certificate, self.plan.take_ray(), monitor)
        if self.verdict is not None:
            if not self._rests_on_rounding(self.verdict, point.z):
                return self.verdict.status, ""
            self.verdict = None
            return Status.LIMIT, UNRESOLVED
        self.finisher.consider(point)
        return None

    def _rests_on_rounding(self, verdict: Verdict, z: Blocks) -> bool:
        """Whether the least violation is of the order of the rounding in an offset."""
        problem = self.problem
        if verdict.status != Status.INFEASIBLE or not any(t._offset_error for t in problem.terms):
            return False
        closest = problem.point(conform(verdict.x, problem.space, "x"), z)
        return self.certify(closest).infeasibility <= 10 * unresolved(problem, closest)

    def _is_slow(self) -> bool:
        """Whether it is less than half done, on a route that could take a valley out."""
        monitor, free = self.monitor, self.options._automatic and not self.factored
        return free and bool(monitor.history) and monitor.iterations_left() > monitor.iteration

    def _reason_to_stop(self, offer: Offer) -> Outcome | None:
        options, monitor = self.options, self.monitor
        if options.callback is not None:
            answer = options.callback(
                State(monitor, taken(offer), self.certify.watched, self.method)
            )
            if answer is True or answer is np.True_:
                return Status.INTERRUPTED, "Stopped by the callback"
        if monitor.expired():
            return Status.LIMIT, "time_limit"
        if options.max_iter is not None:
            if monitor.taken >= options.max_iter:
                return Status.LIMIT, "max_iter"
        elif monitor.iteration > min(10_000 + 5 * monitor.last_gain, 1_000_000):
            return _STALLED
        return None

    def result(self, status: Status, reason: str) -> Result:
        present, expose = self.view.present, self.view.expose
        monitor, problem, verdict = self.monitor, self.problem, self.verdict
        x, z = self.start[0], problem.dual_space.zeros()
        certificate = Certificate(math.nan, math.inf, math.inf, math.inf)
        if monitor.best is not None:
            x, z, certificate = monitor.best
            z = z if certificate.shrink == 1 else z * certificate.shrink
        objective, ray = certificate.objective, None
        if verdict is not None:
            x = conform(verdict.x, problem.space, "x") if self.factored else verdict.x
            certificate = self.certify(problem.point(x, z))
            if status == Status.INFEASIBLE:
                objective, z = math.inf, verdict.direction
            else:
                objective, ray = -math.inf, present(verdict.direction)
        dominated = status == Status.LIMIT and self.certify.dominated
        dual = expose(-problem.dual_space.cast(z))
        result = Result(
            x=present(expose(blockwise(lambda part: part + 0.0, problem.space.cast(x)))),
            dual=dual[0] if len(dual) == 1 else dual,
            objective=float(objective),
            gap=float(certificate.gap),
            infeasibility=float(certificate.infeasibility),
            dual_infeasibility=float(certificate.dual_infeasibility),
            status=status,
            message=describe(status, reason, certificate, monitor, problem, dominated),
            method=self.method,
            iterations=monitor.taken,
            operator_calls=monitor.ledger.calls,
            seconds=monitor.seconds,
            history=tuple(monitor.history),
            ray=ray,
        )
        if not monitor.thresholdings:
            return result
        return MatrixResult(**vars(result), decompositions=monitor.decompositions)

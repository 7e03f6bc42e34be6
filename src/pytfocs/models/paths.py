"""The lasso and the Dantzig selector over a range of their parameter, each solve from the last."""

from __future__ import annotations

import dataclasses
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .. import _checks
from ..methods.carrying import carried_by
from ..modeling.atoms import sum_squares
from ..modeling.lowering import Model
from ..operators import Operator
from ..operators.ledger import Ledger, open_ledger
from ..operators.memory import remembering
from ..solver import Problem, Result, Status
from ..solver.driver import announce
from ..solver.monitor import logger
from ..solver.options import Options
from ..solver.scaling import Scaling, find_scaling
from ..spaces import Array
from .columns import worst_index
from .data import Data, operator_of
from .solution_path import SolutionPath
from .sparse import Builder, dantzig_fit, l1_model, named_fit
from .warm_starts import Descender, Tracker, extrapolated

__all__ = ["SolutionPath", "dantzig_path", "lasso_path"]


def lasso_path(
    A: Any,
    y: Any,
    lams: Any = None,
    *,
    points: int = 50,
    ratio: float = 0.01,
    weights: Any = None,
    nonneg: bool = False,
    real: bool = False,
    **options: Any,
) -> SolutionPath:
    """Minimise ½‖A x − y‖₂² + lam·‖x‖₁ for each of several values of lam.

    Args:
        A: An array, a sparse matrix or an operator.
        y: The measurements, for one right-hand side.
        lams: The values. They are solved from the largest down, and reported in the order given.
            By default they fall geometrically from the least lam at which x is zero.
        points: How many values to choose, if `lams` is not given.
        ratio: The last of those over the first.
        weights, nonneg, real: As in `bpdn`.
        **options: The usual ones. `time_limit` is for the whole path, `start` for the largest
            value, and the rest for each point.
    """
    build = l1_model(named_fit("lam"), weights, nonneg, real)

    def largest(data: Data, parsed: Options) -> float:
        x = data.variable(real or nonneg)
        given = _checks.weights(1.0 if weights is None else weights, "weights")
        _checks.require_broadcast(given, x.shape, "weights")
        w, residual = np.broadcast_to(given, x.shape), data.y
        if not w.all():  # the unpenalised entries are fitted at every lam
            free = (w == 0).astype(data.y.real.dtype)
            fit = Model(sum_squares(data.A @ (free * x) - data.y), [x >= 0] if nonneg else [])
            fitted = fit.solve(Options(time_limit=parsed.time_limit, progress=False))
            if fitted.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            residual = data.y - data.A @ (free * fitted.x)
        pull = data.A.H @ residual
        pull = pull.real if nonneg else np.abs(pull if x.complex else pull.real)
        return float(np.max(pull[w > 0] / w[w > 0], initial=0))

    return _path(build, A, y, _Grid("lam", lams, points, ratio, largest), options)


def dantzig_path(
    A: Any,
    y: Any,
    deltas: Any = None,
    normalize: bool = False,
    *,
    points: int = 50,
    ratio: float = 0.01,
    weights: Any = None,
    nonneg: bool = False,
    real: bool = False,
    **options: Any,
) -> SolutionPath:
    """Minimise ‖x‖₁ subject to ‖Aᴴ(A x − y)‖∞ ≤ delta for each of several values of delta.

    `deltas` and the keywords are as in `lasso_path`, and `normalize` is as in `dantzig`.
    """
    build = l1_model(dantzig_fit(normalize), weights, nonneg, real)

    def largest(data: Data, parsed: Options) -> float:
        (bound,) = build(data, 1.0).problem.terms  # at x = 0, its argument is its offset
        return 0.0 if bound.offset is None else float(np.abs(bound.offset).max())

    return _path(build, A, y, _Grid("delta", deltas, points, ratio, largest), options)


class _Grid:
    """The checked request for values of the parameter."""

    def __init__(
        self,
        name: str,
        given: Any,
        points: int,
        ratio: float,
        largest: Callable[[Data, Options], float],
    ) -> None:
        self.name, self._largest = name, largest
        self._points = _checks.count(points, "points")
        self._ratio = _checks.positive(ratio, "ratio")
        if self._ratio >= 1:
            raise ValueError(f"ratio is the last value over the first, not {ratio:g}. Use < 1.")
        self._given = None if given is None else _checks.weights(given, f"{name}s")
        if given is not None and np.ndim(given) != 1:
            raise ValueError(
                f"{name}s has shape {np.shape(given)}. Give a list of values, or say how many "
                "with points=."
            )

    def values(self, data: Data, options: Options) -> Array:
        if self._given is not None:
            return np.array(self._given, float)
        # If x is zero at every value, any range will do.
        return (self._largest(data, options) or 1.0) * np.geomspace(1, self._ratio, self._points)


def _path(build: Builder, A: Any, y: Any, grid: _Grid, given: dict[str, Any]) -> SolutionPath:
    options = Options.parse(given)
    between = None if options.checkpoint is None else options.checkpoint.between
    with open_ledger() as ledger, carried_by(between):  # one ledger, so adjoints are tested once
        A = operator_of(A)
        data = Data.of(remembering(A), y)
        values = grid.values(data, options)
        order = np.argsort(-values, kind="stable")
        walk = _Walk(grid.name, A, options, ledger)
        cut = walk.run(lambda level: build(data, level), values[order].tolist())
        reached = order[: len(walk.results)]
        results = [walk.results[k] for k in np.argsort(reached)]
        values = values[np.sort(reached)]
        verdict = announce(_verdict(grid.name, values, results, cut))
        x = np.stack([result.x for result in results])
        return SolutionPath(
            parameter=grid.name,
            values=values,
            x=np.moveaxis(x, 0, -1),
            results=tuple(dataclasses.replace(r, x=row) for r, row in zip(results, x, strict=True)),
            status=verdict.status,
            message=verdict.message,
            operator_calls=ledger.calls,
            seconds=time.perf_counter() - ledger.opened,
        )


class _Walk:
    """The solves of one path, from the largest value down."""

    def __init__(self, name: str, A: Operator, options: Options, ledger: Ledger) -> None:
        self.results: list[Result] = []
        self._name, self._options, self._ledger = name, options, ledger
        self._spent = 0, 0.0  # operator calls and seconds, up to the last point
        self._scaling: Scaling | None = None
        # Pivoting between solves would bypass anything that steers or watches the iterations.
        steered = options.method != "auto" or options.tunes_a_template or options.mu is not None
        watched = options.callback is not None or options.max_iter is not None
        pivots = options.finish is not False and not (steered or watched)
        self._tracker = Tracker(self._expired) if pivots else None
        self._descender = Descender(A, self._expired) if pivots else None

    def _shared_scaling(self, problem: Problem) -> Scaling:
        self._scaling = self._scaling or find_scaling(problem)
        return self._scaling

    def _expired(self) -> bool:
        limit = self._options.time_limit
        return limit is not None and time.perf_counter() - self._ledger.opened >= limit

    def run(
        self, model: Callable[[float], Model], levels: list[float]
    ) -> tuple[Status, str] | None:
        """Fill `results`. If that is cut short, return the status and the reason in words."""
        try:
            for level in _with_progress(levels, self._options.progress):
                self.results.append(self._solve(model(level), levels))
                logger.debug("%s=%g: %s", self._name, level, self.results[-1].message)
                done = f"after {len(self.results)} of {len(levels)} points."
                if self.results[-1].status in (Status.INTERRUPTED, Status.NUMERICAL_ERROR):
                    return self.results[-1].status, f"Stopped {done}"
                if self.results[-1].status == Status.INFEASIBLE:
                    return Status.INFEASIBLE, f"Stopped {done} No smaller value is feasible."
                if self._expired() and len(self.results) < len(levels):
                    return Status.LIMIT, f"Reached time_limit {done} Raise it, or ask for fewer."
        except KeyboardInterrupt:  # a solve handles its own, so this one came between two
            if not self.results:
                raise
            return Status.INTERRUPTED, f"Stopped after {len(self.results)} of {len(levels)} points."
        return None

    def _approach(self, problem: Problem, levels: list[float]) -> tuple[Result | Array, int, str]:
        """A start from the points so far, the steps taken to it, and the method that took them."""
        index, last = len(self.results), self.results[-1]
        # The Dantzig selector pivots faster from the last vertex than from a point nearby.
        guess: Result | Array = last
        if self._name == "lam":
            guess = extrapolated(levels[:index], self.results, levels[index])
            if self._descender is not None:
                tol = self._options.tolerance(problem.precision)
                start, steps = self._descender.advance(problem, last, guess, tol)
                if steps:
                    return start, steps, "conjugate gradients"
        if self._tracker is not None:
            start, rounds = self._tracker.advance(problem, last, len(levels) - index)
            if rounds:
                return start, rounds, "working set"
        return guess, 0, ""

    def _solve(self, model: Model, levels: list[float]) -> Result:
        start, rounds, method, index = self._options.start, 0, "", len(self.results)
        journal = self._options.checkpoint
        if index and not (journal is not None and journal.holds_next):
            start, rounds, method = self._approach(model.problem, levels)
        elif index:
            start = None
        options = dataclasses.replace(self._options, start=start, progress=False)
        # At zero a norm's ball becomes an equation, whose rows are scaled in another way.
        result = model.solve(options, scale=self._shared_scaling if levels[index] else find_scaling)
        (calls, seconds), self._spent = self._spent, (result.operator_calls, result.seconds)
        history = tuple(
            record._replace(
                iteration=record.iteration + rounds,
                operator_calls=record.operator_calls - calls,
                seconds=record.seconds - seconds,
            )
            for record in result.history
        )
        return dataclasses.replace(
            result,
            method=method if rounds and not result.iterations else result.method,
            iterations=result.iterations + rounds,
            operator_calls=result.operator_calls - calls,
            seconds=result.seconds - seconds,
            history=history,
            _lookup=None,  # it would keep the operator's memory alive
        )


def _with_progress(levels: list[float], wanted: bool | None) -> Iterable[float]:
    if not (bool(sys.stderr and sys.stderr.isatty()) if wanted is None else wanted):
        return levels
    from tqdm import tqdm

    return tqdm(levels, unit="point", leave=False, delay=0 if wanted else 2)


def _verdict(
    name: str, values: Array, results: list[Result], cut: tuple[Status, str] | None
) -> Result:
    """The worst point's result, with the status and message of the whole path."""
    index = worst_index(results)
    worst, failures = results[index], sum(not result.converged for result in results)
    status, said = (worst.status, []) if cut is None else (cut[0], [cut[1]])
    if failures:
        said.append(
            f"Not solved at {failures} of {len(results)} points; the worst is point {index}, "
            f"where {name}={values[index]:.4g}. {worst.message}"
        )
    message = " ".join(said) or f"Solved all {len(results)} points."
    return dataclasses.replace(worst, status=status, message=message)

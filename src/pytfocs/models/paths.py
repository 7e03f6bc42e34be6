"""The lasso and the Dantzig selector over a range of their parameter."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from ..functions import Linf
from ..methods.carrying import carried_by
from ..modeling import Variable
from ..modeling.atoms import sum_squares
from ..modeling.lowering import Model
from ..operators.ledger import open_ledger
from ..operators.memory import remembering
from ..solver import Problem, Result, Status
from ..solver.driver import announce
from ..solver.options import Options
from ..spaces import Array
from .columns import worst_index
from .data import Data, operator_of
from .solution_path import SolutionPath
from .sparse import Builder, dantzig_fit, l1_model, named_fit
from .walk import Walk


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
    build = _restating(l1_model(named_fit("lam"), weights, nonneg, real), _at_lam)

    def largest(data: Data, parsed: Options) -> float:
        x = data.variable(real or nonneg)
        w, fitted = _unpenalised_fit(data, x, weights, nonneg, parsed)
        pull = data.A.H @ (data.y if fitted is None else data.y - data.A @ fitted)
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
    build = _restating(l1_model(dantzig_fit(normalize), weights, nonneg, real), _at_delta)

    def largest(data: Data, parsed: Options) -> float:
        (bound,) = build(data, 1.0).problem.terms
        if bound.offset is None:
            return 0.0
        at_zero = float(np.abs(bound.offset).max())
        if nonneg:  # a lower grid would run into bounds that no x ≥ 0 meets
            return at_zero
        _, fitted = _unpenalised_fit(data, data.variable(real), weights, False, parsed)
        if fitted is None:
            return at_zero
        return min(at_zero, float(np.abs(bound.operator.forward(fitted) + bound.offset).max()))

    return _path(build, A, y, _Grid("delta", deltas, points, ratio, largest), options)


def _unpenalised_fit(
    data: Data, x: Variable, weights: Any, nonneg: bool, options: Options
) -> tuple[Array, Array | None]:
    """Each entry's weight, and the least-squares fit by those of weight zero, if there are any."""
    given = _checks.weights(1.0 if weights is None else weights, "weights")
    _checks.require_broadcast(given, x.shape, "weights")
    w = np.broadcast_to(given, x.shape)
    if w.all():
        return w, None
    free = (w == 0).astype(data.y.real.dtype)
    fit = Model(sum_squares(data.A @ (free * x) - data.y), [x >= 0] if nonneg else [])
    fitted = fit.solve(Options(time_limit=options.time_limit, progress=False))
    if fitted.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    return w, free * fitted.x


def _restating(build: Builder, at: Callable[[Problem, float], Problem]) -> Builder:
    """Derives each model from the one at 1: stating it afresh takes half as long as solving it."""
    state = functools.cache(build)

    def restated(data: Data, level: float) -> Model:
        unit = state(data, 1.0)
        return unit.posing(at(unit.problem, level)) if level else state(data, 0.0)

    return restated


def _at_lam(problem: Problem, lam: float) -> Problem:
    return problem.with_f(lam * problem.f)


def _at_delta(problem: Problem, delta: float) -> Problem:
    (bound,) = problem.terms
    return problem.restated([bound.changed(function=Linf().ball(delta))], problem.space)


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
        walk = Walk(grid.name, A, options, ledger)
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

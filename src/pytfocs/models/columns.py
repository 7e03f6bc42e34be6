"""Several right-hand sides: one solve for each, reported as one result."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from ..modeling.lowering import Model
from ..operators.ledger import open_ledger
from ..solver import Result, Status
from ..solver.driver import announce
from ..solver.options import Options
from .data import Data, operator_of

# From best to worst.
_SEVERITY = ("solved", "limit", "unbounded", "infeasible", "numerical_error", "interrupted")


def solve_columns(
    build: Callable[[Data, float], Model],
    A: Any,
    y: Any,
    level: tuple[str, Any],
    given: dict[str, Any],
) -> Result:
    """Solve `build(data, level)` for y, or for each slice of y along an extra last axis.

    Args:
        build: States the model for one right-hand side.
        A: The user's operator.
        y: The user's measurements.
        level: The name of the model's parameter, and its value: one, or one for each column.
        given: The user's options.
    """
    options = Options.parse(given)
    with open_ledger() as ledger:
        A, y = operator_of(A), _checks.finite_array(y, "y")
        name, value = level
        if y.shape[:-1] != A.out_shape:
            return announce(build(Data.of(A, y), _checks.nonnegative(value, name)).solve(options))
        count = y.shape[-1]
        _checks.require_broadcast(_checks.weights(value, name), (count,), name)
        levels = np.broadcast_to(value, count).astype(float).tolist()
        models = [build(Data.of(A, y[..., j]), levels[j]) for j in range(count)]
        each = [
            dataclasses.replace(
                options,
                start=_column(options.start, j, (*A.in_shape, count), "start"),
                center=_column(options.center, j, (*A.in_shape, count), "center"),
            )
            for j in range(count)
        ]
        results = []
        for model, column_options in zip(models, each, strict=True):
            results.append(model.solve(column_options))
            if results[-1].status == Status.INTERRUPTED:
                break
        return announce(_joined(results, count, time.perf_counter() - ledger.opened))


def worst_index(results: list[Result]) -> int:
    """Where the first of the results with the worst status is."""
    return max(range(len(results)), key=lambda j: _SEVERITY.index(results[j].status))


def _column(value: Any, index: int, shape: tuple[int, ...], name: str) -> Any:
    """One column of a start or centre; one without columns serves them all."""
    if isinstance(value, Result) and np.shape(value.x) == shape:
        return dataclasses.replace(value, x=value.x[..., index], dual=value.dual[..., index])
    if value is not None and not isinstance(value, Result) and np.shape(value) == shape:
        return _checks.finite_array(value, name)[..., index]
    return value


def _joined(results: list[Result], count: int, seconds: float) -> Result:
    """The worst status and measures, the total objective and work. Unreached columns are zero."""

    def columns(name: str) -> Any:
        parts = [getattr(result, name) for result in results]
        return np.stack(parts + [np.zeros_like(parts[0])] * (count - len(parts)), axis=-1)

    index = worst_index(results)
    worst = results[index]
    unreached = [np.inf] * (len(results) < count)
    measures: dict[str, Any] = {
        name: max([getattr(result, name) for result in results] + unreached)
        for name in ("gap", "infeasibility", "dual_infeasibility")
    }
    return dataclasses.replace(
        worst,
        x=columns("x"),
        dual=columns("dual"),
        objective=sum(result.objective for result in results),
        message=f"Solved all {count} columns."
        if worst.converged
        else f"Column {index}: {worst.message}",
        iterations=sum(result.iterations for result in results),
        operator_calls=results[-1].operator_calls,
        seconds=seconds,
        history=sum((result.history for result in results), ()),
        _lookup=None,
        **measures,
    )

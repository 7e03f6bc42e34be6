"""The outcome of a solve in words: which measure failed, and what to try."""

from __future__ import annotations

from typing import Any

import numpy as np

from .certificate import Certificate
from .monitor import Monitor
from .result import Status


def describe(
    status: Status,
    reason: str,
    certificate: Certificate,
    monitor: Monitor,
    precision: np.dtype[Any],
) -> str:
    """One or two sentences for `Result.message`."""
    tol = monitor.tol
    measures = {
        "gap": certificate.gap,
        "infeasibility": certificate.infeasibility,
        "dual infeasibility": certificate.dual_infeasibility,
    }
    if status == Status.SOLVED:
        listed = ", ".join(f"{name} {value:.1e}" for name, value in measures.items())
        return f"Solved to tol={tol:g}: {listed}."
    if status == Status.INFEASIBLE:
        return (
            "The problem is infeasible: no x meets all the constraints, as result.dual proves, and "
            f"the closest misses by {certificate.infeasibility:.1e} (relative). Loosen a bound; "
            "for noisy data, allow a misfit such as eps."
        )
    if status == Status.UNBOUNDED:
        return (
            "The problem is unbounded: the objective falls without end along result.ray. "
            "Check the objective's signs, or add a constraint."
        )
    failed = [f"{name} {value:.1e}" for name, value in measures.items() if not value <= tol]
    state = f"{reason} at iteration {monitor.iteration}"
    if failed:
        state += f", with {' and '.join(failed)} above tol={tol:g}"
    if status == Status.INTERRUPTED:
        advice = "Pass start=result to carry on."
    elif status == Status.NUMERICAL_ERROR:
        advice = "Check that your operators and functions return finite values."
    elif certificate.error < 1e3 * np.finfo(precision).eps:
        advice = f"That is near the limit of {precision}: loosen tol"
        advice += ", or pass float64 data." if precision == np.float32 else "."
    elif reason.startswith("Reached"):
        advice = "Raise the limit and pass start=result to carry on, or loosen tol."
    else:
        advice = "The problem is ill-conditioned or barely feasible: loosen tol or its bounds."
    return f"{state}. The result holds the best point found. {advice}"

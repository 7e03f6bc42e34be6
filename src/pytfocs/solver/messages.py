"""The outcome of a solve in words: which measure failed, and what to try."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .certificate import Certificate
from .monitor import Monitor
from .result import MEASURES, Status

# For a solve that has stalled, by the measure that is furthest from tol.
_LIKELY_CAUSE = {
    "gap": "The problem is probably ill-conditioned: loosen tol, regularise more, or set a "
    "larger max_iter and pass start=result.",
    "infeasibility": "The constraints may be barely feasible or in conflict: loosen a bound such "
    "as eps or delta, or loosen tol.",
    "dual infeasibility": "The problem may be nearly unbounded or badly scaled: bound or penalise "
    "every variable, bring them to like sizes, or loosen tol.",
}


def describe(
    status: Status,
    reason: str,
    certificate: Certificate,
    monitor: Monitor,
    precision: np.dtype[Any],
) -> str:
    """One or two sentences for `Result.message`."""
    tol = monitor.tol
    measures = {name.replace("_", " "): getattr(certificate, name) for name in MEASURES}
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
    failed = {name: value for name, value in measures.items() if not value <= tol}
    state = f"{reason} at iteration {monitor.iteration}"
    if monitor.best is None:
        state += ", before any point was checked. The result holds the start."
    else:
        state += f"{_shortfall(failed, tol)}. The result holds the best point found."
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
        worst = max(measures, key=lambda name: np.nan_to_num(measures[name], nan=math.inf))
        advice = _LIKELY_CAUSE[worst]
    return f"{state} {advice}"


def _shortfall(failed: dict[str, float], tol: float) -> str:
    """A clause that names each measure that is not within tol."""
    if not failed:
        return ""
    *others, last = (f"{name} {value:.1e}" for name, value in failed.items())
    listed = f"{', '.join(others)} and {last}" if others else last
    return f", with {listed} above tol={tol:g}"

"""The outcome of a solve in words: which measure failed, and what to try."""

from __future__ import annotations

import math
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..functions import Logistic
from ..functions.calculus import split_weight
from ..functions.custom import is_custom
from .certificate import Certificate
from .monitor import Monitor
from .problem import Problem
from .result import MEASURES, Status


class Terms:
    """What messages call the things that a user can set or look at: here, those of Python."""

    answer = "The result"
    proof = ", as result.dual proves"
    ray = " along result.ray"
    misfit = "a misfit such as eps"
    restart = "pass start=result"  # how to carry on with no checkpoint, if that can be done
    repeat = "repeat the call"  # and with one

    def option(self, name: str) -> str:
        return name

    def setting(self, name: str, value: str) -> str:
        return f"{name}={value}"


# A front end with other names for these things sets its own.
terms: ContextVar[Terms] = ContextVar("terms", default=Terms())  # noqa: B039 - it is never changed

# For a solve that has stalled.
_LIKELY_CAUSE = {
    "gap": "The problem is probably ill-conditioned: centre and scale the data, loosen {tol}, "
    "regularise more, or set a larger {max_iter}{and_resume}.",
    "infeasibility": "The constraints may be barely feasible, in conflict or ill-conditioned: "
    "loosen the tightest bound, centre and scale the data, or loosen {tol}.",
    "dual infeasibility": "The problem may be unbounded, nearly so, or badly scaled: check the "
    "objective's signs, bound or penalise every variable, bring them to like sizes, or loosen "
    "{tol}.",
}
_FAR_OUTSIDE = 0.1  # an infeasibility beside which the gap says nothing
_DOMINATED = (
    " Some huge values in the data, or their common level, make up nearly all of the objective: "
    "leave out any fill values, or subtract the level."
)
_OWN_FUNCTION = (
    " The solver knows less of a function from custom(): pass its domain= if it has an edge, and "
    "its prox= and conjugate= if you have them."
)
_SEPARATED = (
    " The logistic loss has all but vanished, so the classes can be separated and no finite "
    "weights are best: add a penalty, such as a small sum_squares."
)
_VANISHED = 1e-12
UNRESOLVED = "Met the rounding of the correlations"
_LIMITS = {"max_iter": "{}", "time_limit": "{:g} s"}


def describe(
    status: Status,
    reason: str,
    certificate: Certificate,
    monitor: Monitor,
    problem: Problem,
    dominated: bool = False,
) -> str:
    """A few sentences for `Result.message`. The reason is a phrase, or the name of a limit."""
    said = _outcome(status, reason, certificate, monitor, problem.precision)
    if dominated and status == Status.LIMIT:
        said += _DOMINATED
    stalled = status == Status.LIMIT and reason not in _LIMITS
    if stalled and (is_custom(problem.f) or is_custom(problem.h)):
        said += _OWN_FUNCTION
    if status == Status.LIMIT and _has_separated(problem, certificate):
        said += _SEPARATED
    if monitor.resumed:
        said += f" The checkpoint supplied {monitor.resumed} earlier iterations."
    return said


def _has_separated(problem: Problem, certificate: Certificate) -> bool:
    losses = (split_weight(h)[1] for h in problem.h.functions)
    vanished = 0 <= certificate.objective < _VANISHED
    return vanished and problem.f.indicator and any(isinstance(h, Logistic) for h in losses)


def _outcome(
    status: Status,
    reason: str,
    certificate: Certificate,
    monitor: Monitor,
    precision: np.dtype[Any],
) -> str:
    say, tol = terms.get(), monitor.tol
    asked = say.setting("tol", f"{tol:g}")
    measures = {name.replace("_", " "): getattr(certificate, name) for name in MEASURES}
    if status == Status.SOLVED:
        listed = ", ".join(f"{name} {value:.1e}" for name, value in measures.items())
        return f"Solved to {asked}: {listed}."
    if status == Status.INFEASIBLE:
        return (
            f"The problem is infeasible: no x meets all the constraints{say.proof}, and "
            f"the closest found misses by {certificate.infeasibility:.1e} (relative). Loosen a "
            f"bound; for noisy data, allow {say.misfit}."
        )
    if status == Status.UNBOUNDED:
        return (
            f"The problem is unbounded: the objective falls without end{say.ray}. "
            "Check the objective's signs, or add a constraint."
        )
    if limited := reason in _LIMITS:
        value = _LIMITS[reason].format(getattr(monitor.options, reason))
        reason = f"Reached {say.setting(reason, value)}"
    failed = {name: value for name, value in measures.items() if not value <= tol}
    state = f"{reason} at iteration {monitor.taken}"
    if monitor.best is None:
        state += f", before any point was checked. {say.answer} holds the start."
    else:
        state += f"{_shortfall(failed, asked)}. {say.answer} holds the best point found."
    resume = say.restart if monitor.options.checkpoint is None else say.repeat
    loosen = f"loosen {say.option('tol')}"
    finer = ", or pass float64 data." if precision == np.float32 else "."
    if status == Status.INTERRUPTED:
        advice = resume and f"{resume.capitalize()} to carry on."
    elif status == Status.NUMERICAL_ERROR:
        advice = "Check that your operators and functions return finite values, in moderate units."
    elif reason == UNRESOLVED:
        advice = (
            "If nearly all of y is orthogonal to every column of A, subtract that part, such as a "
            f"mean. Otherwise raise {say.option('delta')} or {loosen}{finer}"
        )
    elif certificate.objective == math.inf:
        advice = "Its objective is not finite: check your functions' values and domains."
    elif certificate.error < 1e3 * np.finfo(precision).eps:
        advice = f"That is near the limit of {precision}: {loosen}{finer}"
    elif limited:
        advice = f"Raise the limit{resume and f' and {resume} to carry on'}, or {loosen}."
    else:
        names = {name: say.option(name) for name in ("tol", "max_iter")}
        advice = _likely_cause(measures).format(**names, and_resume=resume and f" and {resume}")
        if precision == np.float32:
            advice += " But first pass float64 data, which often solves where float32 stalls."
    return f"{state} {advice}".rstrip()


def _likely_cause(measures: dict[str, float]) -> str:
    """By the measure that is furthest from tol."""
    sizes = {name: math.inf if math.isnan(size) else size for name, size in measures.items()}
    sizes["gap"] = min(sizes["gap"], _FAR_OUTSIDE)
    return _LIKELY_CAUSE[max(sizes, key=sizes.__getitem__)]


def _shortfall(failed: dict[str, float], asked: str) -> str:
    """A clause that names each measure that is not within tol."""
    if not failed:
        return ""
    *others, last = (f"{name} {value:.1e}" for name, value in failed.items())
    listed = f"{', '.join(others)} and {last}" if others else last
    return f", with {listed} above {asked}"

"""Runs pytfocs on a trial, and says whether what it claimed is true."""

import time
import traceback
import warnings
from dataclasses import dataclass

import numpy as np

import pytfocs as pt

from .criteria import infeasibility, margin
from .reference import Reference
from .trial import Trial

CLAIMS = ("solved", "infeasible", "unbounded")


@dataclass(frozen=True)
class Outcome:
    """One trial's record.

    Attributes:
        truth: The reference's status.
        status: That of pytfocs, or "crash".
        fault: Why a claim is false, or the exception. It is empty if there is neither.
        below: Whether a solution's objective is under the reference's by more than the margin.
    """

    seed: int
    description: str
    traits: list[str]
    truth: str
    status: str
    fault: str = ""
    below: bool = False
    method: str = ""
    iterations: int = 0
    seconds: float = 0.0


def judge(seed: int, trial: Trial, known: Reference, **options) -> Outcome:
    head, began = (seed, str(trial), sorted(trial.traits), known.status), time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", pt.ConvergenceWarning)
            result, values = trial.solve(**options)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Outcome(*head, "crash", f"{error!r} in {place.name}")
    work = result.method, result.iterations, time.process_time() - began
    return Outcome(*head, str(result.status.value), *_fault(trial, known, result, values), *work)


def _fault(trial: Trial, known: Reference, result, values) -> tuple[str, bool]:
    if result.status not in CLAIMS:
        return "", False
    if result.status == "infeasible":
        return "" if known.upper is None else "a feasible point is known", False
    arrays = [np.asarray(value) for value in values]
    eps = float(np.finfo(arrays[0].dtype).eps)
    tol = max(trial.tol, 1e-4 if eps > 1e-10 else 0.0)
    point = [
        array.astype(np.result_type(array, float)).reshape(x.planted.shape) / x.unit
        for array, x in zip(arrays, trial.unknowns, strict=True)
    ]
    if not (excess := infeasibility(trial, point, tol, eps)) <= 1:
        return f"x breaks a constraint by {excess:.3g} times the allowance", False
    if result.status == "unbounded":
        return "Clarabel finds an optimum" if known.status == "solvable" else "", False
    if known.status == "unbounded":
        return "Clarabel finds it unbounded", False
    objective, reported = sum(trial.costs(point)), result.objective / trial.unit
    if not abs(objective - reported) <= margin(trial, reported, tol, eps):
        return f"the objective is {objective:.9g}, but {reported:.9g} was reported", False
    if known.upper is None:
        return "", False
    allowed = margin(trial, known.upper, tol, eps)
    if objective > known.upper + allowed:
        return f"the objective is {objective:.9g}, but {known.upper:.9g} can be had", False
    return "", known.status == "solvable" and bool(objective < known.upper - allowed)

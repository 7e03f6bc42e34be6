"""Runs solves with the paper's settings, and records error against work."""

import math
from dataclasses import dataclass, field

import numpy as np

import pytfocs as pt

from .signals import relative_error

DEFAULTS = "defaults"


def paper_options(method, mu, **changes):
    """One variant on the smoothed dual, with none of what this library adds to the paper."""
    plain = {"restart": False, "continuation": False, "finish": False}
    return {"method": method, "mu": mu, **plain, **changes}


def complete(result):
    """The result, unless Ctrl-C cut it short: a solve absorbs that, but an experiment must end."""
    if result.status == pt.Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def iterations(progress):
    """The iterations so far, from a callback's State or from a Result."""
    return progress.iterations if isinstance(progress, pt.Result) else progress.iteration


def decompositions(progress):
    """The SVDs so far, from a State or a Result."""
    return progress.decompositions


@dataclass
class Curve:
    """Errors, and the work that had been done by each."""

    label: str
    work: list = field(default_factory=list)
    errors: list = field(default_factory=list)
    marks: list = field(default_factory=list)  # the indices at which an outer step ended

    def add(self, work, error):
        self.work.append(work)
        self.errors.append(error)

    def work_to(self, error):
        """The work at which the error first fell this low; infinite if it never did."""
        pairs = zip(self.work, self.errors, strict=True)
        return next((work for work, reached in pairs if reached <= error), math.inf)

    def work_to_stay(self, error):
        """The work from which the error stays this low, for a curve that dips and recovers."""
        last = max((i for i, reached in enumerate(self.errors) if reached > error), default=-1)
        return [*self.work, math.inf][last + 1]


@dataclass(frozen=True)
class Race:
    """Follows solvers on one problem, until each has spent its budget or reached the floor."""

    truth: np.ndarray
    budget: float
    floor: float

    def record(self, curve, work, x):
        """Add a point, and say whether the curve is finished."""
        curve.add(work, relative_error(x, self.truth))
        return work >= self.budget or curve.errors[-1] <= self.floor

    def library(self, label, model, work=lambda state: state.operator_calls, **options):
        """The curve of one of the library's solves, with `tol` out of the way."""
        curve, finished = Curve(label), False

        def watch(state):
            nonlocal finished
            finished = self.record(curve, work(state), state.x)
            return finished

        result = model(**options, tol=1e-14, callback=watch, progress=False)
        if not finished:
            self.record(curve, work(complete(result)), result.x)
        return curve

    def paper(self, label, steps, work):
        """The curve of the endless steps of a `SmoothedDual`."""
        curve = Curve(label)
        for step in steps:
            finished = self.record(curve, work(step), step.x)
            if step.settled:
                curve.marks.append(len(curve.work) - 1)
            if finished:
                break
        return curve

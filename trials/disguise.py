"""The same problems, with each cost known to pytfocs only as a user's own callables."""

import dataclasses
from functools import partial

import numpy as np

import pytfocs as pt
from pytfocs import functions as fn

from .trial import Trial


def disguised(trial: Trial, seed: int) -> Trial:
    """A trial of the family "minimize", whose costs have no conjugate and no trait to read."""

    def solve(**options):
        rng = np.random.default_rng(seed)
        return trial.solve(restate=partial(_as_custom_cost, rng), **options)

    return dataclasses.replace(trial, solve=solve)


def _as_custom_cost(rng, cost):
    if not isinstance(cost, pt.Cost):
        return cost
    terms = tuple((_as_custom(rng, f), expression) for f, expression in cost._terms)
    return pt.Cost(terms, cost._constant)


def _as_custom(rng, f):
    """By its prox, or if it is smooth, by that or its gradient or both. Half name their domain."""
    known = {"prox": f.prox}
    if f.smooth:
        choices = known, {"gradient": f.gradient}, known | {"gradient": f.gradient}
        known = choices[rng.integers(3)]
    if rng.random() < 0.5:
        known["domain"] = f.domain()
    return fn.custom(f, **known, real_only=f.real_only)

"""Low-rank completion of a table whose columns have their own units and noise.

The nuclear norm is not indifferent to units, and no one scaling suits every table: centring helps
measured data but adds one to the rank of an exact product. So a few recipes compete at predicting
known cells that are hidden from them.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import pytfocs as pt

from ..spaces import Array

SCALINGS = {
    "standard": "columns centred and scaled",
    "size": "columns scaled",
    "none": "columns as they are",
}
_FOLDS, _ENOUGH_HIDDEN = 10, 300
_POWER_STEPS = 20
_TRIAL = {"tol": 1e-3, "max_iter": 200}


class Recipe(NamedTuple):
    """A scaling of the columns, and lam as a share of the value at which the answer is zero."""

    scaling: str
    shrink: float

    def __str__(self) -> str:
        fit = (
            f"shrunk by {self.shrink:g} for noise" if self.shrink else "known cells fitted exactly"
        )
        return f"{SCALINGS[self.scaling]}, {fit}"


@dataclass(frozen=True, eq=False)
class Filling:
    """An estimate of every cell. `error` is that on hidden cells, in their columns' spreads."""

    values: Array
    result: pt.Result
    recipe: Recipe
    error: float = math.nan


def recipes(scaling: str | None, shrink: float | None) -> list[Recipe]:
    """The candidates that agree with what the user has fixed."""
    scalings = [scaling] if scaling else list(SCALINGS)
    if shrink is not None:
        return [Recipe(name, shrink) for name in scalings]
    exact = [Recipe(name, 0.0) for name in scalings]
    return exact + [Recipe(scalings[0], share) for share in (0.1, 0.3, 0.6)]


def spreads(table: Array) -> Array:
    """Each column's standard deviation, or its size if it has none."""
    sizes = np.nanmax(np.abs(table), axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    relative = np.nanstd(table / sizes, axis=0)  # squares of the raw values could overflow
    return np.asarray(sizes * np.where(relative > 1e-14, relative, 1.0))


def fill(table: Array, candidates: Sequence[Recipe], options: dict[str, Any]) -> Filling:
    """Complete a table that has a known cell in every row and column, by the best candidate."""
    folds = list(_folds(table)) if np.isnan(table).any() else []
    best: Filling | None = None
    try:
        for recipe in candidates if folds else ():
            trial = _tried(table, recipe, folds, options | _TRIAL)
            if best is None or trial.error < best.error:
                best = trial
            if trial.result.status == "interrupted":
                raise KeyboardInterrupt
        final = _fitted(table, best.recipe if best else candidates[0], options)
        if best is None:
            return final
        if final.result.status == "interrupted" and final.result.gap > best.result.gap:
            raise KeyboardInterrupt
        return dataclasses.replace(final, error=best.error)
    except KeyboardInterrupt:
        if best is None:
            raise
        message = "Interrupted. The output holds the best trial, which saw 9 in 10 known cells."
        stopped = dataclasses.replace(best.result, status=pt.Status.INTERRUPTED, message=message)
        return dataclasses.replace(best, result=stopped)


def _folds(table: Array) -> Iterator[Array]:
    """Masks that each hide a tenth of the known cells, but never all of a row or column."""
    known = ~np.isnan(table)
    draws = np.where(known, np.random.default_rng(0).random(table.shape), -1)
    spare = known & (draws < draws.max(axis=0)) & (draws < draws.max(axis=1, keepdims=True))
    cells = np.random.default_rng(1).permutation(np.flatnonzero(spare))
    for fold in range(min(_FOLDS, cells.size)):
        hidden = np.zeros(table.shape, bool)
        hidden.flat[cells[fold::_FOLDS]] = True
        yield hidden
        if (fold + 1) * cells.size >= _FOLDS * _ENOUGH_HIDDEN:
            return


def _tried(table: Array, recipe: Recipe, folds: list[Array], options: dict[str, Any]) -> Filling:
    misses, scale = [], spreads(table)
    for hidden in folds:
        trial = _fitted(np.where(hidden, np.nan, table), recipe, options)
        if trial.result.status == "interrupted":
            return trial
        misses.append(np.abs((trial.values - table) / scale)[hidden])
    # The mean, not the root mean square: a few rows left with too few cells must not decide.
    return dataclasses.replace(trial, error=float(np.concatenate(misses).mean()))


def _fitted(table: Array, recipe: Recipe, options: dict[str, Any]) -> Filling:
    centre: Any = 0.0
    scale: Any = 1.0
    if recipe.scaling == "standard":
        centre, scale = np.nanmean(table, axis=0), spreads(table)
    elif recipe.scaling == "size":
        scale = np.hypot(np.abs(np.nanmean(table, axis=0)), spreads(table))
    scaled = (table - centre) / scale
    lam = recipe.shrink * _spectral_norm(np.nan_to_num(scaled)) if recipe.shrink else 0
    result = pt.complete_matrix(scaled, lam=lam or None, **options)
    return Filling(np.asarray(result.x) * scale + centre, result, recipe)


def _spectral_norm(matrix: Array) -> float:
    """Roughly, by power steps: a full SVD of a large table would outlast the solve."""
    vector: Array = np.random.default_rng(0).standard_normal(len(matrix.T))
    for _ in range(_POWER_STEPS):
        vector = ((matrix @ vector).conj() @ matrix).conj()
        vector /= np.linalg.norm(vector) or 1
    return float(np.linalg.norm(matrix @ vector))

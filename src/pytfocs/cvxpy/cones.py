"""CVXPY's list of cones, as batches that are projected in one call each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

import pytfocs as pt


class Batch(NamedTuple):
    """Cones of one kind and size. `unpack` maps CVXPY's rows to their flattened argument."""

    cone: pt.functions.Cone
    shape: tuple[int, ...]
    unpack: Any


def batches(dims: Any, height: int, without: Any) -> Iterator[Batch]:
    """The cones of each kind and size, less the equations in the rows `without`."""
    fn, start = pt.functions, dims.zero
    if (equations := np.delete(np.arange(dims.zero), without)).size:
        unpack = scipy.sparse.eye_array(height, format="csr")[equations]
        yield Batch(fn.Origin(), equations.shape, unpack)
    kinds: list[tuple[pt.functions.Cone, list[tuple[int, ...]]]] = [
        (fn.Orthant(), [(dims.nonneg,)] if dims.nonneg else []),
        (fn.SecondOrderCone(), [(width,) for width in dims.soc]),
        (fn.PSD(), [(side, side) for side in dims.psd]),
        (fn.ExponentialCone(), [(3,)] * dims.exp),
    ]
    for cone, shapes in kinds:
        starts: dict[tuple[int, ...], list[int]] = {}
        for shape in shapes:
            starts.setdefault(shape, []).append(start)
            start += shape[0] if len(shape) == 1 else math.comb(shape[0] + 1, 2)
        for shape, firsts in starts.items():
            rows, weights = _layout(shape)
            columns = np.add.outer(firsts, rows).ravel()
            parts = np.tile(weights, len(firsts)), columns, np.arange(len(columns) + 1)
            unpack = scipy.sparse.csr_array(parts, shape=(len(columns), height))
            is_ray = isinstance(cone, fn.SecondOrderCone) and shape == (1,)
            yield Batch(fn.Orthant() if is_ray else cone, (len(firsts), *shape), unpack)


def _layout(shape: tuple[int, ...]) -> tuple[Any, Any]:
    """For each entry of one cone's argument, the row that holds it and the factor to apply."""
    if len(shape) == 1:
        return np.arange(shape[0]), np.ones(shape)
    # A matrix arrives as its lower triangle by columns, with √2 on the entries off the diagonal.
    j, i = np.triu_indices(shape[0])
    rows = np.empty(shape, int)
    rows[i, j] = rows[j, i] = np.arange(len(i))
    return rows.ravel(), np.where(np.eye(shape[0]), 1.0, math.sqrt(0.5)).ravel()

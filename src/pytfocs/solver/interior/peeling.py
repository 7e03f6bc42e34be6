"""Recovers a sparse matrix from a few hundred products, however many columns it has.

Columns are probed in groups. Where a row meets only one column of a group, the sum of the group is
that entry, and a sum weighted by position tells which column holds it. What has been found is taken
off, and the rest is probed in other groups.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...spaces import Array
from .matrices import Sparse

Product = Callable[[Array], Array]

_MOST_CALLS = 750
_FEW_ROWS = 24  # which cost less to ask the transpose for
_FEWEST_GROUPS = 4
_NOISE = 32 * np.finfo(float).eps  # of the largest value; a transform spreads it over all the rest
_FAINT = 1e-10


def peeled(
    products: tuple[Product, Product], shape: tuple[int, int], per_row: float
) -> Sparse | None:
    """The matrix with this product and transposed one; None if that would take too many calls.

    `per_row` is a guess at its entries in a row. Single precision could not locate them.
    """
    (forward, transposed), (height, width), rng = products, shape, np.random.default_rng(0)
    found, calls = sparse.csc_array(shape), 0
    image = forward(test := rng.standard_normal(width))
    # At first they are combs, which find all of a band that is narrower than their spacing.
    count, columns = 2 * math.ceil(0.6 * per_row) + 1, np.arange(width)
    while len(wrong := _wrong_rows(found, test, image)) > _FEW_ROWS:
        if (calls := calls + 3 * count) > min(_MOST_CALLS, width):
            return None
        groups = (columns[first::count] for first in range(count))
        parts = [_lone_entries(forward, found, group, rng) for group in groups]
        values, rows, places, crowded = map(np.concatenate, zip(*parts, strict=True))
        found = found + sparse.csc_array((values, (rows, places)), shape)
        # A group to each entry that a row has left finds the most for each call.
        left = 2.5 * len(crowded) / max(len(np.unique(crowded)), 1)
        count = math.ceil(min(max(left, _FEWEST_GROUPS), 2 * count))
        columns = rng.permutation(width)
    rest = np.array([transposed(np.eye(1, height, row)[0]) for row in wrong]).reshape(-1, width)
    rest[abs(rest) <= _NOISE / 8 * abs(rest).max(axis=1, keepdims=True)] = 0
    chosen = sparse.eye_array(height, format="csc")[:, wrong]
    found = found - chosen @ (chosen.T @ found) + chosen @ sparse.csr_array(rest)
    # A faint column shows in no row's sum.
    test = rng.standard_normal(height)
    return None if len(_wrong_rows(found.T, test, transposed(test))) else found.tocsr()


def _wrong_rows(found: Sparse, test: Array, image: Array) -> Array:
    """Entries too small to be located do not count, beside their row's others."""
    allowed = np.maximum(_FAINT * abs(found).sum(axis=1), _NOISE * abs(image).max())
    return np.flatnonzero(~(abs(image - found @ test) <= allowed))


def _lone_entries(
    forward: Product, found: Sparse, group: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """The values, rows and columns of those yet to be found; and the rows that have several."""
    size, images, noise = len(group), [], 0.0
    # Plain sums keep whole numbers exact. Random weights expose what only looks like one entry.
    weights = np.stack([np.ones(size), np.arange(size), rng.uniform(-1, 1, size)])
    for own, top in zip(weights, (1, size, 1), strict=True):
        (probe := np.zeros(found.shape[1]))[group] = own
        noise = max(noise, _NOISE * abs(image := forward(probe)).max() / top)
        images.append(image - found @ probe)
    (rows,) = np.nonzero(np.maximum(abs(images[0]), abs(images[2])) > 8 * size * noise)
    sums, moments, checks = (image[rows] for image in images)
    at = np.rint(moments / np.where(sums == 0, np.inf, sums)).clip(0, size - 1).astype(int)
    lone = abs(moments - sums * at) <= size * noise
    lone &= abs(checks - sums * weights[2, at]) <= noise
    return sums[lone], rows[lone], group[at[lone]], rows[~lone]

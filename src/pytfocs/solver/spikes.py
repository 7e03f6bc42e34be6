"""Finds the few singular values that stand far above the rest, and scales for what they hid."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..operators.estimates import sampled_norms
from ..spaces import Array, Vector, blockwise, epsilon, leaves, norm
from ..spaces.combination import as_flat
from .problem import Problem
from .scaling import Scaling, typical_norm

_FEW = 32  # singular values
_MOST_ENTRIES = 2**24  # in a block of vectors
_PASSES = 3
_PROFIT = 2.0  # the least forecast speed-up; iterations go as the largest singular value
# The least singular value that counts, beside the first two. The prox in such coordinates is found
# by quasi-Newton steps, which fail if several directions are stiffer.
_LEAST_RATIOS = 1e-7, 2e-5
_ROUNDS = 3  # of rescaling, each of which changes the directions


def spiked_terms(problem: Problem, scaling: Scaling) -> dict[int, Vector]:
    """The row scales of each term with much of its weight in a few of many singular values."""
    rng, metric, scales = np.random.default_rng(3), scaling.metric, {}
    for index, (term, rows) in enumerate(zip(problem.terms, metric.dual, strict=True)):
        A, frobenius = term.operator, scaling.gains[index]
        if A.precision is None or min(A.shape) < _FEW:
            continue
        if np.ndim(rows):
            frobenius = norm(rows * A.forward(metric.primal * problem.space.random(rng)))
        largest = float(metric.norms[index])
        if 0 < frobenius < largest * math.sqrt(min(_FEW, min(A.shape) / 9)):
            scales[index] = rows / largest
    return scales


class Spikes:
    """The search in a stack of the problem's operators, each under its scale in `rows`."""

    def __init__(self, problem: Problem, rows: dict[int, Vector]) -> None:
        self._problem, self._space, self._rows = problem, problem.space, rows
        self._rng = np.random.default_rng(4)

    def seek(self, scale: Any, width: int, held: int) -> tuple[Any, Array, Array] | None:
        """A scale for x, the directions in it, and the ratios that bring them down to the rest.

        None unless they are well worth their cost, beside the `held` directions now in use.
        """
        size = self._space.real_size
        width = min(width, size // 2, max(_MOST_ENTRIES // size, 4))
        values, vectors = self._leading(scale, self._rng.standard_normal((width, size)))
        profits = self._profits(values)
        if not profits.max() > _PROFIT * (profits[held] if held else 1.0):
            return None
        first = scale
        for _ in range(0 if held else _ROUNDS):
            if (finer := self._rescaled(first, scale, vectors[: _count(profits)])) is None:
                break
            scale, (values, vectors) = finer, self._leading(finer, vectors)
            profits = self._profits(values)
        count = _count(profits)
        return (scale, vectors[:count], values[count] / values[:count]) if count else None

    def _profits(self, values: Array) -> Array:
        """The forecast speed-up from taking out 0, 1, … directions. Costs are in entries read."""
        size = self._space.real_size
        overhead = 100 * size + 3e5
        extra = (overhead + 25 * size * np.arange(len(values))) / (
            overhead + 2 * self._problem._stored_entries
        )
        return np.asarray(values[0] / values / (1 + extra))

    def _back(self, scale: Any, images: Any) -> Array:
        terms, pairs = self._problem.terms, zip(self._rows.items(), images, strict=True)
        backs = (terms[k].operator.adjoint(rows * image) for (k, rows), image in pairs)
        return np.asarray(sum(as_flat(scale * self._space.cast(back)) for back in backs))

    def _leading(self, scale: Any, block: Array) -> tuple[Array, Array]:
        """The largest singular values and their vectors, by subspace iteration from these rows."""

        def gram(flat: Array) -> Array:
            x, terms = self._space.cast(scale * self._space.views(flat)), self._problem.terms
            return self._back(
                scale, (r * terms[k].operator.forward(x) for k, r in self._rows.items())
            )

        for _ in range(_PASSES):
            block = np.array(list(map(gram, np.ascontiguousarray(np.linalg.qr(block.T)[0].T))))
            if not np.isfinite(block).all():
                raise FloatingPointError("an operator gave NaN or infinity")
        _, squares, vectors = np.linalg.svd(block, full_matrices=False)
        values = np.sqrt(squares)
        ratios = np.maximum(_LEAST_RATIOS, 100 * epsilon(self._space.origin))
        return np.maximum(values, np.max(ratios * values[:2])), vectors

    def _rescaled(self, first: Any, scale: Any, directions: Array) -> Any:
        """The scale that evens out the columns without those directions; None if they are even.

        So a column counts by its spread, and not by its mean. A constant column has none, which is
        why the change from the `first` scale is limited.
        """

        def sample() -> Vector:
            probe = self._problem.dual_space.random(self._rng)
            back = self._back(scale, (probe[k] for k in self._rows))
            return self._space.views(back - (directions @ back) @ directions)

        norms, most = sampled_norms(sample), epsilon(self._space.origin) ** -0.25
        typical = typical_norm(as_flat(norms)) or 1.0

        def factors(norms: Array, so_far: Any) -> Array:
            wanted = so_far * typical / np.where(norms > 0, norms, typical)
            return np.asarray(np.clip(wanted, 1 / most, most) / so_far)

        change = blockwise(factors, norms, scale / first)
        if all(abs(np.log2(part)).max() < 1.5 for part in leaves(change)):
            return None
        return blockwise(lambda part: part.astype(self._space.precision), change * scale)


def _count(profits: Array) -> int:
    """Within the bulk of the singular values, one more direction gains next to nothing."""
    return int(np.argmax(profits > profits.max() / 1.3))

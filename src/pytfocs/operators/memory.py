"""A stand-in for an operator during a run of related solves, which repeats none of its work.

Each solve begins with the same seeded probes, at the point where the last one ended, and wants
much the same columns. Only an identical argument is recognised, so no value is approximate.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..spaces import Array
from . import tiles
from .base import Operator
from .blocked import BlockedMatrix
from .grid import Work
from .matrix import Matrix

_MOST_ENTRIES = 2**22  # in each of the three stores: images, adjoint images and columns
_MOST_CALLS = 128


def remembering(A: Operator) -> Operator:
    """A, with a bounded memory that lasts as long as the returned operator does."""
    if type(A) is BlockedMatrix:
        return _RememberingBlocks(A)
    return _RememberingMatrix(A) if type(A) is Matrix else _Remembering(A)


class _Recent:
    """The latest arguments and values of one function."""

    def __init__(self, A: Operator) -> None:
        self._room = min(_MOST_CALLS, _MOST_ENTRIES // sum(A.shape))
        self._pairs: dict[Any, tuple[Array, Array]] = {}

    def value(self, function: Callable[[Array], Array], x: Array) -> Array:
        if not self._room:
            return function(x)
        key = x.dtype, x.sum().item()
        pair = self._pairs.pop(key, None)
        if pair is None or not np.array_equal(pair[0], x):
            pair = x.copy(), np.array(function(x))
        self._pairs[key] = pair
        if len(self._pairs) > self._room:
            del self._pairs[next(iter(self._pairs))]
        return pair[1].copy()


class _RememberingMatrix(Matrix):
    """Still a Matrix, so that the solver goes on reading its columns for free."""

    def __init__(self, A: Matrix) -> None:
        vars(self).update(vars(A))
        self._images, self._backs = _Recent(A), _Recent(A)

    def forward(self, x: Array) -> Array:
        return self._images.value(super().forward, x)

    def adjoint(self, y: Array) -> Array:
        return self._backs.value(super().adjoint, y)


class _RememberingBlocks(BlockedMatrix):
    """Likewise for a matrix in blocks, where each product that is remembered saves a pass."""

    def __init__(self, A: BlockedMatrix) -> None:
        vars(self).update(vars(A))
        works: list[Work] = [tiles.forward, tiles.adjoint, tiles.gram]
        self._recent = {work: _Recent(A) for work in works}

    def _product(self, work: Work, x: Array, source: int, target: int) -> Array:
        product = partial(super()._product, work, source=source, target=target)
        return self._recent[work].value(product, x)


class _Remembering(Operator):
    def __init__(self, A: Operator) -> None:
        self.parts, self.in_shape, self.out_shape = (A,), A.in_shape, A.out_shape
        self.norm_bound, self.isometry, self.coisometry = A.norm_bound, A.isometry, A.coisometry
        self._images, self._backs = _Recent(A), _Recent(A)
        self._columns: dict[tuple[int, Any], Array] = {}

    def _forward(self, x: Array) -> Array:
        return self._images.value(self.parts[0].forward, x)

    def _adjoint(self, y: Array) -> Array:
        return self._backs.value(self.parts[0].adjoint, y)

    @property
    def real_input(self) -> bool:
        return self.parts[0].real_input

    def complex_output(self, complex_input: Any) -> bool:
        return self.parts[0].complex_output(complex_input)

    def column_norms(self) -> Array | None:
        return self.parts[0].column_norms()

    def columns(self, indices: Array, dtype: Any) -> Array:
        keys = [(int(index), np.dtype(dtype)) for index in indices]
        missing = [key for key in keys if key not in self._columns]
        fetched = self.parts[0].columns(np.array([index for index, _ in missing], int), dtype)
        known = self._columns | dict(zip(missing, fetched, strict=True))
        if len(known) * self.shape[0] <= _MOST_ENTRIES:
            self._columns = known
        return np.array([known[key] for key in keys]).reshape(len(keys), self.shape[0])

"""A matrix cut into blocks, and passes over them; here, for a file that is mapped into memory."""

from __future__ import annotations

import mmap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..spaces import Array
from .tiles import runs_down

Place = tuple[int, int]  # a block's band of rows, and its range of columns
Label = tuple[int, ...]
Work = Callable[[Any, Any], Any]

_BLOCK = 2**21  # entries in a block of a mapped file
_TALLEST = 2**13  # rows in such a block, if the file holds column after column


class Grid(ABC):
    """The blocks of one matrix. Each method that takes `work` is one pass over them.

    Attributes:
        edges: Where the blocks begin and end, along the rows and along the columns.
        dtype: The type in which the entries are stored.
        latency: Nominal seconds that a pass takes however little it reads.
    """

    rank = 2  # a ledger counts its passes as it would the calls of a user's matrix
    blocked = True
    edges: tuple[list[int], list[int]]
    dtype: np.dtype[Any]
    latency = 0.0

    def spans(self, axis: int) -> dict[int, slice]:
        """The rows or columns of each block along an axis, leaving out empty ones."""
        ends = self.edges[axis]
        return {k: slice(*ends[k : k + 2]) for k in range(len(ends) - 1) if ends[k] < ends[k + 1]}

    def settle(self) -> None:  # noqa: B027
        """Prepare for many passes, once a first one has loaded the blocks."""

    @abstractmethod
    def sweep(self, work: Work, arguments: dict[Place, Any], kept: Label) -> dict[Label, Any]:
        """work(block, argument) for these blocks, summed over the axes that are not `kept`."""

    @abstractmethod
    def sweep_bands(
        self, work: Work, across: dict[int, Any], join: Work, down: dict[int, Any]
    ) -> Any:
        """Σᵢ join([work(block (i, j), across[j]) for each j], down[i])."""

    @abstractmethod
    def transposes(self, other: Grid) -> bool:
        """Whether this is known, without a pass, to be the transpose of the other."""


def label_of(place: Place, kept: Label) -> Label:
    return tuple(place[axis] for axis in kept)


def totals(terms: Iterable[tuple[Label, Any]]) -> dict[Label, Any]:
    """The sum of the values under each label."""
    sums: dict[Label, Any] = {}
    for label, value in terms:
        sums[label] = sums[label] + value if label in sums else value
    return sums


def is_mapped(value: object) -> bool:
    """Whether this is a `numpy.memmap`, or any plain view of one."""
    while type(value) in (np.ndarray, np.memmap):
        value = value.base  # type: ignore[attr-defined]
    return isinstance(value, mmap.mmap)


class MappedGrid(Grid):
    """Views of a mapped file, which follow the order of its bytes."""

    def __init__(self, array: Array) -> None:
        self._array, self.dtype = np.asarray(array), array.dtype
        rows, columns = array.shape
        height, width = max(1, _BLOCK // columns), columns
        if runs_down(array):
            height = min(rows, _TALLEST)
            width = _BLOCK // height
        self.edges = [*range(0, rows, height), rows], [*range(0, columns, width), columns]

    def _block(self, i: int, j: int) -> Array:
        down, across = self.edges
        return self._array[down[i] : down[i + 1], across[j] : across[j + 1]]

    def sweep(self, work: Work, arguments: dict[Place, Any], kept: Label) -> dict[Label, Any]:
        places = sorted(arguments, key=lambda place: place[::-1])
        return totals((label_of(p, kept), work(self._block(*p), arguments[p])) for p in places)

    def sweep_bands(
        self, work: Work, across: dict[int, Any], join: Work, down: dict[int, Any]
    ) -> Any:
        return sum(
            join([work(self._block(i, j), part) for j, part in across.items()], request)
            for i, request in down.items()
        )

    def transposes(self, other: Grid) -> bool:
        if not isinstance(other, MappedGrid):
            return False
        mine, theirs = self._array.T, other._array
        layouts = [(a.ctypes.data, a.shape, a.strides, a.dtype) for a in (mine, theirs)]
        return layouts[0] == layouts[1]

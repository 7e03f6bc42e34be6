"""Entries of a product of two thin matrices, without the product."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from .compile import kernel

Array = NDArray[Any]


@kernel
def sampled_product(
    start: int, stop: int, out: Array, row_starts: Array, columns: Array, left: Array, right: Array
) -> None:
    """out[e] = Σₖ left[i, k]·right[j, k] at each entry e = (i, j) of a compressed-row pattern."""
    for i in range(start, stop):
        for entry in range(row_starts[i], row_starts[i + 1]):
            j = columns[entry]
            total = left[i, 0] * right[j, 0]
            for k in range(1, left.shape[1]):
                total += left[i, k] * right[j, k]
            out[entry] = total

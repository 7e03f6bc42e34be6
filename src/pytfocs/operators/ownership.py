"""The memory of a user's function: apart from the solver's, and cheap to get."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import LARGE
from ..spaces import Array, scaled_copy

_LARGEST_REUSED = 2**25 - 2**16  # bytes; glibc maps anything larger afresh each time


def prime_allocator(vector_bytes: int) -> None:
    """Have the C library keep a function's temporaries between its calls.

    glibc hands free memory back once there is twice as much as the largest block freed so far.
    An FFT frees more than that, and then spends a third of its time on page faults. Freeing one
    larger block raises the limit, and costs nothing since the block is never touched.
    """
    np.empty(min(6 * vector_bytes, _LARGEST_REUSED), np.uint8)


def private_result(function: Callable[[Array], Any], x: Array) -> Array:
    """function(a copy of x), as a C-ordered array that nothing else can write to."""
    # In a list, the array has one reference whichever way the interpreter counts local names.
    held = [np.asarray(function(scaled_copy(x)))]
    return held[0] if held[0].size >= LARGE and _is_only_holder(held) else held[0].copy()


def _is_only_holder(held: list[Array]) -> bool:
    """Whether the list's one array, and the memory that it shows, can be reached no other way."""
    if not (hasattr(sys, "getrefcount") and held[0].flags.carray and _unshared(held)):
        return False
    if held[0].flags.owndata:
        return True
    owner: list[Any] = [held[0].base]  # a reshaped array; the view refers to it once more
    whole = type(owner[0]) is np.ndarray and owner[0].nbytes == held[0].nbytes
    return whole and owner[0].flags.owndata and _unshared(owner, others=1)


def _unshared(held: list[Any], others: int = 0) -> bool:
    alone = [object()]
    counted = sys.getrefcount(held[0]) == sys.getrefcount(alone[0]) + others
    return counted and not weakref.getweakrefcount(held[0])

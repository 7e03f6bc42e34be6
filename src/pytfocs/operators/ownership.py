"""The memory of a user's function: apart from the solver's, and cheap to get."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import LARGE
from ..kernels.threads import in_parallel
from ..spaces import Array

_LARGEST_REUSED = 2**25 - 2**16  # bytes; glibc maps anything larger afresh each time
_SHARED_COPY = 2**19  # entries, from which one core cannot use all the bandwidth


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
    held = [np.asarray(function(_copy(x)))]
    return held[0] if held[0].size >= LARGE and _is_only_holder(held) else held[0].copy()


def _copy(x: Array) -> Array:
    if x.size < _SHARED_COPY or not x.flags.c_contiguous:
        return x.copy()
    copy = np.empty_like(x)
    in_parallel(_copy_range, x.size, x.size, copy.reshape(-1), x.reshape(-1))
    return copy


def _copy_range(start: int, stop: int, out: Array, x: Array) -> None:
    out[start:stop] = x[start:stop]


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

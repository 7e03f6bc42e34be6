"""Keeps the memory of a user's function apart from the solver's, copying only what it must."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import LARGE
from ..spaces import Array


def private_result(function: Callable[[Array], Any], x: Array) -> Array:
    """function(a copy of x), as a C-ordered array that nothing else can write to."""
    # In a list, the array has one reference whichever way the interpreter counts local names.
    held = [np.asarray(function(x.copy()))]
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

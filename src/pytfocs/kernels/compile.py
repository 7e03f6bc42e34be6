"""The one place that calls Numba's compiler."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

_Loop = TypeVar("_Loop", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def kernel(loop: _Loop) -> _Loop:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable."""
    try:
        return cast(_Loop, numba.njit(cache=True, **_OPTIONS)(loop))
    except RuntimeError:
        return cast(_Loop, numba.njit(**_OPTIONS)(loop))


def share(helper: Callable[..., Any], compiled_as: Callable[..., Any] | None = None) -> None:
    """Let kernels call a plain Python function, or in its place a twin written as a loop."""
    overload(helper, jit_options=_OPTIONS, strict=False)(lambda *_: compiled_as or helper)


def inner_loop(helper: _Loop) -> _Loop:
    """Let kernels call a function that allocates nothing and returns no array.

    Its slices are then not reference-counted, which on short lines costs more than the arithmetic.
    """
    overload(helper, jit_options={**_OPTIONS, "_nrt": False}, strict=False)(lambda *_: helper)
    return helper

"""The one place that calls Numba's compiler."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Loop = TypeVar("_Loop", bound=Callable[..., Any])


def kernel(loop: _Loop) -> _Loop:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable."""
    # Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
    options = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
    try:
        return cast(_Loop, numba.njit(cache=True, **options)(loop))
    except RuntimeError:
        return cast(_Loop, numba.njit(**options)(loop))

"""Stacked values: several arrays that behave as one vector."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Anything with vector arithmetic: an array of any shape and field, or Blocks of vectors.
Vector: TypeAlias = Any


class Blocks(tuple[Vector, ...]):
    """A tuple of vectors on which +, -, * and / act block by block."""

    __slots__ = ()
    __array_ufunc__ = None  # NumPy scalars then defer to the reflected methods below

    def _pair(self, combine: Callable[[Any, Any], Any], other: Any) -> Blocks:
        if isinstance(other, Blocks):
            return Blocks([combine(a, b) for a, b in zip(self, other, strict=True)])
        return Blocks([combine(block, other) for block in self])

    def __add__(self, other: Any) -> Blocks:
        return self._pair(operator.add, other)

    def __sub__(self, other: Any) -> Blocks:
        return self._pair(operator.sub, other)

    def __mul__(self, other: Any) -> Blocks:
        return self._pair(operator.mul, other)

    def __truediv__(self, other: Any) -> Blocks:
        return self._pair(operator.truediv, other)

    def __pow__(self, other: Any) -> Blocks:
        return self._pair(operator.pow, other)

    def __rsub__(self, other: Any) -> Blocks:
        return self._pair(lambda block, left: left - block, other)

    def __rtruediv__(self, other: Any) -> Blocks:
        return self._pair(lambda block, left: left / block, other)

    def __neg__(self) -> Blocks:
        return Blocks([-block for block in self])

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"Blocks({list(self)!r})"

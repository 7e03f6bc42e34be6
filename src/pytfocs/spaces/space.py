"""The shape and number type of a vector."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .arithmetic import blockwise, leaves
from .blocks import Array, Blocks, Vector
from .implicit import Implicit

# An array's shape, or for a stacked value a tuple with one Shape for each block.
Shape: TypeAlias = tuple[Any, ...]


def is_stacked(shape: Shape) -> bool:
    """Whether values of this shape are Blocks."""
    return bool(shape) and isinstance(shape[0], tuple)


def size_of(shape: Shape) -> int:
    """The number of entries."""
    return sum(map(size_of, shape)) if is_stacked(shape) else int(math.prod(shape))


def shape_of(x: Vector) -> Shape:
    """The Shape of an array or of Blocks."""
    return tuple(map(shape_of, x)) if isinstance(x, Blocks) else tuple(np.shape(x))


@dataclass(frozen=True, eq=False)
class Space:
    """All the vectors laid out like `origin`, a zero that takes no memory."""

    origin: Vector

    @staticmethod
    def of(shape: Shape, dtype: Any) -> Space:
        """The space with one number type throughout."""
        if is_stacked(shape):
            return Space(Blocks(Space.of(part, dtype).origin for part in shape))
        return Space(_origin(shape, dtype))

    @staticmethod
    def like(x: Vector) -> Space:
        """The space that x lies in."""
        return Space(blockwise(lambda a: _origin(a.shape, a.dtype), x))

    @property
    def shape(self) -> Shape:
        return shape_of(self.origin)

    @property
    def size(self) -> int:
        return size_of(self.shape)

    @property
    def precision(self) -> np.dtype[Any]:
        """The real number type."""
        return np.finfo(next(leaves(self.origin)).dtype).dtype

    @property
    def real_size(self) -> int:
        """The dimension over the reals."""
        return sum(self._real_sizes)

    @property
    def _real_sizes(self) -> list[int]:
        """That of each array, in order."""
        return [a.size * (2 if a.dtype.kind == "c" else 1) for a in leaves(self.origin)]

    def views(self, flat: Array) -> Vector:
        """A real vector of `real_size` entries, seen as a vector of this layout."""
        start = 0

        def carve(a: Array) -> Array:
            nonlocal start
            dtype = np.result_type(flat, np.complex64) if a.dtype.kind == "c" else flat.dtype
            begin, start = start, start + a.size * dtype.itemsize // flat.itemsize
            return flat[begin:start].view(dtype).reshape(a.shape)

        return blockwise(carve, self.origin)

    def zeros(self) -> Vector:
        return blockwise(_zeros_like, self.origin)

    def random(self, rng: np.random.Generator) -> Vector:
        """Independent Gaussian entries with E|xᵢ|² = 1."""
        return self._drawn(rng.standard_normal)

    def uniform(self, rng: np.random.Generator) -> Vector:
        """Likewise from evenly spaced levels, none of them zero, which is several times as fast."""

        def draw(count: int, dtype: Any) -> Array:
            levels = rng.bit_generator.random_raw(-(-count // 4)).view(np.int16)[:count]
            return np.asarray(np.multiply(levels | 1, math.sqrt(3) / 2**15, dtype=dtype))

        return self._drawn(draw)

    def _drawn(self, draw: Callable[..., Array]) -> Vector:
        def block(a: Array) -> Array:
            if a.dtype.kind != "c":
                return draw(a.size, dtype=a.dtype).reshape(a.shape)
            pairs = draw(2 * a.size, dtype=a.real.dtype) * math.sqrt(0.5)
            return pairs.view(a.dtype).reshape(a.shape)

        return blockwise(block, self.origin)

    def cast(self, x: Vector) -> Vector:
        """The nearest vector of this space's number type; a real space keeps the real part."""
        return blockwise(cast_like, self.origin, x)


def _origin(shape: Shape, dtype: Any) -> Array:
    """One read-only zero, repeated. `broadcast_to` takes several times as long to make it."""
    return np.ndarray(shape, dtype, bytes(np.dtype(dtype).itemsize), strides=(0,) * len(shape))


def _zeros_like(origin: Vector) -> Vector:
    return origin if isinstance(origin, Implicit) else np.zeros(origin.shape, origin.dtype)


def cast_like(origin: Vector, x: Vector) -> Vector:
    """x in the number type of another array; a real type keeps the real part."""
    if isinstance(x, Implicit):
        return x if x.dtype == origin.dtype else x.astype(origin.dtype)
    if x.dtype.kind == "c" and origin.dtype.kind != "c":
        x = x.real
    return np.asarray(x, dtype=origin.dtype, order="C")

"""Vector arithmetic for shaped, complex and stacked values, under the real inner product."""

from .arithmetic import blockwise, inner, leaves, mix, norm, squared_modulus
from .blocks import Array, Blocks, Vector
from .space import Shape, Space, is_stacked, shape_of, size_of

__all__ = [
    "Array",
    "Blocks",
    "Shape",
    "Space",
    "Vector",
    "blockwise",
    "inner",
    "is_stacked",
    "leaves",
    "mix",
    "norm",
    "shape_of",
    "size_of",
    "squared_modulus",
]

"""Vector arithmetic for shaped, complex and stacked values, under the real inner product."""

from .arithmetic import blockwise, epsilon, inner, leaves, mix, norm, squared_modulus
from .blocks import Array, Blocks, Vector
from .combination import combine, distance, flat_real, scaled_copy, scaled_norm
from .space import Shape, Space, cast_like, is_stacked, shape_of, size_of

__all__ = [
    "Array",
    "Blocks",
    "Shape",
    "Space",
    "Vector",
    "blockwise",
    "cast_like",
    "combine",
    "distance",
    "epsilon",
    "flat_real",
    "inner",
    "is_stacked",
    "leaves",
    "mix",
    "norm",
    "scaled_copy",
    "scaled_norm",
    "shape_of",
    "size_of",
    "squared_modulus",
]

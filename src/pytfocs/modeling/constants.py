"""The constants in an expression: their checks, and their images under operators."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from .. import _checks
from ..operators import Operator
from ..operators.base import Adjoint
from ..operators.elementary import Gather
from ..operators.sampling import Sampling
from ..spaces import Array, size_of
from ..spaces.implicit import VAST


def dense(value: Any) -> Any:
    if not _checks.is_sparse(value):
        return value
    if size_of(value.shape) > VAST:
        raise ValueError(
            f"A sparse constant of shape {value.shape} is too large to hold as a dense one. "
            "Index the expression at its entries instead, as in X[rows, columns] - values."
        )
    return value.toarray()


def checked(value: Any) -> Any:
    """A number, which takes on the problem's precision, or a checked array."""
    array = _checks.finite_array(dense(value), "A constant in the expression")
    return array.item() if isinstance(value, numbers.Number) or array.ndim == 0 else array


def is_vector(value: Any) -> bool:
    is_dense = isinstance(value, np.ndarray | list | tuple) or hasattr(value, "to_numpy")
    return is_dense and np.ndim(value) == 1


def image_of(operator: Operator, constant: Array) -> Array:
    """operator·constant. Were it lost to underflow, another problem would be solved."""
    image: Array = _sparing(operator).forward(constant)
    if operator.precision is None or not isinstance(image, np.ndarray):
        return image
    size, least = float(np.abs(constant).max()), np.finfo(image.dtype).tiny
    if least < size < 1e-3 and np.abs(image).max() < least:
        enlarged = constant * 2.0 ** -int(np.log2(size))  # exactly, so a true zero stays zero
        if _sparing(operator).forward(enlarged).any():
            raise ValueError(f"An operator times a constant underflows in {image.dtype}. Rescale.")
    return image


def _sparing(operator: Operator) -> Operator:
    """The operator, with a sparse output if it scatters a few entries over a large matrix."""
    if isinstance(operator, Adjoint) and isinstance(gather := operator.H, Gather):
        rows, columns = gather.shape
        if len(gather.in_shape) == 2 and columns > max(2**20, 2 * rows):
            return Sampling(gather).H
    return operator

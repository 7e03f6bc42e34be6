"""What an expression answers when NumPy asks it to take part in a call, or to become an array."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

NOT_FOR_NUMPY = (
    "Use atoms such as pt.norm2 for what is not linear, and @ with a matrix or one of "
    "pytfocs.operators for what is."
)
NUMPY_FUNCTIONS: dict[Any, Callable[..., Any]] = {}  # what stands in for each; see from_numpy


def stand_in(function: Any) -> Callable[..., Any]:
    if function not in NUMPY_FUNCTIONS:
        raise TypeError(f"numpy's {function.__name__} cannot take an expression. {NOT_FOR_NUMPY}")
    return NUMPY_FUNCTIONS[function]


def by_numpy(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """What NumPy's own code for the function makes of the arguments."""
    return np.empty(0).__array_function__(function, (np.ndarray,), args, kwargs)


class Lost:
    """What `numpy.asarray` makes of an array of unknowns, whose sum would else be the array."""

    def refuse(self, *_: Any) -> Any:
        raise TypeError(
            "An expression was turned into a NumPy array, as by np.asarray(x) or A.dot(x), which "
            "cannot hold it. Write products with @, and wrap a SciPy or PyLops operator in "
            "pt.as_operator. Join parts with numpy.concatenate."
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        self.refuse()

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = refuse
    __matmul__ = __rmatmul__ = __neg__ = __abs__ = __pow__ = __getitem__ = __float__ = refuse
    __eq__ = __le__ = __ge__ = refuse
    __hash__ = object.__hash__

"""How a second-order method declines a problem, which the first-order method then keeps."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator

from numpy.linalg import LinAlgError


class Unsuitable(Exception):
    """The problem is not a stored cone program, or it is too large to factorise."""


@contextlib.contextmanager
def unless_unsuitable(method: str = "The interior-point method") -> Iterator[None]:
    """Leaves the block, and logs why, if the method cannot state or factorise the problem."""
    try:
        yield
    except (Unsuitable, MemoryError, LinAlgError) as reason:
        logging.getLogger("pytfocs").debug("%s does not suit: %s", method, reason)

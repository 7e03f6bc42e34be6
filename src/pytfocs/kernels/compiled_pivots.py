"""The loops of `pivots`, compiled."""

from __future__ import annotations

from . import pivots
from .compile import kernel, share

for _name, _helper in vars(pivots).items():
    if _name.startswith("_") and callable(_helper) and _helper is not pivots._subtract:
        share(_helper)
share(pivots._subtract, pivots._subtract_in_place)

linear_pivots = kernel(pivots.linear_pivots)
quadratic_pivots = kernel(pivots.quadratic_pivots)

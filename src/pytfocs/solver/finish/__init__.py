"""Exact finishing of ℓ1 problems on a working set of columns.

A first-order method finds the likely support quickly and the last digits slowly. Pivoting on the
few columns that matter does the opposite, as does factorising them.
The certificate judges its points like any others.
"""

from .schedule import Finisher

__all__ = ["Finisher"]

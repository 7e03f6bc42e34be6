"""Fused Numba loops. Importing this package does not import Numba; importing most modules does."""

import functools
import importlib
from types import ModuleType

# Arrays with fewer entries stay with NumPy: loading the compiler takes half a second.
LARGE = 2**14


@functools.cache
def loaded(module: str) -> ModuleType:
    """One of this package's modules, for less than an import statement costs in a loop."""
    return importlib.import_module(f".{module}", __name__)

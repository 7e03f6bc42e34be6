"""Fused Numba loops. Importing this package does not import Numba; importing most modules does."""

# Arrays with fewer entries stay with NumPy: loading the compiler takes half a second.
LARGE = 2**14

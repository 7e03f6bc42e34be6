"""Fused Numba loops. Importing this package does not import Numba; importing most modules does."""

# Arrays with fewer entries stay with NumPy: loading the compiler takes about a second.
LARGE = 2**16

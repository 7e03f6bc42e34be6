"""Fused Numba loops. Importing this package does not import Numba; importing its modules does."""

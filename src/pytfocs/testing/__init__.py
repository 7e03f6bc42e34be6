"""Tools for testing your own operators and functions."""

from .checkers import check_adjoint, check_conjugate, check_gradient, check_prox

__all__ = ["check_adjoint", "check_conjugate", "check_gradient", "check_prox"]

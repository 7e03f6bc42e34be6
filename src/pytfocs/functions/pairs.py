"""Functions that state their conjugate's formulas beside their own."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

from ..spaces import Array
from .base import ZERO, Conjugate, Function, Step


class Paired(Function):
    """A function that also gives the value, domain and prox of its conjugate."""

    # The conjugate's strong convexity: 1/L if this function's gradient is L-Lipschitz.
    _conjugate_convexity = 0.0

    @abstractmethod
    def _conjugate_value(self, z: Array) -> float:
        """f*(z) for a z in its domain. For a set, this is the support function."""

    def _conjugate_domain(self) -> Function:
        return ZERO

    def _conjugate_prox(self, z: Array, step: Step) -> Array:
        # Moreau's identity subtracts, so its result can miss the domain by a rounding of z.
        nearest = z - step * self._prox(z / step, 1 / step)
        result: Array = self._conjugate_domain()._prox(nearest, 1.0)
        return result

    def conjugate(self) -> Function:
        return PairedConjugate(self)

    def __repr__(self) -> str:
        public = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(public)})"


@dataclass(frozen=True, eq=False)
class PairedConjugate(Conjugate):
    """The conjugate of a Paired function."""

    function: Paired

    evaluable = True

    @property
    def strong_convexity(self) -> float:
        return self.function._conjugate_convexity

    def value(self, x: Array) -> float:
        return self.function._conjugate_value(x)

    def _prox(self, x: Array, step: Step) -> Array:
        return self.function._conjugate_prox(x, step)

    def domain(self) -> Function:
        return self.function._conjugate_domain()

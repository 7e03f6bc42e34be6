"""The six first-order variants (the paper's section 5.2).

Each is the two lines in which it differs from the rest: from y = (1−θ)z + θz̄ and the gradient
there, it gives the next z and z̄. `templates` holds the loop that they share.

References:
    Auslender and Teboulle (2006); Lan, Lu and Monteiro (2009); Nesterov (1983, 2007); Tseng (2008).
"""

from __future__ import annotations

from dataclasses import dataclass

from ..spaces import Blocks, Vector, mix
from .composite import Composite

# A point with its image, operator·x + offset. Mixing such pairs keeps the image for free.
Cached = Blocks


@dataclass(frozen=True, eq=False)
class Trial:
    """What one attempt at a step knows."""

    problem: Composite
    z: Cached
    z_bar: Cached
    y: Cached
    gradient: Vector
    theta: float
    lipschitz: float
    origin: Vector  # z at the last restart
    past_gradients: Vector  # Σ ∇g(yᵢ)/(Lᵢθᵢ) since then, not counting this one

    def _project(self, x: Vector, gradient: Vector, step: float) -> Cached:
        x = self.problem.descend(x, gradient, step)
        return Cached((x, self.problem.image(x)))

    def gradient_sum(self) -> Vector:
        return self.past_gradients + self.gradient / (self.lipschitz * self.theta)

    def short_step(self) -> Cached:
        """From y, with step 1/L."""
        return self._project(self.y[0], self.gradient, 1 / self.lipschitz)

    def long_step(self) -> Cached:
        """From z̄, with step 1/(θL)."""
        return self._project(self.z_bar[0], self.gradient, 1 / (self.theta * self.lipschitz))

    def cumulative_step(self) -> Cached:
        """From the origin, along the weighted mean of all gradients, with step 1/(θ²L)."""
        weight = self.theta**2 * self.lipschitz
        return self._project(self.origin, weight * self.gradient_sum(), 1 / weight)


def auslender_teboulle(trial: Trial) -> tuple[Cached, Cached]:
    z_bar = trial.long_step()
    return mix(trial.z, z_bar, trial.theta), z_bar


def nesterov_2007(trial: Trial) -> tuple[Cached, Cached]:
    return trial.short_step(), trial.cumulative_step()


def tseng(trial: Trial) -> tuple[Cached, Cached]:
    z_bar = trial.cumulative_step()
    return mix(trial.z, z_bar, trial.theta), z_bar


def lan_lu_monteiro(trial: Trial) -> tuple[Cached, Cached]:
    return trial.short_step(), trial.long_step()


def nesterov_1983(trial: Trial) -> tuple[Cached, Cached]:
    z = trial.short_step()
    return z, mix(trial.z, z, 1 / trial.theta)


def proximal_gradient(trial: Trial) -> tuple[Cached, Cached]:
    z = trial.short_step()
    return z, z

"""The map T of `pdhg`, acting on a mixer's displacement from the (p, q) of an epoch's start.

Displacements are held in units where both blocks, and the residual, are of order 1.
"""

from __future__ import annotations

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from ..functions import L1
from ..kernels import LARGE, loaded
from ..kernels.threads import in_parallel
from ..spaces import Array, Blocks, Vector, flat_real
from ..spaces.combination import combination, combine
from .acceleration import Anderson, Halpern
from .saddle import Point, Saddle


class Epoch(NamedTuple):
    """What stays fixed between restarts: (p, q), (τ, σ) and the size of a displacement."""

    problem: Saddle
    anchor: tuple[Vector, ...]
    steps: tuple[Any, Blocks]
    unit: float


def map_for(epoch: Epoch, mixer: Halpern) -> PlainMap | FusedMap:
    """The faster one that suits."""
    tau, sigma = epoch.steps
    even = all(type(step) is float for step in (tau, *sigma))
    flat = not any(isinstance(part, Blocks) for part in (epoch.anchor[0], *epoch.anchor[1]))
    if isinstance(mixer, Anderson) and mixer.point.size >= LARGE and even and flat:
        return FusedMap(epoch, mixer)
    return PlainMap(epoch, mixer)


class PlainMap:
    """For any steps and any mixer."""

    def __init__(self, epoch: Epoch, mixer: Halpern) -> None:
        self._problem, (p, q), (tau, sigma), unit = epoch
        self._tau, self._sigma, self._mixer = tau, sigma, mixer
        (dp, dq), (next_p, next_q) = mixer.views(Blocks((p, q)))
        to_p, to_q = unit * tau**0.5, unit * sigma**0.5
        shifted = combine((1.0, q), (sigma, self._problem.offset))
        bind = functools.partial(combination, compiled=mixer.point.size >= LARGE)
        self._primal_argument = bind([(1.0, p), (to_p, dp)])
        self._dual_argument = bind([(1.0, shifted), (to_q, dq)], 2 * sigma)
        self._record_p = bind([(-1.0, p)], 1.0, -tau, scale=1 / to_p, out=next_p)
        self._record_q = bind([(-1.0, q)], 1.0, -sigma, scale=1 / to_q, out=next_q)

    def step(self) -> Point:
        """The point that the mixer's displacement leads to."""
        problem = self._problem
        x = problem.f._prox(self._primal_argument(), self._tau)
        image = problem.operator.forward(x)
        z = problem.h_conjugate._prox(self._dual_argument(image), self._sigma)
        return Point(x, z, image, problem.operator.adjoint(z))

    def advance(self, point: Point) -> float:
        """Give the mixer the displacement of this point's own p and q; return the residual."""
        self._record_p(point.x, point.back)
        self._record_q(point.z, point.image)
        return self._mixer.advance()


class FusedMap:
    """The same in two passes over each block, since memory sets the pace for long vectors."""

    def __init__(self, epoch: Epoch, mixer: Anderson) -> None:
        self._problem, (p, q), (tau, sigma), unit = epoch
        self._tau, self._sigma, self._mixer = tau, sigma, mixer
        shifted = combine((1.0, q), (sigma, self._problem.offset))
        starts = itertools.accumulate((flat_real(part).size for part in (p, *q)), initial=0)
        self._primal, *self._duals = (
            _Block(*own, unit)
            for own in zip((p, *q), (p, *shifted), (tau, *sigma), starts, strict=False)
        )
        f, self._level = self._problem.f, 0.0  # that of a prox which is one soft threshold
        if type(f) is L1 and isinstance(f.weight, float) and p.dtype.kind == "f":
            self._level = tau * f.weight

    def step(self) -> Point:
        problem, source = self._problem, self._mixer.source()
        x = self._primal.argument(source, level=self._level)
        x = x if self._level else problem.f._prox(x, self._tau)
        image = problem.operator.forward(x)
        pairs = zip(self._duals, image, strict=True)
        z = problem.h_conjugate._prox(Blocks(b.argument(source, v) for b, v in pairs), self._sigma)
        return Point(x, z, image, problem.operator.adjoint(z))

    def advance(self, point: Point) -> float:
        sink = self._mixer.sink()
        parts = self._primal.reflect(sink, point.x, point.back)
        for block, z, image in zip(self._duals, point.z, point.image, strict=True):
            parts += block.reflect(sink, z, image)
        return self._mixer.admit(parts)


class _Block:
    """p, or one term's part of q, which begins at `start` in the mixer's vectors."""

    def __init__(self, anchor: Array, shifted: Array, step: float, start: int, unit: float) -> None:
        self._shape, self._dtype, self._start = anchor.shape, anchor.dtype, start
        self._anchor, self._shifted = flat_real(anchor), flat_real(shifted)
        self._step, self._unit = step, unit * step**0.5

    def argument(self, source: Any, image: Array | None = None, level: float = 0.0) -> Array:
        """That of the block's prox, soft-thresholded at `level`."""
        out = np.empty(self._shape, self._dtype)
        along, factor = (self._shifted, 0.0) if image is None else (self._flat(image), self._step)
        numbers = self._numbers(self._unit, 2 * factor, level)
        self._run("mix_into_sum", (flat_real(out), along, self._shifted, numbers), source)
        return out

    def reflect(self, sink: Any, value: Array, image: Array) -> list[tuple[Array, float]]:
        """Reflect through value − step·image, and return the pieces of the residual."""
        numbers = self._numbers(self._step, 1 / self._unit)
        terms = self._flat(value), self._flat(image), self._anchor, numbers
        return self._run("reflect_sum", terms, sink)

    def _flat(self, vector: Array) -> Array:
        return flat_real(np.asarray(vector, self._dtype))

    def _numbers(self, *numbers: float) -> Array:
        return np.array(numbers, self._anchor.dtype)

    def _run(self, loop: str, *arguments: Any) -> list[Any]:
        size = self._anchor.size
        return in_parallel(getattr(loaded("mixing"), loop), size, size, self._start, *arguments)

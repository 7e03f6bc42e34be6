"""Cuts several steps of a stencil into pieces that suit the cache and the cores."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .threads import ranges

_CACHE = 2**20  # bytes that one core can count on keeping near
_RUN = 40 * 2**10  # bytes in one loop; starting it costs as much as some hundreds of entries
_DEEPEST = 8  # steps in one pass; by then the pass no longer waits for memory


@dataclass(frozen=True)
class Tiling:
    """How a pass is cut up.

    Attributes:
        shares: The planes of each thread. A picture's "plane" is one run.
        depth: The most steps to a pass.
        cuts: The entries in a plane, in the band of it that a pass takes at a time, and in a run
            of lines, which one loop takes.
    """

    shares: list[tuple[int, int]]
    depth: int
    cuts: tuple[int, int, int]

    @staticmethod
    def of(size: int, plane: int | None, length: int, entry_bytes: int) -> Tiling:
        """For `size` entries, in planes and lines of these many. A picture has no planes."""
        run = length * max(1, _RUN // (length * entry_bytes))
        plane = plane or run
        planes = -(-size // plane)
        shares = ranges(planes // 4, size) if planes >= 8 else [(0, 0)]
        starts = [4 * start for start, _ in shares]
        depth = _DEEPEST if len(shares) == 1 else min(_DEEPEST, planes // len(shares) // 4)
        band = run * max(4 * length // run, _CACHE // ((depth + 1) * run * entry_bytes), 1)
        return Tiling(
            list(zip(starts, [*starts[1:], planes], strict=True)), depth, (plane, band, run)
        )

    def stages(self, count: int) -> list[list[NDArray[Any]]]:
        """Spans for `count` steps. Those of one stage may run together.

        A step reads its neighbours, so each thread's share shrinks by a plane a step wherever it
        meets another. The wedges that this leaves come second.
        """
        step, end = np.arange(count), self.shares[-1][1]

        def trapezoid(start: int, stop: int) -> NDArray[Any]:
            below, above = start > 0, stop - (step + 1) * (stop < end)
            return np.stack([start + step * below, start + (step + 1) * below, above, above], 1)

        def wedge(edge: int) -> NDArray[Any]:
            return np.stack([edge - step - 1, edge - step - 1, edge + step, edge + step + 1], 1)

        first = [trapezoid(*share) for share in self.shares]
        return [first, [wedge(edge) for edge, _ in self.shares[1:]]] if first[1:] else [first]

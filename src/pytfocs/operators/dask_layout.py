"""Which blocks of a dask array share a task. It is advice: Dask runs each task where it likes."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

from .grid import Place

_WORTH_MOVING = 2**24  # bytes of a block, from which reading it takes a millisecond or more


class Layout:
    """The futures of a matrix's blocks, with the bytes that each would have if it were dense."""

    def __init__(self, client: Any, blocks: dict[Place, Any], sizes: dict[Place, int]) -> None:
        self._client, self._blocks, self._sizes = client, blocks, sizes
        self._workers: dict[str, tuple[int, float]] = {}

    def batches(self, places: list[Place]) -> list[list[Place]]:
        """The blocks for each task. A task costs milliseconds, so those on one worker share some.

        A task's blocks cannot be spilled while it runs. So if they fill over half of a worker's
        memory, which is near where it starts to spill, running tasks get only a fifth of it.
        """
        held, loading = self._held(places)
        batches = [[place] for place in loading]  # these could end up anywhere
        for worker, own in held.items():
            (threads, memory), size = self._capacity(worker), self._size(own)
            rounds = 1 if size <= memory / 2 else math.ceil(5 * size / memory)
            count = min(len(own), threads * rounds)
            batches += [own[k::count] for k in range(count)]
        return batches

    def even_out(self) -> None:
        """Copy a few blocks away from the busiest workers, for which every pass has to wait.

        Dask later drops the spare copy from the fuller worker.
        """
        held, _ = self._held(list(self._blocks))
        loads, moves = {worker: self._size(own) for worker, own in held.items()}, {}

        def seconds(worker: str, more: int = 0) -> float:
            return (loads[worker] + more) / self._capacity(worker)[0]

        while held and held[busiest := max(held, key=seconds)]:
            size = self._sizes[place := held[busiest].pop()]
            roomy = [w for w in held if loads[w] + size <= self._capacity(w)[1] / 2]
            idlest = min(roomy, key=lambda worker: seconds(worker, size), default=busiest)
            if size < _WORTH_MOVING or seconds(idlest, size) >= seconds(busiest):
                break
            loads[busiest], loads[idlest] = loads[busiest] - size, loads[idlest] + size
            moves[place] = {"workers": [idlest], "allow_other_workers": True, "pure": False}
        copies = [self._client.submit(_fetch, self._blocks[p], **to) for p, to in moves.items()]
        self._client.gather(copies)

    def _held(self, places: list[Place]) -> tuple[dict[str, list[Place]], list[Place]]:
        """The blocks by worker, and those that none has. Workers come and go, so it asks anew."""
        found = self._client.who_has([self._blocks[place] for place in places])
        holders = {place: sorted(found.get(self._blocks[place].key, ())) for place in places}
        held: dict[str, list[Place]] = defaultdict(list)
        for place in sorted(places, key=lambda place: len(holders[place])):  # copies fill the gaps
            if holders[place]:
                held[min(holders[place], key=lambda w: len(held.get(w, ())))].append(place)
        return held, [place for place in places if not holders[place]]

    def _size(self, places: list[Place]) -> int:
        return sum(self._sizes[place] for place in places)

    def _capacity(self, worker: str) -> tuple[int, float]:
        """Its threads and its memory limit."""
        if worker not in self._workers:
            listed = self._client.scheduler_info(n_workers=-1)["workers"]  # not just the first five
            self._workers |= {
                name: (about["nthreads"], about["memory_limit"] or math.inf)
                for name, about in listed.items()
            }
        return self._workers.get(worker, (1, math.inf))


def _fetch(block: Any) -> None:
    """A task that does nothing but bring a block to its worker."""

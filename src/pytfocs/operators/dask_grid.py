"""Passes over the blocks of a dask array. Dask does all the scheduling, transport and recovery.

Each pass is a graph of its own, which refers to the blocks and to nothing from earlier passes. Its
vectors are part of the graph, not scattered, so the scheduler can redo any task that is lost.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import pickle
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import numpy as np
from dask.base import get_scheduler

from .dask_layout import Layout
from .grid import Grid, Label, Place, Work, label_of, totals
from .tiles import usable

_FAN_IN = 8  # partial sums that one task, or the client, adds up
_WORTH_SHARING = 2**22  # bytes of repeats, from which workers pass a vector on among themselves


class DaskGrid(Grid):
    """The blocks of a dask array: kept on the workers of a cluster, or else made for each pass."""

    latency = 0.02

    def __init__(self, array: Any) -> None:
        self.dtype, self._names = array.dtype, (array.name, array.T.name)
        down, across = ([0, *itertools.accumulate(sizes)] for sizes in array.chunks)
        self.edges = down, across
        meta = array._meta
        if not isinstance(meta, np.ndarray) and getattr(meta, "format", "") not in ("csr", "csc"):
            array = array.map_blocks(usable, meta=meta)  # once, and not in every pass
        self._get = get_scheduler(collections=[array])
        self._client = _client_of(array, self._get)
        self._layers: dict[Any, Any] = {}
        self._layout: Layout | None = None
        if self._client is None:
            self._layers = dict(array.__dask_graph__())
            self._blocks = {key[1:]: key for band in array.__dask_keys__() for key in band}
        else:
            self._get = self._client.get
            futures = self._client.futures_of(self._client.persist(array))
            self._blocks = {future.key[1:]: future for future in futures}
            sizes = {place: self._bytes(place) for place in self._blocks}
            self._layout = Layout(self._client, self._blocks, sizes)

    def settle(self) -> None:
        if self._layout is not None:
            with _reporting_loss():
                self._layout.even_out()

    def sweep(self, work: Work, arguments: dict[Place, Any], kept: Label) -> dict[Label, Any]:
        with _reporting_loss():
            graph, batches = _Graph(), self._batches(list(arguments))
        users = Counter(n for batch in batches for n in {id(arguments[p]) for p in batch})
        results = []
        for batch in batches:
            given = {id(arguments[p]): arguments[p] for p in batch}
            shared = {k: key for k, v in given.items() if (key := graph.shared(v, users[k]))}
            own = {k: value for k, value in given.items() if k not in shared}
            steps = [(label_of(p, kept), id(arguments[p])) for p in batch]
            task = partial(_sum_over_blocks, work, steps, own, list(shared))
            blocks = [self._blocks[p] for p in batch]
            results.append(graph.task(work.__name__, task, list(shared.values()), blocks))
        return self._total(graph, results)

    def sweep_bands(
        self, work: Work, across: dict[int, Any], join: Work, down: dict[int, Any]
    ) -> Any:
        graph, results = _Graph(), []
        for i, request in down.items():
            parts = [
                graph.task(work.__name__, partial(_on_block, work, part), self._blocks[i, j])
                for j, part in across.items()
            ]
            results.append(graph.task(join.__name__, partial(_on_band, join, request), parts))
        return self._total(graph, results)[()]

    def transposes(self, other: Grid) -> bool:
        return isinstance(other, DaskGrid) and (
            self._names[0] == other._names[1] or self._names[1] == other._names[0]
        )

    def _batches(self, places: list[Place]) -> list[list[Place]]:
        if self._layout is None or not places:
            return [[place] for place in places]
        return self._layout.batches(places)

    def _bytes(self, place: Place) -> int:
        """The size of a block if it is dense."""
        sides = (ends[k + 1] - ends[k] for ends, k in zip(self.edges, place, strict=True))
        return math.prod(sides) * self.dtype.itemsize

    def _total(self, graph: _Graph, results: list[Any]) -> dict[Label, Any]:
        """Run the graph, with a tree of sums on top that leaves the client only a few to add."""
        while len(results) > _FAN_IN:
            groups = (results[k : k + _FAN_IN] for k in range(0, len(results), _FAN_IN))
            results = [graph.task("sum", _merged_and_packed, group) for group in groups]
        if not results:
            return {}
        with _reporting_loss():
            return _merged(self._get(self._layers | graph.tasks, results))


@contextlib.contextmanager
def _reporting_loss() -> Iterator[None]:
    try:
        yield
    except CancelledError as error:
        raise RuntimeError(
            "Blocks of the dask array are lost, and dask cannot make them again. Keep the "
            "client open, and load the array from files or functions instead of scattering it."
        ) from error


class _Graph:
    """The tasks of one pass, under keys that no other pass has."""

    def __init__(self) -> None:
        self.tasks: dict[Any, Any] = {}
        self._token = uuid.uuid4().hex
        self._shared: dict[int, Any] = {}

    def task(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"pytfocs_{name}-{self._token}", len(self.tasks)
        self.tasks[key] = (_Sealed(function, key), *arguments)
        return key

    def shared(self, value: Any, users: int) -> Any:
        """The key of a constant that this many tasks use, or None if each had better carry it."""
        if getattr(value, "nbytes", 0) * (users - 1) < _WORTH_SHARING:
            return None
        if id(value) not in self._shared:
            self._shared[id(value)] = self.task("vector", partial(_same, value))
        return self._shared[id(value)]


class _Sealed:
    """A function that dask knows by its key. Otherwise it would hash every vector inside."""

    def __init__(self, function: Callable[..., Any], key: Any) -> None:
        self._function, self._key = function, key

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __dask_tokenize__(self) -> Any:
        return self._key


def _client_of(array: Any, get: Any) -> Any:
    """The client that holds the array's blocks, or else the one that dask would use, if any."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    owners = [future.client for future in distributed.futures_of(array)]
    owners.append(getattr(get, "__self__", None))
    return next((owner for owner in owners if isinstance(owner, distributed.Client)), None)


def _same(value: Any) -> Any:
    return value


def _on_block(work: Work, argument: Any, block: Any) -> Any:
    with np.errstate(all="ignore"):  # the solver, not a worker's log, reports an overflow
        return work(usable(block), argument)


def _packed(sums: dict[Label, Any]) -> bytes:
    """One piece, since dask would measure, frame and send each small array on its own."""
    return pickle.dumps(sums)


def _on_band(join: Work, request: Any, parts: list[Any]) -> bytes:
    return _packed({(): join(parts, request)})


def _sum_over_blocks(
    work: Work,
    steps: list[tuple[Label, int]],
    own: dict[int, Any],
    names: list[int],
    shared: list[Any],
    blocks: list[Any],
) -> bytes:
    """Each step gives a block's label and names its argument, which is the task's own or shared."""
    given = own | dict(zip(names, shared, strict=True))
    pairs = zip(steps, blocks, strict=True)
    return _packed(totals((label, _on_block(work, given[k], block)) for (label, k), block in pairs))


def _merged(sums: list[bytes]) -> dict[Label, Any]:
    return totals(item for part in sums for item in pickle.loads(part).items())


def _merged_and_packed(sums: list[bytes]) -> bytes:
    return _packed(_merged(sums))

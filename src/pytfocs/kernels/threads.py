"""Runs a kernel on several cores.

Plain threads do it, since kernels release the GIL. Unlike Numba's own pool, they may be entered
from several solves at once, and they sleep rather than spin while FFTs and BLAS use the cores.
"""

from __future__ import annotations

import contextvars
import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

_WORKER = "pytfocs-worker"
_ENTRIES_PER_THREAD = 2**17  # with fewer, waking a thread costs more than it saves


def cores() -> int:
    """The cores that this process may use, limited by OMP_NUM_THREADS if that is set."""
    affinity = getattr(os, "sched_getaffinity", None)
    available = len(affinity(0)) if affinity else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()  # outermost level
    return max(1, min(available, int(limit))) if limit.isdigit() else available


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix=_WORKER)


def _submit(pool: ThreadPoolExecutor, task: Callable[[], Any]) -> Future[Any] | None:
    """None once the main thread has ended, when Python closes every pool."""
    try:
        return pool.submit(contextvars.copy_context().run, task)
    except RuntimeError as error:
        if "cannot schedule" not in str(error):
            raise  # a thread failed to start, with the task already queued
        return None


def ranges(count: int, entries: int) -> list[tuple[int, int]]:
    """`count` items that hold `entries` numbers in all, split into one range for each thread."""
    parts = entries // _ENTRIES_PER_THREAD
    parts = min(cores(), count, parts) if parts > 1 else 1
    return [(count * k // parts, count * (k + 1) // parts) for k in range(parts)]


def in_parallel(loop: Callable[..., Any], count: int, entries: int, *arguments: Any) -> list[Any]:
    """Call loop(start, stop, *arguments) on each of the `ranges`, and list what they return."""
    if entries < 2 * _ENTRIES_PER_THREAD:
        return [loop(0, count, *arguments)]
    own, *rest = ranges(count, entries)
    tasks = [functools.partial(loop, *part, *arguments) for part in (own, *rest)]
    return side_by_side(tasks, [False] + [True] * len(rest))


def side_by_side(tasks: Sequence[Callable[[], Any]], movable: list[bool]) -> list[Any]:
    """The results of tasks, of which the movable ones may run on other threads meanwhile."""
    if threading.current_thread().name.startswith(_WORKER):
        return [task() for task in tasks]  # a worker that waited on the pool could deadlock it
    pool = _pool(os.getpid())
    away: dict[int, Future[Any]] = {}
    try:
        for index, task in enumerate(tasks):
            if movable[index] and (future := _submit(pool, task)):
                away[index] = future
        results: list[Any] = [None if index in away else task() for index, task in enumerate(tasks)]
        for index, future in away.items():
            # On a busy machine a worker may not have woken yet, and waiting for it gains nothing.
            results[index] = tasks[index]() if future.cancel() else future.result()
    except BaseException:
        wait([future for future in away.values() if not future.cancel()])
        raise
    return results

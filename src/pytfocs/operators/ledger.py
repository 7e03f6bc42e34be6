"""Per-solve bookkeeping of operator calls, kept out of the operators so that they hold no state."""

from __future__ import annotations

import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Ledger:
    """How often each operator was applied, and which have had their adjoint checked."""

    counts: Counter[Any] = field(default_factory=Counter)
    checked: set[Any] = field(default_factory=set)
    opened: float = field(default_factory=time.perf_counter)
    solving: bool = False

    @property
    def calls(self) -> int:
        """Forward plus adjoint applications of the most used operator of the highest rank.

        So the measurements A are counted once, however many transforms go along with them.
        """
        ranked = ((operator.rank, count) for operator, count in self.counts.items())
        return int(max(ranked, default=(0, 0))[1])


# Weak, because an event loop such as dask's copies the context, and would keep the operators alive.
_current: ContextVar[Callable[[], Ledger | None]] = ContextVar("ledger", default=lambda: None)


@contextmanager
def open_ledger() -> Iterator[Ledger]:
    """Count calls in this thread. A model's set-up and its solve share one ledger.

    A solve that starts while another iterates, from a callback or a prox, gets its own.
    """
    ledger = _current.get()()
    if ledger is None or ledger.solving:
        ledger = Ledger()
    token = _current.set(weakref.ref(ledger))
    try:
        yield ledger
    finally:
        _current.reset(token)


def passes() -> int:
    """How many passes over matrices in blocks the open ledger has seen."""
    ledger = _current.get()()
    return 0 if ledger is None else sum(n for key, n in ledger.counts.items() if key.blocked)


def record(operator: object) -> None:
    """Note one application."""
    ledger = _current.get()()
    if ledger is not None:
        ledger.counts[operator] += 1

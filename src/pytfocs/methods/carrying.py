"""How a method's state gets into a checkpoint and out again. Without one, it costs nothing."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

State = dict[str, dict[str, Any]]


class Carrier:
    """The state that an earlier run left, and the objects that hold this run's."""

    def __init__(self, saved: State) -> None:
        self.saved = dict(saved)
        self._held: dict[str, tuple[object, tuple[str, ...]]] = {}

    def carry(self, name: str, holder: object, attributes: tuple[str, ...]) -> bool:
        self._held[name] = holder, attributes
        saved = self.saved.pop(name, {})
        if saved.keys() != set(attributes):
            return False
        # Compiled loops do not check their bounds, so a buffer must keep its layout.
        if not all(_fits(getattr(holder, key, None), value) for key, value in saved.items()):
            return False
        vars(holder).update(saved)
        return True

    def state(self) -> State:
        """Everything as it is now. What this run has yet to claim stays as it was."""
        held = self._held.items()
        return self.saved | {name: {k: getattr(it, k) for k in keys} for name, (it, keys) in held}


def _fits(fresh: Any, saved: Any) -> bool:
    if isinstance(fresh, tuple):
        alike = isinstance(saved, tuple) and len(saved) == len(fresh)
        return alike and all(map(_fits, fresh, saved))
    if not isinstance(fresh, np.ndarray) or not fresh.size:
        return True
    layout = fresh.shape, fresh.dtype
    return isinstance(saved, np.ndarray) and (saved.shape, saved.dtype) == layout


_current: ContextVar[Carrier | None] = ContextVar("carrier", default=None)
_prefix: ContextVar[str] = ContextVar("prefix", default="")


def carry(name: str, holder: object, *attributes: str) -> bool:
    """Have checkpoints hold these attributes, and say whether an earlier run's were restored.

    Values may be numbers, arrays, Factored matrices, and tuples, lists or Blocks of them. A later
    holder takes the name over, and only the first is restored.
    """
    carrier = _current.get()
    return carrier is not None and carrier.carry(_prefix.get() + name, holder, attributes)


def awaits(name: str) -> bool:
    """Whether an earlier run left state under this name that has yet to be restored."""
    carrier = _current.get()
    return carrier is not None and _prefix.get() + name in carrier.saved


def forget_unclaimed() -> None:
    """Drop what an earlier run left for methods that this run has now gone past."""
    if (carrier := _current.get()) is not None:
        own = [name for name in carrier.saved if name.startswith(_prefix.get())]
        for name in own:
            del carrier.saved[name]


@contextlib.contextmanager
def carried_by(carrier: Carrier | None) -> Iterator[None]:
    """Direct `carry` in this thread. None shields a solve that runs inside another."""
    token = _current.set(carrier)
    try:
        yield
    finally:
        _current.reset(token)


@contextlib.contextmanager
def carried_as(owner: str) -> Iterator[None]:
    """Keep the names of one method apart from those of others that run beside it."""
    token = _prefix.set(f"{owner}_")
    try:
        yield
    finally:
        _prefix.reset(token)

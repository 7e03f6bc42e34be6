"""What the solver asks of files. It touches none itself: the package plugs `io` in from above."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, Protocol

if TYPE_CHECKING:
    from pathlib import Path

    class CheckpointFile(Protocol):
        path: Path

        def read(self) -> Any: ...
        def write(self, result: Any, values: Any) -> None: ...
        def refuse(self, reason: str) -> NoReturn: ...


# Loads the module that has `save(answer, path)` and `CheckpointFile(path)`.
backend: Callable[[], Any]

"""Outputs that are checked before the work, and replaced only when complete."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from .guards import FileError


def writable(name: str, suffixes: Sequence[str] = ()) -> Path:
    """The path of a file that can be written, and that has one of these suffixes, if any."""
    path = Path(os.path.realpath(name))
    listed = " or ".join(filter(None, [", ".join(suffixes[:-1]), *suffixes[-1:]])) or ".npz"
    try:
        if path.exists() and not path.is_file():
            raise FileError(f"{name} is not a regular file. Name a {listed} file.")
        if suffixes and Path(name).suffix.lower() not in suffixes:
            raise FileError(f"{name!r} must end in {listed}.")
        if path.exists() and not os.access(path, os.W_OK):
            raise FileError(f"{name} is read-only. Name another file.")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise FileError(
            f"cannot write {name}: {error.strerror}. Name a file in a writable folder."
        ) from error
    return Path(name)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then takes the place of `path`. A failure leaves `path` as it was."""
    target = Path(os.path.realpath(path))  # write through a link instead of replacing it
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=_prefix(target)) as folder:
            draft = Path(folder, "draft" + path.suffix.lower())
            yield draft
            with draft.open("rb+") as stream:
                os.fsync(stream.fileno())  # or a power cut could leave the new name on no data
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}.") from error


def _prefix(target: Path) -> str:
    return f".pytfocs-{zlib.crc32(os.fsencode(target.name)):08x}-"


def discard_drafts(path: Path) -> None:
    """Remove the drafts of this file that a killed process has left."""
    target = Path(os.path.realpath(path))
    for folder in target.parent.glob(_prefix(target) + "*"):
        shutil.rmtree(folder, ignore_errors=True)

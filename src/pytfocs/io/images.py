"""Images in any supported format."""

from __future__ import annotations

import dataclasses
import logging
from pathlib import Path

import numpy as np

from .atomic import replacing
from .guards import FileError, Limits, first_bytes, parsing
from .picture import Picture
from .pillow_files import read_jpeg, write_jpeg
from .png_files import read_png, write_png
from .tiff_files import read_tiff, write_tiff

_READERS = {
    (b"\x89PNG",): ("a PNG image", read_png),
    (b"\xff\xd8\xff",): ("a JPEG image", read_jpeg),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): ("a TIFF image", read_tiff),
}
_WRITERS = {
    ".png": write_png,
    ".tif": write_tiff,
    ".tiff": write_tiff,
    ".jpg": write_jpeg,
    ".jpeg": write_jpeg,
}
SUFFIXES = tuple(_WRITERS)

# With no handler at all, Python would print tifffile's remarks on damage beside our own error.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def is_image(path: Path) -> bool:
    return any(map(first_bytes(path).startswith, _READERS))


def read_image(path: Path, limits: Limits) -> Picture:
    start = first_bytes(path)
    for signatures, (kind, reader) in _READERS.items():
        if start.startswith(signatures):
            with parsing(path, kind):
                return reader(path, limits)
    raise FileError(f"{path} is not a PNG, TIFF or JPEG image. Convert it to one of those.")


def require_room(path: Path, picture: Picture) -> None:
    """Refuse a format that would lose the picture's depth, transparency or inks."""
    writer, dtype = _WRITERS[path.suffix.lower()], picture.colours.dtype
    fits_png = dtype in (np.uint8, np.uint16) and picture.colours.shape[2] < 4
    fits_jpeg = dtype == np.uint8 and picture.alpha is None and max(picture.colours.shape) <= 65500
    if (writer is write_png and not fits_png) or (writer is write_jpeg and not fits_jpeg):
        raise FileError(
            f"{path} cannot hold this image ({picture}). Name a {'.png or ' * fits_png}.tif file."
        )


def write_image(path: Path, picture: Picture) -> None:
    require_room(path, picture)
    if picture.unit and _WRITERS[path.suffix.lower()] is not write_tiff:
        picture = dataclasses.replace(picture, dpi=None, unit=None)
    with replacing(path) as draft:
        _WRITERS[draft.suffix](draft, picture)

"""PNG. Pillow would cut 16-bit colour to 8 bits, so PyPNG takes all files of that depth."""

from __future__ import annotations

import dataclasses
import io
import struct
import zlib
from pathlib import Path

import numpy as np

from . import pillow_files
from .guards import Limits
from .picture import Picture

_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_GREY = 0
_INCHES_PER_METRE = 1 / 0.0254


def read_png(path: Path, limits: Limits) -> Picture:
    import png

    with pillow_files.opened(path, "PNG", limits) as image:
        limits.check_bytes(path.stat().st_size, path)
        data = path.read_bytes()
        chunks = list(png.Reader(bytes=data).chunks())
        depth, colour_type = chunks[0][1][8:10]
        if depth in (2, 4) and colour_type == _GREY and (key := dict(chunks).get(b"tRNS")):
            # Pillow widens the samples to 8 bits, but not the one that is transparent.
            image.info["transparency"] = int.from_bytes(key[:2]) * 255 // (2**depth - 1)
        if depth == 16:
            _require_declared_length(chunks, image.height, image.width)
            picture = _deep(data)
        else:
            picture = pillow_files.decoded(image)
        kept = tuple(chunk for chunk in chunks if chunk[0] in _COLOUR_CHUNKS)
        return pillow_files.described(dataclasses.replace(picture, colour_chunks=kept), image)


def _require_declared_length(chunks: list[tuple[bytes, bytes]], height: int, width: int) -> None:
    """PyPNG inflates all that it is given, whatever size the header declares."""
    if sum(kind == b"IHDR" for kind, _ in chunks) > 1:
        raise ValueError("it has two headers")
    left = 8 * height * width + 2 * height + 16  # four channels, and each pass's filter bytes
    inflater = zlib.decompressobj()
    for block in (block for kind, block in chunks if kind == b"IDAT"):
        while inflated := inflater.decompress(block, 1 << 20):
            left, block = left - len(inflated), inflater.unconsumed_tail
            if left < 0:
                raise ValueError("it holds more pixels than it declares")


def _deep(data: bytes) -> Picture:
    import png

    width, height, rows, info = png.Reader(bytes=data).read()
    samples = np.array([np.asarray(row, np.uint16) for row in rows])
    samples = samples.reshape(height, width, info["planes"])
    if info["alpha"]:
        return Picture(samples[..., :-1], samples[..., -1])
    if "transparent" in info:
        return Picture(samples, np.uint16(65535) * (samples != info["transparent"]).any(axis=2))
    return Picture(samples)


def write_png(path: Path, picture: Picture) -> None:
    import png
    from PIL import Image

    height, width, channels = picture.colours.shape
    bare = io.BytesIO()
    if picture.colours.dtype == np.uint8:
        Image.fromarray(picture.samples).save(bare, "PNG")
    else:
        writer = png.Writer(
            width, height, greyscale=channels == 1, alpha=picture.alpha is not None, bitdepth=16
        )
        writer.write_packed(bare, (row.tobytes() for row in picture.samples.astype(">u2")))
    header, *pixels = png.Reader(bytes=bare.getvalue()).chunks()
    extras = list(picture.colour_chunks)
    if picture.profile:
        extras.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.profile)))
    if picture.exif:
        extras.append((b"eXIf", picture.exif.removeprefix(b"Exif\0\0")))
    if picture.dpi:
        across, down = (round(side * _INCHES_PER_METRE) for side in picture.dpi)
        extras.append((b"pHYs", struct.pack(">IIB", across, down, 1)))
    with path.open("wb") as stream:
        png.write_chunks(stream, [header, *extras, *pixels])

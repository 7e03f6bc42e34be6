"""What Pillow reads faithfully, which is 8 bits a sample or a single channel; and JPEG output."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from .guards import FileError, Limits
from .picture import Picture

_ORIENTATION = 0x0112


@contextlib.contextmanager
def unlimited(stream: IO[bytes], kind: str) -> Iterator[Any]:
    """An image free of Pillow's own size limit, which is global and which ours replaces."""
    from PIL import Image

    usual, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about damaged metadata, which is then left out
            with Image.open(stream, formats=[kind]) as image:
                yield image
    finally:
        Image.MAX_IMAGE_PIXELS = usual


@contextlib.contextmanager
def opened(path: Path, kind: str, limits: Limits) -> Iterator[Any]:
    """An image whose size is checked and whose pixels are not yet decoded."""
    with path.open("rb") as stream, unlimited(stream, kind) as image:
        limits.check_image(image.height, image.width, len(image.getbands()), path)
        if kind == "PNG" and getattr(image, "n_frames", 1) > 1:
            raise FileError(f"{path} is an animation. Save one frame of it.")
        yield image


def decoded(image: Any) -> Picture:
    """The samples, with palettes looked up and a transparent colour turned into alpha."""
    image.load()
    if image.mode.startswith(("I", "F")):
        return Picture(np.asarray(image)[..., None])
    if image.mode == "CMYK":
        return Picture(np.asarray(image))
    if image.mode == "LAB":
        raise ValueError("its colours are Lab, not grey, RGB or CMYK")
    has_alpha = image.has_transparency_data
    samples = np.asarray(image.convert("RGBA" if has_alpha else "RGB"))
    colours = samples[..., :3]
    grey = image.mode in ("1", "L", "LA")
    if image.mode in ("P", "PA") and not image.info.get("icc_profile"):
        grey = bool((colours == colours[..., :1]).all())
    return Picture(colours[..., :1] if grey else colours, samples[..., 3] if has_alpha else None)


def described(picture: Picture, image: Any) -> Picture:
    """The picture upright, with the profile, EXIF data and resolution of a PNG or JPEG image."""
    orientation = exif = None
    with contextlib.suppress(Exception):  # as in a viewer, damaged EXIF data is ignored
        tags = image.getexif()
        orientation = tags.pop(_ORIENTATION, None)
        exif = tags.tobytes() if tags else None
    dpi = tuple(map(float, image.info.get("dpi", ())))
    return dataclasses.replace(
        picture,
        profile=image.info.get("icc_profile"),
        exif=exif,
        dpi=(dpi[0], dpi[1]) if dpi and all(1 <= side < 65536 for side in dpi) else None,
    ).upright(orientation)


def read_jpeg(path: Path, limits: Limits) -> Picture:
    with opened(path, "JPEG", limits) as image:
        return described(decoded(image), image)


def write_jpeg(path: Path, picture: Picture) -> None:
    from PIL import Image

    height, width, channels = picture.colours.shape
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[channels]
    exif = picture.exif if picture.exif and len(picture.exif) < 65500 else None  # one segment
    extras = {"icc_profile": picture.profile, "exif": exif, "dpi": picture.dpi}
    image = Image.frombytes(mode, (width, height), picture.colours.tobytes())
    image.save(path, "JPEG", quality=95, subsampling=0, **{k: v for k, v in extras.items() if v})

"""Labelled pictures, and writing them safely."""

from __future__ import annotations

import argparse
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..spaces import Array

if TYPE_CHECKING:
    from PIL.Image import Image

_PANEL, _MARGIN, _CAPTION = 512, 12, 40


def png_path(text: str) -> Path:
    """An argparse type: a PNG file that can be written, so that no solve is wasted."""
    path = Path(os.path.realpath(text))  # write through a link instead of replacing it
    try:
        if path.exists() and not path.is_file():
            raise argparse.ArgumentTypeError(f"{text} is not a regular file. Name a .png file.")
        if Path(text).suffix.lower() != ".png":
            raise argparse.ArgumentTypeError(f"{text!r} must end in .png.")
        if path.exists() and not os.access(path, os.W_OK):
            raise argparse.ArgumentTypeError(f"{text} is read-only. Name another file.")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise argparse.ArgumentTypeError(
            f"cannot write {text}: {error.strerror}. Name a file in a writable folder."
        ) from error
    return path


def side_by_side(panels: Sequence[tuple[str, Array]]) -> Image:
    """Square grey images with values in [0, 1], in a row, each under its caption."""
    from PIL import Image, ImageDraw, ImageFont

    pitch = _PANEL + _MARGIN
    sheet = Image.new("L", (_MARGIN + len(panels) * pitch, _CAPTION + pitch), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(20)
    for index, (caption, values) in enumerate(panels):
        left = _MARGIN + index * pitch
        panel = Image.fromarray(np.rint(255 * values.clip(0, 1)).astype(np.uint8))
        sheet.paste(panel.resize((_PANEL, _PANEL), Image.Resampling.NEAREST), (left, _CAPTION))
        draw.text((left, _CAPTION // 5), caption, fill="black", font=font)
    return sheet


def save(picture: Image, path: Path) -> None:
    """Write a PNG in one step: a failure leaves any earlier file as it was."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".pytfocs-") as folder:
        draft = Path(folder, "draft.png")
        picture.save(draft)
        draft.replace(path)

"""Labelled pictures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..spaces import Array

if TYPE_CHECKING:
    from PIL.Image import Image

_PANEL, _MARGIN, _CAPTION = 512, 12, 40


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

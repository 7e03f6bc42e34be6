"""What the examples share: resizing, scoring and drawing."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import pytfocs as pt


class Outcome(NamedTuple):
    """A solve, with the PSNR in dB of a simple estimate and of the solution."""

    result: pt.Result
    before: float
    after: float


def resized(picture, size):
    """An 8-bit picture as a square array with values in [0, 1]."""
    return np.asarray(Image.fromarray(picture).resize((size, size), Image.Resampling.BOX)) / 255


def psnr(estimate, truth):
    """The peak signal-to-noise ratio in dB, where the peak is the range of the truth."""
    return 10 * np.log10(np.ptp(truth) ** 2 / np.mean((estimate - truth) ** 2))


def report(result, truth, panels, output):
    """Draw the truth beside titled images, of which the last two are the before and the after."""
    figure = Figure(figsize=(4 * (len(panels) + 1), 4.4), layout="constrained")
    scores = {title: psnr(image, truth) for title, image in panels.items()}
    titled = {"Original": truth} | {f"{t}, {scores[t]:.1f} dB": panels[t] for t in panels}
    for axes, (title, image) in zip(figure.subplots(1, len(titled)), titled.items(), strict=True):
        axes.imshow(image.clip(0, 1), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title)
        axes.set_axis_off()
    return finish(figure, Outcome(result, *list(scores.values())[-2:]), output)


def finish(figure, outcome, output):
    """Save the figure and print the certificate."""
    figure.savefig(output, dpi=130)
    print(outcome.result)
    print(f"PSNR {outcome.before:.1f} dB -> {outcome.after:.1f} dB. Saved {output}")
    return outcome

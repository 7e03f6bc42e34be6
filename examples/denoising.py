"""Denoise a colour photograph by total variation, without being told the noise level."""

import numpy as np
import skimage.data
from common import report, resized

import pytfocs as pt


def main(size=256, output="denoising.png"):
    truth = resized(skimage.data.astronaut(), size)
    noisy = truth + 0.1 * np.random.default_rng(0).standard_normal(truth.shape)

    sigma = pt.estimate_sigma(noisy, channel_axis=-1)
    # The least variation within the full noise level is too smooth, so allow a little less.
    eps = 0.9 * pt.eps_from_sigma(sigma, noisy)
    result = pt.total_variation(None, noisy, eps=eps, channel_axis=-1)

    return report(result, truth, {"Noisy": noisy, "Colour TV": result.x}, output)


if __name__ == "__main__":
    main()

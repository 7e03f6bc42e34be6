"""Undo a diagonal motion blur by total variation, keeping the pixels in [0, 1]."""

import numpy as np
import pywt.data
from common import report, resized

import pytfocs as pt


def main(size=256, output="deblurring.png"):
    truth = resized(pywt.data.camera(), size)
    A = pt.operators.convolution(np.eye(11) / 11, truth.shape, edges="reflect")
    sigma = 0.005
    y = A @ truth + sigma * np.random.default_rng(0).standard_normal(truth.shape)

    result = pt.total_variation(A, y, eps=pt.eps_from_sigma(sigma, y), bounds=(0, 1))

    return report(result, truth, {"Blurred and noisy": y, "TV": result.x}, output)


if __name__ == "__main__":
    main()

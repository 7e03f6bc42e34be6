"""Fill in scratches and lost pixels by sparsity in an undecimated wavelet frame."""

import numpy as np
import pywt.data
from common import report, resized
from scipy.ndimage import distance_transform_edt

import pytfocs as pt


def main(size=256, output="inpainting.png"):
    truth = resized(pywt.data.ascent(), size)
    rows, columns = np.indices(truth.shape)
    scratched = (rows + columns // 3) % 48 < 2
    known = ~scratched & (np.random.default_rng(0).random(truth.shape) < 0.5)
    A = pt.operators.subsample(truth.shape, known)
    y = truth[known]

    W = pt.operators.undecimated_wavelet(truth.shape, "db2", level=1)
    weights = np.ones(W.out_shape)
    weights[0] = 0  # the coarse band of a photograph is not sparse
    result = pt.analysis(A, y, W, weights=weights)

    nearest = distance_transform_edt(~known, return_distances=False, return_indices=True)
    panels = {
        f"{known.mean():.0%} of the pixels": A.H @ y,
        "Nearest known pixel": truth[tuple(nearest)],
        "Wavelet analysis": result.x,
    }
    return report(result, truth, panels, output)


if __name__ == "__main__":
    main()

"""Recover an electrocardiogram from random projections, a quarter as many as its samples."""

import numpy as np
import pywt.data
from common import Outcome, finish, psnr
from matplotlib.figure import Figure

import pytfocs as pt


def main(size=1024, output="ecg.png"):
    truth = pywt.data.ecg()[:size].astype(float)
    n, m = truth.size, truth.size // 4
    rng = np.random.default_rng(0)
    A = rng.choice([-1.0, 1.0], (m, n)) / np.sqrt(m)
    sigma = 1.0
    y = A @ truth + sigma * rng.standard_normal(m)

    W = pt.operators.wavelet(n, "sym4", level=5)
    eps = pt.eps_from_sigma(sigma, y)
    plain = pt.synthesis(A, y, W, eps=eps)
    result = pt.reweighted(pt.synthesis, A, y, W, eps=eps, start=plain)

    estimates = {"Wavelet synthesis": plain.x, "Reweighted": result.x}
    figure = Figure(figsize=(11, 6), layout="constrained")
    rows = figure.subplots(2, sharex=True, sharey=True)
    for axes, (title, estimate) in zip(rows, estimates.items(), strict=True):
        axes.plot(truth, color="0.75", linewidth=3, label="Original")
        axes.plot(estimate, linewidth=1, label="Recovered")
        axes.set_title(f"{title}, {m} measurements, {psnr(estimate, truth):.1f} dB")
        axes.set_ylabel("Amplitude")
    rows[0].legend(loc="upper right")
    rows[1].set_xlabel("Sample")
    return finish(figure, Outcome(result, psnr(plain.x, truth), psnr(result.x, truth)), output)


if __name__ == "__main__":
    main()

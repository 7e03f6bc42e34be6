"""Section 6.3: denoising by wavelet thresholding, wavelet analysis, total variation and both."""

import numpy as np
import pywt
from numpy.linalg import norm

import pytfocs as pt

from .report import Report, finish, panels
from .signals import generator, photograph, white_noise
from .tracing import DEFAULTS, Curve, complete, paper_options

WAVELET = "bior4.4"  # the 9/7

# The paper's α, β and μ, its iteration count and its PSNR.
MODELS = {
    "analysis": (1, 0, 1, 26, "29.0"),
    "TV": (0, 1, 50, 37, "30.9"),
    "both": (1, 5, 160, 30, "31.0"),
}


def psnr(x, image):
    return float(20 * np.log10(np.sqrt(image.size) / norm(x - image)))


def oracle_threshold(noisy, image, level):
    """Hard thresholding at the level that is best for the true image."""
    bands = pywt.wavedec2(noisy, WAVELET, "periodization", level)
    coefficients, layout = pywt.coeffs_to_array(bands)

    def rebuilt(threshold):
        kept = pywt.array_to_coeffs(
            coefficients * (abs(coefficients) > threshold), layout, "wavedec2"
        )
        return pywt.waverec2(kept, WAVELET, "periodization")

    thresholds = np.std(noisy - image) * np.linspace(1, 5, 41)
    return max(map(rebuilt, thresholds), key=lambda x: psnr(x, image))


def run(quick, progress):
    side, level = (64, 2) if quick else (256, 4)
    image = photograph(side)
    noise = white_noise(generator(), image, 20)
    noisy = image + noise
    W, x = pt.operators.wavelet(image.shape, WAVELET, level), pt.Variable(image.shape)

    def denoise(label, alpha, beta, **options):
        """The answer, and the PSNR after each iteration."""
        terms = [(alpha, pt.norm1(W @ x)), (beta, pt.tv(x, grid="interior"))]
        objective = sum(weight * term for weight, term in terms if weight)
        curve = Curve(label)
        result = pt.minimize(
            objective,
            [pt.norm2(x - noisy) <= norm(noise)],
            callback=lambda state: curve.add(state.iteration, psnr(state.x, image)),
            tol=1e-3 if quick else 1e-4,
            progress=False,
            **options,
        )
        return complete(result), curve

    figure, axes = panels(3, 3, size=(2.9, 2.9))
    report, pictures = Report(figure), iter(axes)

    def show(name, picture, paper=None):
        title = name
        if paper:
            report.add(name, f"PSNR in dB: {name}", paper, psnr(picture, image), ".1f")
            title = f"{name}, {report[name]:.1f} dB"
        panel = next(pictures)
        panel.imshow(picture, cmap="gray", vmin=0, vmax=1)
        panel.set_title(title, fontsize=10)
        panel.set_axis_off()

    show("original", image)
    show("noisy", noisy, "25.6")
    show("thresholded", oracle_threshold(noisy, image, level), "28.3")
    for name, panel in zip(progress(MODELS, "models"), axes[6:], strict=True):
        alpha, beta, mu, count, claim = MODELS[name]
        smoothing = {"mu": mu, "center": noisy, "continuation": False}
        result, paper = denoise("AT", alpha, beta, **paper_options("AT", **smoothing))
        auto = denoise("auto, same μ", alpha, beta, **smoothing)[1]
        stated, defaults = denoise(DEFAULTS, alpha, beta)
        show(name, result.x, claim)
        quantity = f"PSNR in dB: {name}, defaults with no μ"
        report.add(f"{name} {DEFAULTS}", quantity, "", psnr(stated.x, image), ".1f")
        quantity = f"Iterations of AT until within 0.05 dB: {name}"
        report.add(f"{name} iterations", quantity, f"stopped at {count}", settling(paper))
        for curve, style in (paper, "C0"), (auto, "C1--"), (defaults, "k"):
            panel.plot(curve.work[:40], curve.errors[:40], style, label=curve.label)
        panel.set_ylim(24, 32)
        finish(panel, name, "iterations", quantity="PSNR in dB")
    return report


def settling(curve):
    """The iteration from which the PSNR stays within 0.05 dB of its last value."""
    away = np.flatnonzero(abs(np.array(curve.errors) - curve.errors[-1]) > 0.05)
    return curve.work[away[-1] + 1 if away.size else 0]

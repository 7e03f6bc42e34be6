"""Section 6.5: a radar pulse 60 dB below another, by reweighted ℓ1-analysis in a Gabor frame."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.linalg import norm

import pytfocs as pt
from pytfocs import functions as fn

from .report import Report, draw, finish, panels
from .signals import generator, relative_error, white_noise
from .smoothed_dual import SmoothedDual, ball_fit, dantzig_fit
from .tracing import DEFAULTS, Curve, complete

RATE = 5.0  # samples in a nanosecond, for a bandwidth of 2.5 GHz
SAME = 1e-3  # continuation ends when a step changes x by less than the small pulse's size

# The paper's iterations and error, before and after reweighting.
CLAIMS = {
    "Dantzig": [("821", "2.7e-3"), ("1,021", "2.1e-3")],
    "LASSO": [("569", "2.2e-3"), ("683", "1.8e-3")],
}


def pulse(rng, n, begin, end, carrier):
    """A trapezoid over that share of the record, on a carrier within 0.05 GHz of the given one."""
    time = np.arange(n) / n
    envelope = np.clip(np.minimum(time - begin, end - time) / 0.1, 0, 1)
    carrier += rng.uniform(-0.05, 0.05)
    angle = 2 * np.pi * (carrier / RATE * np.arange(n) + rng.random())
    return envelope * np.cos(angle), carrier


def mixer(rng, n):
    """Eight sums with random signs of every 101 samples or so."""
    spans = np.array_split(np.arange(n), n // 101)
    blocks = [rng.choice([-1.0, 1.0], (8, span.size)) for span in spans]
    return scipy.sparse.csr_array(scipy.sparse.block_diag(blocks))


@dataclass(frozen=True)
class Scene:
    """The signal and its two carriers, the measurements, and the frame."""

    signal: np.ndarray
    carriers: tuple
    A: pt.Operator
    y: np.ndarray
    noise: np.ndarray
    least_squares: np.ndarray
    W: pt.Operator

    @staticmethod
    def draw(n, levels):
        rng = generator()
        large, first = pulse(rng, n, 0.1, 0.7, 1.1)
        small, second = pulse(rng, n, 0.3, 0.9, 2.2)
        A, signal = mixer(rng, n), large + small / 1000
        A /= np.linalg.eigvalsh((A @ A.T).toarray())[-1] ** 0.5  # the norm of W, so one step suits
        noise = white_noise(rng, A @ small / 1000, 0.1)
        y = A @ signal + noise
        least_squares = A.T @ np.linalg.solve((A @ A.T).toarray(), y)
        W = pt.operators.gabor(n, [n // 2**level for level in range(levels)], taper="vorbis")
        return Scene(signal, (first, second), pt.as_operator(A), y, noise, least_squares, W)

    def fit(self, name):
        """The keyword of the bound that just admits the signal."""
        if name == "LASSO":
            return {"eps": norm(self.noise)}
        return {"delta": abs(self.A.H @ self.noise).max()}

    def second_carrier(self, x):
        """The strongest frequency that is at least 0.3 GHz from the strongest of all."""
        frequencies, levels = spectrum(x)
        far = abs(frequencies - frequencies[levels.argmax()]) > 0.3
        return frequencies[far][levels[far].argmax()]


def spectrum(x):
    """Frequencies in GHz, and decibels relative to a tone of amplitude 1."""
    sizes = abs(np.fft.rfft(x * np.hanning(x.size))) / (x.size / 4)
    return np.fft.rfftfreq(x.size, 1 / RATE), 20 * np.log10(sizes + 1e-12)


def weights_for(coefficients):
    """The weights that `pt.reweighted` takes by default, since the paper gives none."""
    sizes = np.sort(abs(coefficients))
    offset = sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 10)]
    return offset / (abs(coefficients) + offset)


def paper_solve(scene, name, weights, budget):
    """AT with accelerated continuation from zero. Gives x and its curve."""
    K, conjugate = (ball_fit if name == "LASSO" else dantzig_fit)(
        scene.A, scene.y, **scene.fit(name)
    )
    blocks = fn.SeparableSum(fn.L1(weights).conjugate(), conjugate)
    dual = SmoothedDual(lambda v, _: (v, 0), pt.operators.stack([scene.W, K]), blocks, 2**0.5)
    guess = scene.least_squares
    # The paper prints a 2-norm above the line. Only the objective's own norm gives its results.
    mu = 0.1 * abs(weights * (scene.W @ guess)).sum() / (norm(guess) ** 2 / 2)
    curve, earlier = Curve("AT with continuation"), 0
    for step in dual.continuation(mu, True, 1e-2, tightening=1.5):
        curve.add(step.iterations, relative_error(step.x, scene.signal))
        if step.settled:
            curve.marks.append(step.iterations - 1)
            if relative_error(earlier, step.x) < SAME:
                break
            earlier = step.x
        if step.iterations == budget:
            break
    return step.x, curve


def default_solve(scene, name, weights, start, budget):
    curve = Curve(DEFAULTS)
    result = pt.analysis(
        scene.A,
        scene.y,
        scene.W,
        **scene.fit(name),
        weights=weights,
        start=start,
        max_iter=budget,
        callback=lambda state: curve.add(state.iteration, relative_error(state.x, scene.signal)),
        progress=False,
    )
    return complete(result), curve


def run(quick, progress):
    scene, budget = (Scene.draw(2048, 2), 500) if quick else (Scene.draw(8192, 7), 2000)
    figure, axes = panels(3, 2, size=(3.9, 2.9))
    report = Report(figure)
    report.add("carrier", "The small pulse's carrier, GHz", "about 2.2", scene.carriers[1], ".3f")
    for name, (left, *rest) in zip(CLAIMS, axes.reshape(2, 3), strict=True):
        x = result = None
        for index, panel in enumerate(progress(rest, name)):
            weights = weights_for(scene.W @ x) if index else 1.0
            x, paper = paper_solve(scene, name, weights, budget)
            weights = weights_for(result.coefficients) if index else None
            result, defaults = default_solve(scene, name, weights, result, budget)

            title = f"{name}, reweighted" if index else name
            count, error = CLAIMS[name][index]
            report.add(f"{title} iterations", f"{title}: iterations", count, paper.work[-1])
            report.add(f"{title} error", f"{title}: error", error, paper.errors[-1], ".1e")
            needed = result.iterations if result.converged else np.inf
            report.add(
                f"{title} certified", f"{title}, defaults: iterations to certify", "", needed
            )
            error = relative_error(result.x, scene.signal)
            report.add(f"{title} {DEFAULTS}", f"{title}, defaults: error", "", error, ".1e")
            quantity = f"{title}, defaults: iterations to AT's error, within 5%"
            report.add(f"{title} matched", quantity, "", defaults.work_to(1.05 * paper.errors[-1]))
            draw(panel, paper)
            draw(panel, defaults)
            finish(panel, title, "iterations", 1e-3)

        for label, answer, claim in ("AT", x, "found"), (DEFAULTS, result.x, ""):
            quantity = f"{name}, reweighted, {label}: carrier, GHz"
            report.add(
                f"{name} {label} carrier", quantity, claim, scene.second_carrier(answer), ".3f"
            )
        misfit = norm(scene.A @ result.x - scene.y) / norm(scene.noise)
        report.add(
            f"{name} misfit", f"{name}, reweighted: misfit over the noise", "", misfit, ".1f"
        )
        left.plot(*spectrum(scene.signal), color="0.75", label="true signal")
        left.plot(*spectrum(x), linewidth=0.5, label="AT, reweighted")
        left.plot(*spectrum(result.x), "k", linewidth=0.5, label="defaults, reweighted")
        left.set_ylim(-120, 10)
        finish(left, f"{name}: spectrum", "GHz", quantity="dB", legend="upper right")
    return report

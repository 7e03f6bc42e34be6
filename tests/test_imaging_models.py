"""Analysis, synthesis and total variation, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from problems import (
    CAP,
    clarabel,
    distance,
    fitted,
    gaussian,
    level_for,
    measure,
    total_variation_of,
)

import pytfocs as pt

TOL = 1e-4  # the default for these models
SHAPE = (5, 4)
each_fit = pytest.mark.parametrize("fit", [None, "eps", "delta", "lam"])
each_bounds = pytest.mark.parametrize(
    "bounds", [None, (0, 1), (0, None)], ids=["free", "box", "nonneg"]
)


def scene(shape=SHAPE, dtype=float, share=0.6):
    """A, measurements of an image with values in {0, ½, 1}, and a redundant transform."""
    rng = np.random.default_rng(0)
    n = int(np.prod(shape))
    image = np.repeat(rng.permutation(np.arange(n // 3 + 1) % 3) / 2, 3)[:n]
    A = gaussian(rng, (int(share * n), n), dtype) / np.sqrt(n)
    return A, A @ image, gaussian(rng, (n + 10, n), dtype) / np.sqrt(n)


def keyword(fit, A, y):
    return {fit: level_for(fit, A, y)} if fit else {}


def check(result, unknown, value_of_unknown, penalty, signal, A, y, fit, bounds=None):
    """Compare with Clarabel, where `penalty` and `signal` are CVXPY expressions in `unknown`."""
    level = level_for(fit, A, y)
    objective, constraints = fitted(penalty, A, y, signal, fit, level)
    lower, upper = bounds or (None, None)
    constraints += [signal >= lower] if lower is not None else []
    constraints += [signal <= upper] if upper is not None else []
    best = clarabel(objective, constraints)
    unknown.value = value_of_unknown.ravel()
    objective, violation = measure(penalty.value, A, y, result.x, fit, level)
    assert result.status == "solved"
    assert violation <= 1.01 * TOL
    assert objective == pytest.approx(best, rel=2 * TOL)
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert distance(result.x.ravel(), signal.value) <= 1e-12
    slack = 0 if signal is unknown else TOL * np.linalg.norm(result.x)
    assert lower is None or result.x.min() >= lower - slack
    assert upper is None or result.x.max() <= upper + slack


@each_fit
@each_bounds
@pytest.mark.parametrize("method", ["auto", "AT"])
@pytest.mark.parametrize("model", ["analysis", "synthesis", "total_variation"])
def test_every_model_fit_and_bound(model, fit, bounds, method):
    A, y, W = scene()
    options = {"bounds": bounds, "method": method, "max_iter": CAP, **keyword(fit, A, y)}
    x = cp.Variable(A.shape[1])
    if model == "analysis":
        result = pt.analysis(A, y, W, **options)
        check(result, x, result.x, cp.norm1(W @ x), x, A, y, fit, bounds)
    elif model == "synthesis":
        result, c = pt.synthesis(A, y, W, **options), cp.Variable(len(W))
        check(result, c, result.coefficients, cp.norm1(c), W.T @ c, A, y, fit, bounds)
    else:
        result = pt.total_variation(A, y, shape=SHAPE, **options)
        assert result.x.shape == SHAPE
        check(result, x, result.x, total_variation_of(x, SHAPE), x, A, y, fit, bounds)


@each_fit
@pytest.mark.parametrize("model", ["analysis", "synthesis"])
def test_complex_weighted_transforms(model, fit):
    A, y, W = scene(dtype=complex)
    weights = np.linspace(0.5, 2, len(W))
    result = getattr(pt, model)(A, y, W, weights=weights, max_iter=CAP, **keyword(fit, A, y))
    if model == "analysis":
        x = cp.Variable(A.shape[1], complex=True)
        check(result, x, result.x, weights @ cp.abs(W @ x), x, A, y, fit)
    else:
        c = cp.Variable(len(W), complex=True)
        check(result, c, result.coefficients, weights @ cp.abs(c), W.conj().T @ c, A, y, fit)


KINDS = {
    "1d": ((18,), {}),
    "2d": (SHAPE, {}),
    "3d": ((3, 4, 2), {}),
    "2d_anisotropic": (SHAPE, {"isotropic": False}),
    "3d_anisotropic": ((3, 4, 2), {"isotropic": False}),
    "interior": (SHAPE, {"grid": "interior"}),
    "colour": ((3, 4, 3), {"channel_axis": -1}),
    "colour_first_anisotropic": ((2, 3, 4), {"channel_axis": 0, "isotropic": False}),
    "1d_channels": ((9, 2), {"channel_axis": 1}),
    "weighted": (SHAPE, {"weights": np.linspace(0, 2, 20).reshape(SHAPE)}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("denoise", "fit"), [(True, "lam"), (True, "eps"), (False, "eps")])
def test_every_kind_of_total_variation(kind, dtype, denoise, fit):
    shape, keywords = KINDS[kind]
    A, y, _ = scene(shape, dtype)
    if denoise:
        A, y = np.eye(A.shape[1]), A.conj().T @ y
    data = (None, y.reshape(shape)) if denoise else (A, y)
    result = pt.total_variation(*data, shape=shape, max_iter=CAP, **keywords, **keyword(fit, A, y))
    x = cp.Variable(A.shape[1], complex=dtype is complex)
    check(result, x, result.x, total_variation_of(x, shape, **keywords), x, A, y, fit)


def test_a_real_image_under_complex_data():
    A, y, _ = scene(dtype=complex, share=0.3)
    result = pt.total_variation(A, y, shape=SHAPE, real=True, max_iter=CAP, **keyword("eps", A, y))
    x = cp.Variable(A.shape[1])
    assert result.x.dtype == float
    check(result, x, result.x, total_variation_of(x, SHAPE), x, A, y, "eps")


@pytest.mark.parametrize("method", ["auto", "AT"])
@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_a_weighted_sum_does_not_depend_on_the_units_of_its_transform(method, factor):
    A, y, W = scene()

    def solve(factor):
        x = pt.Variable(SHAPE)
        cost = pt.norm1(factor * W @ x.ravel()) / factor + 0.5 * pt.tv(x)
        constraints = [pt.norm2(A @ x.ravel() - y) <= level_for("eps", A, y), x >= 0]
        return pt.minimize(cost, constraints, tol=TOL, method=method, max_iter=CAP)

    plain, scaled = solve(1.0), solve(factor)
    x = cp.Variable(A.shape[1])
    penalty = cp.norm1(W @ x) + 0.5 * total_variation_of(x, SHAPE)
    for result in (plain, scaled):
        check(result, x, result.x, penalty, x, A, y, "eps", (0, None))
    assert distance(scaled.x, plain.x) <= 1e-3
    assert scaled.iterations <= 1.5 * plain.iterations


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"eps": 1, "lam": 1}, "only one"),
        ({"eps": -1}, "eps"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"bounds": 1}, "bounds"),
        ({"shape": (3, 3)}, "shape"),
        ({"grid": "periodic"}, "grid"),
        ({"channel_axis": 2}, "channel_axis"),
        ({"weights": np.ones(3)}, "weights"),
    ],
)
def test_bad_arguments(keywords, message):
    A, y, _ = scene()
    with pytest.raises((TypeError, ValueError), match=message):
        pt.total_variation(A, y, **{"shape": SHAPE, **keywords})


@pytest.mark.parametrize("lam", [100, 1e9])
@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((70, 64), "d", {}),
        ((9, 8), "D", {"isotropic": False}),
        ((20, 16, 18), "f", {}),
        ((40, 3, 48), "d", {"channel_axis": 1}),
        ((70, 64), "d", {"bounds": (3.5, None)}),
    ],
)
def test_denoising_with_a_huge_weight_gives_the_mean_at_once(shape, dtype, options, lam):
    y = (3 + np.random.default_rng(0).standard_normal(shape)).astype(dtype)
    result = pt.total_variation(None, y, lam=lam, max_iter=1, **options)
    mean = y.mean((0, 2) if "channel_axis" in options else None, keepdims=True)
    assert result.converged
    assert abs(result.x - (3.5 if "bounds" in options else mean)).max() < 1e-5


def test_synthesis_bounds_the_correlations_of_a_real_fft():
    spectrum = np.fft.rfft(np.eye(16), axis=0)
    F = pt.operator(spectrum.__matmul__, lambda u: (spectrum.conj().T @ u).real, 16, 9)
    W, y = pt.operators.dct(16), spectrum @ np.random.default_rng(0).standard_normal(16)
    result, c = pt.synthesis(F, y, W, delta=1.0), cp.Variable(16)
    gram, target = (spectrum.conj().T @ spectrum).real, F.H @ y
    best = clarabel(cp.norm1(c), [cp.abs(gram @ (W @ np.eye(16)).T @ c - target) <= 1])
    assert result.status == "solved"
    assert result.objective == pytest.approx(best, rel=2 * TOL)


def test_repeated_samples_of_a_flattened_image():
    rng = np.random.default_rng(5)
    places, y = rng.integers(0, 64, 80), rng.standard_normal(80)
    result = pt.total_variation(pt.operators.subsample(64, places), y, shape=(8, 8), lam=0.1)
    x = cp.Variable(64)
    best = clarabel(0.1 * total_variation_of(x, (8, 8)) + cp.sum_squares(x[places] - y) / 2, [])
    assert result.status == "solved"
    assert result.objective == pytest.approx(best, rel=2 * TOL)


def test_an_image_is_filled_in_from_a_few_pixels():
    rng = np.random.default_rng(1)
    image, seen = rng.random((64, 64)), rng.random((64, 64)) < 0.005
    A = pt.operators.subsample(image.shape, seen)
    result, x = pt.total_variation(A, image[seen], max_iter=6000), cp.Variable(image.shape)
    edges = cp.norm1(cp.diff(x[-1])) + cp.norm1(cp.diff(x[:, -1]))  # which cp.tv leaves out
    best = clarabel(cp.tv(x) + edges, [x[seen] == image[seen]])
    assert result.status == "solved"
    assert result.objective == pytest.approx(best, rel=2 * TOL)


def test_slips_with_a_mask_are_named():
    image = np.random.default_rng(0).random(SHAPE)
    mask = image < 0.5
    with pytest.raises(ValueError, match="subsample"):
        pt.total_variation(mask, image)
    with pytest.raises(ValueError, match=r"image\[mask\]"):
        pt.total_variation(pt.operators.subsample(SHAPE, mask), image)
    for coordinates in np.where(mask), np.argwhere(mask):
        with pytest.raises(TypeError, match="coordinates"):
            pt.operators.subsample(SHAPE, coordinates)

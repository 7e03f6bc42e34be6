"""Poisson fits whose counts span decades, as in star fields and emission tomography."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
from numpy.testing import assert_allclose

import pytfocs as pt

pytestmark = pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")

SHAPE = (64, 64)


def star_field(seed=0):
    rng = np.random.default_rng(seed)
    taps = np.exp(-(np.arange(-6, 7) ** 2) / 4.5)
    blur = pt.operators.convolution(np.outer(taps, taps) / taps.sum() ** 2, SHAPE, "periodic")
    return blur, 300 * (rng.random(SHAPE) < 0.01) * 10 ** rng.uniform(0, 2, SHAPE)


def deviance(counts, means):
    return scipy.special.kl_div(counts, np.maximum(means, 0)).sum()


def richardson_lucy(blur, counts, sky, seen=1.0):
    x, sums = np.full(SHAPE, counts.mean()), np.maximum(blur.H @ (seen * np.ones(SHAPE)), 1e-12)
    for _ in range(3000):
        x *= np.maximum(blur.H @ (seen * counts / (blur @ x + sky)), 0) / sums
    return x


@pytest.mark.parametrize("method", ["auto", "N83"])
@pytest.mark.parametrize(("unit", "gain", "weight"), [(1, 1, 1), (1e-8, 1e6, 1), (1e8, 1, 1e-7)])
def test_a_star_field_is_deconvolved_in_any_units(unit, gain, weight, method):
    (blur, stars), x = star_field(), pt.Variable(SHAPE)
    counts = np.random.default_rng(1).poisson(blur @ stars + 3)
    cost = weight * pt.poisson(gain * (blur @ x) + 3 * unit, counts * unit)
    result = pt.minimize(cost, [x >= 0], tol=1e-4, max_iter=700, method=method)
    assert result.converged
    peer = deviance(counts, blur @ richardson_lucy(blur, counts, 3) + 3)
    assert deviance(counts, blur @ result.x * gain / unit + 3) < (1 + 1e-4) * peer


def test_noiseless_stars_on_a_black_sky_are_recovered():
    (blur, stars), x = star_field(), pt.Variable(SHAPE)
    result = pt.minimize(pt.poisson(blur @ x, np.maximum(blur @ stars, 0)), [x >= 0], max_iter=1000)
    assert_allclose(result.x, stars, atol=0.01 * stars.max())


def test_pixels_that_no_count_sees_stay_dark():
    (blur, stars), x, seen = star_field(), pt.Variable(SHAPE), np.ones(SHAPE, bool)
    seen[10:35, 10:35] = False
    counts = np.random.default_rng(1).poisson(blur @ stars + 3)
    cost = pt.poisson((blur @ x)[seen] + 3, counts[seen])
    result = pt.minimize(cost, [x >= 0], tol=1e-4, max_iter=1000)
    assert result.converged
    assert result.x[17:28, 17:28].max() < 1e-3
    peer = blur @ richardson_lucy(blur, counts, 3, seen) + 3
    ours = blur @ result.x + 3
    assert deviance(counts[seen], ours[seen]) < (1 + 1e-4) * deviance(counts[seen], peer[seen])


def test_the_sky_is_fitted_beside_the_stars():
    (blur, stars), x, sky = star_field(), pt.Variable(SHAPE), pt.Variable()
    counts = np.random.default_rng(1).poisson(blur @ stars + 3)
    cost = pt.poisson(blur @ x + sky, counts) + 0.05 * pt.norm1(x)
    result = pt.minimize(cost, [x >= 0, sky >= 0], tol=1e-4, max_iter=1200)
    assert result.converged
    found, level = result.x
    slopes = 1 - counts / (blur @ found + level)
    assert abs(slopes.mean()) < 1e-3
    assert (blur.H @ slopes).min() > -0.055


def projections(angles=60):
    """A parallel-beam transform that shares each pixel between its two nearest bins."""
    (rows, columns), bands = (np.indices(SHAPE) - 31.5).reshape(2, -1), []
    for angle in np.linspace(0, np.pi, angles, endpoint=False):
        bins, shares = np.divmod(rows * np.cos(angle) + columns * np.sin(angle) + 47.5, 1)
        places = np.r_[bins, bins + 1].astype(int), np.tile(np.arange(bins.size), 2)
        bands.append(scipy.sparse.csr_array((np.r_[1 - shares, shares], places), (96, bins.size)))
    R = scipy.sparse.vstack(bands).tocsr()
    return pt.operator(lambda x: R @ x.ravel(), lambda y: R.T @ y, SHAPE, R.shape[0])


@pytest.mark.parametrize(("dose", "scatter", "weight"), [(1, 0.4, 3.0), (1000, 0, 0.01)])
def test_emission_tomography_with_tv(dose, scatter, weight):
    radii = np.hypot(*(np.indices(SHAPE) - 31.5) / [[[28]], [[21]]])
    phantom = dose * (0.2 * (radii < 0.9) + np.exp(-(((radii - 0.93) / 0.04) ** 2)) * (radii < 1.1))
    A, x = projections(), pt.Variable(SHAPE)
    counts = np.random.default_rng(0).poisson(A @ phantom + scatter)
    cost = pt.poisson(A @ x + scatter, counts) + weight * pt.tv(x)
    result = pt.minimize(cost, [x >= 0], tol=1e-4, max_iter=800)
    assert result.converged

    def value(v):
        steps = np.hypot(np.diff(v, axis=0, append=v[-1:]), np.diff(v, axis=1, append=v[:, -1:]))
        return deviance(counts, A @ v + scatter) + weight * steps.sum()

    nearby = [0.99 * result.x, 1.01 * result.x, 0.95 * result.x + 0.05 * phantom]
    assert value(result.x) < min(map(value, nearby))


@pytest.mark.parametrize("fault", [0, 1e9])
def test_a_dead_or_hot_pixel_does_not_hold_the_fit_up(fault):
    (blur, stars), x = star_field(), pt.Variable(SHAPE)
    counts = np.random.default_rng(1).poisson(1e3 * (blur @ stars + 3))
    counts[[5, 20, 40], [9, 31, 50]] = fault
    cost = pt.poisson(blur @ x + 3e3, counts) + pt.norm1(x)
    result = pt.minimize(cost, [x >= 0], tol=1e-5, max_iter=1000)
    assert result.converged
    slopes = 1 + blur.H @ (1 - counts / (blur @ result.x + 3e3))
    assert slopes.min() > -0.05
    assert abs(np.vdot(slopes, result.x)) < 0.01 * result.x.sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_deviance_far_below_the_counts_does_not_pass_for_zero(seed):
    rng, x = np.random.default_rng(seed), pt.Variable(20)
    A = np.exp(-np.linspace(0, 20, 200)[:, None] / np.geomspace(0.2, 5, 20))
    counts = rng.poisson(1e8 * A @ rng.random(20))
    result = pt.minimize(pt.poisson(A @ x, counts), [x >= 0], tol=1e-2, max_iter=1000)
    weights = counts**-0.5
    best = A @ scipy.optimize.nnls(weights[:, None] * A, weights * counts, maxiter=9999)[0]
    assert not result.converged or deviance(counts, A @ result.x) < deviance(counts, best) + 20


@pytest.mark.parametrize("seed", range(3))
def test_a_start_of_ones_does_not_stall_a_fit_of_large_counts(seed):
    rng = np.random.default_rng(seed)
    A, x, sky = rng.lognormal(0, 1, (500, 3)) * [1e3, 1, 1e-2], pt.Variable(3), pt.Variable()
    counts = rng.poisson(A @ [1e4, 1e6, 1e8] + 1e6)
    start = {x: np.ones(3)}
    result = pt.minimize(pt.poisson(A @ x + sky, counts), [x >= 0], start=start, max_iter=300)
    assert result.converged
    design, fit = np.c_[A, np.ones(500)], np.r_[1e4, 1e6, 1e8, 1e6]
    for _ in range(20):  # Fisher scoring
        root = np.sqrt(design @ fit)
        fit = np.linalg.lstsq(design / root[:, None], counts / root, rcond=None)[0]
    found = deviance(counts, A @ result.x[0] + result.x[1])
    assert found == pytest.approx(deviance(counts, design @ fit), rel=1e-5)


def ridge_fit(A, counts, **options):
    x = pt.Variable(A.shape[1])
    return pt.minimize(pt.poisson(A @ x, counts) + pt.sum_squares(x), **options)


def test_a_ridge_fit_from_inside_its_domain_reaches_the_edge():
    counts = np.random.default_rng(0).poisson(2, 40)
    result = ridge_fit(np.eye(40), counts, start=np.ones(40))
    assert result.converged
    assert_allclose(result.x, (np.sqrt(1 + 8 * counts) - 1) / 4, atol=2e-3)


@pytest.mark.parametrize("cut", [3, 10])
def test_a_resumed_ridge_fit_stays_on_the_dual(cut, tmp_path):
    rng = np.random.default_rng(0)
    A, counts = rng.random((40, 40)), 1 + rng.poisson(20, 40)
    whole = ridge_fit(A, counts, tol=1e-10)
    ridge_fit(A, counts, tol=1e-10, max_iter=cut, checkpoint=tmp_path / "fit")
    rest = ridge_fit(A, counts, tol=1e-10, checkpoint=tmp_path / "fit")
    assert cut + rest.iterations == whole.iterations
    assert np.array_equal(rest.x, whole.x)


@pytest.mark.parametrize("size", [1e14, 1e20])
@pytest.mark.parametrize("ridge", [0, 0.01])
def test_a_huge_start_excuses_no_gap(size, ridge):
    counts, x = np.array([3.0, 10, 25, 7, 14]), pt.Variable(5)
    cost = pt.poisson(x, counts) + ridge * pt.sum_squares(x) if ridge else pt.poisson(x, counts)
    result = pt.minimize(cost, start=np.full(5, size))
    assert result.converged
    assert_allclose(result.x, 2 * counts / (1 + np.sqrt(1 + 8 * ridge * counts)), rtol=5e-3)


@pytest.mark.parametrize("method", ["N83", "AT"])
def test_a_named_variant_leaves_the_primal_at_an_empty_bin(method):
    counts, x = np.random.default_rng(0).poisson(2, 40), pt.Variable(40)
    result = pt.minimize(pt.poisson(np.eye(40) @ x, counts), start=np.ones(40), method=method)
    assert result.converged
    assert_allclose(result.x, counts, atol=0.02)

"""Large offsets, such as those of timestamps and counts, and units that a function hides."""

import numpy as np
import pytest
import pywt
import scipy.ndimage
import scipy.optimize
import scipy.special
from numpy.testing import assert_allclose
from problems import gaussian

import pytfocs as pt

pytestmark = pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")

NOW = 1.7e9


@pytest.mark.parametrize(
    ("offset", "unit", "dtype"),
    [(5.2e6, 1, float), (NOW, 1000, float), (101325, 10, np.float32), (300, 0.05, np.float32)],
)
@pytest.mark.parametrize(
    ("constraint", "truth"),
    [
        (lambda x, unit: x[1:] >= x[:-1], [0, 1.5, 1.5, 3]),
        (lambda x, unit: x[1] == x[2], [0, 1.5, 1.5, 3]),
        (lambda x, unit: x[1:] - x[:-1] >= 0.5 * unit, [0, 1.25, 1.75, 3]),
    ],
)
def test_differences_are_constrained_under_an_offset(constraint, truth, offset, unit, dtype):
    y, x = (offset + unit * np.array([0, 2, 1, 3.0])).astype(dtype), pt.Variable(4)
    result = pt.minimize(pt.sum_squares(x - y), [constraint(x, unit)])
    assert result.converged or dtype is np.float32
    assert_allclose((result.x - offset) / unit, truth, atol=0.02)


@pytest.mark.parametrize("others", [0, 3])
def test_a_duration_is_kept_whatever_else_the_unknown_holds(others):
    y = np.r_[NOW, NOW, np.ones(others)]
    x = pt.Variable(y.size)
    fit, lasts = pt.sum_squares(x - y), x[1] - x[0]
    result = pt.minimize(fit, [lasts >= 600])
    assert result.converged
    assert_allclose(result.x[:2] - NOW, [-300, 300], atol=1)
    assert not pt.minimize(fit, [lasts >= 600, lasts <= 300], max_iter=1000).converged


@pytest.mark.parametrize("deadline", [300, 1000])
def test_a_schedule_in_unix_time_keeps_to_its_window(deadline):
    A, b = np.array([[-1, 0], [1, -1], [0, 1]]), np.array([-NOW, -600, NOW + deadline])
    result = pt.linear_program([0, 1], A, b, max_iter=1000)
    assert result.converged == (deadline > 600)
    assert not result.converged or max(A @ result.x - b) < 1


def jittered_clock():
    """Readings 10 ms apart with a jitter of 0.1 s, which is 6e-11 of their size."""
    return NOW + 0.01 * np.arange(60) + 0.1 * np.random.default_rng(0).standard_normal(60)


def test_data_that_hardly_varies_sets_the_scale_of_a_violation():
    y, x = jittered_clock(), pt.Variable(60)
    result = pt.minimize(pt.sum_squares(x - y), [x[1:] >= x[:-1]])
    assert result.converged
    assert_allclose(result.x - NOW, scipy.optimize.isotonic_regression(y - NOW).x, atol=1e-3)


@pytest.mark.parametrize("fit", [lambda r: 0 * pt.norm1(r), pt.norm1, pt.sum_squares])
def test_bounds_that_hardly_vary_are_not_taken_as_met(fit):
    y, x = jittered_clock(), pt.Variable(60)
    constraints = [x[1:] >= x[:-1], x >= y - 0.05, x <= y + 0.05]
    assert np.diff(y).min() < -0.2
    assert not pt.minimize(fit(x - y), constraints, max_iter=300).converged


@pytest.mark.parametrize("scale", [1, 1e3, 1e6])
def test_a_poisson_fit_is_judged_by_its_deviance(scale):
    rng = np.random.default_rng(1)
    counts, x = rng.poisson(scale * (5 + rng.random(1)), (20, 4)), pt.Variable(4)
    gains = np.linspace(1, 1.001, 20)[:, None] * [1, 1, 1, 1]
    A = np.kron(np.ones((20, 1)), np.eye(4)) * gains.reshape(-1, 1)
    mixing = np.eye(4) + 3  # couples the unknowns, and leaves the best means as they are
    result = pt.minimize(pt.poisson(A @ mixing @ x, counts.ravel()))
    best = A @ (counts.sum(axis=0) / gains.sum(axis=0))

    def deviance(means):
        return 2 * scipy.special.kl_div(counts.ravel(), means).sum()

    assert result.converged
    assert deviance(A @ mixing @ result.x) == pytest.approx(deviance(best), abs=2)


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize(
    ("units", "dtype"),
    [([1e-4, 1, 1e4], "d"), ([1, 1e8, 1], "d"), ([1e3, 1e-9, 1], "d"), ([1e-2, 1e2, 1], "f")],
)
def test_a_quadratic_form_does_not_depend_on_the_units_of_x(units, dtype, field):
    root = gaussian(np.random.default_rng(0), (20, 3), field)
    even, units = root.conj().T @ root, np.array(units, dtype)
    P = (units[:, None] * even * units).astype(dtype if field is float else dtype.upper())
    gain, x = np.linalg.inv(even).sum().real, pt.Variable(3, complex=field is complex)
    free = pt.minimize(pt.quad_form(x, P) - 2 * pt.inner(units, x))
    held = pt.minimize(pt.quad_form(x, P), [pt.inner(units, x) == 1])
    assert free.converged
    assert held.converged
    within = 1e-3 if dtype == "f" else 1e-5
    assert (free.objective, held.objective) == pytest.approx((-gain, 1 / gain), rel=within)


def test_a_quadratic_form_with_uneven_units_keeps_its_null_space():
    units = np.array([1e-5, 1, 1e5, 0])
    row, x = units * [1, 1, 1, 0], pt.Variable(4)
    P = np.outer(row, row)
    assert pt.minimize(pt.quad_form(x, P) - 2 * pt.inner(row, x)).objective == pytest.approx(-1)
    assert pt.minimize(pt.quad_form(x, P) - pt.inner(units * [1, -1, 0, 0], x)).status != "solved"


def test_a_faint_source_on_a_huge_background_is_found():
    background, x = 1e9, pt.Variable(50)
    counts = background + np.linspace(0, 6e4, 50)  # up to two standard deviations
    result = pt.minimize(pt.poisson(x + background, counts), [x >= 0])
    assert result.converged
    assert_allclose(result.x, counts - background, atol=background**0.5 / 2)


@pytest.mark.parametrize(("count", "tol"), [(3000, 1e-4), (10_000, 1e-6)])
@pytest.mark.parametrize(
    "shape",
    [
        lambda bends, x: bends >= 0,
        lambda bends, x: bends == 0,
        lambda bends, x: pt.concatenate([bends, x]) >= 0,
        lambda bends, x: pt.concatenate([bends, x + 2]) >= 0,
    ],
)
def test_small_misses_along_a_smooth_curve_do_not_pass_for_convex(shape, count, tol):
    y, x = np.sin(3 * np.linspace(-1, 1, count)), pt.Variable(count)
    cost = pt.sum_squares(x - y) + 0.1 * pt.sum_squares(x)
    result = pt.minimize(cost, [shape(x[2:] - 2 * x[1:-1] + x[:-2], x)], tol=tol, max_iter=100)
    above_chord = result.x[3 * count // 4] - (result.x[count // 2] + result.x[-1]) / 2
    assert above_chord < 0.01 or result.status == "limit"


def test_isotonic_fit_to_a_smooth_curve_on_a_level_in_single_precision():
    y, x = (100 + np.sin(3 * np.linspace(-1, 1, 5000))).astype(np.float32), pt.Variable(5000)
    result = pt.minimize(pt.sum_squares(x - y), [x[1:] >= x[:-1]])
    assert result.status == "solved"
    assert_allclose(result.x, scipy.optimize.isotonic_regression(y).x, atol=0.02)


def test_a_large_first_state_excuses_no_later_step():
    steps, level = 100, NOW
    price = 50 + 20 * np.sin(np.arange(steps) / 4)
    change = np.eye(steps) - np.eye(steps, k=-1)
    D = pt.operator(change.__matmul__, change.T.__matmul__, steps, steps)
    stock, bought = pt.Variable(steps), pt.Variable(steps)
    limits = [bought >= -1, bought <= 1, stock >= level - 20, stock <= level + 20]
    motion = D @ stock - bought == level * np.eye(steps)[0]
    result = pt.minimize(pt.inner(price, bought), [motion, *limits], tol=1e-4)
    sums = np.tri(steps)
    truth = scipy.optimize.linprog(
        price, np.r_[sums, -sums], np.full(2 * steps, 20), bounds=(-1, 1)
    )
    assert (result.status, result.objective) == ("solved", pytest.approx(truth.fun, 1e-3))


@pytest.mark.parametrize("brightness", [1e4, 1e5])
def test_high_counts_in_single_precision_excuse_no_deviance(brightness):
    def blur(x):
        return scipy.ndimage.gaussian_filter(x, 1.5, mode="wrap")

    image = pywt.data.camera()[::16, ::16] / 255
    counts = np.random.default_rng(0).poisson(brightness * blur(image) + 5)

    def fitted(dtype):
        A, x = pt.operator(blur, blur, image.shape, image.shape, dtype), pt.Variable(image.shape)
        penalty = 0.1 * brightness**0.5 * pt.tv(x)
        fit = pt.poisson(brightness * (A @ x) + 5, counts.astype(dtype))
        result = pt.minimize(fit + penalty, [x >= 0], tol=1e-4, max_iter=2000)
        v = result.x.astype(float)
        steps = np.hypot(np.diff(v, axis=0, append=v[-1:]), np.diff(v, axis=1, append=v[:, -1:]))
        deviance = scipy.special.kl_div(counts, brightness * blur(v) + 5).sum()
        return result.status, deviance + 0.1 * brightness**0.5 * steps.sum()

    status, value = fitted(np.float32)
    assert status == "limit" or value <= 1.001 * fitted(float)[1]


@pytest.mark.parametrize("degree", [0, 2])
def test_a_fitted_baseline_costs_little_more_for_being_large(degree):
    rng, count = np.random.default_rng(0), 2000
    blur = pt.operators.convolution(np.exp(-(np.arange(-6, 7) ** 2) / 2), (count,))
    y = blur @ (1.0 * (rng.random(count) < 0.03)) + 0.01 * gaussian(rng, count)
    powers = np.vander(np.linspace(0, 1, count), degree + 1)
    x, c = pt.Variable(count), pt.Variable(degree + 1)

    def fitted(level, **options):
        misfit = blur @ x + powers @ c - (y + level * powers.sum(axis=1))
        return pt.minimize(pt.sum_squares(misfit) + 0.05 * pt.norm1(x), tol=1e-5, **options)

    plain = fitted(0)
    raised = fitted(1e4, max_iter=3 * plain.iterations)
    assert (raised.status, raised.objective) == ("solved", pytest.approx(plain.objective, 1e-4))

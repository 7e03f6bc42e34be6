"""Every compiled path, at sizes that reach it, against plain NumPy."""

import itertools
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import pywt
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from problems import CAP, clarabel, distance, gaussian

import pytfocs as pt
from pytfocs import operators as op
from pytfocs import spaces
from pytfocs.functions import L1, L1L2, Linf
from pytfocs.kernels import LARGE, loaded, threads, tiling
from pytfocs.methods import acceleration, pdhg_maps
from pytfocs.operators import filter_banks


def draw(shape, dtype=float, seed=0):
    field = complex if np.dtype(dtype).kind == "c" else float
    return gaussian(np.random.default_rng(seed), shape, field).astype(dtype)


def assert_close(result, truth):
    assert result.dtype == truth.dtype
    assert_allclose(result, truth, rtol=0, atol=100 * np.finfo(truth.dtype).eps * abs(truth).max())


def gradient(x, axes):
    return np.array([np.diff(x, axis=a, append=x.take([-1], a)) for a in axes])


def gradient_adjoint(z, axes):
    parts = (np.delete(part, -1, a) for part, a in zip(z, axes, strict=True))
    zero = z.dtype.type(0)
    return -sum(np.diff(p, 1, a, zero, zero) for p, a in zip(parts, axes, strict=True))


def use_three_threads(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(threads, "_ENTRIES_PER_THREAD", 2**10)
    monkeypatch.setattr(tiling, "_RUN", min(tiling._RUN, 2**13))  # or one would hold a whole share


@pytest.fixture(params=["serial", "threaded"])
def either_way(request, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    if request.param == "threaded":
        use_three_threads(monkeypatch)


@pytest.fixture
def sweeps(monkeypatch):
    """The ranges of planes that the fused kernel is called on."""
    kernels = loaded("sweeps")
    seen, sweep = set(), kernels.denoising_sweep

    def spy(spans, *arguments):
        seen.add((spans[0, 0], spans[0, 3]))
        sweep(spans, *arguments)

    monkeypatch.setattr(kernels, "denoising_sweep", spy)
    return seen


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
@pytest.mark.parametrize(
    "shape, axes",
    [
        ((LARGE + 1,), (0,)),
        ((131, 127), (0, 1)),
        ((131, 127), (0,)),
        ((131, 127), (1,)),
        ((LARGE, 1), (0, 1)),
        ((1, LARGE), (0, 1)),
        ((2, LARGE), (0, 1)),
        ((23, 29, 31), (0, 1, 2)),
        ((23, 29, 31), (2, 0)),
        ((79, 71, 3), (0, 1)),
        ((3, 79, 71), (1, 2)),
        ((131, 1, 127), (0, 1, 2)),
    ],
)
def test_differences(shape, axes, dtype, either_way):
    D = op.differences(shape, axes)
    x, z = draw(shape, dtype), draw(D.out_shape, dtype, 1)
    assert_close(D.forward(np.asfortranarray(x)), gradient(x, D.axes))
    assert_close(D.adjoint(z), gradient_adjoint(z, D.axes))


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
@pytest.mark.parametrize("name", ["haar", "db3", "sym8", "bior4.4"])
@pytest.mark.parametrize(
    "shape, axes", [((2 * LARGE + 3,), None), ((262, 131), None), ((96, 80, 3), (0, 1))]
)
def test_wavelets(shape, axes, name, dtype, monkeypatch):
    def both_ways():
        W = op.wavelet(shape, name, 2, axes=axes)
        return W.forward(draw(shape, dtype)), W.adjoint(draw(W.out_shape, dtype, 1))

    compiled = both_ways()
    monkeypatch.setattr(filter_banks, "LARGE", np.inf)
    for result, truth in zip(compiled, both_ways(), strict=True):
        assert_close(result, truth)


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
@pytest.mark.parametrize("rows", [1, 2, 5])
def test_group_projections(rows, dtype, either_way):
    x = draw((rows, 131, 127), dtype)
    x[:, 0] = 0
    sizes = norm(x, axis=0)
    assert_close(L1L2(0).dual().project(x, 1.5), x * (1.5 / np.maximum(sizes, 1.5)))
    shrunk = L1().prox(x, 0.5)
    assert_close(shrunk, x - x * (0.5 / np.maximum(abs(x), 0.5)))
    assert not shrunk[abs(x) < 0.499].any()


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
def test_combine_and_distance(dtype, either_way):
    u, v, w = (draw((131, 127), dtype, seed) for seed in range(3))
    v = np.asfortranarray(v)
    w.flags.writeable = False
    assert spaces.distance(u, v, 2.0) == pytest.approx(norm(u - v) / 2, rel=1e-5)
    assert_close(spaces.combine((2.0, u), (-0.5, v), scale=3.0), 3 * (2 * u - v / 2))
    assert_close(spaces.scaled_copy(v[1:], -2.0), -2 * v[1:])
    truth = u - v + 4 * w
    assert spaces.combine((1.0, u), (-1.0, v), (4.0, w), out=u) is u
    assert_close(u, truth)
    u[5, 5] = np.nan
    assert np.isnan(spaces.distance(u, v))


def spatial_axes(x, channel_axis):
    return [a for a in range(x.ndim) if channel_axis is None or a != channel_axis % x.ndim]


def group_sizes(z, isotropic=True, channel_axis=None):
    grouped = [0] * isotropic + ([] if channel_axis is None else [channel_axis % (z.ndim - 1) + 1])
    return np.sqrt((abs(z) ** 2).sum(tuple(grouped), keepdims=True))


def variation(x, isotropic=True, channel_axis=None):
    return group_sizes(gradient(x, spatial_axes(x, channel_axis)), isotropic, channel_axis).sum()


def denoising_gap(x, y, lam, bounds=None, isotropic=True, channel_axis=None, enough=1e-4):
    """A bound on x's relative excess objective, from accelerated ascent on the dual."""
    x, y = (a.astype(np.result_type(a, float)) for a in (x, y))
    axes = spatial_axes(y, channel_axis)
    objective = norm(x - y) ** 2 / 2 + lam * variation(x, isotropic, channel_axis)
    z = ahead = gradient(0 * y, axes)
    for k in range(5000):
        u = y - gradient_adjoint(ahead, axes)
        new = ahead + gradient(np.clip(u, *bounds) if bounds else u, axes) / (4 * len(axes))
        new *= lam / np.maximum(group_sizes(new, isotropic, channel_axis), lam)
        z, ahead = new, new + k / (k + 4) * (new - z)
        if k % 25 == 0:
            back = gradient_adjoint(z, axes)
            u = np.clip(y - back, *bounds) if bounds else y - back
            gap = 1 - (norm(u - y) ** 2 / 2 + np.vdot(back, u).real) / objective
            if gap <= enough:
                break
    return gap


def blocks(shape, dtype=float):
    """A noisy image with a few flat pieces."""
    steps = sum(index > side / 3 for index, side in zip(np.indices(shape), shape, strict=True))
    return (steps / len(shape) + 0.2 * draw(shape, dtype)).astype(dtype)


IMAGES = {
    "odd": ((67, 63), float, {}),
    "two rows": ((2, 2049), float, {}),
    "two columns": ((2049, 2), float, {}),
    "one row": ((1, 4097), float, {}),
    "volume": ((15, 17, 19), float, {}),
    "thin volume": ((67, 1, 63), float, {}),
    "anisotropic": ((63, 67), float, {"isotropic": False}),
    "complex": ((67, 63), complex, {}),
    "complex anisotropic": ((67, 63), complex, {"isotropic": False}),
    "complex volume": ((15, 17, 19), complex, {}),
    "colour": ((41, 37, 3), float, {"channel_axis": -1}),
    "colour anisotropic": ((41, 37, 3), float, {"channel_axis": -1, "isotropic": False}),
    "two channels": ((47, 45, 2), float, {"channel_axis": 2}),
    "signal with channels": ((1367, 3), float, {"channel_axis": 1}),
    "single": ((67, 63), np.float32, {}),
    "bounds": ((67, 63), float, {"bounds": (0.2, 0.8)}),
    "single with bounds": ((67, 63), np.float32, {"bounds": (0.25, np.inf)}),
}
every_image = pytest.mark.parametrize("shape, dtype, options", IMAGES.values(), ids=IMAGES)


@every_image
def test_fused_denoising(shape, dtype, options, sweeps, monkeypatch):
    y = blocks(shape, dtype)
    serial = pt.total_variation(None, y, lam=0.1, max_iter=CAP, **options)
    assert sweeps or shape[0] == 1
    assert serial.x.dtype == dtype
    assert denoising_gap(serial.x, y, 0.1, **options, enough=1.2e-4) <= 1.2e-4
    if "bounds" in options:
        assert_array_equal(serial.x, serial.x.clip(*options["bounds"]))
    use_three_threads(monkeypatch)
    threaded = pt.total_variation(None, y, lam=0.1, max_iter=CAP, **options)
    assert len(sweeps) > 2 or shape[0] < 8 or len(spatial_axes(y, options.get("channel_axis"))) == 1
    assert_close(threaded.x, serial.x)


@every_image
def test_nested_variation(shape, dtype, options, sweeps):
    """Under a unitary operator the problem is denoising, which the solver is not told."""
    y, Q = blocks(shape, dtype), op.dct(shape)
    A = pt.operator(Q.forward, Q.adjoint, shape, shape)
    result = pt.total_variation(A, Q @ y, lam=0.1, max_iter=CAP, **options)
    assert sweeps or shape[0] == 1
    assert denoising_gap(result.x, y, 0.1, **options, enough=1.2e-4) <= 1.2e-4


def test_large_images_are_split_among_the_cores(sweeps, monkeypatch):
    y = blocks((515, 517))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    serial = pt.total_variation(None, y, lam=0.1, tol=1e-2, max_iter=CAP)
    assert sweeps == {(0, 515)}
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert_close(pt.total_variation(None, y, lam=0.1, tol=1e-2, max_iter=CAP).x, serial.x)
    assert sweeps == {(0, 515), (0, 255), (255, 257), (256, 515)}


@pytest.mark.parametrize("run", [1, 2000, 5000, 50_000])
@pytest.mark.parametrize("shape", [(97, 45), (2100, 2), (50, 13, 11), (70, 1, 61), (26, 5, 7, 6)])
def test_steps_in_one_pass_equal_steps_one_by_one(shape, run, monkeypatch):
    def solve():
        with pytest.warns(pt.ConvergenceWarning):
            return pt.total_variation(None, blocks(shape), lam=0.1, max_iter=37, tol=1e-12).x

    monkeypatch.setattr(tiling, "_DEEPEST", 1)
    monkeypatch.setattr(tiling, "_RUN", 1)
    one_by_one = solve()
    monkeypatch.setattr(tiling, "_DEEPEST", 8)
    monkeypatch.setattr(tiling, "_RUN", run)
    monkeypatch.setattr(tiling, "_CACHE", 1)
    use_three_threads(monkeypatch)
    assert_close(solve(), one_by_one)


@every_image
def test_estimates_agree_with_the_certificate(shape, dtype, options):
    measured = {}

    def watch(state):
        measured[state.iteration] = state.objective, state.gap

    result = pt.total_variation(None, blocks(shape, dtype), lam=0.1, callback=watch, **options)
    assert len(result.history) > 2
    for record in result.history[1:]:
        assert (record.objective, record.gap) == pytest.approx(
            measured[record.iteration], rel=1e-5, abs=2e-6
        )


def test_an_interrupt_returns_the_latest_denoised_image():
    def interrupt(state):
        if state.iteration == 30:
            raise KeyboardInterrupt

    y = blocks((67, 63))
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.total_variation(None, y, lam=0.1, tol=1e-9, callback=interrupt)
    assert result.status == "interrupted"
    assert denoising_gap(result.x, y, 0.1) <= result.gap + 1e-4 < 0.05


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("factor", [3.0, -0.25])
def test_scaled_differences_and_warm_starts(factor, nested, sweeps):
    y, Q = blocks((67, 63)), op.dct((67, 63))
    A, data = (pt.operator(Q.forward, Q.adjoint, y.shape, y.shape), Q @ y) if nested else (None, y)

    def solve(lam, **options):
        W = factor * op.differences(y.shape)
        return pt.analysis(A, data, W, lam=lam / abs(factor), max_iter=CAP, **options)

    cold = solve(0.1)
    assert sweeps
    assert solve(0.1, start=cold).iterations <= 1
    tight = solve(0.1, start=cold, tol=1e-8)
    assert denoising_gap(tight.x, y, 0.1, isotropic=False, enough=2e-8) <= 2e-8
    for start in (cold, cold.x):
        warm = solve(0.05, start=start)
        assert denoising_gap(warm.x, y, 0.05, isotropic=False, enough=1.2e-4) <= 1.2e-4


@pytest.mark.parametrize("dtype, scale", [(float, 1e-8), (float, 1e8), ("f", 1e-8), ("f", 1e8)])
def test_fused_denoising_at_any_scale(dtype, scale):
    y = blocks((67, 63), dtype)
    result = pt.total_variation(None, scale * y, lam=0.1 * scale, max_iter=CAP)
    assert denoising_gap(result.x / scale, y, 0.1, enough=1.2e-4) <= 1.2e-4


def test_nested_inpainting_agrees_with_the_smoothed_dual(sweeps):
    image = blocks((67, 63))
    A = op.subsample(image.shape, draw(image.shape, seed=1) > 0)
    y = A @ image
    eps = 0.1 * y.size**0.5
    truth = pt.total_variation(A, y, eps=eps, method="AT", max_iter=CAP)
    assert not sweeps
    result = pt.total_variation(A, y, eps=eps, max_iter=CAP)
    assert norm(A @ result.x - y) <= eps * (1 + 1e-4)
    assert variation(result.x) == pytest.approx(variation(truth.x), rel=3e-4)


@pytest.mark.parametrize(
    ("scale", "background"), [(1, 0), (1e-25, 0), (1e25, 0), (1e-9, 0), (1, 1e3)]
)
def test_nested_steps_leave_single_precision_before_it_limits_them(scale, background):
    y, Q = blocks((67, 63)), op.dct((67, 63))
    A = pt.operator(Q.forward, Q.adjoint, y.shape, y.shape)
    data = scale * (Q @ (y + background))
    result = pt.total_variation(A, data, lam=0.1 * scale, tol=1e-7, max_iter=CAP)
    assert result.converged
    assert result.x.dtype == result.dual[0].dtype == np.float64
    assert denoising_gap(result.x / scale - background, y, 0.1, enough=3e-7) <= 3e-7


@pytest.mark.parametrize("seed", range(3))
def test_nested_steps_keep_up_where_the_operator_misses_low_frequencies(seed):
    image = pywt.data.camera()[::8, ::8] / 255
    seen = np.random.default_rng(seed).random(image.shape) < 0.3
    seen[0, 0] = True
    A = op.dct(image.shape, seen)
    result = pt.total_variation(A, y := A @ image, lam=0.3, max_iter=700)
    assert result.converged
    # At the optimum, x is what denoising makes of a gradient step from it.
    assert denoising_gap(result.x, result.x - A.H @ (A @ result.x - y), 0.3, enough=3e-4) <= 3e-4


@pytest.mark.parametrize("lam", [1e3, 1e6])
@pytest.mark.parametrize("shape", [(67, 63), (67, 63, 3)])
def test_nested_steps_find_the_flat_answer_to_a_huge_weight(lam, shape):
    image, x = 1 + draw(shape), pt.Variable(shape)
    seen = draw(shape, seed=1) > 0
    A = op.subsample(shape, seen)
    result = pt.minimize(
        pt.sum_squares(A @ (x - image))
        + lam * pt.tv(x, channel_axis=-1 if len(shape) == 3 else None),
        max_iter=300,
    )
    means = np.mean(image, (0, 1), where=seen)
    assert result.converged
    assert_allclose(result.x, np.broadcast_to(means, shape), rtol=1e-2)


def test_nested_steps_meet_bounds_that_single_precision_cannot_hold():
    y, Q, x = blocks((67, 63)), op.dct((67, 63)), pt.Variable((67, 63))
    lower, upper = np.quantile(y, [0.3, 0.7])
    A = pt.operator(Q.forward, Q.adjoint, y.shape, y.shape)
    cost = pt.sum_squares(A @ x - Q @ y) + 0.1 * pt.tv(x)
    result = pt.minimize(cost, [x >= lower, x <= upper], tol=1e-3)
    assert (result.x.min(), result.x.max()) == (lower, upper)


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize("dtype", [float, complex, np.float32])
@pytest.mark.parametrize("terms", [1, 2])
def test_the_fused_map_takes_the_steps_of_the_plain_one(dtype, terms, either_way, monkeypatch):
    size = LARGE + 1001
    A = op.subsample(size, draw(size, seed=1) > 0) @ op.dct(size)
    y, x = A @ (draw(size, dtype) ** 5), pt.Variable(size, complex=dtype is complex)
    cost = pt.norm1(x) + (pt.norm1(op.dct(size).H @ x) if terms == 2 else 0)

    def last_x():
        seen = []
        fit = [pt.norm2(A @ x - y) <= 0.01 * norm(y)]
        pt.minimize(cost, fit, max_iter=14, callback=lambda state: seen.append(state.x.copy()))
        return seen[-1]

    with monkeypatch.context() as patch:
        patch.setattr(pdhg_maps, "PlainMap", None)
        fused = last_x()
    monkeypatch.setattr(pdhg_maps, "FusedMap", pdhg_maps.PlainMap)
    assert distance(fused, last_x()) < 1e-3


@pytest.mark.parametrize("method", [acceleration.Halpern, acceleration.Anderson])
def test_accelerators(method, either_way, monkeypatch):
    size = LARGE + 5
    rates, target = np.linspace(0, 0.9, size), draw(size)

    def run():
        state = method(size)
        for _ in range(8):
            state.image[:] = rates * state.point + target
            residual = state.advance()
        return state.point, residual

    point, residual = run()
    monkeypatch.setattr(acceleration, "LARGE", np.inf)
    truth, true_residual = run()
    assert distance(point, truth) < 1e-3
    assert residual == pytest.approx(true_residual, rel=1e-2)


@pytest.mark.parametrize("period", [1, 512, 2048, 4096])
def test_a_sketch_keeps_the_length_of_a_periodic_residual(period):
    state = acceleration.Anderson(2**18)
    state.image[:] = np.resize(draw(period), 2**18)
    length = norm(state.image.astype(float))
    assert state.advance() == pytest.approx(length, rel=1e-5)
    assert norm(state._residuals[0]) == pytest.approx(length, rel=0.25)


@pytest.mark.parametrize("dtype", [float, "f"])
@pytest.mark.parametrize("sign", [1, -1])
def test_norms_of_long_vectors(dtype, sign, either_way):
    x = sign * draw((3, LARGE), dtype)[:, ::2]
    assert L1(2.0).value(x) == pytest.approx(2 * abs(x).sum(dtype=float), rel=1e-12)
    assert Linf(2.0).value(x) == abs(x).max() / 2
    x[1, 7] = np.nan
    assert np.isnan([L1().value(x), Linf().value(x)]).all()


def test_work_that_no_thread_has_begun_is_taken_back(monkeypatch):
    release = threading.Event()
    with ThreadPoolExecutor(1) as busy:
        busy.submit(release.wait, 30)
        monkeypatch.setattr(threads, "_pool", lambda _: busy)
        ran_on = threads.side_by_side([threading.get_ident] * 3, [False, True, True])
        release.set()
    assert ran_on == [threading.get_ident()] * 3


def staircase(n):
    return np.repeat(draw(7, seed=1), n // 7 + 1)[:n] + 0.3 * draw(n)


@pytest.mark.parametrize("n", [2, 3, 500, LARGE + 1, 200_001])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("ties", [False, True])
def test_direct_denoising_meets_the_optimality_conditions(n, weighted, ties):
    y = np.round(3 * staircase(n)) + np.arange(n) % 2 if ties else staircase(n)
    weights = np.random.default_rng(2).integers(0, 4, n) + np.eye(1, n)[0] if weighted else None
    result = pt.total_variation(None, y, lam=2.0, weights=weights, max_iter=5)
    assert result.method == "direct"
    z, jumps = np.cumsum(result.x - y), np.diff(result.x)
    limits = 2.0 * (weights[:-1] if weighted else np.ones(n - 1))
    moving = abs(jumps) > 1e-12
    assert abs(z[-1]) < 1e-7 and np.all(abs(z[:-1]) <= limits + 1e-7)
    assert_allclose(z[:-1][moving], (limits * np.sign(jumps))[moving], atol=1e-7)


@pytest.mark.parametrize("fit", [{"lam": 0.7}, {"lam": 1e4}, {"eps": 0.1}, {"eps": 3.0}])
def test_direct_denoising_agrees_with_clarabel(fit):
    y, uneven = staircase(80), np.random.default_rng(2).integers(0, 4, 80)
    for weights, bounds in itertools.product([None, uneven], [None, (y.min() + 0.05, 0.8)]):
        if bounds and norm(y - y.clip(*bounds)) > fit.get("eps", np.inf):
            continue
        x = cp.Variable(80)
        objective = cp.abs(cp.diff(x)) @ (np.ones(79) if weights is None else weights[:-1])
        constraints = [x >= bounds[0], x <= bounds[1]] if bounds else []
        if "lam" in fit:
            objective = fit["lam"] * objective + cp.sum_squares(x - y) / 2
        else:
            constraints.append(cp.norm(x - y) <= fit["eps"])
        truth = clarabel(objective, constraints)
        x.value = pt.total_variation(
            None, y, **fit, weights=weights, bounds=bounds, tol=1e-7, max_iter=CAP
        ).x
        assert objective.value == pytest.approx(truth, rel=1e-6)
        assert all(np.max(c.violation()) < 1e-6 for c in constraints)


@pytest.mark.parametrize("share", [1e-6, 0.3, 0.999, 1.5])
def test_direct_denoising_to_a_radius(share):
    y = staircase(LARGE + 1)
    eps = share * norm(y - y.mean())
    result = pt.total_variation(None, y, eps=eps, tol=1e-7, max_iter=100)
    if share > 1:
        assert np.ptp(result.x) < 1e-12 and norm(result.x - y) <= eps
    else:
        z = np.cumsum(result.x - y)[:-1]
        assert norm(result.x - y) == pytest.approx(eps, rel=1e-6)
        assert z @ np.diff(result.x) / abs(z).max() == pytest.approx(variation(result.x), rel=1e-6)


WITHOUT_A_CACHE = """
import tempfile
import numba
import numpy as np
from pytfocs.kernels import LARGE
from pytfocs.spaces import distance

def refuse(*args, **kwargs):
    raise PermissionError("read-only file system")

tempfile.TemporaryFile = refuse  # how Numba tries a folder; permissions would not stop root
assert distance(np.ones(LARGE), np.zeros(LARGE)) ** 2 == LARGE
from pytfocs.kernels.vectors import squared_distance
assert squared_distance.signatures and squared_distance.stats.cache_path is None
"""


def test_kernels_compile_when_no_cache_folder_is_writable():
    subprocess.run([sys.executable, "-W", "error", "-c", WITHOUT_A_CACHE], check=True, timeout=120)

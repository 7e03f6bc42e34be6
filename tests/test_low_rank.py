"""The low-rank models, judged by closed forms, Clarabel, and duality gaps from dense SVDs."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import pytfocs as pt
from pytfocs.spaces import Space

LARGE = (140, 120)  # just large enough to stay factored
FITS = [{}, {"eps": 0.5}, {"lam": 0.4}, {"delta": 0.4}]
VARIANTS = ["AT", "N07", "TS", "LLM", "N83", "GRA"]


def planted(shape=LARGE, rank=2, share=0.3, noise=0.0, dtype=float, seed=0):
    """A matrix, and a noisy copy with holes."""
    rng = np.random.default_rng(seed)
    left, right, error = (
        Space.of(size, dtype).random(rng) for size in ((shape[0], rank), (rank, shape[1]), shape)
    )
    M = left @ right
    return M, np.where(rng.random(shape) < share, M + noise * error, np.nan).astype(dtype)


def distance(x, truth):
    return norm(np.asarray(x) - truth) / norm(truth)


def assert_optimal(result, A, y, fit, tol=1e-4):
    """Weak duality, from dense decompositions of the answer and its multiplier."""
    X, z = np.asarray(result.x), np.asarray(result.dual)
    residual, value, weight = A @ X - y, norm(X, "nuc"), fit.get("lam", 1.0)
    pull = A @ z if "delta" in fit else z
    back = A.H @ pull
    assert result.status == "solved"
    assert norm(back if np.iscomplexobj(X) else back.real, 2) <= weight * (1 + 1e-9)
    bound = np.vdot(pull, y).real
    if "lam" in fit:
        value, bound = weight * value + norm(residual) ** 2 / 2, bound - norm(z) ** 2 / 2
    elif "delta" in fit:
        assert norm(A.H @ residual, 2) <= fit["delta"] * (1 + tol)
        bound -= fit["delta"] * norm(z, "nuc")
    else:
        assert norm(residual) <= (fit["eps"] * (1 + tol) if fit else tol * norm(y))
        bound -= fit.get("eps", 0) * norm(z)
    assert result.objective == pytest.approx(value, rel=1e-9)
    assert abs(value - bound) <= 1.001 * tol * value


def sampling_of(observed):
    known = ~np.isnan(observed)
    return pt.operators.subsample(observed.shape, known), observed[known]


def peak_memory(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("fit", FITS, ids=str)
def test_any_operator_matches_clarabel(fit, dtype):
    rng = np.random.default_rng(1)
    A, y = (Space.of(size, dtype).random(rng) for size in ((12, 20), (12,)))
    X = cp.Variable((5, 4), complex=dtype is complex)
    residual, cost = A @ cp.vec(X, order="C") - y, cp.normNuc(X)
    if "lam" in fit:
        cost, constraints = fit["lam"] * cost + cp.sum_squares(residual) / 2, []
    elif "delta" in fit:
        correlation = cp.reshape(A.conj().T @ residual, (5, 4), order="C")
        constraints = [cp.sigma_max(correlation) <= fit["delta"]]
    else:
        constraints = [cp.norm(residual) <= fit["eps"] if fit else residual == 0]
    truth = cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")
    result = pt.low_rank(A, y, shape=(5, 4), tol=1e-7, **fit)
    assert isinstance(result.x, pt.Factored)
    assert result.objective == pytest.approx(truth, rel=1e-5)
    assert distance(result.x, X.value) < 2e-3


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(14, 12), LARGE])
@pytest.mark.parametrize("fit", FITS, ids=str)
def test_completion_is_optimal(fit, shape, dtype):
    _, observed = planted(shape, noise=0.02 * bool(fit), dtype=dtype)
    before = observed.copy()
    result = pt.complete_matrix(observed, **fit)
    assert_optimal(result, *sampling_of(observed), fit)
    assert result.iterations < 400
    assert_array_equal(observed, before)


@pytest.mark.parametrize("fit", FITS, ids=str)
def test_a_large_unknown_under_a_users_operator(fit):
    M, observed = planted()
    S = sampling_of(observed)[0]
    A = pt.operator(
        lambda X: S @ scipy.fft.dctn(X, norm="ortho"),
        lambda z: scipy.fft.idctn(S.H @ z, norm="ortho"),
        LARGE,
        S.out_shape,
    )
    result = pt.low_rank(A, A @ M, **fit)
    assert_optimal(result, A, A @ M, fit)
    assert result.operator_calls < 800


def test_a_real_unknown_under_complex_data():
    M, observed = planted()
    A = sampling_of(observed)[0] @ pt.operators.fft(LARGE)
    result = pt.low_rank(A, A @ M, real=True)
    assert result.x.dtype == float
    assert_optimal(result, A, A @ M, {})


@pytest.mark.parametrize("shape", [(9, 7), LARGE])
@pytest.mark.parametrize("fit", ["lam", "delta"])
def test_denoising_thresholds_the_singular_values(shape, fit):
    Y = planted(shape, share=1, noise=0.1)[1]
    U, s, Vh = np.linalg.svd(Y, full_matrices=False)
    result = pt.low_rank(None, Y, tol=1e-8, **{fit: 1.05 * s[2]})
    assert distance(result.x, U * (s - 1.05 * s[2]).clip(0) @ Vh) < 1e-4
    assert result.x.rank == 2


@pytest.mark.parametrize("rank", [8, 20])
def test_equal_singular_values_are_all_found(rank):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((side, rank)))[0] for side in LARGE)
    observed = np.where(rng.random(LARGE) < 0.7, U @ V.T, np.nan)
    result = pt.complete_matrix(observed, tol=1e-9)
    assert_allclose(result.x.s, np.ones(rank), rtol=1e-7)


def test_a_missing_copy_is_not_certified():
    """Nine of ten equal values and their residual pass every test but the remainder's norm."""
    identity = np.diag(np.arange(130) < 10)
    start = pt.Factored(np.eye(130, 9), np.eye(9, 130) / 2)
    result = pt.complete_matrix(identity, lam=0.5, start=start, tol=1e-8)
    assert result.history[0].gap > 0.01
    assert_allclose(result.x.s, np.full(10, 0.5), rtol=1e-3)


@pytest.mark.parametrize("method", VARIANTS)
def test_variants_take_one_decomposition_for_each_trial(method):
    M, observed = planted()
    counts = []
    result = pt.complete_matrix(
        observed, method=method, callback=lambda state: counts.append(state.decompositions)
    )
    assert_optimal(result, *sampling_of(observed), {})
    assert result.method == method
    assert distance(result.x, M) < 1e-3
    assert result.iterations <= result.decompositions == counts[-1] <= 1.15 * result.iterations
    assert method != "GRA" or result.decompositions == result.iterations


def test_the_count_of_decompositions_is_true(monkeypatch):
    svd, calls = np.linalg.svd, []
    monkeypatch.setattr(np.linalg, "svd", lambda *a, **k: calls.append(1) or svd(*a, **k))
    seen = []
    result = pt.complete_matrix(
        planted((20, 18), share=0.7)[1], method="AT", callback=lambda _: seen.append(len(calls))
    )
    # Besides, each check of the certificate projects once.
    assert 0 <= seen[-1] - result.decompositions <= 2 * len(result.history)
    assert result.decompositions <= 1.15 * result.iterations


@pytest.mark.parametrize("fit", FITS[1:], ids=str)
@pytest.mark.parametrize("options", [{"method": "AT"}, {"continuation": "accelerated", "mu": 0.1}])
def test_continuation_solves_the_problem_as_stated(fit, options):
    fit = {name: 10 * level for name, level in fit.items()}
    observed = planted(noise=0.02)[1]
    assert_optimal(pt.complete_matrix(observed, **fit, **options), *sampling_of(observed), fit)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("method", ["auto", "GRA", "PDHG"])
def test_without_continuation_the_smoothed_problem_is_solved(method, centred):
    M, observed = planted()
    (A, y), mu, center = sampling_of(observed), 0.002, centred * M[::-1] / 4
    result = pt.complete_matrix(observed, mu=mu, center=center, continuation=False, method=method)
    X = np.asarray(result.x)
    value = norm(X, "nuc") + mu / 2 * norm(X - center) ** 2
    kept = (np.linalg.svdvals(mu * center + A.H @ result.dual) - 1).clip(0)
    bound = result.dual @ y - norm(kept) ** 2 / (2 * mu) + mu / 2 * norm(center) ** 2
    assert result.objective == pytest.approx(value, rel=1e-9)
    assert bound == pytest.approx(value, rel=1.01e-4)
    assert norm(A @ X - y) <= 1e-4 * norm(y)


def test_no_state_survives_a_solve():
    for first, second in [((16, 16), (18, 18)), (LARGE, (150, 150))]:
        results = [pt.complete_matrix(planted(s, share=0.6)[1]) for s in (first, second, first)]
        assert_array_equal(results[0].x, results[2].x)


@pytest.mark.parametrize("fit", FITS, ids=str)
def test_units_do_not_matter(fit):
    observed = planted()[1]
    results = {
        unit: pt.complete_matrix(unit * observed, **{name: unit * v for name, v in fit.items()})
        for unit in (1.0, 1e-8, 1e8)
    }
    for unit, result in results.items():
        assert distance(result.x / unit, np.asarray(results[1].x)) < 1e-3
        assert result.iterations == pytest.approx(results[1].iterations, rel=0.3)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_single_precision_is_kept(dtype, unit):
    M, observed = planted(dtype=dtype)
    result = pt.complete_matrix(unit * observed)
    assert result.x.dtype == result.dual.dtype == np.asarray(result.x).dtype == dtype
    assert distance(result.x / unit, M) < 1e-3


@pytest.mark.parametrize("fit", [{}, {"delta": 2.0}, {"method": "AT"}], ids=str)
def test_an_earlier_result_is_a_start(fit):
    M, observed = planted()
    first = pt.complete_matrix(observed, **fit)
    assert pt.complete_matrix(observed, start=first, tol=2e-4, **fit).iterations == 0
    for start in (first.x, M, 1.0):
        again = pt.complete_matrix(observed, start=start, **fit)
        assert again.objective == pytest.approx(first.objective, rel=3e-4)
    with pytest.raises(ValueError, match="start has shape"):
        pt.complete_matrix(observed, start=first.x.T, **fit)


def test_a_stopped_solve_returns_factors_and_an_honest_gap():
    M, observed = planted(noise=0.1)
    best = pt.complete_matrix(observed, lam=2.0, tol=1e-8).objective
    with pytest.warns(pt.ConvergenceWarning, match="max_iter=8"):
        result = pt.complete_matrix(observed, lam=2.0, max_iter=8)
    assert result.x.shape == M.shape
    assert 1e-4 < (result.objective - best) / result.objective <= result.gap


@pytest.mark.parametrize("shape", [(8, 6), LARGE])
def test_a_zero_answer_is_exact(shape):
    observed = planted(shape)[1]
    size = norm(np.nan_to_num(observed))
    for data, fit in [
        (0 * observed, {}),
        *((observed, {k: size}) for k in ("eps", "lam", "delta")),
    ]:
        assert pt.complete_matrix(data, **{k: 1.01 * v for k, v in fit.items()}).x.rank == 0


@pytest.mark.parametrize("form", ["coo_array", "csr_array", "csc_matrix", "masked"])
def test_a_known_zero_counts_as_known(form):
    values, rows, columns = [1, 1, 1, 0], [0, 0, 1, 1], [0, 1, 0, 1]
    if form == "masked":
        observed = np.ma.masked_equal([[1, 1, 9], [1, 0, 9]], 9)
    else:
        observed = getattr(scipy.sparse, form)((values, (rows, columns)), shape=(2, 3))
    assert_allclose(pt.complete_matrix(observed).x, [[1, 1, 0], [1, 0, 0]], atol=1e-3)


@pytest.mark.parametrize("shape", [(20, 18), LARGE])
def test_empty_rows_and_columns_are_zero(shape):
    M, observed = planted(shape, share=0.8)
    observed[3], observed[:, 5], M[3], M[:, 5] = np.nan, np.nan, 0, 0
    assert distance(pt.complete_matrix(observed).x, M) < 1e-3


@pytest.mark.parametrize("shape", [(12, 10), LARGE])
def test_repeated_entries_are_separate_measurements(shape):
    observed = planted(shape)[1]
    rows, columns = np.tile(np.nonzero(~np.isnan(observed)), 2)
    spread = np.repeat([-0.1, 0.1], rows.size // 2)
    agreeing, differing = (
        scipy.sparse.coo_array((observed[rows, columns] + d, (rows, columns)), shape)
        for d in (0, spread)
    )
    pairs = [
        (pt.complete_matrix(agreeing), pt.complete_matrix(observed)),
        (
            pt.complete_matrix(differing, lam=1, tol=1e-7),
            pt.complete_matrix(observed, lam=0.5, tol=1e-7),
        ),
    ]
    for twice, once in pairs:
        assert distance(twice.x, np.asarray(once.x)) < 5e-3
    assert agreeing.nnz == rows.size
    for eps in (None, 0.99 * norm(spread)):
        with pytest.raises(ValueError, match="different values"):
            pt.complete_matrix(differing, eps=eps)


def test_contradictory_measurements_are_infeasible():
    A = pt.operators.subsample(LARGE, np.array([0, 0, 5]))
    with pytest.warns(pt.ConvergenceWarning):
        result = pt.low_rank(A, [1.0, 2.0, 3.0])
    assert result.status == "infeasible"
    assert isinstance(result.x, pt.Factored)


def test_a_typed_problem_takes_the_same_steps_and_returns_an_array():
    observed = planted()[1]
    rows, columns = np.nonzero(~np.isnan(observed))
    rows, columns = rows[::-1], columns[::-1]
    X, seen = pt.Variable(LARGE), []
    fit = X[rows, columns] == observed[rows, columns]
    typed = pt.minimize(pt.norm_nuclear(X), [fit], tol=1e-4, callback=lambda s: seen.append(s.x))
    ready = pt.complete_matrix(observed)
    assert type(typed.x) is type(typed[X]) is type(seen[0]) is np.ndarray
    assert typed.iterations == ready.iterations
    assert_allclose(typed.x, ready.x, atol=1e-8)
    assert_allclose(typed[fit], ready.dual[::-1], atol=1e-8)


def test_a_large_problem_with_a_further_constraint():
    M = abs(planted(rank=1)[0])
    known = ~np.isnan(planted()[1])
    X = pt.Variable(LARGE)
    result = pt.minimize(pt.norm_nuclear(X), [X[known] == M[known], X >= 0])
    assert distance(result.x, M) < 1e-5


def triplets(side, count, seed=0):
    rng = np.random.default_rng(seed)
    M = pt.Factored(rng.standard_normal((side, 2)), rng.standard_normal((2, side)))
    known = np.divmod(rng.choice(side**2, count, replace=False), side)
    return M, known, scipy.sparse.coo_array((M[known], known), M.shape)


def test_a_vast_matrix_is_never_formed():
    M, _, observed = triplets(20_000, 1_000_000)
    result, peak = peak_memory(lambda: pt.complete_matrix(observed, tol=1e-3))
    assert norm((result.x - M).s) < 1e-2 * norm(M.s)
    assert peak < 320e6  # a tenth of the dense matrix


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [*FITS, {"method": "TS"}, {"method": "N07", "delta": 1}, {"mu": 1e-3, "continuation": False}],
    ids=str,
)
def test_no_route_forms_it(options):
    M, _, observed = triplets(5000, 20_000)

    def solve():
        given = {**options, "max_iter": 3, "callback": lambda state: (state.x, state.gap)}
        return pt.complete_matrix(observed, start=pt.complete_matrix(observed, **given), **given)

    result, peak = peak_memory(solve)
    assert result.status == "limit"
    assert peak < 2 * M.size  # a quarter of the dense matrix


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
def test_a_typed_vast_problem_returns_factors():
    M, known, _ = triplets(9000, 20_000)

    def solve():
        X = pt.Variable(M.shape)
        result = pt.minimize(pt.norm_nuclear(X), [X[known] == M[known]], max_iter=3)
        return result[X], result[X[known]]

    (x, entries), peak = peak_memory(solve)
    assert_array_equal(entries, x[known])
    assert peak < M.size


def corrupted(shape, dtype=float):
    rng = np.random.default_rng(3)
    L = planted(shape, dtype=dtype)[0]
    return L, (rng.random(shape) < 0.05) * 20 * Space.of(shape, dtype).random(rng)


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
@pytest.mark.parametrize("shape", [(50, 45), LARGE])
def test_robust_pca_separates(shape, dtype):
    L, S = corrupted(shape, dtype)
    result = pt.robust_pca((L + S).astype(dtype))
    low, sparse = result.x
    assert low.dtype == sparse.dtype == dtype
    assert distance(low, L) < 2e-3
    assert np.count_nonzero(sparse[S == 0]) < 0.002 * S.size
    assert result.iterations < 100


@pytest.mark.parametrize(("side", "share"), [(120, 0.2), (200, 0.05)], ids=["dense", "factored"])
def test_rounding_does_not_drive_the_steps_of_robust_pca_apart(side, share):
    rng = np.random.default_rng(0)
    M = rng.normal(size=(side, 3)) @ rng.normal(size=(3, side))
    M += 20 * rng.normal(size=M.shape) * (rng.random(M.shape) < share)
    result = pt.robust_pca(M.astype(np.float32), 1 / side**0.5, max_iter=200)
    low, z = result.x[0].astype(float), result.dual.astype(float)
    bound = np.vdot(z, M) / max(norm(z, 2), side**0.5 * abs(z).max())
    assert result.converged
    assert norm(low, "nuc") + abs(M - low).sum() / side**0.5 == pytest.approx(bound, rel=2e-4)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_robust_pca_is_optimal(noise, dtype):
    M = sum(corrupted(LARGE, dtype)) + noise * np.random.default_rng(0).standard_normal(LARGE)
    result = pt.robust_pca(M, 0.07, tol=1e-6)
    (low, sparse), z = result.x, result.dual
    value = norm(low, "nuc") + 0.07 * abs(sparse).sum()
    assert max(norm(z, 2), abs(z).max() / 0.07) <= 1 + 1e-9
    assert np.vdot(z, M).real == pytest.approx(value, rel=1.01e-6)
    assert distance(low + sparse, M) <= 1e-6
    assert pt.robust_pca(M, 0.07, start=result).iterations == 0


@pytest.mark.parametrize("order", ["C", "F"])
def test_robust_pca_takes_the_same_steps_fused_or_not(order):
    M, (L, S) = np.array(sum(corrupted(LARGE)), order=order), map(pt.Variable, [LARGE] * 2)
    fused = pt.robust_pca(M, 0.07)
    weights = np.full(LARGE, 0.07)  # an array of them has no kernel
    plain = pt.minimize(pt.norm_nuclear(L) + pt.norm1(S, weights), [L + S == M], tol=1e-4)
    assert fused.iterations == plain.iterations
    assert_allclose(fused.x[1], plain[S], atol=1e-8)


def test_robust_pca_typed_in_either_order_or_with_a_variant():
    truth, outliers = corrupted(LARGE)
    M, (L, S) = truth + outliers, (pt.Variable(LARGE), pt.Variable(LARGE))
    typed = pt.minimize(pt.norm1(S) / 140**0.5 + pt.norm_nuclear(L), [S + L == M], tol=1e-4)
    assert typed.iterations == pt.robust_pca(M).iterations
    assert distance(typed[L], truth) < 2e-3
    assert distance(pt.robust_pca(M, method="AT").x[0], truth) < 5e-3


def test_the_reference_completion(reference):
    data = reference("nuclear")
    observed = scipy.sparse.coo_array((data["b"], (data["rows"], data["cols"])), data["shape"])
    result = pt.complete_matrix(observed)
    assert result.objective == pytest.approx(data["objective_ref"], rel=2e-4)
    assert distance(result.x, data["x_ref"]) < 1e-3


@pytest.mark.parametrize("bounded", [False, True])
def test_psd_completion_matches_clarabel(bounded):
    rng = np.random.default_rng(0)
    factor, known = rng.standard_normal((8, 2)), rng.random((8, 8)) < 0.7
    b, most = (factor @ factor.T)[known], 0.8 * norm(factor) ** 2
    X, Y = pt.Variable((8, 8), hermitian=True), cp.Variable((8, 8), PSD=True)
    ours, theirs = pt.sum_squares(X[known] - b) / 2, cp.sum_squares(Y[known] - b) / 2
    if bounded:
        result = pt.minimize(ours, [pt.psd(X), pt.trace(X) <= most])
        problem = cp.Problem(cp.Minimize(theirs), [cp.trace(Y) <= most])
    else:
        result = pt.minimize(ours + 0.3 * pt.trace(X), [pt.psd(X)])
        problem = cp.Problem(cp.Minimize(theirs + 0.3 * cp.trace(Y)))
    assert result.objective == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pt.complete_matrix(np.ones(3)), "observed has shape"),
        (lambda: pt.complete_matrix(np.full((2, 2), np.nan)), "no known entry"),
        (lambda: pt.complete_matrix(scipy.sparse.csr_array((2, 2))), "no known entry"),
        (lambda: pt.complete_matrix([[1, np.inf]]), r"inf at \(0, 1\)"),
        (lambda: pt.complete_matrix(scipy.sparse.csr_array([[1, np.nan]])), "only the known"),
        (lambda: pt.complete_matrix(np.eye(2), eps=1, lam=1), "different fits"),
        (lambda: pt.complete_matrix(np.eye(2), delta=-1), "delta must be nonnegative"),
        (lambda: pt.low_rank(np.eye(4), np.ones(4)), "Give shape="),
        (lambda: pt.low_rank(np.eye(4), np.ones(4), shape=(3, 2)), "6 entries"),
        (lambda: pt.robust_pca(np.ones(4)), "M has shape"),
        (lambda: pt.robust_pca([[np.nan]]), "M contains NaN"),
        (lambda: pt.robust_pca(np.eye(2), 0), "lam must be positive"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()

"""Matrices in blocks, in this process: dask arrays without a cluster, and mapped files."""

import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose

import pytfocs as pt
from pytfocs.operators import grid
from pytfocs.operators.blocked import blocked_matrix
from pytfocs.operators.ledger import open_ledger

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

LAYOUTS = {"rows": (25, -1), "columns": (-1, 35), "both": ((40, 0, 20), 50)}
every_layout = pytest.mark.parametrize("chunks", LAYOUTS.values(), ids=LAYOUTS)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def instance(m=60, n=90, k=5, dtype=float, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) / m**0.5
    if dtype is complex:
        A = A + 1j * rng.standard_normal((m, n)) / m**0.5
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.choice([-1, 1], k) * rng.uniform(1, 3, k)
    return A, A @ x + 0.01 * rng.standard_normal(m)


def passes_of(function):
    with open_ledger() as ledger:
        function()
    return ledger.calls


def lasso_violation(A, y, lam, x):
    """How far the optimality conditions are from holding, relative to lam."""
    pull = (A.conj().T @ (y - A @ x)).real / lam
    return max(np.abs(pull).max() - 1, np.abs(pull - np.sign(x))[x != 0].max())


@every_layout
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.coo_array])
@pytest.mark.parametrize("dtype", [float, complex])
def test_products_are_those_of_the_matrix(chunks, form, dtype):
    M, y = instance(dtype=dtype)
    A = pt.as_operator(da.from_array(M, chunks).map_blocks(form, meta=form(M[:1, :1])))
    dense, sparse = M[0] + 1j * M[1], np.eye(90)[77]
    for x in (dense, sparse, np.zeros(90), M[:3].T):
        assert_allclose(A @ x, M @ x, atol=1e-13)
        assert_allclose((A.H @ A) @ x, M.conj().T @ M @ x, atol=1e-13)
    assert_allclose(A.H @ y, M.conj().T @ y, atol=1e-13)
    assert_allclose(A.column_norms(), np.linalg.norm(M, axis=0))
    held, new = np.array([80, 3]), np.array([89, 0, 50, 36])
    assert_allclose(A.columns(new, float), M[:, new].T)
    expected = M[:, new].conj().T @ np.column_stack([M[:, held], M[:, new], y])
    assert_allclose(A.inner_products(held, new, y), expected.real, atol=1e-13)


@pytest.mark.parametrize(("layout", "expected"), [("rows", 1), ("columns", 2), ("both", 2)])
def test_set_up_is_one_pass_and_so_is_gram_over_whole_rows(layout, expected):
    D, x = da.from_array(instance()[0], LAYOUTS[layout]), np.ones(90)
    assert passes_of(lambda: pt.as_operator(D)) == 1
    A, transposed, other = pt.as_operator(D), pt.as_operator(D.T), pt.as_operator(2 * D.T)
    assert passes_of(lambda: (A.H @ A) @ x) == expected
    assert A.has_adjoint(transposed)
    assert not A.has_adjoint(other)
    assert_allclose((other @ A) @ x, 2 * ((transposed @ A) @ x))


def test_columns_of_a_product_take_one_pass():
    M = instance()[0]
    A, W = pt.as_operator(da.from_array(M, (25, -1))), pt.operators.dct(90)
    chosen = np.array([4, 70, 9])
    assert_allclose((A @ W).columns(chosen, float), (M @ (W @ np.eye(90)))[:, chosen].T)
    with open_ledger() as ledger:
        (A @ W).columns(chosen, float)
    assert ledger.counts[A.grid] == 1


def by_hand(A, y):
    x = pt.Variable(90)
    return pt.minimize(pt.norm1(x), [pt.norm_inf(A.T @ (A @ x - y)) <= 0.05])


def with_more_terms(A, y):
    x = pt.Variable(90)
    return pt.minimize(pt.sum_squares(y - x @ A.T) + pt.norm1(x) + pt.norm2(x), [x >= -1])


MODELS = {
    "lasso": lambda A, y: pt.lasso(A, y, 0.05),
    "weighted": lambda A, y: pt.lasso(A, y, 0.05, weights=np.arange(90) / 40, nonneg=True),
    "two sides": lambda A, y: pt.lasso(A, np.stack([y, y[::-1]], axis=1), 0.5),
    "bpdn": lambda A, y: pt.bpdn(A, y, 0.08),
    "weighted bpdn": lambda A, y: pt.bpdn(A, y, 0.08, weights=np.arange(90) / 40),
    "loose bpdn": lambda A, y: pt.bpdn(A, y, 100),
    "basis pursuit": pt.basis_pursuit,
    "dantzig": lambda A, y: pt.dantzig(A, y, 0.05, normalize=True),
    "dantzig lp": lambda A, y: pt.dantzig(A, y, 0.05, form="lp"),
    "lasso path": lambda A, y: pt.lasso_path(A, y, points=5),
    "dantzig path": lambda A, y: pt.dantzig_path(A, y, points=5),
    "ball": lambda A, y: pt.l1_ball_least_squares(A, y, 4.0),
    "slope": lambda A, y: pt.slope(A, y, np.linspace(0.6, 0.3, 90)),
    "groups": lambda A, y: pt.group_bpdn(A, np.stack([y, -y], axis=1), 1.0),
    "logistic": lambda A, y: pt.sparse_logistic(A, y > 0, 0.6),
    "synthesis": lambda A, y: pt.synthesis(A, y, pt.operators.dct(90), lam=0.5, tol=1e-7),
    "tv": lambda A, y: pt.total_variation(A, y, lam=0.3, shape=(9, 10), tol=1e-6),
    "by hand": by_hand,
    "more terms": with_more_terms,
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_gives_the_answer_that_it_gives_in_memory(name):
    M, y = instance()
    expected, found = MODELS[name](M, y), MODELS[name](da.from_array(M, (30, -1)), y)
    assert found.status == "solved"
    assert_allclose(found.x, expected.x, atol=1e-3 * np.abs(expected.x).max())


@every_layout
def test_dantzig_agrees_with_highs(chunks):
    M, y = instance()
    G, c = np.hstack([M.T @ M, -M.T @ M]), M.T @ y
    lp = scipy.optimize.linprog(np.ones(180), np.vstack([G, -G]), np.append(c, -c) + 0.02)
    result = pt.dantzig(da.from_array(M, chunks), y, 0.02)
    assert_allclose(result.x, lp.x[:90] - lp.x[90:], atol=1e-9)


@every_layout
@pytest.mark.parametrize("kind", ["complex A", "complex y", "single", "multiple", "tiny", "huge"])
def test_the_lasso_is_finished_exactly_from_inner_products(chunks, kind):
    M, y = instance(dtype=complex if kind == "complex A" else float)
    if kind == "complex y":
        y = y + 1j * y[::-1]
    if kind == "single":
        M, y = M.astype(np.float32), y.astype(np.float32)
    unit, factor = {"tiny": 1e-8, "huge": 1e8}.get(kind, 1), -3.0 if kind == "multiple" else 1
    A = factor * pt.as_operator(da.from_array(unit * M, chunks))
    result = pt.lasso(A, y, 0.05 * unit, real=True)
    assert (result.method, result.x.dtype) == ("working set", y.real.dtype)
    violation = lasso_violation(factor * unit * M, y, 0.05 * unit, result.x)
    assert violation < (1e-4 if kind == "single" else 1e-10)


@pytest.mark.parametrize(("chunks", "most"), [((200, -1), 30), ((400, 600), 45)])
@pytest.mark.parametrize("spread", [0, 1])
def test_fifty_nonzeros_take_few_passes(chunks, most, spread):
    M, y = instance(800, 1200, 50)
    lengths = 2 ** np.random.default_rng(1).uniform(-spread, spread, 1200)
    D = da.from_array(M * lengths, chunks, name=False)
    for model, level in [(pt.lasso, 0.1), (pt.dantzig, 0.1), (pt.bpdn, 0.5)]:
        result = model(D, y, level)
        assert 50 <= np.count_nonzero(result.x) < 150
        assert result.operator_calls <= most + 15 * spread


def test_operator_calls_are_the_times_that_a_block_is_read():
    M, y = instance()
    reads = []

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    D = da.from_array(M, (30, -1)).map_blocks(read, meta=M[:0])
    assert pt.dantzig(D, y, 0.05).operator_calls == reads.count((0, 0))


@every_layout
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (np.nan, r"A contains NaN at index \(45, 71\)"),
        (-np.inf, r"A contains infinity at index \(45, 71\)"),
        (1e200, "squares overflow"),
    ],
)
def test_the_first_bad_entry_is_named(chunks, form, entry, message):
    M, y = instance()
    M[45, 71] = M[59, 2] = entry
    with pytest.raises(ValueError, match=message):
        pt.lasso(da.from_array(M, chunks).map_blocks(form, meta=form(np.eye(1))), y, 1.0)


def test_entries_whose_squares_underflow_are_not_taken_for_zeros():
    M, y = instance()
    with pytest.raises(ValueError, match="squares all underflow"):
        pt.lasso(da.from_array(1e-170 * M, 20), y, 1e-171)
    assert not pt.lasso(da.from_array(0 * M, 20), y, 1.0).x.any()


def test_bad_arrays_are_refused_with_the_remedy():
    D = da.ones((6, 4), chunks=2)
    for bad, message in [
        (D[D[:, 0] > 0], "compute_chunk_sizes"),
        (D[0], r"compute\(\)"),
        (D[:0], "rows and columns"),
        (D.astype(str), "must hold numbers"),
        (D.map_blocks(lambda block: block[:1], meta=np.eye(1)), "its chunks say"),
        (da.ma.masked_equal(D, 1), "masked"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            pt.as_operator(bad)


def test_operators_compose_with_dask_matrices_and_apply_to_dask_vectors():
    M, W = instance()[0], pt.operators.dct(60)
    D = da.from_array(M, 40)
    assert_allclose((W @ D) @ M[0], W @ (M @ M[0]))
    assert_allclose((D.T @ W) @ D[:, 0], M.T @ (W @ M[:, 0]))


@pytest.mark.parametrize(
    ("dtype", "order", "view"),
    [
        ("f8", "C", np.s_[:, :-1]),
        ("f4", "C", np.s_[:]),
        ("f4", "F", np.s_[1:]),
        ("i1", "C", np.s_[:]),
        (">f8", "F", np.s_[::-1, ::2]),
    ],
)
def test_a_mapped_file_is_never_copied(tmp_path, dtype, order, view):
    rng = np.random.default_rng(0)
    shape = (2000, 4000) if view == np.s_[::-1, ::2] else (2000, 2000)
    path = tmp_path / "A.bin"
    np.memmap(path, dtype, "w+", shape=shape, order=order)[:] = rng.integers(-9, 10, shape, "i1")
    A = np.memmap(path, dtype, "r", shape=shape, order=order)[view]
    M = np.array(A, float)
    y = M[:, 5:10].sum(axis=1) + rng.standard_normal(len(M))
    lam = 0.2 * np.abs(M.T @ y).max()

    def solve():
        return pt.lasso(A, y, lam), pt.dantzig(A, y, lam)

    solve()  # loading compiled code is not working memory
    tracemalloc.start()
    lasso, dantzig = solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    assert peak < M.size  # less than a mask of the matrix would take
    assert lasso_violation(M, y, lam, lasso.x) < 1e-10
    assert np.abs(M.T @ (M @ dantzig.x - y)).max() == pytest.approx(lam)


@pytest.mark.parametrize("order", "CF")
def test_blocks_of_a_file_cover_it_and_know_their_transpose(order, monkeypatch):
    monkeypatch.setattr(grid, "_BLOCK", 700)
    monkeypatch.setattr(grid, "_TALLEST", 25)
    M, y = instance()
    M = np.array(M, order=order)
    A = blocked_matrix(M, "A")
    assert lasso_violation(M, y, 0.05, pt.lasso(A, y, 0.05).x) < 1e-10
    assert A.has_adjoint(blocked_matrix(M.T, "A"))
    assert not A.has_adjoint(blocked_matrix(M[::-1].T, "A"))

"""A user's operator or function that misbehaves gives the right answer or a clear error."""

import itertools
import weakref

import numpy as np
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal

import pytfocs as pt
from pytfocs import functions as fn
from pytfocs.kernels import LARGE

rng = np.random.default_rng(0)
A, Y, LAM = rng.standard_normal((12, 12)) + 4 * np.eye(12), 5 * rng.standard_normal(12), 4.0
every_method = pytest.mark.parametrize("method", ["auto", "AT", "PDHG"])


def shrink(x, step):
    return np.sign(x) * np.maximum(abs(x) - LAM * step, 0)


def lasso(role, spoil, method):
    """The same lasso each time, with one of the user's callables passed through `spoil`."""
    calls = {
        "forward": lambda x: A @ x,
        "adjoint": lambda r: A.T @ r,
        "matvec": lambda x: A @ x,
        "prox": shrink,
        "gradient": lambda r: r + 0.0,
        "value": lambda r: r @ r / 2,
    }
    calls[role] = spoil(calls[role])
    B = pt.operator(calls["forward"], calls["adjoint"], 12, 12)
    if role == "matvec":
        B = scipy.sparse.linalg.LinearOperator(A.shape, calls[role], calls["adjoint"], dtype=float)
    smooth = fn.custom(calls["value"], gradient=calls["gradient"])
    penalty = fn.custom(lambda x: LAM * abs(x).sum(), calls["prox"], separable=True)
    return pt.minimize_composite(smooth, penalty, operator=B, offset=-Y, method=method)


def assert_optimal(x, tol=1e-2):
    assert x.any()
    assert_allclose(x, shrink(x - 0.01 * A.T @ (A @ x - Y), 0.01), atol=tol * 0.01 * LAM)


def reusing(call):
    buffer = np.empty(12)

    def reuse(x, *rest):
        buffer[:] = call(x, *rest)
        return buffer

    return reuse


def in_place(call):
    def overwrite(x, *rest):
        x[:] = call(x, *rest)
        return x[:]

    return overwrite


def scribbling(call):
    def scribble(*arguments):
        value = call(*arguments)
        for array in filter(np.ndim, arguments):
            array.fill(np.nan)
        return value

    return scribble


def changed(change, after=0):
    """Spoils a callable by changing what it returns, from one of its calls on."""

    def spoil(call):
        count = itertools.count()
        return lambda *given: change(call(*given)) if next(count) >= after else call(*given)

    return spoil


def frozen(array):
    array.flags.writeable = False
    return array


def broken(_):
    raise ZeroDivisionError("the user's own error")


ARRAY_ROLES = ["forward", "adjoint", "matvec", "prox", "gradient"]
HARMLESS = {
    "reuses its buffer": reusing,
    "returns a view of its argument": in_place,
    "overwrites its arguments": scribbling,
    "returns a list": changed(np.ndarray.tolist),
    "returns a read-only array": changed(frozen),
    "returns a strided array": changed(lambda v: np.repeat(v, 2)[::2]),
    "returns long doubles": changed(lambda v: v.astype(np.longdouble)),
}


@every_method
@pytest.mark.parametrize("role", ARRAY_ROLES)
@pytest.mark.parametrize("habit", HARMLESS)
def test_harmless_habits_change_nothing(habit, role, method):
    before = Y.copy()
    assert_optimal(lasso(role, HARMLESS[habit], method).x)
    assert_array_equal(Y, before)


@every_method
@pytest.mark.parametrize("role", [*ARRAY_ROLES, "value"])
@pytest.mark.parametrize("after", [0, 5])
def test_an_exception_passes_through(role, after, method):
    with pytest.raises(ZeroDivisionError, match="user's own"):
        lasso(role, changed(broken, after), method)


FAULTS = {
    "NaN": lambda v: v * np.nan,
    "infinity": lambda v: v + np.inf,
    "too long": lambda v: np.append(v, 0.0),
    "a matrix": lambda v: np.outer(v, [1, 1]),
    "nothing": lambda v: None,
    "text": lambda v: np.asarray(v).astype(str),
    "complex": lambda v: v * (1 + 1j),
}


@pytest.mark.filterwarnings("ignore::pytfocs.ConvergenceWarning")
@every_method
@pytest.mark.parametrize("role", ["forward", "adjoint", "prox", "gradient", "value"])
@pytest.mark.parametrize("after", [0, 5])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_value_is_named_or_ends_the_solve(fault, after, role, method):
    try:
        result = lasso(role, changed(FAULTS[fault], after), method)
    except (ValueError, TypeError) as error:
        assert any(word in str(error) for word in (role, "adjoint", "custom", "smooth term"))
    else:
        if (fault, role) == ("complex", "adjoint"):  # its real part is still the adjoint
            assert result.x.dtype == float
            return assert_optimal(result.x)
        assert result.status == "numerical_error"
        assert np.isfinite(result.x).all()


def test_a_prox_may_return_integers_only_where_they_are_exact():
    y, x = np.array([0.3, -0.2, 2.5]), pt.Variable(3)

    def solve(prox):
        f = pt.functions.custom(lambda v: abs(v).sum(), prox)
        return pt.minimize(pt.atom(f, x) + pt.sum_squares(x - y) / 2).x

    with pytest.raises(TypeError, match="returns integers"):
        solve(lambda v, t: (v - v.clip(-t, t)).astype(int))
    zeros_are_int = solve(lambda v, t: [u - np.sign(u) * t if abs(u) > t else 0 for u in v])
    np.testing.assert_allclose(zeros_are_int, [0, 0, 1.5], atol=1e-3)


def test_a_value_that_is_never_finite_is_named():
    f, x = pt.functions.custom(lambda v: np.nan, lambda v, t: v), pt.Variable(3)
    with pytest.warns(pt.ConvergenceWarning, match="not finite"):
        pt.minimize(pt.atom(f, x) + pt.norm1(np.tri(3) @ x - 1), max_iter=20)


WAYS_TO_KEEP = {
    "the array": lambda array: lambda: array,
    "a view": lambda array: (lambda view: lambda: view)(array[::-1]),
    "a memoryview": lambda array: (lambda view: lambda: np.asarray(view))(memoryview(array)),
    "a weak reference": weakref.ref,
}


@pytest.mark.parametrize("way", WAYS_TO_KEEP)
@pytest.mark.parametrize("view", [lambda v: v, lambda v: v.reshape(-1), memoryview])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_large_result_that_the_function_keeps_is_copied(way, view, in_place):
    kept = []

    def double(x):
        result = np.multiply(x, 2, out=x if in_place else None)
        kept.append(WAYS_TO_KEEP[way](result))
        return view(result)

    image = pt.operator(double, double, LARGE, LARGE) @ np.ones(LARGE)
    for array in (reach() for reach in kept):
        if array is not None:
            array[:] = np.nan
    assert_array_equal(image, 2)


@pytest.mark.parametrize("shape", [(LARGE,), (2, LARGE // 2)])
def test_a_large_result_that_the_function_lets_go_is_not_copied(shape):
    addresses = []

    def double(x):
        result = 2 * x.ravel()
        addresses.append(result.__array_interface__["data"])
        return result if len(shape) == 1 else result.reshape(shape)

    image = pt.operator(double, double, shape, shape) @ np.ones(shape)
    assert image.__array_interface__["data"] == addresses[-1]


def test_a_vast_argument_is_copied_whole():
    def negate(v):
        v *= -1
        return v

    x = np.arange(2.0**19 + 3)
    image = pt.operator(negate, negate, x.shape, x.shape) @ x
    assert np.array_equal(image, -np.arange(x.size))
    assert np.array_equal(x, np.arange(x.size))

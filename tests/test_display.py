"""How results show themselves: text, notebook tables, plots, logs and advice."""

import logging
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from problems import planted

import pytfocs as pt
from pytfocs.solver.certificate import Certificate
from pytfocs.solver.messages import describe
from pytfocs.solver.options import Options

A, _, Y = planted(noise=0.05)

# Old Matplotlib trips deprecations of pyparsing, which are UserWarnings too.
strict = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore::DeprecationWarning"
)


def rendered(result):
    ax = Figure().subplots()
    assert result.plot(ax) is ax
    ax.figure.draw_without_rendering()
    return ax, {line.get_label(): line for line in ax.get_lines()}


def test_the_plot_shows_the_history_against_operator_calls():
    result = pt.bpdn(A, Y, 0.2, finish=False)
    ax, lines = rendered(result)
    assert (ax.get_xlabel(), ax.get_yscale()) == ("operator calls", "log")
    for name in ("gap", "infeasibility"):
        expected = [(r.operator_calls, max(getattr(r, name), 1e-16)) for r in result.history]
        assert_array_equal(lines[name].get_xydata(), expected)


@strict
def test_a_plot_with_nothing_but_zeros_says_so():
    _, lines = rendered(pt.lasso(A, 0 * Y, 1.0))
    assert "gap: 0 throughout" in lines


def test_the_plot_makes_its_own_figure():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = pt.lasso(A, Y, 0.1).plot()
    assert pyplot.fignum_exists(ax.figure.number)
    pyplot.close(ax.figure)


def test_the_plot_names_its_extra_and_refuses_a_figure(monkeypatch):
    result = pt.lasso(A, Y, 0.1)
    with pytest.raises(TypeError, match="ax must be"):
        result.plot(Figure())
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pytfocs\[plot\]"):
        result.plot()


@strict
def test_the_table_keeps_a_users_text_as_text():
    text = '<script>alert("x")</script> & 100%s'

    def fail(state):
        raise FloatingPointError(text)

    with pytest.warns(pt.ConvergenceWarning):
        result = pt.bpdn(A, Y, 0.2, callback=fail)
    table = ElementTree.fromstring(result._repr_html_())
    assert {node.tag for node in table.iter()} == {"table", "tr", "th", "td"}
    rows = [[cell.text for cell in row] for row in table]
    assert ["gap", f"{result.gap:.1e}"] in rows
    assert text in rows[-1][0]
    assert repr(result).endswith(result.message)
    rendered(result)


def test_messages_go_through_logging_and_nothing_is_printed(caplog, capsys):
    with caplog.at_level(logging.DEBUG, "pytfocs"):
        result = pt.bpdn(A, Y, 0.2, finish=False)
    levels = [record.levelname for record in caplog.records]
    assert levels == ["DEBUG"] * len(result.history) + ["INFO"]
    assert caplog.messages[-1] == result.message
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("measures", "shortfall", "advice"),
    [
        ((1e-2, 0, 0), "with gap 1.0e-02 above", "ill-conditioned"),
        ((1e-4, 1e-2, 0), "with gap 1.0e-04 and infeasibility 1.0e-02 above", "tightest bound"),
        ((1, 1, np.nan), "1.0e+00 and dual infeasibility nan above", "every variable"),
        ((2, 0, 1), "and dual infeasibility 1.0e+00 above", "may be unbounded"),
        ((1e-14, 0, 0), "with gap 1.0e-14 above", "limit of float64"),
    ],
)
def test_a_stalled_solve_gets_advice_for_its_worst_measure(measures, shortfall, advice):
    monitor = SimpleNamespace(tol=1e-15, taken=7, resumed=0, best=(), options=Options())
    certificate = Certificate(1.0, *measures)
    problem = pt.Problem(pt.functions.L1(), [pt.Term(pt.functions.L2(), np.eye(2))])
    message = describe(pt.Status.LIMIT, "Stalled", certificate, monitor, problem)
    assert "custom" not in message
    assert shortfall in message
    assert advice in message

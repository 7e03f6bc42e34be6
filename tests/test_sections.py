"""The finish of complex problems, on oversampled Fourier dictionaries, against Clarabel."""

import numpy as np
import pytest
from problems import FIT_OF, Counted, gaussian, measure, solve_sparse, sparse_truth
from resumable import stopped_and_resumed

import pytfocs as pt
from pytfocs.solver.finish import costs
from pytfocs.solver.finish.sections import Sections

ROWS, COLUMNS = 16, 512
A = np.exp(2j * np.pi * np.outer(np.arange(ROWS), np.arange(COLUMNS)) / COLUMNS) / ROWS**0.5
Y = A[:, [40, 300]] @ [1, 1j] + 0.01 * gaussian(np.random.default_rng(0), ROWS, complex)
LEVELS = {"dantzig": 0.04, "bpdn": 0.06, "lasso": 0.03}


@pytest.fixture
def rounds(monkeypatch):
    """The size of each section that is solved."""
    sizes, solved = [], Sections._solved

    def spy(self, *arguments):
        sizes.append(len(self.columns))
        return solved(self, *arguments)

    monkeypatch.setattr(Sections, "_solved", spy)
    return sizes


@pytest.mark.parametrize("model", ["bpdn", "lasso"])
@pytest.mark.parametrize("weights", [1.0, np.linspace(1, 2, COLUMNS)], ids=["even", "weighted"])
def test_a_fit_matches_clarabel(model, weights, rounds):
    result = solve_sparse(model, Counted(A).operator, Y, LEVELS[model], weights=weights, tol=1e-8)
    penalty = np.sum(weights * abs(result.x))
    objective, violation = measure(penalty, A, Y, result.x, FIT_OF[model], LEVELS[model], 1.0)
    assert result.converged and rounds and violation <= 2e-8
    assert objective == pytest.approx(sparse_truth(model, A, Y, LEVELS[model], weights)[1], 1e-6)
    assert np.count_nonzero(result.x) < ROWS


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_the_dantzig_selector_meets_its_optimality_conditions(unit, rounds):
    counted, delta = Counted(A), unit * LEVELS["dantzig"]
    result = pt.dantzig(counted.operator, unit * Y, delta, max_iter=900)
    gram, correlations = A.conj().T @ A, A.conj().T @ (unit * Y)
    assert result.converged and rounds
    assert abs(gram @ result.x - correlations).max() <= delta * (1 + 1e-6)
    z = result.dual / abs(gram @ result.dual).max()
    bound = abs(np.vdot(z, correlations).real) - delta * abs(z).sum()
    assert abs(result.x).sum() == pytest.approx(bound, rel=2e-6)
    assert result.operator_calls == counted.forwards + counted.adjoints


def test_it_can_be_forbidden(rounds):
    with pytest.warns(pt.ConvergenceWarning):
        pt.dantzig(A, Y, LEVELS["dantzig"], max_iter=900, finish=False)
    assert not rounds


def test_a_checkpoint_keeps_the_columns(rounds, tmp_path, monkeypatch):
    monkeypatch.setattr(costs, "_INTERIOR_STEPS", 60)  # an earlier start takes several rounds

    def solve(**options):
        return pt.dantzig(Counted(A).operator, Y, LEVELS["dantzig"], max_iter=900, **options)

    whole, sizes = solve(), rounds.copy()
    assert len(sizes) > 1
    rounds.clear()
    _, resumed = stopped_and_resumed(solve, tmp_path / "run.npz", whole.iterations - 1)
    assert resumed.converged and resumed.iterations <= 2 and rounds[: len(sizes)] == sizes

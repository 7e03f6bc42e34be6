"""A slice of the random trials, and the judge that they rely on."""

import dataclasses

import pytest

import pytfocs as pt
from trials import report
from trials.disguise import disguised
from trials.generator import draw
from trials.judge import Outcome, judge
from trials.reference import Reference, reference

STATUS = {"solvable": "solved", "infeasible": "infeasible", "unbounded": "unbounded"}


# Optima of zero, a tiny bound, complex data, a maximum, two uncentred operators in a row, a flat
# domain, an SDP that only its rounding to float32 makes infeasible, a zero slope in huge units,
# one operator in a real term and a complex one, and a valley beside a cone.
HARD = [3617, 100934, 101138, 101656, 101863, 201546, 1401219, 2100142, 2200950, 2500811]
HARD += [3100867, 3112526]


@pytest.mark.parametrize("seed", [*range(85), *HARD])
def test_a_random_problem_gets_its_true_status(seed):
    trial = draw(seed)
    outcome = judge(seed, trial, reference(trial, cache=None))
    assert not outcome.fault, outcome.description
    # Rounding may restore the rank, and with it solutions too far out for Clarabel to see.
    doubtful = outcome.truth == "infeasible" and {"single", "rank deficient"} <= set(outcome.traits)
    if not (doubtful and outcome.status == "limit"):
        assert outcome.status == STATUS.get(outcome.truth, outcome.status), outcome.description


# Kinks, exact fits, idle terms, poles, and a linear cost down which Newton's method runs to 1e83.
OWN = [11, 12, 31, 82, 101, 122, 142, 156, 181, 199, 215, 288, 344, 347, 375, 391, 979]
# Bounds that can barely be met, variables in far different units, and edges beside a gradient.
OWN += [10087, 10147, 10193, 10611, 11138, 12403, 10227, 10228, 11457, 14802]
OWN += [11501, 12680, 14206]  # costs that rest on their kinks when Newton's method starts
BESIDE_A_HUGE_VARIABLE = 3_401_038  # a half-space is to be judged by its own constant


@pytest.mark.parametrize("seed", [*(4_000_000 + number for number in OWN), BESIDE_A_HUGE_VARIABLE])
def test_so_does_one_whose_costs_are_a_users_own(seed):
    trial = draw(seed)
    outcome = judge(seed, disguised(trial, seed), reference(trial, cache=None), max_iter=2000)
    assert not outcome.fault, outcome.description
    assert outcome.status == ("solved" if outcome.truth == "solvable" else "limit")


@pytest.fixture(scope="module")
def solvable():
    """A trial whose optimum is not zero, with Clarabel's answer."""
    pairs = ((trial, reference(trial, cache=None)) for trial in map(draw, range(50)))
    return next(
        (trial, known)
        for trial, known in pairs
        if known.status == "solvable" and abs(known.upper) > 0.1 and trial.family == "minimize"
    )


def lying(trial, shift=0.0, **claims):
    def solve(**options):
        result, values = trial.solve(**options)
        moved = [value + shift * x.unit for value, x in zip(values, trial.unknowns, strict=True)]
        return dataclasses.replace(result, **claims), moved

    return dataclasses.replace(trial, solve=solve)


@pytest.mark.parametrize(
    "lie",
    [
        {"shift": 0.05},
        {"objective": 0.0},
        {"status": pt.Status.INFEASIBLE},
        {"status": pt.Status.UNBOUNDED},
    ],
    ids=str,
)
def test_the_judge_catches_a_false_claim(solvable, lie):
    trial, known = solvable
    assert not judge(0, lying(trial), known).fault
    assert judge(0, lying(trial, **lie), known).fault


def test_the_judge_catches_a_point_that_is_not_optimal(solvable):
    trial, known = solvable
    better = Reference("solvable", known.upper - 0.01 * abs(known.upper))
    assert "can be had" in judge(0, trial, better).fault


def test_a_run_fails_on_one_fault_or_too_many_limits():
    good = Outcome(0, "", [], "solvable", "solved")
    limit, false = dataclasses.replace(good, status="limit"), dataclasses.replace(good, fault="x")
    assert report.passes([good] * 98 + [limit] * 2)
    assert not report.passes([good] * 97 + [limit] * 3)
    assert not report.passes([good] * 999 + [false])


def test_a_point_beyond_a_pole_is_not_solved():
    trial = draw(300802)  # a log-determinant whose least eigenvalue float32 cannot resolve
    assert not judge(0, trial, reference(trial, None), max_iter=400).fault


def test_a_cost_of_zero_at_the_edge_of_its_domain_is_reported_as_it_is_at_x():
    trial = draw(300769)  # a trace on the semidefinite cone, which an interior point just misses
    outcome = judge(0, trial, reference(trial, None))
    assert (outcome.status, outcome.fault) == ("solved", "")


def test_an_uncertified_optimum_of_zero_is_kept_over_an_infeasible_start(monkeypatch):
    monkeypatch.setattr("pytfocs.solver.rescue.newton_due", lambda *_: float("inf"))  # it certifies
    monkeypatch.setattr("pytfocs.solver.vanishing.Fading.__call__", lambda *_: None)  # as does this
    trial = draw(1_001_818)  # x = 0 has no cost, and misses a bound by 7%
    with pytest.warns(pt.ConvergenceWarning):
        result, _ = trial.solve(max_iter=600)
    assert result.infeasibility <= 1e-6
    assert result.objective <= 1e-12 * trial.unit


def test_a_sum_of_nonnegative_costs_is_not_taken_for_unbounded():
    trial = draw(1_800_168)  # TV at a weight of 1e11, where Clarabel's first attempt finds a ray
    known = reference(trial, None)
    assert known.status == "solvable"
    assert not judge(0, trial, known).fault

"""The selection procedure, on normal data whose true means are known."""

import numpy as np
import pytest
from scipy import stats

from tandemq.studies.optimize.selection import SequentialSelection
from tandemq_core.support import limits

FIRST = 10


def select(seed, means, *, noise=1.0, shared=0.0, margin=0.5, tolerance=0.5, confidence=0.9):
    """`means` has a row for each candidate: its objective, then its slacks."""
    rng, means = np.random.default_rng(seed), np.array(means, float).reshape(len(means), -1)
    shape = (len(means), 1500, means.shape[1])
    data = means[:, None] + noise * rng.normal(size=shape) + shared * rng.normal(size=shape[1:])
    procedure = SequentialSelection([rows[:FIRST] for rows in data], confidence, FIRST)

    def observe(wanted):
        return max(wanted.values()) <= shape[1] and {i: data[i, :n] for i, n in wanted.items()}

    return procedure.run(observe, margin, [tolerance] * (shape[2] - 1)), list(
        map(len, procedure.rows)
    )


@pytest.mark.parametrize(
    "means",
    [[0] + [-0.501] * 4, np.linspace(0, -1.002, 7)],
    ids=["all others just too bad", "a staircase of near ties"],
)
def test_the_choice_is_within_the_margin_as_often_as_promised(means):
    winners = [select(seed, means, shared=2)[0].winner for seed in range(200)]
    assert np.mean([means[winner] >= -0.5 for winner in winners]) >= 0.9


def test_the_risk_is_spent_and_not_merely_bounded():
    """With two candidates a margin apart, a procedure that never erred would be wasteful."""
    wrong = np.mean([select(seed, [0, -0.5], confidence=0.7)[0].winner for seed in range(300)])
    assert 0.05 < wrong <= 0.3


@pytest.mark.parametrize("margin", [0.1, 0.3, 1])
def test_a_candidate_worse_by_the_margin_passes_no_more_often_than_its_share_of_the_risk(margin):
    """The guarantee rests on this bound, which the line and the screens share."""
    rng, runs = np.random.default_rng(0), 2000
    procedure = SequentialSelection([np.zeros((FIRST, 1))] * 2, 0.9, FIRST)
    paths = (procedure._path(rng.normal(-margin, 1, 3000), margin) for _ in range(runs))
    assert (
        sum((means >= line).any() for means, line in paths) <= 0.1 * runs + 3 * (0.09 * runs) ** 0.5
    )


def test_better_candidates_that_break_a_constraint_lose():
    means = [(2, -0.5), (1, -0.5), (0, 0.5), (-0.5, 3)]
    assert np.mean([select(seed, means)[0].winner == 2 for seed in range(200)]) >= 0.9


def test_no_feasible_candidate_means_no_winner():
    assert select(0, [(1, 2, -2), (0, -2, 2)])[0].winner is None


def test_effort_goes_to_the_close_contenders_which_are_named():
    selection, counts = select(0, [0, 0, -20, -20])
    assert counts[2:] == [FIRST, FIRST] and min(counts[:2]) > FIRST
    assert selection.settled and {selection.winner, *selection.contenders} == {0, 1}


def test_a_plain_case_is_settled_at_once_however_fine_the_margin_and_the_tolerance():
    means = [(0, 20), (-20, 20), (20, -20)]
    selection, counts = select(0, means, margin=1e-9, tolerance=1e-9)
    assert (selection.winner, selection.settled, counts) == (0, True, [FIRST] * 3)


def test_each_screen_is_students_bound_on_the_batches_so_far():
    values = 1e6 + np.random.default_rng(0).normal(size=3 * FIRST)
    procedure = SequentialSelection([np.zeros((FIRST, 1))] * 2, 0.9, FIRST)
    _, line = procedure._path(values, 1e-9)
    for batch, risk in enumerate([0.05 / 2, 0.05 / 6, 0.05 / 12]):
        seen = values[: FIRST * (batch + 1)]
        bound = stats.t.isf(risk, len(seen) - 1) * stats.sem(seen)
        assert line[FIRST * batch] == pytest.approx(bound)


def test_noise_that_candidates_share_costs_nothing():
    assert select(0, [0, -0.3, -1], shared=100)[1] == select(0, [0, -0.3, -1])[1]


def test_exact_candidates_race_simulated_ones_without_being_sampled():
    data = np.random.default_rng(0).normal(size=(2000, 1))
    procedure = SequentialSelection(
        [np.array([[0.6]]), np.array([[0.59]]), data[:FIRST]], 0.95, FIRST
    )
    selection = procedure.run(lambda wanted: {2: data[: wanted[2]]}, 0.5, [])
    assert (selection.winner, selection.settled) == (0, True)
    assert 1 not in selection.contenders


def test_a_margin_too_fine_for_the_limit_is_never_called_settled(monkeypatch):
    monkeypatch.setattr(limits, "SELECTION_REPLICATIONS", 100)
    selection, counts = select(0, [0, 0], margin=1e-6)
    assert not selection.settled and max(counts) <= 100
    assert selection.contenders == [1 - selection.winner]

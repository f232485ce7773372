"""The screen of a large field: on normal data whose true means are known, and on a queue."""

import json
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import tandemq as tq
from tandemq.studies.optimize import ranking
from tandemq.studies.optimize.screening import (
    SCREENING_RUNS,
    Screened,
    ScreenedSelection,
    bound_risk,
)
from tandemq.studies.optimize.selection import SequentialSelection

FIRST, MARGIN = 24, 0.5


class Field:
    """`means` has a row for each candidate: its objective, then its slacks. The noise is 1."""

    def __init__(self, seed, means, confidence=0.8):
        self.rng, self.confidence = np.random.default_rng(seed), confidence
        self.means = np.array(means, float).reshape(len(means), -1)
        self.rows, self.looks, self.cost = {}, Counter(), 0

    def draw(self, i, count, share=1):
        self.cost += count * share
        return self.means[i] + self.rng.normal(size=(count, self.means.shape[1])) / share**0.5

    def observe(self, wanted):
        for i, count in wanted.items():
            old = self.rows.get(i, self.means[:0])
            self.rows[i] = np.vstack([old, self.draw(i, count - len(old))])
        return {i: self.rows[i] for i in wanted}

    def promote(self, candidates):
        self.looks.update(candidates)
        return {i: self.look(i, self.looks[i] - 1) for i in candidates}

    def look(self, i, number):
        if number == len(SCREENING_RUNS):
            return self.observe({i: FIRST})[i]
        rows = self.draw(i, *SCREENING_RUNS[number])
        t = stats.t.isf(bound_risk(self.confidence, rows.shape[1]), len(rows) - 1)
        mean, error = rows.mean(axis=0), rows.std(axis=0, ddof=1) / len(rows) ** 0.5
        return Screened(mean + t * error, (0, mean[0]), number)

    def select(self):
        entries = list(self.promote(range(len(self.means))).values())
        procedure = ScreenedSelection(entries, self.promote, self.confidence, FIRST)
        return procedure.run(self.observe, MARGIN, [MARGIN] * (self.means.shape[1] - 1))


def test_the_best_wins_as_often_as_promised_where_all_others_are_just_too_bad():
    winners = [Field(seed, [0] + [-0.501] * 11).select().winner for seed in range(60)]
    assert winners.count(0) >= 0.8 * 60


def test_the_risks_of_the_upper_bounds_and_of_the_selection_sum_to_the_whole():
    """Nine rivals and two constraints. A rival can pass by two estimators, or by a bound."""
    procedure = ScreenedSelection([np.zeros((FIRST, 3))] * 10, None, 0.9, FIRST, plain=print)
    screening = len(SCREENING_RUNS) * 3 * bound_risk(0.9, 3)
    assert screening + procedure._bound_risk + 3 * (9 + 2) * procedure.risk == pytest.approx(0.1)


@pytest.mark.parametrize(("bound", "closer"), [(1.49, []), (1.51, [1])])
def test_an_upper_bound_is_passed_only_from_within_the_margin(bound, closer):
    asked = []
    entries = [np.ones((1, 1)), Screened(np.array([bound]), (0, 9))]
    selection = ScreenedSelection(entries, asked.extend, 0.95, FIRST).run(None, MARGIN, [])
    assert (selection.winner, selection.settled, asked) == (0, not closer, closer)


def test_a_lucky_screening_run_does_not_win_and_an_unlucky_one_does_not_lose():
    field = Field(0, [-3, 0])
    field.looks.update([0, 1])
    entries = [Screened(np.array([9.0]), (0, 8)), Screened(np.array([0.1]), (0, -8))]
    assert (
        ScreenedSelection(entries, field.promote, 0.8, FIRST).run(field.observe, 1, []).winner == 1
    )


def test_a_large_field_costs_under_a_third_of_its_first_stage():
    means = -np.linspace(0, 30, 200)
    field = Field(0, means, confidence=0.95)
    selection = field.select()
    assert selection.settled and means[selection.winner] > -MARGIN
    assert field.cost < len(means) * FIRST / 3


def test_better_candidates_that_break_a_constraint_lose_and_the_hopeless_never_enter():
    fields = [
        Field(seed, [(2, -0.5), (1, -0.5), (0, 0.5), (-0.5, 3), (9, -9)]) for seed in range(30)
    ]
    assert [field.select().winner for field in fields].count(2) >= 0.8 * 30
    assert not any(4 in field.rows for field in fields)
    assert Field(0, [(1, -2), (0, -2)]).select().winner is None


def test_a_pair_that_shares_its_plain_noise_is_settled_by_it():
    rng = np.random.default_rng(0)
    shared, controlled = rng.normal(size=FIRST), 0.1 * rng.normal(size=(2, FIRST, 1))
    with_plain = SequentialSelection(controlled, 0.95, FIRST, lambda i: shared)
    assert with_plain.run(lambda wanted: None, 1e-3, []).settled
    assert (
        not SequentialSelection(controlled, 0.95, FIRST).run(lambda wanted: None, 1e-3, []).settled
    )


GRID = {"stage2.min_group": range(1, 7), "stage2.servers": range(1, 5)}


@pytest.fixture(scope="module")
def costly(small):
    return small.replace({"profit.place_cost": 0.02, "stage2.max_group": 6})


@pytest.fixture(scope="module")
def search(costly):
    """With replications an eighth as long as usual."""

    def run(**more):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(ranking, "CUSTOMERS", ranking.CUSTOMERS / 8)
            asked = {"maximize": "profit", "subject_to": "group_size>=2.5 +- 0.1", "margin": 0.02}
            return tq.optimize(costly, GRID, by="simulation", **asked, **{"workers": 1} | more)

    return run


@pytest.fixture(scope="module")
def searched(search, tmp_path_factory):
    book = tmp_path_factory.mktemp("screen") / "work.jsonl"
    return search(checkpoint=book), book.read_text().splitlines(keepends=True)


def test_a_screened_search_finds_what_the_solver_does(costly, searched):
    found, _ = searched
    truth = tq.optimize(costly, GRID, maximize="profit", subject_to="group_size>=2.6")
    chosen = tq.solve(costly.replace(found.best.set))
    assert chosen["profit"].value > truth.best.value("profit") - 0.02
    assert chosen["group_size"].value > 2.4 and not found.doubts
    screened = [one for one in found.points if one.run["replications"] < 24]
    assert len(screened) == found.selection["screened"] > 12 and found.best not in screened
    assert f"set aside {len(screened)} points" in " ".join(repr(found).split())


def test_a_screened_search_resumes_on_other_workers_to_the_same_answer(search, searched, tmp_path):
    whole, lines = searched
    book = tmp_path / "work.jsonl"
    book.write_text("".join(lines[:-6]))
    assert search(checkpoint=book, workers=2).to_json() == whole.to_json()


@pytest.mark.parametrize("job", ["replications 20008:", "replications 0:24"])
def test_a_screen_that_runs_out_of_time_gives_no_guarantee(search, searched, tmp_path, job):
    _, lines = searched
    book = tmp_path / "work.jsonl"
    book.write_text("".join(line for line in lines if job not in json.loads(line).get("key", "")))
    with pytest.warns(tq.DoubtWarning, match="stopped early"):
        found = search(checkpoint=book, time_limit=1e-9)
    assert found.best and not found.selection["settled"] and "No guarantee" in repr(found)

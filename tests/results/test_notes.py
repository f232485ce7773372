"""A study says only what is so: of a range's end, of what it left out, and of its time limit."""

import itertools
import warnings

import pytest

import tandemq as tq
from tandemq_core.scenario.measures import measures_of


def wider(result):
    return [note for note in result.notes if "wider range" in note]


def test_no_wider_range_is_suggested_where_the_scenario_allows_none(small):
    lone = tq.optimize(small, {"stage2.servers": "1..4"}, minimize="stage2.servers")
    assert not wider(lone)
    assert "further out" not in repr(lone)
    assert wider(tq.optimize(small, {"stage2.servers": "2..4"}, minimize="stage2.servers"))
    assert not wider(tq.optimize(small, {"stage2.max_group": "1..6"}, minimize="p_loss"))
    assert wider(tq.optimize(small, {"stage2.max_group": "1..5"}, minimize="p_loss"))
    leaving = "stage1.leave_probability"
    assert not wider(tq.optimize(small, {leaving: "0..1"}, maximize=leaving))
    assert wider(tq.optimize(small, {leaving: "0..0.5"}, maximize=leaving))


def test_a_service_level_that_was_solved_is_not_said_to_be_missing(small):
    timed = small.replace({"service_levels.time_in_system": 5})
    swept = tq.sweep(timed, {"stage2.servers": [1, 2]}, measures=["p_done_within"])
    assert [point.method for point in swept.points] == ["exact", "exact"]
    assert not swept.notes


def test_a_sweep_and_explain_agree_on_which_way_is_better(small):
    for measure in ("p_reach_stage2", "pickup_rate", "p_loss", "stage2_wait"):
        assert measure in {one.name for one in measures_of(small)}
        swept = tq.sweep(small, {"stage2.servers": [1, 2]}, measures=[measure])
        assert "stage2.servers = 2" in repr(swept).split("\n\n")[1].replace("\n", " ")
        levers = tq.explain(small, measure).levers
        order = [next(iter(lever.set)) for lever in levers]
        assert order.index("stage2.servers") < order.index("stage1.servers")


@pytest.fixture
def slow_clock(monkeypatch):
    """Each look at the clock finds it a second later."""
    monkeypatch.setattr("time.time", itertools.count(1e9).__next__)


@pytest.mark.parametrize("options", [{"variant": "stage2.servers=2"}, {"markov": True}])
def test_an_exact_comparison_keeps_its_time_limit(small, slow_clock, options):
    with pytest.raises(tq.NoAnswerError, match="time limit"):
        tq.compare(small, by="exact", time_limit=0.5, **options)


def test_a_plan_cut_short_is_doubted_only_for_that(monkeypatch):
    from tandemq.studies.staff import search

    def out_of_time(self):
        raise search.OutOfTime

    monkeypatch.setattr(search.Search, "_rough_descent", out_of_time)
    monkeypatch.setattr("sim.statistics.diagnosis._drifts", lambda series: ["It may be unstable."])
    day = tq.Scenario(
        time_unit="h",
        arrivals={"kind": "profile", "period": 2, "steps": [[0, 20], [1, 60]]},
        stage1={"servers": 1, "service": {"kind": "lognormal", "mean": 0.1, "cv": 1}},
    )
    with warnings.catch_warnings(action="ignore", category=tq.DoubtWarning):
        (doubt,) = tq.staff(day, subject_to="p_wait<=0.2").doubts
    assert "time limit" in doubt

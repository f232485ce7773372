"""Sweeps: exact where possible, simulated otherwise, and honest about what has no answer."""

import csv
import gc
import io
import json
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import pytest

import analytic
import tandemq as tq
from tandemq.evaluate.requests import Request
from tandemq_core.support.progress import report

SHORT = {"horizon": 500, "replications": 8}
FIXED = {"kind": "deterministic", "value": 1.0}
EXPONENTIAL = {"kind": "exponential", "mean": 1.0}


def test_exact_points_match_the_single_server_formula(small):
    loads = [0.2, 0.5, 0.9]
    frame = tq.sweep(small, {"stage1.servers": [1], "arrivals.rate": loads}).to_frame()
    assert list(frame.columns[:3]) == ["stage1.servers", "arrivals.rate", "arrival_rate"]
    assert list(frame["stage1_customers"]) == pytest.approx([x / (1 - x) for x in loads])


def test_unstable_and_impossible_points_are_listed_and_stop_nothing(small):
    for by in ("exact", "simulation"):
        vary = {"arrivals.rate": [1, 3], "stage2.min_group": [2, 7]}
        result = tq.sweep(small, vary, by=by, **SHORT)
        assert [point.set for point in result.points] == [dict(zip(vary, (1, 2), strict=True))]
        assert [one.kind for one in result.skipped] == ["impossible", "unstable", "impossible"]
        assert "min_group is 7, above stage2.buffer" in result.skipped[0].reason
        assert "2 impossible, 1 unstable" in repr(result) and result.exit_status == 0


def test_keys_that_are_valid_only_together_are_set_together(small):
    narrow = small.replace({"stage2.max_group": 2})
    assert len(tq.sweep(narrow, {"stage2.min_group": [4], "stage2.max_group": [5]}).points) == 1


def test_a_point_is_simulated_only_where_the_solver_cannot_go(small):
    vary = {"stage1.servers": [1], "stage1.service": [EXPONENTIAL, FIXED]}
    light = small.replace({"arrivals.rate": 0.5})
    exact, simulated = tq.sweep(light, vary, horizon=5000, confidence=0.999).points
    assert (exact.method, exact["stage1_wait"].value) == ("exact", pytest.approx(1))
    assert simulated["stage1_wait"].low < 0.5 < simulated["stage1_wait"].high  # M/D/1
    assert [one.kind for one in tq.sweep(light, vary, by="exact").skipped] == ["unsupported"]


def test_a_run_from_empty_is_never_answered_with_the_steady_state(small):
    result = tq.sweep(small, {"arrivals.rate": [1, 3]}, warmup=0, horizon=20)
    assert [point.method for point in result.points] == ["simulation"] * 2
    with pytest.raises(tq.UnsupportedError, match="warmup=0"):
        tq.sweep(small, {"arrivals.rate": [1]}, warmup=0, by="exact")


def test_simulated_points_see_the_same_customers(small):
    frame = tq.sweep(small, {"stage2.servers": range(1, 21)}, by="simulation", **SHORT).to_frame()
    assert frame["stage1_wait"].max() == pytest.approx(frame["stage1_wait"].min(), rel=1e-12)
    assert frame["stage2_wait"].nunique() > 3
    assert (frame["p_wait_low"] < frame["p_wait"]).all()


def test_a_shared_window_bounds_an_unseen_loss_as_cautiously_as_a_run_by_itself(small):
    busy = small.replace({"arrivals.rate": 1.8, "stage1.buffer": 400})
    options = {"horizon": 20_000, "replications": 4}
    alone = tq.simulate(busy, **options)["p_loss_full_1"]
    shared = tq.sweep(busy, {"stage1.buffer": [400, 500]}, by="simulation", **options).points[0]
    assert alone.value == 0 and shared["p_loss_full_1"].high == pytest.approx(alone.high)


def test_a_slow_point_gets_a_window_of_its_own(small):
    vary = {"stage1.service.mean": [0.5, 0.6, 0.7, 1.97]}
    *quick, slow = tq.sweep(small, vary, by="simulation", replications=4, horizon=9000).points
    assert len({point.run["warmup"] for point in quick}) == 1
    assert slow.run["warmup"] > 4 * quick[0].run["warmup"]


def test_results_do_not_depend_on_who_does_the_work(small):
    def run(**how):
        return tq.sweep(small, {"stage2.max_wait": range(1, 18)}, **SHORT, **how).to_json()

    with ThreadPoolExecutor(3) as executor:
        assert run(workers=1) == run(workers=2) == run(executor=executor)


def test_a_growing_queue_is_marked_everywhere_and_never_called_best(small):
    """Returns overload stage 1, which no formula can tell for fixed service times."""
    jammed = small.replace({"stage1.service": FIXED, "stage2.patience": None})
    jammed = jammed.replace({"stage2.max_group": 1, "stage2.loss_probability": 0})
    vary, best = {"stage2.servers": [1, 5]}, {"stage2.servers": 5}
    with pytest.warns(tq.DoubtWarning, match="stage2.servers = 1"):
        result = tq.sweep(jammed, vary, warmup=50, measures="stage1_throughput", **SHORT)
    assert result.exit_status == 3 and result.featured.set == best
    assert "growing" in result.to_frame()["doubts"][0] and result.to_dict()["points"][0]["doubts"]


@pytest.mark.parametrize("goal", [None, "profit"], ids=["sweep", "optimize"])
@pytest.mark.parametrize("by", ["exact", "simulation"])
def test_no_point_is_even_built_once_the_time_limit_has_passed(small, monkeypatch, by, goal):
    built, build = [], Request.changed_scenario
    monkeypatch.setattr(Request, "changed_scenario", lambda at: built.append(1) or build(at))
    clock = SimpleNamespace(time=lambda: time.time() + (2e6 if len(built) > 20 else 0))
    monkeypatch.setattr("tandemq.evaluate.evaluator.time", clock)
    study = partial(tq.optimize, maximize=goal) if goal else tq.sweep
    ask = partial(study, small, {"profit.place_cost": "1:2000"}, by=by, time_limit=1e6, workers=1)
    if by == "exact":
        with pytest.warns(tq.DoubtWarning, match="time limit"):
            result = ask()
        assert result.points and len(result.points) + len(result.skipped) == 2000
    else:
        with pytest.raises(tq.NoAnswerError, match="time limit"):
            ask()
    assert len(built) == 21


def test_the_time_limit_stops_a_solve_that_is_under_way(small, monkeypatch):
    def endless(scenario, **_):
        while True:
            report("Solving")

    monkeypatch.setattr("analytic.solve", endless)
    with pytest.raises(tq.NoAnswerError, match="time limit"):
        tq.sweep(small, {"stage2.servers": [1]}, time_limit=0.2)


@pytest.mark.parametrize(
    ("vary", "options", "error", "words"),
    [
        ({"stage2.severs": [1]}, {}, tq.InputError, "Did you mean servers"),
        ({"stage2.servers": [0, -1]}, {}, tq.InputError, "at least 1"),
        ({"stage2.servers": 3}, {}, tq.InputError, "list of values"),
        ({}, {}, tq.InputError, "key to vary"),
        ({"arrivals.rate": [2, 3]}, {}, tq.UnstableError, "unstable"),
        ({"arrivals.rate": [1]}, {"measures": ["p_los"]}, tq.InputError, "Did you mean p_loss"),
        ({"arrivals.rate": [1]}, {"sead": 1}, tq.InputError, "Did you mean seed"),
        ({"arrivals.rate": [1]}, {"by": "magic"}, tq.InputError, "auto, exact, simulation"),
        ({"arrivals.rate": [1]}, {"plot_kind": "surface"}, tq.InputError, "two keys"),
    ],
)
def test_a_study_that_can_have_no_answer_is_refused(small, vary, options, error, words):
    with pytest.raises(error, match=words):
        tq.sweep(small, vary, **options)


def test_json_and_csv_have_the_promised_shape(small):
    result = tq.sweep(small, {"stage2.min_group": [1, 9], "name": ["=1+1"]})
    stored = json.loads(result.to_json())
    assert stored == result.to_dict() and stored["format"] == 1
    assert stored["points"][0]["set"] == {"stage2.min_group": 1, "name": "=1+1"}
    assert stored["points"][0]["measures"]["p_wait"]["value"] == pytest.approx(1 / 3)  # Erlang C
    assert stored["skipped"][0].keys() >= {"set", "reason"}
    headings, row = csv.reader(io.StringIO(result.to_csv()))
    assert headings == ["stage2.min_group", "name", *stored["points"][0]["measures"]]
    assert row[:2] == ["1", "'=1+1"]


def test_a_point_costs_little_more_memory_than_its_numbers(small, monkeypatch):
    """What is in use is read after a collection: a peak would depend on when the collector ran."""
    scenario = small.replace({"stage1.buffer": 2, "stage2.buffer": 2})
    solve, in_use = analytic.solve, {}

    def watched(scenario, **options):
        if (point := scenario.profit.place_cost) in (30, 60):  # by then the caches are full
            gc.collect()
            in_use[point] = tracemalloc.get_traced_memory()[0]
        return solve(scenario, **options)

    monkeypatch.setattr(analytic, "solve", watched)
    solve(scenario)
    tracemalloc.start()
    try:
        tq.sweep(scenario, {"profit.place_cost": range(61)}, workers=1)
    finally:
        tracemalloc.stop()
    assert 0 < (in_use[60] - in_use[30]) / 30 < 3000


def test_workers_get_one_blas_thread_each_and_the_users_setting_comes_back(small, monkeypatch):
    from threadpoolctl import threadpool_info, threadpool_limits

    from analytic.control import strategy

    def threads():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    seen, eliminate = set(), strategy.eliminate
    monkeypatch.setattr(
        strategy, "eliminate", lambda *all: seen.update(threads()) or eliminate(*all)
    )
    tq.solve(small)
    with threadpool_limits(2, "blas"):
        seen.clear()
        tq.sweep(small, {"stage2.servers": range(1, 9)}, workers=2)
        assert (seen, threads()) == ({1}, {2})

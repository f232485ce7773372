import json
import math
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from typer.testing import CliRunner

import tandemq as tq
from tandemq.cli.app import app
from tandemq.evaluate.evaluator import Evaluator
from tandemq.studies.staff.exact import ExactSearch
from tandemq.studies.staff.search import OutOfTime
from tests.studies.forward import PeriodicQueue
from tests.systems import erlang_c, exponential, fixed, stage1_alone

DESK = """# The front desk
time_unit = "h"
[arrivals]
kind = "profile"
period = "day"
steps = [[0, 0], [6, 2], [12, 5], [18, 1]]  # by the door counter
[stage1]  # clerks
service = { kind = "exponential", mean = 1 }
"""
QUICK = {"every": 2, "subject_to": "p_wait<=0.2 +- 0.05"}


def periodic(rates, width, stage="stage1", **keys):
    steps = [[width * at, rate] for at, rate in enumerate(rates)]
    arrivals = {"kind": "profile", "period": width * len(rates), "steps": steps}
    return tq.Scenario(
        arrivals=arrivals, **{stage: {"servers": 1, "service": exponential(1), **keys}}
    )


def steady(rate):
    return stage1_alone(rate, servers=1, service=exponential(1))


def command(*words, status=0):
    result = CliRunner().invoke(app, ["staff", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def desk(tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text(DESK + "servers = 3  # too few at noon\n")
    return path


def cheaper(plan, most):
    """Every plan with one server less in all. A server more never lengthens a wait."""
    every = product(range(most + 1), repeat=len(plan))
    return [other for other in every if sum(other) == sum(plan) - 1]


@pytest.mark.parametrize("overall", [False, True])
def test_a_solved_plan_is_the_least_of_all_by_the_forward_equations(overall):
    rates = [0.5, 2, 0, 1]
    queue = PeriodicQueue(rates, 0.5, most=5, longest=14)
    judged = queue.overall if overall else lambda plan: queue.p_wait(plan).max()
    found = tq.staff(periodic(rates, 0.5), every=0.5, subject_to="p_wait<=0.2", overall=overall)
    assert judged(found.servers) <= 0.2 < min(map(judged, cheaper(found.servers, 5)))
    assert found.to_dict()["tolerances"] == [0.006]
    stored = [one["measures"]["p_wait"] for one in found.to_dict()["intervals"]]
    for end in "low", "value", "high":
        shown = [one[end] or 0 for one in stored]
        assert shown == pytest.approx(queue.p_wait(found.servers), abs=1e-6)
    textbook = [
        next(c for c in range(int(rate) + 1, 9) if erlang_c(c, rate) <= 0.2) if rate else 0
        for rate in rates
    ]
    assert list(found.erlang_servers) == textbook
    fared = found.to_frame()["erlang_c_p_wait"].fillna(0)
    assert fared.tolist() == pytest.approx(queue.p_wait(textbook), abs=1e-6)


def test_a_simulated_plan_meets_its_target_by_the_forward_equations_with_the_least_server_time():
    rates = [2, 4, 0, 2]
    queue = PeriodicQueue(rates, 0.5, most=7, longest=14)
    asked = {"subject_to": "p_wait<=0.4 +- 0.025", "by": "simulation"}
    found = tq.staff(periodic(rates, 0.5), every=0.5, **asked)
    exact = queue.p_wait(found.servers)
    assert exact.max() <= 0.425
    assert sum(found.servers) <= queue.least(lambda plan: queue.p_wait(plan).max() <= 0.4).sum()
    shown = [point["p_wait"].value or 0 for point in found.intervals]
    assert shown == pytest.approx(exact, abs=0.0125)
    fared = found.to_frame()["erlang_c_p_wait"].fillna(0)
    assert fared.tolist() == pytest.approx(queue.p_wait(found.erlang_servers), abs=0.01)


@pytest.mark.parametrize("by", ["exact", "simulation"])
def test_an_overall_target_closes_a_quiet_interval_where_that_saves_server_time(by):
    rates = [0.2, 3, 3]
    queue = PeriodicQueue(rates, 0.5, most=6, longest=14)
    asked = {"subject_to": "p_wait<=0.2 +- 0.02", "overall": True, "by": by}
    found = tq.staff(periodic(rates, 0.5), every=0.5, **asked)
    staffed = [plan for plan in product(range(1, 7), repeat=3) if sum(plan) == sum(found.servers)]
    assert queue.overall(found.servers) <= 0.2 < min(map(queue.overall, staffed))
    assert queue.p_wait(found.servers).max() == pytest.approx(1)
    assert "nobody is on shift" in repr(found)


@pytest.mark.parametrize(("by", "tolerance"), [("exact", 0), ("simulation", 0.03)])
def test_many_intervals_are_tried_in_one_run_and_still_get_the_least_plan(by, tolerance):
    rates = [1, 2, 3, 1] * 4
    found = tq.staff(periodic(rates, 2), every=2, subject_to="p_wait<=0.3 +- 0.03", by=by)
    queue, quarter = (PeriodicQueue(own, 2, most=7, longest=16) for own in (rates, rates[:4]))
    quarter.interval = queue.interval
    assert queue.p_wait(found.servers).max() <= 0.3 + tolerance
    least = quarter.least(lambda plan: quarter.p_wait(plan).max() <= 0.3)
    assert sum(found.servers) <= 4 * least.sum()


def test_a_solved_plan_for_a_percentile_and_for_abandonment_holds_in_a_simulation():
    scenario = periodic([1, 4], 2, patience=exponential(2))
    bounds = {"stage1_wait_p90": 0.3, "p_abandon_1": 0.04}
    found = tq.staff(scenario, every=2, subject_to=[f"{x}<={bounds[x]}" for x in bounds])

    def simulated(servers):
        planned = scenario.replace({"stage1.servers": found.problem.shifts(servers)})
        run = {"bins": 2, "measures": list(bounds), "horizon": 2000, "confidence": 0.999}
        return tq.simulate(planned, **run).bins.query("measure in @bounds")

    assert found.feasible and found.whole.method == "exact"
    for row in simulated(found.servers).itertuples():
        solved = found.intervals[round(row.start / 2)][row.measure].value
        assert row.low <= solved <= min(row.high, bounds[row.measure])
    for fewer in np.array(found.servers) - np.eye(2, dtype=int):
        rows = simulated(fewer.tolist())
        assert (rows["low"] > rows["measure"].map(bounds)).any()


def test_a_solved_bound_of_no_loss_at_all_is_met_within_its_tolerance():
    """Erlang B at a load of 1 is 1/65 with four servers, and 1/326 with five."""
    found = tq.staff(steady(1).replace({"stage1.buffer": 0}), subject_to="p_loss<=0 +- 0.01")
    assert found.servers == (5,)
    assert "judging p_loss to within 1 percentage point" in repr(found)


def test_plans_that_are_much_work_to_solve_are_simulated_and_that_is_said(monkeypatch):
    monkeypatch.setattr("analytic.linalg.room.QUICK_SHARE", 1e-4)
    found = tq.staff(periodic([1, 3], 2), **QUICK)
    assert found.whole.method == "simulation" and "insists on the solver" in repr(found)
    assert tq.staff(periodic([1, 3], 2), by="exact", **QUICK).whole.method == "exact"
    with pytest.raises(tq.UnsupportedError, match=r"stage1\.service"):
        tq.staff(periodic([1, 3], 2, service=fixed(1)), by="exact", **QUICK)


def test_a_solved_search_that_runs_out_of_time_shows_true_percentiles(monkeypatch):
    def stop(search):
        monkeypatch.setattr(Evaluator, "out_of_time", True)
        raise OutOfTime

    monkeypatch.setattr(ExactSearch, "_settle", stop)
    scenario, name = periodic([1, 3], 2), "stage1_wait_p90"
    with pytest.warns(tq.DoubtWarning, match="time limit"):
        found = tq.staff(scenario, every=2, subject_to=f"{name}<=0.5")
    again = tq.solve(scenario.replace({"stage1.servers": found.plan}), measures=name)
    assert found.whole[name].value == pytest.approx(again[name].value, rel=1e-6)


@pytest.mark.parametrize("load", [0.1, 4, 300])
def test_without_a_period_the_answer_is_erlang_cs_one_number(load):
    found = tq.staff(steady(load), subject_to="p_wait<=0.2")
    least = next(c for c in range(int(load) + 1, 999) if erlang_c(c, load) <= 0.2)
    assert found.servers == found.erlang_servers == (least,)
    assert found.whole.method == "exact"


@pytest.mark.parametrize("by", ["exact", "simulation"])
def test_a_percentile_is_staffed_for(by):
    # P(W > 0.5) is 0.105 with 6 servers, and 0.030 with 7.
    assert erlang_c(7, 4) * math.exp(-1.5) < 0.05 < erlang_c(6, 4) * math.exp(-1)
    found = tq.staff(steady(4), subject_to="stage1_wait_p95<=0.5 +- 0.1", by=by)
    assert found.servers == found.erlang_servers == (7,)


def test_the_stricter_of_two_classes_decides():
    classes = [{"name": "gold", "share": 0.5}, {"name": "rest", "share": 0.5}]
    bounds = ["p_wait[gold]<=0.1 +- 0.02", "p_wait[rest]<=0.5 +- 0.1"]
    assert erlang_c(8, 4) < 0.1 < 0.12 < erlang_c(7, 4)
    assert tq.staff(steady(4).replace({"classes": classes}), subject_to=bounds).servers == (8,)


def test_stage_2_with_groups_of_one_is_staffed_as_the_same_queue():
    rates = [1, 5, 2]
    first = tq.staff(periodic(rates, 2), every=2, subject_to="stage1_wait<=0.1 +- 0.02")
    second = periodic(rates, 2, "stage2", max_group=1)
    found = tq.staff(second, stage=2, every=2, subject_to="stage2_wait<=0.1 +- 0.02")
    assert (found.servers, found.erlang_servers) == (first.servers, first.erlang_servers)


def test_a_target_that_nothing_meets_gives_the_nearest_miss_and_its_limit(desk):
    before = desk.read_text()
    words = [desk, "--every", "6 h", "--subject-to", "time_in_system<=30 min", "--into", desk]
    found = json.loads(command(*words, "--format", "json", status=3).stdout)
    assert not found["feasible"]
    assert found["whole"]["measures"]["time_in_system"]["value"] == pytest.approx(1, abs=0.02)
    assert "do not limit" in found["limits"][0]
    assert "service at stage 1" in found["limits"][0]
    assert desk.read_text() == before


def test_constraints_that_conflict_are_named(small):
    with pytest.warns(tq.DoubtWarning):
        found = tq.staff(small, stage=2, subject_to=["p_loss<=0.02", "group_size>=2.5"])
    assert found.exit_status == 3
    assert "Loosen one of the constraints" in " ".join(found.to_dict()["limits"])


@pytest.mark.parametrize(
    "servers", ["servers = 3  # old\n", "[stage1.servers]  # old\nperiod = 24\nsteps = [[0, 3]]\n"]
)
def test_the_plan_is_written_by_the_clock_and_comments_stay(desk, servers):
    desk.write_text(DESK + servers)
    words = [desk, "--every", "360 min", "--subject-to", QUICK["subject_to"], "--into", desk]
    found = json.loads(command(*words, "--format", "json").stdout)
    starts, counts = zip(*found["plan"]["steps"], strict=True)
    assert (found["plan"]["period"], starts) == (24, (0, 6, 12, 18))
    assert counts[0] == 0  # closed
    assert found["server_time"] == 6 * sum(counts)
    assert tq.load(desk).stage1.servers.average == np.mean(counts)
    for kept in ("# The front desk", "# by the door counter", "# clerks", "# old", '"12:00"'):
        assert kept in desk.read_text()


def test_one_number_is_written_as_a_number(tmp_path):
    path = tmp_path / "mine.toml"
    law = 'service = { kind = "exponential", mean = 1 }'
    path.write_text(f'[arrivals]\nkind = "poisson"\nrate = 4\n[stage1]\nservers = 1 # few\n{law}\n')
    tq.staff(steady(4), subject_to="p_wait<=0.2", into=path)
    assert "servers = 7 # few" in path.read_text()


@pytest.mark.parametrize("service", [exponential(1), fixed(1)], ids=["solved", "simulated"])
def test_a_checkpoint_resumes_with_no_work_and_an_executor_changes_nothing(
    service, tmp_path, monkeypatch
):
    scenario = periodic([1, 3], 2, service=service)
    with ThreadPoolExecutor(2) as executor:
        first = tq.staff(scenario, checkpoint=tmp_path / "kept", executor=executor, **QUICK)
    assert tq.staff(scenario, workers=1, **QUICK).to_dict() == first.to_dict()
    for work in "sim.Experiment.run", "analytic.solve":
        monkeypatch.setattr(work, lambda *_, **__: pytest.fail("It was done again."))
    assert tq.staff(scenario, checkpoint=tmp_path / "kept", **QUICK).to_dict() == first.to_dict()
    assert len(first.plot().axes) == 3


def test_a_run_too_short_to_confirm_errs_on_the_safe_side_or_is_doubted(recwarn):
    rates = [1, 5, 2]
    found = tq.staff(
        periodic(rates, 2), every=2, subject_to="p_wait<=0.2", horizon=12, by="simulation"
    )
    assert found.doubts or PeriodicQueue(rates, 2).p_wait(found.servers).max() <= 0.206


def test_an_overloaded_other_stage_is_refused():
    slow = {"servers": 1, "max_group": 1, "service": fixed(1)}
    jammed = steady(4).replace({"stage1.leave_probability": 0, "stage2": slow})
    with pytest.raises(tq.UnstableError, match="Stage 2"):
        tq.staff(jammed, stage=1, subject_to="p_wait<=0.2")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--every 7", "must divide the period (24 h) into whole intervals, as 8 h does"),
        ("--every 100", "must divide the period (24 h)"),
        ("--every 0", "must be a time above 0"),
        ("--every nan", "must be a time above 0"),
        ("--every soon", "--every is 'soon'"),
        ("--every 1s", "above the limit of 1,008"),
        ("--stage 2", "--stage is 2, and must be 1"),
        ("--warmup 0", "steady state"),
        ("--precision 1%", "a tolerance"),
        ("--subject-to p_wiat<=0.1", "Did you mean"),
        ("--subject-to p_loss<=0", "needs a tolerance"),
    ],
)
def test_a_bad_question_gets_a_clear_error(desk, words, message):
    assert message in command(desk, "--subject-to", "p_wait<=0.2", *words.split(), status=2).stderr

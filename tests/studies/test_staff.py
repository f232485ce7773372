import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from typer.testing import CliRunner

import tandemq as tq
from sim import Experiment
from tandemq.cli.app import app
from tests.studies.forward import PeriodicQueue
from tests.systems import exponential, fixed, stage1_alone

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


def erlang_c(servers, load):
    terms = [1.0]
    for count in range(1, servers + 1):
        terms.append(terms[-1] * load / count)
    waiting = terms.pop() / (1 - load / servers)
    return waiting / (sum(terms) + waiting)


def command(*words, status=0):
    result = CliRunner().invoke(app, ["staff", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def desk(tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text(DESK + "servers = 3  # too few at noon\n")
    return path


@pytest.mark.parametrize(
    ("rates", "width"), [([1, 3, 6, 7, 4, 2], 1), ([2, 6, 2, 0, 0, 5, 5, 1], 0.5)]
)
def test_a_plan_meets_its_target_by_the_forward_equations_with_the_least_server_time(rates, width):
    queue = PeriodicQueue(rates, width)
    found = tq.staff(periodic(rates, width), every=width, subject_to="p_wait<=0.2")
    exact = queue.p_wait(found.servers)
    least = queue.least(lambda plan: queue.p_wait(plan).max() <= 0.2)
    assert found.to_dict()["tolerances"] == [0.006]
    assert exact.max() <= 0.206
    assert found.server_time <= 1.03 * least.sum() * width
    shown = [point["p_wait"].value or 0 for point in found.intervals]
    assert shown == pytest.approx(exact, abs=0.006)

    stable = [range(rate + 1, 20) if rate else [0] for rate in rates]
    textbook = [
        next(c for c in counts if not rate or erlang_c(c, rate) <= 0.2)
        for rate, counts in zip(rates, stable, strict=True)
    ]
    assert list(found.erlang_servers) == textbook
    fared = found.to_frame()["erlang_c_p_wait"].fillna(0)
    assert fared.tolist() == pytest.approx(queue.p_wait(textbook), abs=0.01)


def test_an_overall_target_is_met_over_the_period_with_the_least_server_time():
    rates = [1, 3, 6, 7, 4, 2]
    queue = PeriodicQueue(rates, 1)
    found = tq.staff(periodic(rates, 1), every=1, subject_to="p_wait<=0.2", overall=True)
    assert queue.overall(found.servers) <= 0.206 < queue.p_wait(found.servers).max()
    assert found.server_time <= 1.03 * queue.least(lambda plan: queue.overall(plan) <= 0.2).sum()


def test_an_overall_target_closes_a_quiet_interval_where_that_saves_server_time():
    """By the forward equations, 26 is the least. With every open interval staffed, it is 29."""
    rates = [2, 6, 2, 0, 0, 5, 5, 1]
    found = tq.staff(periodic(rates, 0.5), every=0.5, subject_to="p_wait<=0.2", overall=True)
    assert sum(found.servers) <= 26
    assert PeriodicQueue(rates, 0.5, most=8, longest=18).overall(found.servers) <= 0.206
    assert "nobody is on shift" in repr(found)


def test_many_intervals_are_tried_in_one_run_and_still_get_the_least_plan():
    rates = [1, 2, 5, 5, 3, 1, 2, 5] * 2
    queue = PeriodicQueue(rates, 2, most=11)
    found = tq.staff(periodic(rates, 2), every=2, subject_to="p_wait<=0.3")
    half = PeriodicQueue(rates[:8], 2, most=11)
    half.interval = queue.interval
    assert queue.p_wait(found.servers).max() <= 0.309
    assert sum(found.servers) <= 1.03 * 2 * half.least(lambda x: half.p_wait(x).max() <= 0.3).sum()


@pytest.mark.parametrize("load", [0.1, 4, 300])
def test_without_a_period_the_answer_is_erlang_cs_one_number(load):
    found = tq.staff(steady(load), subject_to="p_wait<=0.2")
    least = next(c for c in range(int(load) + 1, 999) if erlang_c(c, load) <= 0.2)
    assert found.servers == found.erlang_servers == (least,)
    assert found.whole.method == "exact"


def test_a_percentile_is_staffed_for():
    # P(W > 0.5) is 0.105 with 6 servers, and 0.030 with 7.
    assert erlang_c(7, 4) * math.exp(-1.5) < 0.05 < erlang_c(6, 4) * math.exp(-1)
    found = tq.staff(steady(4), subject_to="stage1_wait_p95<=0.5 +- 0.1")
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


def test_constraints_that_conflict_are_named():
    with pytest.warns(tq.DoubtWarning):
        found = tq.staff(
            tq.example("parcels"), stage=2, subject_to=["p_loss<=0.15", "group_size>=8"]
        )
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


def test_a_checkpoint_resumes_with_no_work_and_an_executor_changes_nothing(tmp_path, monkeypatch):
    scenario = periodic([1, 5, 2], 2)
    with ThreadPoolExecutor(2) as executor:
        first = tq.staff(scenario, checkpoint=tmp_path / "kept", executor=executor, **QUICK)
    assert tq.staff(scenario, workers=1, **QUICK).to_dict() == first.to_dict()
    monkeypatch.setattr(Experiment, "run", lambda *_, **__: pytest.fail("It was done again."))
    assert tq.staff(scenario, checkpoint=tmp_path / "kept", **QUICK).to_dict() == first.to_dict()
    assert len(first.plot().axes) == 3


def test_a_run_too_short_to_confirm_errs_on_the_safe_side_or_is_doubted(recwarn):
    rates = [1, 5, 2]
    found = tq.staff(periodic(rates, 2), every=2, subject_to="p_wait<=0.2", horizon=12)
    assert found.doubts or PeriodicQueue(rates, 2).p_wait(found.servers).max() <= 0.206


def test_an_overloaded_other_stage_is_refused():
    slow = {"servers": 1, "max_group": 1, "service": fixed(1)}
    jammed = steady(4).replace({"stage1.leave_probability": 0, "stage2": slow})
    with pytest.raises(tq.UnstableError, match="Stage 2"):
        tq.staff(jammed, stage=1, subject_to="p_wait<=0.2")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--every 7", "must divide the period (24) into whole intervals, as 8 does"),
        ("--every 100", "must divide the period (24)"),
        ("--every 0", "must be a time above 0"),
        ("--every nan", "must be a time above 0"),
        ("--every soon", "--every is 'soon'"),
        ("--every 1s", "above the limit of 1,008"),
        ("--stage 2", "--stage is 2, and must be 1"),
        ("--by exact", "cannot follow a period"),
        ("--warmup 0", "steady state"),
        ("--precision 1%", "a tolerance"),
        ("--subject-to p_wiat<=0.1", "Did you mean"),
        ("--subject-to p_loss<=0", "needs a tolerance"),
    ],
)
def test_a_bad_question_gets_a_clear_error(desk, words, message):
    assert message in command(desk, "--subject-to", "p_wait<=0.2", *words.split(), status=2).stderr

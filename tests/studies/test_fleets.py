"""Studies of timetables and fleets, on systems whose answer can be worked out by hand."""

import json

import pytest

import tandemq as tq
from tandemq_core.support.errors import UnsupportedError
from tests.systems import exponential, fixed, poisson, two_unlike_servers

# 30 samples come by 10:00, 10 more by 11:00, and 16 more by 15:00.
LAB = """\
time_unit = "min"
[arrivals]
kind = "profile"
period = "1 d"
steps = [["00:00", 0], ["07:00", "10/h"], ["11:00", "4/h"], ["15:00", 0]]
[stage2]
servers = 1
departures = ["10:00", "16:00"]  # the courier
service = { kind = "deterministic", value = 45 }
"""


@pytest.fixture
def lab(folder):
    (folder / "lab.toml").write_text(LAB)
    return folder / "lab.toml"


def test_optimize_moves_a_departure_and_answers_by_the_clock(run, lab):
    """The waits sum to 148 hours a day; to 128 with 11:00, and to 139 with 11:30."""
    line = "optimize lab.toml --vary stage2.departures.1=09:00..12:00:30min --minimize stage2_wait"
    assert "stage2.departures.1 = 11:00" in run(f"{line} --into lab.toml --workers 1").stdout
    assert lab.read_text() == LAB.replace('"10:00"', '"11:00"')


def test_explain_counts_the_wait_for_a_departure_and_tries_one_more(lab):
    """A departure at 12:15 saves each of 15 samples 3.75 hours."""
    found = tq.explain(tq.load(lab), "time_in_system", horizon="100 d", workers=1)
    assert found.time["departure"].value == pytest.approx(148 * 60 / 56, rel=0.01)
    assert found.bottleneck == "stage2.departures"
    assert found.levers[0].change.value == pytest.approx(-15 * 3.75 * 60 / 56, rel=0.02)


def test_optimize_finds_the_cheapest_mix(run_json, folder):
    """Erlang's loss formula: at a load of 1, three servers lose 1/16 and four 1/65."""
    fleet = [{"name": "dear", "servers": 1, "cost": 3}, {"name": "cheap", "servers": 1, "cost": 1}]
    stage1 = {"fleet": fleet, "service": exponential(1), "buffer": 0}
    (folder / "mix.json").write_text(json.dumps({"arrivals": poisson(1), "stage1": stage1}))
    found = run_json(
        "optimize mix.json --vary stage1.fleet.dear.servers=0:3 --maximize profit"
        " --vary stage1.fleet.cheap.servers=0:3 --subject-to p_loss<=0.02"
    )
    assert found["best"]["set"] == {"stage1.fleet.dear.servers": 1, "stage1.fleet.cheap.servers": 3}


def test_each_group_is_paid_for():
    """An M/M/1 queue that takes everyone is idle a third of the time."""
    stage2 = {"servers": 1, "service": exponential(1)}
    scenario = tq.Scenario(arrivals=poisson(1), stage2=stage2 | {"buffer": 40})
    costly = scenario.replace({"profit.group_cost": 6})
    assert tq.solve(costly).measures["profit"].value == pytest.approx(-6 * 2 / 3)


def test_validate_checks_a_fleet_against_the_solver(quick_validation):
    found = tq.validate(two_unlike_servers(2)[0], horizon=20_000, workers=1)
    assert found.verdict == "agree"


@pytest.mark.parametrize("key", [{"routing": "least"}, {"departures": {"every": 1}}])
def test_the_solver_refuses_by_the_key_and_validate_checks_what_it_can(key, monkeypatch):
    monkeypatch.setattr("validation.consistency.COMPARED", 1_000)
    monkeypatch.setattr("validation.draws.DRAWS", 300_000)
    stage2 = {"servers": 2, "service": exponential(1), "max_group": 3} | key
    scenario = tq.Scenario(arrivals=poisson(1), stage2=stage2)
    with pytest.raises(UnsupportedError, match=f"stage2.{next(iter(key))}"):
        tq.solve(scenario)
    assert tq.validate(scenario, horizon=5_000, workers=1).verdict == "consistent"


def test_staff_names_the_fleet_that_it_cannot_plan(lab):
    fleet = {"fleet": [{"name": "van", "servers": 1}], "service": fixed(45)}
    with pytest.raises(UnsupportedError, match=r"stage2\.fleet"):
        tq.staff(
            tq.load(lab).replace({"stage2": fleet}),
            stage=2,
            every="6 h",
            subject_to=["stage2_wait<=9"],
        )

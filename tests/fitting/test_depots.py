"""`fit scenario` on logs of a plain simulator, with ways back, zones, timetables and shifts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tandemq as tq
from tandemq_core.support.errors import InputError
from tests.fitting import depots
from tests.fitting.depots import Depot

BUSY = Depot(rate=0.4, drivers=6, trips=(15,), per_stop=5, way_back=25, in_turn=True)
ZONED = Depot(rate=0.3, drivers=6, trips=(15, 40))


@pytest.fixture(autouse=True)
def short_backtests(quick_fits, monkeypatch):
    monkeypatch.setattr("tandemq.fitting.scenario.backtest.CUSTOMERS", 100_000)


def gamma(mean):
    return {"kind": "gamma", "mean": mean, "cv": 0.4}


def fitted(depot, days=7, **options):
    return tq.fit_scenario(depots.log(depot, days, 1), time_unit="min", **options)


def test_the_way_back_is_fitted_and_one_driver_fewer_fares_as_in_the_depot():
    fit = fitted(BUSY)
    stage = fit.scenario.stage2
    assert (stage.servers, stage.turnaround.value, fit.doubts) == (6, pytest.approx(25, 0.002), ())
    fewer = fit.scenario.replace({"stage2.servers": 5, "service_levels.time_in_system": 50})
    truth = np.mean(depots.stays(BUSY.staffed(5), 40_000) <= 50)
    assert tq.simulate(fewer, horizon=10_000)["p_done_within"].value == pytest.approx(
        truth, abs=0.04
    )


@pytest.mark.parametrize(
    "changes",
    [{"resting": 2, "drivers": 7}, {"departures": tuple(range(0, 1440, 20)), "drivers": 7}],
    ids=["shifts", "timetable"],
)
def test_neither_a_night_nor_the_wait_for_a_departure_is_a_way_back(changes):
    law = fitted(replace(BUSY, way_back_cv=0.3, **changes), 14).scenario.stage2.turnaround
    assert (law.mean, law.cv) == (pytest.approx(25, 0.05), pytest.approx(0.3, abs=0.06))


def test_drivers_who_are_back_at_once_get_no_turnaround():
    fit = fitted(replace(BUSY, way_back=0, drivers=4))
    assert (fit.scenario.stage2.turnaround, fit.scenario.stage2.servers) == (None, 4)


def test_a_log_in_which_nobody_waits_cannot_show_the_way_back_and_says_so():
    fit = fitted(replace(BUSY, rate=0.02, drivers=9))
    assert any("stage2.turnaround" in doubt for doubt in fit.doubts)
    assert fit.scenario.stage2.servers == 9


def test_without_names_the_count_is_doubted_and_called_effective_in_later_results():
    fit = tq.fit_scenario(depots.log(BUSY, 5, 1).drop(columns="driver"), time_unit="min")
    assert any("at work together" in doubt for doubt in fit.doubts)
    assert any("come back" in doubt for doubt in fit.doubts)
    later = tq.simulate(fit.scenario.replace({"stage2.servers": 9}), horizon=500)
    assert any("stage2.servers is an effective count" in note for note in later.notes)
    assert "effective servers" in str(tq.describe(fit.scenario)) + str(later)


def test_zones_become_classes_with_their_own_trips_and_groups(tmp_path):
    path = tmp_path / "depot.toml"
    path.write_text(
        'time_unit = "min"\n[[classes]]\nname = "North"  # ours\nshare = 1\n'
        'size = { kind = "deterministic", value = 2 }\n'
    )
    fit = fitted(ZONED, class_column="zone", into=path)
    kinds = {kind.name: kind for kind in tq.load(path).classes}
    assert (fit.scenario.stage2.group_by, fit.doubts) == ("class", ())
    assert (kinds["North"].share, kinds["North"].size.value) == (pytest.approx(0.6, abs=0.03), 2)
    firsts = [kinds[name].stage2.service.first for name in ("North", "south")]
    assert firsts == pytest.approx([15, 40], rel=0.05)
    assert fitted(ZONED, class_column="zone", into=path).scenario == fit.scenario


def test_classes_that_do_not_differ_share_their_laws_and_groups():
    log = depots.log(BUSY, 5, 1)
    log["zone"] = np.random.default_rng(0).choice(["a", "A", "b"], len(log))
    log.loc[0, "zone"] = "b."
    fit = tq.fit_scenario(log, class_column="zone")
    scenario = fit.scenario
    assert any("misspelt? 'b.'" in note for note in fit.notes)
    assert [set(kind.given()) for kind in scenario.classes] == [{"name", "share"}] * 3
    assert scenario.stage2.group_by is None


def test_a_column_that_explains_the_groups_is_suggested_and_one_that_follows_them_is_not():
    log = depots.log(replace(ZONED, drivers=4), 5, 1)
    log = log.assign(weekday=log["ordered"].dt.day_name(), plate="B-" + log["driver"])
    (doubt,) = (doubt for doubt in tq.fit_scenario(log).doubts if "class_column" in doubt)
    assert "zone" in doubt


DAYTIME = Depot(rate=0.06, drivers=3, seats=12, hours=(8, 17))


@pytest.mark.parametrize(
    ("times", "late", "written"),
    [
        ((600, 825, 1050), 0, ["10:00", "13:45", "17:30"]),
        (range(510, 1021, 30), 0, {"every": 30, "from": "08:30", "to": "17:00"}),
        ((600, 840, 1050), 3, None),
    ],
)
def test_a_timetable_is_found(times, late, written):
    fit = fitted(replace(DAYTIME, departures=tuple(times), late=late), 14)
    assert written in (None, fit.scenario.to_dict()["stage2"]["departures"])
    assert fit.scenario.departures.instants == pytest.approx(list(times), abs=late)
    assert abs(fit.backtest["time_to_done"].miss) < 0.1


def test_a_timetable_keeps_to_its_weekdays_on_a_clock_of_whole_minutes():
    log = depots.log(replace(DAYTIME, departures=(600, 825, 1050)), 21, 1)
    log = log[log["ordered"].dt.weekday < 5].assign(ordered=log["ordered"].dt.floor("min")).dropna()
    log = log.assign(delivered=log["delivered"].dt.floor("min"))
    found = tq.fit_scenario(log).scenario.stage2.departures
    assert found == ("Mon-Fri 10:00", "Mon-Fri 13:45", "Mon-Fri 17:30")


def test_the_rule_for_small_groups_is_found_under_a_timetable():
    depot = Depot(0.1, 3, departures=tuple(range(0, 1440, 15)), least=3, timer=40)
    stage = fitted(depot, 14).scenario.stage2
    assert (stage.departures.every, stage.min_group) == (15, 3)
    assert stage.max_wait == pytest.approx(40, abs=1)


def test_the_backtest_has_the_times_and_service_levels_of_the_rows_after_a_date(tmp_path):
    before, after = (depots.log(replace(BUSY, rate=rate), 5, 1) for rate in (0.3, 0.55))
    times = ["ordered", "dispatched", "delivered"]
    after[times] += pd.Timedelta(days=5, hours=2)
    path = tmp_path / "depot.toml"
    path.write_text('time_unit = "min"\n[service_levels]\nstage2_wait = 10\n')
    fit = tq.fit_scenario(pd.concat([before, after]), test_from="2024-06-08 01:00", into=path)
    stays, waits = ((after[end] - after["ordered"]).dt.total_seconds() / 60 for end in times[:0:-1])
    logged = {name: pair.log for name, pair in fit.backtest.items()}
    assert fit.scenario.arrivals.mean_rate == pytest.approx(0.3, rel=0.07)
    assert logged["time_to_done"] == pytest.approx(stays.mean())
    assert logged["time_to_done_p99"] == pytest.approx(stays.quantile(0.99), rel=0.01)
    assert logged["stage2_wait_p90"] == pytest.approx(waits.quantile(0.9), rel=0.01)
    assert logged["p_picked_within"] == pytest.approx((waits <= 10).mean(), abs=0.002)
    assert any("p_picked_within" in doubt for doubt in fit.doubts)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"test_from": "2024-07-01"}, "test_from.*outside.*2024-06-03"),
        ({"test_from": "2023-07-01"}, "test_from.*outside"),
        ({"test_from": "06/04/2024"}, "test_from.*a date such as"),
        ({"class_column": "street"}, "street.*51 different names.*50"),
    ],
)
def test_a_date_outside_the_log_or_too_many_classes_writes_nothing(options, words, tmp_path):
    log = depots.log(BUSY, 2, 1)
    with pytest.raises(InputError, match=words):
        tq.fit_scenario(log.assign(street=log.index % 51), into=tmp_path / "a.toml", **options)
    assert not list(tmp_path.iterdir())


def test_a_simulations_customers_give_its_classes_priorities_and_service_factor_back():
    factor = {"period": "day", "steps": [["00:00", 0.8], ["12:00", 1.2]]}
    classes = [
        {"name": "urgent", "share": 0.3, "stage1": {"service": gamma(2)}},
        {"name": "usual", "share": 0.7, "stage1": {"priority": 1}},
    ]
    true = tq.Scenario(
        time_unit="min",
        arrivals={"kind": "poisson", "rate": 0.6},
        stage1={"servers": 3, "service": gamma(4), "service_factor": factor},
        classes=classes,
    )
    log = tq.simulate(true, warmup=0, horizon="10 d", replications=1).customers()
    assert list(log) == ["arrived", "started", "finished", "gave_up", "server", "class"]
    found = tq.fit_scenario(log, unit="min", class_column="class", period="day").scenario
    urgent, usual = sorted(found.classes, key=lambda kind: kind.name)
    assert urgent.stage1.priority < usual.stage1.priority
    assert [k.stage1.service.expectation for k in (urgent, usual)] == pytest.approx([2, 4], 0.03)
    assert found.stage1.service_factor.at(np.array([300, 1000])) == pytest.approx([0.8, 1.2], 0.03)


def test_classes_of_two_stages_keep_their_own_patience_routes_and_limits():
    """Those who complete a group see it leave, which must not pass for a full buffer."""
    own = {
        "stage1": {"leave_probability": 0.4, "patience": gamma(6)},
        "stage2": {"service": gamma(30), "max_group": 3},
    }
    rule = {"group_by": "class", "max_group": 6, "min_group": 2, "max_wait": 15}
    true = tq.Scenario(
        time_unit="min",
        arrivals={"kind": "poisson", "rate": 0.4},
        classes=[{"name": "1", "share": 0.6}, {"name": "a.b", "share": 0.4, **own}],
        stage1={"servers": 2, "service": gamma(4)},
        stage2={"servers": 4, "service": gamma(15), "turnaround": gamma(10), **rule},
    )
    log = tq.simulate(true, warmup=0, horizon="10 d", replications=1).customers()
    fit = tq.fit_scenario(log, unit="min", class_column="class")
    patient, other = sorted(fit.scenario.kinds, key=lambda kind: kind.name)
    assert (fit.scenario.stage2.buffer, fit.doubts) == (None, ())
    assert (patient.patience1, patient.leave_probability, other.at_stage2.max_group) == (None, 0, 3)
    assert other.leave_probability == pytest.approx(0.4, abs=0.03)
    assert other.patience1.expectation == pytest.approx(6, rel=0.1)

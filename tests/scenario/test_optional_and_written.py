"""Stages that are left out, times as text, and the settings that make no sense."""

import datetime
import json
import pickle

import pytest

import analytic
import tandemq as tq
from tandemq.studies.compare.markov import nearest_markov
from tandemq_core.scenario.stages import Stage1
from tandemq_core.support.units import as_time, clock_label
from tests.systems import exponential, fixed, parcels, poisson

FIRST = {"servers": 2, "service": exponential(1)}
SECOND = {"servers": 2, "buffer": 6, "service": exponential(1)}
DAY = {"period": "day", "steps": [["00:00", 1], ["08:30", 3]]}
QUICK = {"warmup": 0, "horizon": 200, "replications": 2, "workers": 1}


def small(changes=None):
    scenario = tq.Scenario(time_unit="min", arrivals=poisson(1), stage1=FIRST, stage2=SECOND)
    return scenario.replace(changes or {})


@pytest.mark.parametrize(
    ("text", "unit", "time"),
    [
        ("90 s", "min", 1.5),
        ("2h", "min", 120),
        ("1 h 30 min", "h", 1.5),
        ("0.3 s", "ms", 300),
        ("1e3 ms", "s", 1),
        ("week", "h", 168),
        ("2 Days", "h", 48),
        ("08:30", "h", 8.5),
        ("Tue 8:30", "min", 1950),
        ("sunday 00:00:30", "s", 6 * 86400 + 30),
    ],
)
def test_a_time_is_read_exactly(text, unit, time):
    assert as_time(text, unit, clock=True) == time


def test_a_label_is_the_time_of_day_or_of_the_week():
    assert clock_label(510, 1440, "min") == "08:30"
    assert clock_label(32.5, 168, "h") == "Tue 08:30"
    assert clock_label(70, 86400, "s") == "00:01:10"
    assert clock_label(5, 100, "min") is clock_label(5, 1440, None) is None


def written(time):
    """Every key that takes a time, each set to `time`."""
    laws = [
        exponential(time),
        fixed(time),
        {"kind": "erlang", "phases": 2, "mean": time},
        {"kind": "hyperexponential", "probabilities": [1], "means": [time]},
        {"kind": "uniform", "low": time, "high": time},
        {"kind": "triangular", "low": 0, "mode": time, "high": time},
        {"kind": "gamma", "mean": time, "cv": 1},
        {"kind": "pareto", "mean": time, "shape": 3},
        {"kind": "empirical", "values": [time]},
    ]
    terms = ("base", "per_member", "per_size", "per_largest", "per_padded")
    return [
        {"stage2.service": {"kind": "by_size", "laws": laws}},
        {"stage2.service": {"kind": "linear"} | dict.fromkeys(terms, time)},
        {"stage2.service": {"kind": "two_phase", "first": time, "per_extra": time, "up_to": 6}},
        {"stage2.service": {"kind": "scaled", "first": time, "per_extra": time, "shape": fixed(1)}},
        {"stage1.per_size": time, "stage2.max_wait": time, "service_levels.time_in_system": time},
        {"stage1.servers": {"period": time, "steps": [[0, 1]]}},
        {"arrivals": {"kind": "profile", "period": 999, "steps": [[0, 1], [time, 2]]}},
        {"classes": [{"name": "a", "share": 1, "stage2": {"patience": fixed(time)}}]},
    ]


@pytest.mark.parametrize("index", range(len(written(1))))
def test_any_time_may_be_text_which_keeps_its_length_in_a_new_unit_and_is_stored_as_a_number(index):
    scenario, plain = small(written("90 s")[index]), small(written(1.5)[index])
    assert scenario == plain and scenario.fingerprint() == plain.fingerprint()
    assert json.dumps(scenario.to_dict()) == json.dumps(plain.to_dict())
    later = pickle.loads(pickle.dumps(scenario)).replace({"name": "x"}).replace({"time_unit": "s"})
    assert later == small(written(90)[index] | {"name": "x", "time_unit": "s"})


def test_steps_follow_the_clock():
    assert small({"stage1.servers": DAY}).stage1.servers.steps == ((0, 1), (510, 3))
    week = {"period": "week", "steps": [["00:00", 1], ["Tue 00:10", 3]]}
    assert small({"stage1.servers": week}).stage1.servers.edges.tolist() == [0, 1450, 10080]
    bare = small({"stage1.servers": DAY, "stage1.servers.steps[2][1]": datetime.time(9)})
    assert bare.stage1.servers.steps[1] == (540, 3)


@pytest.mark.parametrize(
    ("key", "values", "numbers"),
    [
        ("stage2.max_wait", "30 s,2 min,3", [0.5, 2, 3]),
        ("stage2.max_wait", "30s:90s:30s", [0.5, 1, 1.5]),
        ("stage2.max_wait", ["1 h"], [60]),
        ("stage1.servers.steps[2][1]", "08:30,10:30", [510, 630]),
    ],
)
def test_varied_times_become_numbers(key, values, numbers):
    swept = tq.sweep(small({"stage1.servers": DAY}), {key: values}, **QUICK)
    assert [one["set"][key] for one in json.loads(swept.to_json())["points"]] == numbers


def test_a_varied_time_is_refused_where_no_time_belongs():
    with pytest.raises(tq.InputError, match="servers is '2 min', and must be a number"):
        tq.sweep(small(), {"stage2.servers": "2 min"})


def state(**own):
    return {"generator": [[0]], "states": [own]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arrivals.size": fixed(-1)}, "arrivals.size.value is -1"),
        ({"arrivals.size": fixed("2 h")}, "arrivals.size.value is '2 h', and must be a number."),
        ({"stage1.per_size": -1}, "stage1.per_size is -1"),
        ({"stage2.max_size": 0}, "stage2.max_size is 0"),
        ({"stage2.service": {"kind": "linear", "base": -1}}, "stage2.service.base is -1"),
        ({"stage2.delivery": "inturn"}, "stage2.delivery is 'inturn'"),
        ({"stage2.turnaround": 5}, "stage2.turnaround is the bare number"),
        ({"stage2.min_group": []}, "stage2.min_group is empty"),
        ({"stage2.min_group": [2, 0]}, "stage2.min_group[2] is 0"),
        ({"stage2.min_group": [7, 1]}, "stage2.min_group has the entry 7, above stage2.buffer"),
        ({"stage1.balking": []}, "stage1.balking is empty"),
        ({"stage1.balking": [0, 2]}, "stage1.balking[2] is 2"),
        ({"stage1.servers": DAY | {"steps": [[0, 1], ["25:00", 2]]}}, "steps[2][1] is '25:00'"),
        ({"stage1.servers": DAY | {"period": "week"}}, "stage1.servers has '08:30' in its steps"),
        ({"stage1.servers": DAY | {"steps": [[0, 1], ["Mon 08:00", 2]]}}, 'must be "week"'),
        ({"stage2.max_wait": "01:70"}, "stage2.max_wait is '01:70', and must be a number, or a"),
        ({"stage2.max_wait": "1M"}, "M could be millions or months"),
        ({"stage2.max_wait": "3 months"}, "stage2.max_wait is '3 months'"),
        ({"stage2.max_wait": "90 s", "time_unit": None}, "max_wait is '90 s', which needs the"),
        ({"stage1": None, "stage2": None}, "stage1 and stage2 are both missing"),
        ({"stage1": None, "stage2.loss_probability": 0.5}, "stage2.loss_probability is set, but"),
        ({"stage1": None, "stage2.when_full": "block"}, "stage2.when_full is set, but"),
        ({"stage1": None, "environment": state(loss_probability=0)}, "[1].loss_probability is set"),
        ({"stage1": None, "profit.stage1_revenue": 1}, "profit.stage1_revenue is set"),
        ({"stage2": None, "stage1.leave_probability": 0.5}, "stage1.leave_probability is set"),
        ({"stage2": None, "service_levels.stage2_wait": 0}, "service_levels.stage2_wait is set"),
        (
            {"stage2": None, "classes": [{"name": "a", "share": 1, "stage2": {"priority": 1}}]},
            "classes[1].stage2 is set, but there is no [stage2]",
        ),
        ({"stage2.buffer": None, "profit.place_cost": 1}, "place_cost needs stage2.max_group"),
        (
            {"stage2.buffer": None, "stage2.service": {"kind": "by_size", "laws": [fixed(1)]}},
            "stage2.service covers groups of up to 1, but a group takes all who wait",
        ),
    ],
)
def test_a_senseless_setting_is_refused_by_its_key(changes, words):
    with pytest.raises(tq.InputError) as refusal:
        small(changes)
    assert words in str(refusal.value)


NEW_KEYS = {
    "stage1": None,
    "stage2": None,
    "stage2.buffer": None,
    "arrivals.size": fixed(2),
    "stage1.per_size": 0.1,
    "stage1.balking": [0.2, 0.7],
    "stage2.max_size": 3,
    "stage2.service": {"kind": "linear", "base": 1, "per_padded": 0.1},
    "stage2.delivery": "in_turn",
    "stage2.turnaround": exponential(1),
    "stage2.min_group": [2, 1],
}


@pytest.mark.parametrize(
    "key",
    ["arrivals.size", "stage1.per_size", "stage2.max_size", "stage2.service", "stage2.delivery"],
)
def test_the_solver_names_a_key_that_it_cannot_take_and_the_markov_model_does_without(key):
    scenario = small({key: NEW_KEYS[key]})
    assert analytic.obstacles(scenario) == [key]
    with pytest.raises(tq.UnsupportedError, match=key):
        tq.solve(scenario)
    markov, changes = nearest_markov(scenario)
    assert analytic.obstacles(markov) == []
    assert key in {change.key for change in changes}


def test_the_solver_refuses_a_key_that_none_of_its_parts_knows():
    class Later(Stage1):
        setup_time: float = 0.0

    scenario = small({})
    keys = {name: getattr(scenario.stage1, name) for name in scenario.stage1.model_fields_set}
    later = scenario.model_copy(update={"stage1": Later.model_construct(**keys, setup_time=2.0)})
    with pytest.raises(tq.UnsupportedError, match=r"cannot handle stage1\.setup_time\."):
        tq.solve(later)


@pytest.mark.parametrize("key", NEW_KEYS)
def test_a_stored_result_opens_as_the_same_scenario(key, tmp_path):
    scenario = small({key: NEW_KEYS[key], "classes": [{"name": "a", "share": 1}], "profit": {}})
    (tmp_path / "stored.json").write_text(tq.simulate(scenario, **QUICK).to_json())
    assert tq.load(tmp_path / "stored.json").fingerprint() == scenario.fingerprint()


def test_the_markov_model_keeps_the_mean_time_of_each_group_with_sizes_and_a_timer():
    law = {"kind": "linear", "base": 5, "per_size": 2}
    changes = {"arrivals.size": exponential(3), "stage2.max_wait": 9, "stage2.turnaround": fixed(4)}
    markov, _ = nearest_markov(parcels(changes | {"stage2.service": law}))
    sizes = markov.stage2.sizes
    means = [markov.stage2.group_law.mean_of(size) for size in sizes]
    assert means == pytest.approx([5 + 6 * size for size in sizes])
    assert markov.stage2.turnaround.expectation == 4


@pytest.mark.parametrize(
    ("absent", "others"),
    [
        ("stage1", ["p_wait", "p_loss_1", "return_rate"]),
        ("stage2", ["group_", "p_loss_2", "pickup"]),
    ],
)
def test_no_table_has_a_row_for_an_absent_stage(absent, others):
    scenario = small({absent: None})
    result = tq.simulate(scenario, distributions=True, bins=100, **QUICK)
    described = tq.describe(scenario)
    shown = f"{result}{result.to_csv()}{result.to_json()}{described.loads}{described.laws}"
    assert [word for word in (absent, *others) if word in shown] == []


def test_a_profiles_rate_scales_every_step_alike():
    def day(**arrivals):
        service = {"kind": "exponential", "mean": 1}
        profile = {"kind": "profile", "period": 8, **arrivals}
        return tq.Scenario(arrivals=profile, stage1={"servers": 4, "service": service})

    scaled = day(steps=[[0, 0], [4, 1], [6, 3]]).replace({"arrivals.rate": 2})
    written = day(steps=[[0, 0], [4, 2], [6, 6]])
    for run in (tq.solve, lambda one: tq.simulate(one, horizon=400, replications=4)):
        assert run(scaled)["stage1_wait"].value == pytest.approx(run(written)["stage1_wait"].value)
    assert tq.solve(scaled)["arrival_rate"].value == pytest.approx(2)
    with pytest.raises(tq.InputError, match="has no arrivals"):
        day(steps=[[0, 0]], rate=2)

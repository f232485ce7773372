"""Scenario files as editors save them, their mistakes, and changes by dotted key."""

import json
import math
import pickle
import random
import tomllib
from contextlib import suppress

import numpy as np
import pytest

from tandemq_core.scenario.files import load, parse_settings
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tests.systems import REFERENCE, exponential, fixed, parcels

TEXT = (REFERENCE / "parcels.toml").read_text().replace("Parcel delivery", "Café für Pakete")


def saved(tmp_path, text, encoding="utf-8", name="mine.toml"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_editors_file_reads_the_same(tmp_path, encoding):
    path = saved(tmp_path, TEXT.replace("\n", "\r\n"), encoding)
    assert load(path) == parcels({"name": "Café für Pakete"})


def test_a_scenario_survives_json_and_pickle_and_cannot_be_changed(tmp_path):
    scenario = parcels({"stage2.max_wait": math.inf, "time_unit": "Minutes"})
    stored = saved(tmp_path, json.dumps(scenario.to_dict(), allow_nan=False), name="s.json")
    assert load(stored) == pickle.loads(pickle.dumps(scenario)) == parcels()
    with pytest.raises(InputError, match="Make a copy"):
        scenario.stage1.servers = 3


def test_defaults_are_those_of_the_interface():
    law = exponential(1)
    scenario = Scenario(
        arrivals={"kind": "poisson", "rate": np.float32(1)},
        stage1={
            "servers": np.int64(1),
            "service": law,
            "patience": {"kind": "exponential", "rate": 0},
        },
        stage2={"servers": 1, "buffer": 7, "service": law},
    )
    first, second = scenario.stage1, scenario.stage2
    assert (first.patience, first.leave_probability, second.loss_probability) == (None, 0, 1)
    assert (second.min_group, second.max_group) == (1, 7)
    assert scenario.replace({"stage2.buffer": 9}).stage2.max_group == 9


def test_a_map_printed_to_six_digits_is_repaired():
    D0, D1 = [[-1.0, 0.333333], [0.142857, -1.0]], [[0.333333, 0.333333], [0.428571, 0.428571]]
    repaired = sum(parcels({"arrivals.D0": D0, "arrivals.D1": D1}).arrivals.matrices())
    assert abs(repaired.sum(axis=1)).max() < 1e-15


CLASS = {"name": "a", "share": 0.5}
STUCK = {"kind": "phase_type", "beta": [1, 0], "S": [[-1, 1], [1, -1]]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stage2.min_group": 20}, "stage2.min_group is 20, above stage2.max_group (18). Lower"),
        (
            {"arrivals.D0[2][2]": -0.7},
            "row 2 of D0 + D1 sums to -0.1, and must sum to 0. Is D0[2][2]",
        ),
        ({"arrivals.D0[1][2]": math.nan}, "arrivals.D0[1][2] is nan"),
        ({"arrivals.D1[1][1]": math.inf}, "arrivals.D1[1][1] is inf"),
        ({"arrivals.D1": [[1.8, 0], [0.1, 0.5]]}, "arrivals: the chain is reducible"),
        ({"arrivals.D1": [[1.8, 0]]}, "arrivals.D1 must be square"),
        ({"stage2.service": STUCK}, "stage2.service.S never ends from phase 1"),
        ({"stage2.service.up_to": 10}, "stage2.service covers groups of up to 10"),
        ({"stage1.serers": 3}, "stage1.serers is not a known key. Did you mean servers?"),
        ({"stage1.service.kind": "exponental"}, "Did you mean exponential?"),
        ({"stage1.service": 5}, "stage1.service is the bare number 5, which could be a mean or"),
        ({"stage1.service.rate": 0}, "stage1.service has rate 0"),
        ({"stage1.servers": True}, "stage1.servers is true, and must be a number"),
        ({"stage1.servers": 2.5}, "must be a whole number"),
        ({"stage1.servers": 10**9}, "stage1.servers is 1000000000, above the limit"),
        ({"stage1.leave_probability": 10}, "If it is a percentage, write 0.1"),
        ({"stage1.leave_probability": "10%"}, "Write 0.1, without quotes"),
        ({"stage1.leave_probability": "0,1"}, "Write 0.1, with a decimal point"),
        ({"stage1.service": {"kind": "pareto", "mean": 1, "shape": 1}}, "the law has no mean"),
        ({"stage1.service": lambda rng, n: -np.ones(n)}, "drew -1, which is not a duration"),
        ({"stage1.servers": {"period": 9, "steps": [[0, 1], [5, 2], [3, 1]]}}, "out of order"),
        ({"stage2.servers": {"period": 9, "steps": [[0, 0]]}}, "never has a server"),
        ({"stage1.retrial.delay": fixed(1)}, "stage1.retrial needs stage1.buffer"),
        ({"classes": [CLASS]}, "classes: the shares sum to 0.5"),
        ({"classes": [CLASS, CLASS]}, "two classes named 'a'"),
        ({"arrivals": {"kind": "renewal", "gaps": fixed(0)}}, "arrivals.gaps has a mean of 0"),
        ({"environment": {"generator": [[0]], "states": [{"stage2_speed": 0}]}}, "never lets"),
        ({"stage1.servers.extra": 1}, "stage1.servers.extra cannot be set"),
    ],
)
def test_a_mistake_is_refused_with_its_key_and_cause(changes, message):
    with pytest.raises(InputError) as refusal:
        parcels(changes)
    assert message in str(refusal.value)
    assert str(refusal.value).startswith(str(REFERENCE / "parcels.toml"))


def test_all_of_a_files_mistakes_are_reported_at_once(tmp_path):
    text = TEXT.replace("servers = 10", "sevrers = 10").replace("min_group = 4", "min_group = 25")
    with pytest.raises(InputError) as refusal:
        load(saved(tmp_path, text.replace("= 0.9", "= 90").replace("1.74", "1.7")))
    keys = [line.split()[1].rstrip(":") for line in str(refusal.value).splitlines()]
    assert keys == ["arrivals", "stage1.sevrers", "stage2.min_group", "stage2.loss_probability"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("= 0.1\n", "= 0,1\n"), r"line 13.*decimal point"),
        (TEXT.replace("= 0.9", "= 90%"), r"line 22.*0\.1 for 10%"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested deeper"),
        ("a" + ".a" * 50_000 + " = 1", "nested deeper"),
        ('{"name": "a", "name": "b"}', "given twice"),
        ("", "arrivals is missing"),
    ],
    ids=["comma", "percent", "deep list", "deep key", "twice", "empty"],
)
def test_a_file_that_cannot_be_parsed_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(saved(tmp_path, text))


def test_a_log_is_found_beside_its_scenario_and_travels_with_it(tmp_path):
    saved(tmp_path, "at\n2024-05-20 10:00:00\n2024-05-20 10:03:00\n", name="log.csv")
    tables = parcels().to_dict() | {
        "arrivals": {"kind": "trace", "file": "log.csv", "column": "at"}
    }
    scenario = load(saved(tmp_path, json.dumps(tables), name="s.json"))
    assert list(scenario.replace({"time_unit": "s"}).arrivals.recording.values) == [0, 180]
    (tmp_path / "log.csv").unlink()
    moved = pickle.loads(pickle.dumps(scenario)).replace({"stage1.servers": 2})
    assert list(moved.arrivals.recording.values) == [0, 3]


def test_settings_change_lists_laws_and_absent_tables():
    settings = ["classes.a.share=0.25", "classes[2].share=.75", "stage1.service.mean=4"]
    settings += ["stage2.patience=none", "name=two words", "profit.server1_cost=1e-2"]
    scenario = parcels({"classes": [CLASS, CLASS | {"name": "b"}]}).replace(
        parse_settings(settings)
    )
    assert [kind.share for kind in scenario.kinds] == [0.25, 0.75]
    assert (scenario.stage1.service.expectation, scenario.stage2.patience) == (4, None)
    assert (scenario.name, scenario.profit.server1_cost) == ("two words", 0.01)
    assert scenario.replace({"stage2.patience.rate": 2}).stage2.patience.expectation == 0.5


ODD = [
    None,
    True,
    -1,
    0,
    1,
    2.5,
    1e308,
    1e-320,
    10**400,
    math.nan,
    math.inf,
    "",
    "x",
    "1,5",
    [],
    {},
]
ODD += [[[]], [1], [[0]], [[-1, 1], [1, -1]], [{}], {"kind": []}, {"kind": "python", "name": "f"}]
ODD += [{"kind": kind} for kind in ("trace", "empirical", "phase_type", "by_size", "profile")]
ODD += [{"kind": "trace", "file": "\0"}, {"kind": "empirical", "file": "."}, fixed(0), STUCK]


def dotted_keys(value, key=""):
    entries = value.items() if isinstance(value, dict) else enumerate(value, 1)
    for name, entry in entries:
        yield f"{key}{name}"
        if isinstance(entry, dict | list):
            yield from dotted_keys(entry, f"{key}{name}.")


def test_fuzzed_values_and_text_give_only_our_own_errors(tmp_path):
    rng, accepted = random.Random(1), 0
    base = parcels(
        {
            "classes": [CLASS, {"name": "b", "share": 0.5, "stage1": {"service": fixed(1)}}],
            "environment": {"generator": [[-1, 1], [1, -1]], "states": [{}, {"stage1_speed": 2}]},
            "stage1.servers": {"period": 9, "steps": [[0, 1], [4, 2]]},
            "stage2.failures": {"uptime": exponential(9), "repair": fixed(1)},
            "stage2.arrivals": {"kind": "mmpp", "rates": [1, 2], "generator": [[-1, 1], [1, -1]]},
        }
    )
    keys = [*dotted_keys(base.to_dict()), *dotted_keys(tomllib.loads(TEXT))]
    for _ in range(2500):
        with suppress(InputError):
            base.replace({rng.choice(keys): rng.choice(ODD) for _ in range(rng.randint(1, 2))})
            accepted += 1
    for _ in range(400):
        at, junk = rng.randrange(len(TEXT)), rng.choice("[]{}=,.\"'\n#-0e\0ÿ")
        with suppress(InputError):
            load(saved(tmp_path, TEXT[:at] + junk + TEXT[at + rng.randint(0, 3) :]))
    assert 20 < accepted < 1000


def test_a_mean_and_a_rate_cannot_both_be_set():
    with pytest.raises(InputError, match="cannot be set together with"):
        parcels({"stage1.service.mean": 2, "stage1.service.rate": 4})

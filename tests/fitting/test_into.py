"""Writing a fit into a scenario, and the command line."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tandemq as tq
from tandemq.cli.fit import app
from tandemq_core.scenario.destination import Destination

pytestmark = pytest.mark.usefixtures("quick_fits")
SHOP = """\
# The shop
time_unit = "min"  # everywhere
name = "No. # 1"

[arrivals]  # guessed
kind = "map"  # for now
D0 = [
  [-1.8, 0.0],  # busy
  [0.0, -0.6],
]
D1 = [[1.74, 0.06], [0.012, 0.588]]
rate = 2  # a minute

# Packing
[stage1]
servers = 10
service = { kind = "exponential", rate = 0.2 }  # from memory
patience.kind = "gamma"  # dotted
patience.mean = 50
patience.cv = 2  # wide

[stage2]
servers = 2
buffer = 6

[stage2.service]
kind = "scaled"
first = 3  # alone
per_extra = 1

[stage2.service.shape]  # nested
kind = "exponential"
mean = 1

[[classes]]  # one
name = "gold"
share = 1
"""
EXPONENTIAL = {"kind": "exponential", "mean": 4.0}


@pytest.fixture
def shop(tmp_path):
    path = tmp_path / "shop.toml"
    path.write_text(SHOP)
    return path


@pytest.mark.parametrize(
    ("key", "law"),
    [
        ("arrivals", {"kind": "poisson", "rate": 3.0}),
        ("arrivals", {"kind": "profile", "period": 9.0, "steps": [[0, 1], [2, 0], [5, 3]]}),
        ("stage2.arrivals", {"kind": "poisson", "rate": 3.0}),
        ("stage1.service", {"kind": "phase_type", "beta": [1, 0, 0], "S": (-np.eye(3)).tolist()}),
        ("stage1.patience", {"kind": "uniform", "low": 1.0, "high": 2.0}),
        ("stage2.patience", EXPONENTIAL),
        (
            "stage2.service",
            {"kind": "scaled", "first": 2.0, "per_extra": 0.5, "shape": EXPONENTIAL},
        ),
        ("stage2.service", {"kind": "by_size", "laws": [EXPONENTIAL] * 6}),
        ("classes.gold.stage1.service", EXPONENTIAL),
    ],
)
def test_only_the_key_changes_and_every_comment_stays(shop, key, law):
    expected = tq.load(shop).replace({key: law})
    Destination.at(shop).write(key, law)
    assert tq.load(shop) == expected
    text = shop.read_text()
    for line in SHOP.splitlines():
        assert "#" + line.partition("#")[2] in text
    assert "\n\n# Packing\n[stage1]\n" in text
    Destination.at(shop).write(key, law)
    assert shop.read_text() == text


def test_the_fit_is_written_in_the_scenarios_unit(shop):
    tq.fit_duration(pd.DataFrame({"wait_s": [60, 120, 360]}), into=shop)
    assert tq.load(shop).stage1.service.expectation == pytest.approx(3, rel=1e-6)


def test_an_unknown_unit_is_a_doubt_and_a_missing_one_an_error(shop):
    assert "set unit" in tq.fit_duration([1, 2, 6], into=shop).doubts[0]
    shop.write_text(SHOP.replace('time_unit = "min"', ""))
    with pytest.raises(tq.InputError, match="has no time_unit"):
        tq.fit_duration([1, 2, 6], unit="s", into=shop)


def test_a_fit_that_would_spoil_the_scenario_is_not_written(shop):
    with pytest.raises(tq.InputError, match="uptime is missing"):
        tq.fit_duration([1, 2, 6], into=shop, key="stage1.failures.repair")
    assert shop.read_text() == SHOP


def test_a_scenario_can_be_built_up_from_a_bare_file(shop):
    shop.write_bytes(b'time_unit = "h"\r\n')
    fit = tq.fit_arrivals([30, 10, 20], unit="min", holds="gaps", into=shop)
    assert "stage1 and stage2 are both missing" in fit.notes[-1]
    tq.fit_duration([2, 2], unit="h", into=shop)
    tables = tomllib.loads(shop.read_text())
    assert tables["arrivals"] == {"kind": "poisson", "rate": 3}
    assert tables["stage1"] == {"service": {"kind": "deterministic", "value": 2}}
    assert shop.read_bytes().count(b"\n") == shop.read_bytes().count(b"\r\n")


def test_a_json_scenario_stays_json(tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(tomllib.loads(SHOP)))
    tq.fit_duration([2, 2], into=path)
    assert json.loads(path.read_text())["stage1"]["service"] == {
        "kind": "deterministic",
        "value": 2,
    }


@pytest.fixture
def log(tmp_path, rng):
    sizes = rng.integers(1, 5, 120)
    columns = {
        "at": pd.Timestamp("2024-06-03 08:00")
        + pd.to_timedelta(rng.exponential(60, 120).cumsum(), "s"),
        "<b>$x$</b> (s)": rng.exponential(60 * sizes),
        "size": sizes,
        "served": sizes > 2,
        "shop": ["north", "south"] * 60,
    }
    pd.DataFrame(columns).to_csv(path := tmp_path / "log.csv", index=False)
    return path


def run(*words):
    return CliRunner().invoke(app, [*map(str, words)])


@pytest.mark.parametrize(
    "words",
    [
        ["arrivals"],
        ["arrivals", "--period", "30 min"],
        ["duration", "--column", "2", "--censored", "served"],
        ["group-time", "--size-column", "size", "--phases", "2"],
    ],
)
def test_each_command_prints_writes_and_draws_one_fit(words, log, shop, tmp_path):
    page = tmp_path / "fit.html"
    done = run(
        *words, log, "--where", "shop=North", "--into", shop, "--report", page, "--format", "json"
    )
    assert done.exit_code == 0, done.output
    result = json.loads(done.stdout)
    assert result["observations"] in (59, 60) and result["time_unit"] == "min"
    written = tomllib.loads(shop.read_text())
    for step in result["key"].split("."):
        written = written[step]
    assert written.keys() == result["fitted"].keys() and written["kind"] == result["fitted"]["kind"]
    assert "<img" in page.read_text() or "<svg" in page.read_text()
    assert "<b>$x$" not in page.read_text()


def test_the_solver_takes_what_was_fitted_for_it(log, tmp_path):
    (path := tmp_path / "a.toml").write_text(
        'time_unit = "min"\n[stage1]\nservers = 4\n[stage2]\nservers = 2\nbuffer = 6\n'
    )
    run("arrivals", log, "--into", path)
    run("duration", log, "--column", "2", "--law", "exponential", "--into", path)
    run("group-time", log, "--size-column", "size", "--law", "phase_type", "--into", path)
    frame = pd.read_csv(log, parse_dates=["at"])
    rate = 119 / (frame["at"].max() - frame["at"].min()).total_seconds()
    busy = tq.solve(tq.load(path))["stage1_busy"].value
    assert busy == pytest.approx(rate * frame.iloc[:, 1].mean(), rel=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["duration"], "--column"),
        (["duration", "--column", "2", "--key", "stage1.servers"], "--key"),
        (["arrivals", "--where", "shop"], "as in shop=Bonn"),
        (["arrivals", "--into", "absent.toml"], "not a file"),
        (["arrivals", "--decimal", "x"], "--decimal"),
    ],
)
def test_a_mistake_ends_with_status_2_and_its_remedy(words, message, log):
    done = run(*words, log)
    assert done.exit_code == 2 and message in done.stderr


def test_an_output_cannot_replace_the_log(log):
    before = log.read_bytes()
    assert run("arrivals", log, "--output", log).exit_code == 2
    assert log.read_bytes() == before


@pytest.mark.parametrize(
    ("period", "start", "written"),
    [
        (1440.0, 510.0, ("day", "00:00", "08:30")),
        (10080.0, 1950.0, ("week", "Mon 00:00", "Tue 08:30")),
        (600.0, 510.0, (600, 0, 510)),
    ],
)
def test_a_daily_or_weekly_timetable_is_written_by_the_clock(shop, period, start, written):
    law = {"kind": "profile", "period": period, "steps": [[0.0, 1.0], [start, 2.0]]}
    Destination.at(shop).write("arrivals", law)
    table = tomllib.loads(shop.read_text())["arrivals"]
    assert (table["period"], *(start for start, _ in table["steps"])) == written
    assert tq.load(shop).arrivals.edges.tolist() == [0, start, period]


def test_a_profile_is_pasted_by_the_clock_and_its_json_has_numbers():
    fit = tq.fit_arrivals({"hour": [9, 10], "n": [30, 45]}, count_column="n")
    assert 'period = "day"' in fit.to_toml() and '["09:00", 30.0]' in fit.to_toml()
    assert json.loads(fit.to_json())["fitted"]["steps"][9] == [9, 30]


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16", "utf-8-sig"])
def test_a_scenario_keeps_its_encoding_and_may_be_named_from_home(shop, encoding, monkeypatch):
    monkeypatch.setenv("HOME", str(shop.parent))
    text = SHOP.replace("No. # 1", "Łódź")
    shop.write_bytes(text.encode(encoding))
    tq.fit_duration([2, 2], into="~/shop.toml")
    assert shop.read_bytes().startswith(text.partition("\n[arrivals]")[0].encode(encoding))
    assert tq.load(shop).stage1.service.expectation == 2


@pytest.mark.parametrize(
    ("key", "mean"),
    [("stage2.turnaround", 3), ("arrivals.size", 180), ("classes.gold.size", 180)],
)
def test_a_time_is_converted_to_the_scenarios_unit_and_a_size_never_is(shop, key, mean):
    fit = tq.fit_duration(pd.DataFrame({"audio_s": [60, 120, 360]}), into=shop, key=key)
    scenario = tq.load(shop)
    (law,) = filter(
        None, [scenario.stage2.turnaround, scenario.arrivals.size, scenario.classes[0].size]
    )
    assert law.expectation == pytest.approx(mean, rel=1e-6)
    assert fit.time_unit == ("min" if mean == 3 else None)


def test_a_unit_of_time_is_refused_for_a_size():
    with pytest.raises(tq.InputError, match="Leave out time_unit"):
        tq.fit_duration([1, 2, 6], key="arrivals.size", time_unit="min")

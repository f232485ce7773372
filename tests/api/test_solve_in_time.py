"""Exact percentiles and bins as a user asks for them, against formulas."""

import csv
import io
import json
import math
from pathlib import Path

import pytest

import tandemq as tq
from tandemq.report.views import view_of

pytestmark = pytest.mark.usefixtures("folder")

# So many servers that nobody waits. Arrivals come at a rate of 2 for 2 min, and then none for 2.
WAVE = """
time_unit = "min"
arrivals = { kind = "profile", period = 4, steps = [[0, 2], [2, 0]] }
stage1 = { servers = 30, service = { kind = "exponential", mean = 1 } }
"""
DECAY = math.exp(-2)


@pytest.fixture(autouse=True)
def wave(folder):
    Path("wave.toml").write_text(WAVE)


def busy(result):
    return [one["measures"]["stage1_busy"]["value"] for one in result["bins"]]


def test_the_stay_in_mm1_has_exponential_percentiles_and_an_exponential_tail(run, run_json):
    line = "solve mm1.toml --measure time_to_done_p99.9 --distributions"
    found = run_json(line)
    assert found["measures"]["time_to_done_p99.9"]["value"] == pytest.approx(2 * math.log(1000))
    assert found["percentiles"]["time_in_system"]["50"]["value"] == pytest.approx(2 * math.log(2))
    tail = found["tails"]["time_in_system"]
    assert tail["chances"] == pytest.approx([math.exp(-time / 2) for time in tail["times"]])
    text = run(line).stdout
    assert "The 99.9th percentile of the time until served is 13 min 49 s." in text
    assert "log scale" in text


def test_the_tails_are_drawn_on_a_log_scale_and_the_csv_has_each_percentile_once():
    result = tq.solve(tq.load("mm1.toml"), measures="stage1_wait_p90", distributions=True)
    assert result.figures()["Tails of the times"].axes[0].get_yscale() == "log"
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    for percent in 90, 99:
        (row,) = (one for one in rows if one["measure"] == f"stage1_wait_p{percent}")
        assert float(row["value"]) == pytest.approx(2 * math.log(50 / (100 - percent)))


def test_a_horizon_starts_empty_and_its_last_bin_may_be_short(run_json):
    found = run_json("solve wave.toml --horizon 3 --bins", "120 s")
    assert [(one["start"], one["end"]) for one in found["bins"]] == [(0, 2), (2, 3)]
    assert busy(found) == pytest.approx([1 + DECAY, 2 * (1 - DECAY) * (1 - math.exp(-1))])
    assert found["bins"][1]["measures"]["time_in_system"]["value"] is None
    assert found["horizon"] == 3
    simulated = run_json("simulate wave.toml --horizon 3 --bins 2 --warmup 0 --workers 1")
    assert found["bins"][0].keys() == simulated["bins"][0].keys()
    assert found["bins"][0]["measures"].keys() == simulated["bins"][0]["measures"].keys()


@pytest.mark.parametrize("key", ["arrivals", "stage2.arrivals"])
def test_a_renewal_process_starts_with_a_whole_gap(key):
    """With gaps of two phases of rate 1, the renewal function is t/2 - (1 - exp(-2t))/4."""
    source = {"kind": "renewal", "gaps": {"kind": "erlang", "phases": 2, "mean": 2}}
    found = tq.solve(tq.load("mm1.toml").replace({key: source}), horizon=1)
    others = 0 if key == "arrivals" else 0.5
    assert found["arrival_rate"].value == pytest.approx(others + 1 / 2 - (1 - DECAY) / 4)


def test_a_profile_without_a_horizon_has_its_periodic_steady_state():
    result = tq.solve(tq.load("wave.toml"), bins=2)
    closed = (1 - DECAY) / (1 + DECAY)  # from 2 / (1 + DECAY) at closing time
    assert busy(result.to_dict()) == pytest.approx([2 - closed, closed])
    assert result["stage1_busy"].value == pytest.approx(1)
    assert list(result.bins) == ["start", "end", "measure", "value", "error"]
    assert "periodic steady state" in str(result)
    assert "Bin by bin" in result.figures()


def test_a_period_has_the_usual_percentiles_and_says_what_it_lacks():
    result = tq.solve(tq.load("wave.toml"), distributions=True)
    stay = result.percentiles.query("measure == 'time_in_system' and percentile == 90")
    assert stay.value.item() == pytest.approx(math.log(10))
    assert "no tails" in result.notes[0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("wave.toml --bins 3", "must divide the period"),
        ("wave.toml --method direct", "--method direct is for"),
        ("wave.toml --measure stage2_wait_p90", "not a measure of this scenario"),
        ("wave.toml --set stage1.servers=1", "unstable"),
        ("wave.toml --set stage1.service.mean=1e-30 --horizon 9", "states. The steps"),
        ("mm1.toml --bins 3", "Give --horizon"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_its_cause(run, line, words):
    assert words in run(f"solve {line}", status=2).stderr


def test_describe_knows_which_days_can_be_solved(run_json):
    assert run_json("describe wave.toml")["engines"]["exact"]["applies"]
    # With the work that it ends after its shift, this server clears 0.816 in a unit of time.
    shifts = "stage1.servers={period=2,steps=[[0,1],[1,0]]}"
    for rate, stable in (0.8, True), (0.83, False):
        arrivals = f'arrivals={{kind="poisson",rate={rate}}}'
        found = run_json(f"describe wave.toml --set {shifts} --set {arrivals}")
        assert found["stable"] == found["engines"]["exact"]["applies"] == stable


def test_validate_takes_a_horizon_with_bins_for_an_empty_start(run, run_json):
    question, effort = "--horizon 8 --bins 4", "--replications 100 --workers 1"
    run(f"solve mm1.toml {question} --output exact.json")
    for asked in question, "--against exact.json":
        found = run_json(f"validate mm1.toml {asked} {effort}", status=3)
        assert (found["run"]["warmup"], found["horizon"], len(found["bins"])) == (0, 8, 2)
        early, late = (one["measures"]["stage1_busy"] for one in found["bins"])
        assert early["low"] < early["exact"] < late["exact"] < 0.5
    assert "Leave it out" in run("validate mm1.toml --against exact.json --bins 2", status=2).stderr


@pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning")
@pytest.mark.parametrize("keywords", [{"bins": 500}, {"warmup": 0}])
def test_a_call_that_checked_the_steady_state_still_does(keywords):
    result = tq.validate(tq.load("mm1.toml"), horizon=1000, workers=1, **keywords)
    assert result["stage1_busy"].exact == pytest.approx(0.5, abs=1e-12)
    assert "To check an empty start" in " ".join(result.notes)


def test_a_disagreement_is_shown_with_digits_enough_to_be_seen():
    result = tq.validate(tq.load("mm1.toml"), {"time_in_system": 2}, horizon=20_000, workers=1)
    given = result["time_in_system"].high + 1e-5
    result = tq.validate(result.scenario, {"time_in_system": given}, horizon=20_000, workers=1)
    (figure,) = view_of(result).laid_out()[1].figures
    assert figure.beside.endswith("DISAGREE")
    assert float(figure.interval.split()[-2]) < float(figure.beside.split()[1])


@pytest.mark.parametrize("options", ["", "--horizon 2 --bins 1"])
@pytest.mark.parametrize(("slip", "status"), [(0, 0), (0.5, 1)])
def test_bins_written_by_hand_are_checked_from_an_empty_start(run, options, slip, status):
    means = 2 / math.e, 2 * (1 - 1 / math.e + DECAY) + slip
    bins = [
        {"start": at, "end": at + 1, "measures": {"stage1_busy": one}}
        for at, one in enumerate(means)
    ]
    Path("mine.json").write_text(json.dumps({"measures": {"stage1_busy": 1 + DECAY}, "bins": bins}))
    steady = "--set stage1.servers=30 --set arrivals.rate=2 --replications 1000"
    run(f"validate mm1.toml {steady} --against mine.json {options}", status=status)

"""A fit's doubts stay with the scenario, and every later result repeats them."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import tandemq as tq
from tandemq.cli.app import app

pytestmark = pytest.mark.usefixtures("quick_fits")
DESK = """\
time_unit = "min"
[arrivals]
kind = "poisson"
rate = 0.5
[stage1]
servers = 2
service = { kind = "exponential", mean = 1 }
"""
SHORT = {"horizon": 3000, "replications": 8}


def repeats(result, fit):
    return [any(doubt in line for line in result.doubts) for doubt in fit.doubts]


@pytest.fixture
def desk(tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text(DESK)
    return path


@pytest.fixture
def arrivals(desk, rng):
    """Forty gaps are too few to tell the rate."""
    fit = tq.fit_arrivals(rng.exponential(2, 40), holds="gaps", phases=1, unit="min", into=desk)
    assert fit.doubts
    return fit


@pytest.fixture
def service(desk, rng):
    fit = tq.fit_duration(rng.exponential(1, 12), unit="min", into=desk)
    assert fit.doubts
    return fit


QUESTIONS = {
    "describe": tq.describe,
    "solve": tq.solve,
    "simulate": lambda s: tq.simulate(s, **SHORT),
    "validate": lambda s: tq.validate(s, horizon=20_000),
    "sweep": lambda s: tq.sweep(s, {"arrivals": [{"kind": "poisson", "rate": 0.1}]}),
    "optimize": lambda s: tq.optimize(
        s, {"arrivals.rate": "0.1..1.9"}, maximize="arrivals.rate", subject_to="p_wait<=0.3"
    ),
    "compare": lambda s: tq.compare(s, variant="stage1.servers=3", by="exact"),
    "staff": lambda s: tq.staff(s, subject_to="p_wait<=0.2"),
    "explain": tq.explain,
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_result_repeats_them_and_keeps_its_exit_status(desk, arrivals, question):
    with pytest.warns(tq.DoubtWarning, match="arrivals"):
        result = QUESTIONS[question](tq.load(desk))
    assert all(repeats(result, arrivals))
    assert result.to_dict()["doubts"] == list(result.doubts)
    assert "DOUBT: From the fit of arrivals" in repr(result)
    assert result.exit_status == 0


def test_a_guarantee_is_only_for_the_model_as_fitted(desk, arrivals):
    scenario = tq.load(desk)
    fewest = {"minimize": "stage1.servers", "subject_to": "p_wait<=0.3", "by": "simulation"}
    found = tq.optimize(scenario, {"stage1.servers": "1..4"}, into=desk, **fewest, **SHORT)
    words = " ".join(repr(found).split())
    assert "For the model as fitted, and with probability at least 95%" in words
    assert "safe side" not in words
    assert any(f"into {desk}" in note for note in found.notes)
    assert all(repeats(tq.solve(tq.load(desk)), arrivals))


def test_a_doubt_ends_with_its_own_key_alone(desk, arrivals, service, rng):
    assert all(repeats(tq.describe(tq.load(desk)), service))
    tq.fit_duration(rng.exponential(1, 3000), unit="min", into=desk)
    after = tq.describe(tq.load(desk))
    assert not any(repeats(after, service))
    assert all(repeats(after, arrivals))


def test_another_value_in_the_file_ends_it(desk, service):
    text = desk.read_text()
    name, value = next(
        (k, v) for k, v in tomllib.loads(text)["stage1"]["service"].items() if v != str(v)
    )
    head, _, rest = text.partition("[stage1]")
    desk.write_text(
        head + "[stage1]" + rest.replace(f"{name} = {value}", f"{name} = {value / 2}", 1)
    )
    assert desk.read_text() != text
    assert not tq.describe(tq.load(desk)).doubts


def test_scaling_the_arrivals_does_not_end_it(desk, rng):
    bursty = rng.exponential(np.repeat([0.2, 4, 0.2, 4], 20))
    fit = tq.fit_arrivals(bursty, holds="gaps", phases=2, unit="min", into=desk)
    assert fit.doubts
    scaled = tq.load(desk, {"arrivals.rate": 0.3})
    assert all(repeats(tq.describe(scaled), fit))
    assert not tq.describe(scaled.replace({"arrivals": {"kind": "poisson", "rate": 1}})).doubts


def test_they_pass_through_replace_and_through_a_stored_result(desk, rng, tmp_path):
    times = np.sort(rng.uniform(0, 3 * 1440, 60))
    fit = tq.fit_arrivals(times, holds="times", period="day", steps=3, unit="min")
    assert fit.doubts
    scenario = tq.load(desk).replace({"arrivals": fit})
    tq.describe(scenario).save(tmp_path / "stored.json")
    assert all(repeats(tq.describe(tq.load(tmp_path / "stored.json")), fit))
    tq.fit_arrivals(times, holds="times", period="day", steps=3, unit="min", into=desk)
    tq.describe(tq.load(desk)).save(tmp_path / "stored.json")
    assert all(repeats(tq.describe(tq.load(tmp_path / "stored.json")), fit))


def one_desk(rng, customers):
    arrived, work = rng.exponential(2, customers).cumsum(), rng.exponential(1, customers)
    finished = work.cumsum() + np.maximum.accumulate(arrived - work.cumsum() + work)
    started = np.maximum(arrived, np.append(0, finished[:-1]))
    return {"arrived": arrived, "started": started, "finished": finished}


def test_a_backtest_doubts_the_whole_scenario_until_that_is_refitted(desk, rng):
    """The file's two servers are kept, and the log's customers waited for one."""
    fit = tq.fit_scenario(one_desk(rng, 2000), unit="min", into=desk)
    assert any("backtest" in doubt for doubt in fit.doubts)
    assert len(set(fit.doubts)) == len(fit.doubts)
    tq.fit_duration(rng.exponential(1, 3000), unit="min", into=desk)
    edited = tq.load(desk, {"stage1.servers": 3, "arrivals": {"kind": "poisson", "rate": 1}})
    assert all(repeats(tq.describe(edited), fit))

    desk.write_text(desk.read_text().replace("servers = 2", "servers = 1"))
    assert not tq.fit_scenario(one_desk(rng, 4000), unit="min", into=desk).doubts
    assert not tq.describe(tq.load(desk)).doubts


def test_they_leave_the_checkpoint_its_identity(desk, arrivals, tmp_path):
    doubted = tq.load(desk)
    for scenario in (doubted.replace({"fits": None}), doubted):
        tq.sweep(scenario, {"stage1.servers": [2]}, checkpoint=tmp_path / "points.jsonl")
    assert len((tmp_path / "points.jsonl").read_text().splitlines()) == 2


def greedy(waiting, free, now):
    return 1


@pytest.mark.parametrize("question", ["simulate", "sweep", "compare"])
def test_a_stored_result_says_that_its_pickup_rule_is_missing(question, tmp_path):
    scenario = tq.example("parcels")
    run = {"pickup_rule": greedy, "horizon": 200, "warmup": 0, "replications": 2}
    if question == "sweep":
        run["vary"] = {"stage2.servers": [5]}
    if question == "compare":
        run["variant"] = "stage2.servers=6"
    getattr(tq, question)(scenario, **run).save(tmp_path / "stored.json")

    shown = CliRunner().invoke(app, ["solve", str(tmp_path / "stored.json"), "--format", "json"])
    assert "pickup rule 'greedy'" in json.loads(shown.stdout)["doubts"][0]
    again = getattr(tq, question)(tq.load(tmp_path / "stored.json"), **run)
    assert not any("greedy" in doubt for doubt in again.doubts)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_any_text_can_be_written_into_a_scenario(desk, encoding):
    desk.write_text("# Café\n" + DESK, encoding)
    name = 'Desk 🚚 "one"\x7f'
    tq.optimize(tq.load(desk), {"name": [name]}, minimize="stage1_waiting", into=desk)
    assert tomllib.loads(desk.read_text(encoding))["name"] == name


@pytest.mark.parametrize("fit", ["fit_duration", "fit_scenario"])
def test_a_fit_that_cannot_be_written_is_not_lost(desk, rng, fit, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    data = rng.exponential(1, 300) if fit == "fit_duration" else one_desk(rng, 300)
    with pytest.raises(tq.InputError, match=r"(?s)No space left.*kind = ") as refusal:
        getattr(tq, fit)(data, unit="min", into=desk)
    assert "stage1" in refusal.value.result.to_toml()
    assert desk.read_text() == DESK

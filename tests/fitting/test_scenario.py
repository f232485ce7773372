"""`fit scenario`: a log gives its truth back, or the backtest says that it does not."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tandemq as tq
from tandemq.cli.app import app
from tandemq.fitting.scenario import backtest
from tests.fitting import journeys
from tests.fitting.journeys import DEPOT, TRIPS, exponential

pytestmark = pytest.mark.usefixtures("quick_fits")


def poisson(rate, **stages):
    return tq.Scenario(arrivals={"kind": "poisson", "rate": rate}, **stages)


@pytest.fixture(autouse=True)
def _short_backtests(monkeypatch):
    monkeypatch.setattr(backtest, "CUSTOMERS", 300_000)


@pytest.fixture(scope="module")
def desks():
    """M/M/3+M, in minutes."""
    stage = {"servers": 3, "service": exponential(2.8), "patience": exponential(10)}
    return journeys.simulated(poisson(1, stage1=stage), 2500)


@pytest.fixture(scope="module")
def month():
    return journeys.call_centre(2, away=0.35, size=0.5, tolerance=0.7)


def test_a_simulated_log_with_shifts_impatience_and_groups_gives_its_scenario_back():
    fit = tq.fit_scenario(journeys.simulated(DEPOT, 30 * 1440), unit="min")
    first, second = fit.scenario.stage1, fit.scenario.stage2
    assert first.servers.steps == DEPOT.stage1.servers.steps
    assert second.servers.steps == DEPOT.stage2.servers.steps
    assert (second.buffer, second.min_group, second.max_group, second.max_wait) == (12, 4, 8, 15)
    assert first.leave_probability == pytest.approx(0.2, abs=0.01)
    truth, model = (
        tq.simulate(one, replications=8, horizon=43200, workers=1, measures=list(fit.backtest))
        for one in (DEPOT, fit.scenario)
    )
    for name in (*fit.backtest, "time_in_system", "stage1_busy", "stage2_busy"):
        assert model[name].value == pytest.approx(truth[name].value, rel=0.1), name
    assert not fit.calibrations and not fit.doubts
    assert len(fit.backtest_by_hour) == 24
    for hour in fit.backtest_by_hour[9:17]:
        one = hour.measures["group_size"]
        assert one.value == pytest.approx(one.log, rel=0.1)
    assert len(fit.plot().axes) >= 4


@pytest.mark.parametrize("period", [500, 480, 1440])
def test_shifts_are_found_whatever_their_period(period):
    shifts = {"period": period, "steps": [[0, 3], [0.375 * period, 7]]}
    truth = poisson(1, stage1={"servers": shifts, "service": exponential(3), "buffer": 30})
    fitted = tq.fit_scenario(journeys.simulated(truth, 8000)).scenario
    assert (fitted.stages, fitted.arrivals.kind) == ((1,), "poisson")
    plan, times = fitted.stage1.servers, np.arange(0.5, 100 * period)
    on_shift = plan.levels[plan.edges.searchsorted(times % plan.period) - 1]
    assert np.mean(on_shift == np.where(times % period < 0.375 * period, 3, 7)) > 0.98


@pytest.mark.parametrize("delivery", ["together", "in_turn"])
def test_a_log_of_groups_alone_gives_stage_2_with_its_buffer_and_timer(delivery):
    limits = {"servers": 2, "buffer": 8, "min_group": 5, "max_group": 6, "max_wait": 7}
    truth = poisson(0.5, stage2={**limits, "service": TRIPS, "delivery": delivery})
    fitted = tq.fit_scenario(journeys.simulated(truth, 8000)).scenario
    assert fitted.stages == (2,)
    assert {key: getattr(fitted.stage2, key) for key in limits} == limits
    assert fitted.stage2.delivery == delivery
    assert fitted.stage2.group_law.mean_of(5) == pytest.approx(20, rel=0.05)


def test_a_timer_is_found_in_a_log_that_is_rounded_to_the_minute():
    limits = {"servers": 3, "min_group": 5, "max_group": 8, "max_wait": 10}
    log = journeys.simulated(poisson(0.5, stage2={**limits, "service": TRIPS}), 1500).round()
    fitted = tq.fit_scenario(log).scenario.stage2
    assert (fitted.servers, fitted.min_group, fitted.max_wait) == (3, 5, 10)


def test_those_who_find_queue_1_full_give_its_places_and_erlangs_loss():
    truth = poisson(1, stage1={"servers": 1, "service": exponential(1), "buffer": 3})
    fit = tq.fit_scenario(journeys.simulated(truth, 6000))
    assert (fit.scenario.stage1.buffer, fit.scenario.stage1.patience) == (3, None)
    # At a load of 1, the five states of M/M/1/4 are equally likely.
    assert fit.backtest["p_loss"][:2] == pytest.approx((0.2, 0.2), rel=0.1)


def test_those_who_leave_as_they_come_balk():
    stage = {"servers": 2, "service": exponential(2), "patience": exponential(10)}
    truth = poisson(1, stage1={**stage, "balking": [0.1, 0.3, 0.6]})
    fitted = tq.fit_scenario(journeys.simulated(truth, 8000)).scenario
    assert fitted.stage1.balking[:3] == pytest.approx((0.1, 0.3, 0.6), abs=0.05)


def test_patience_is_estimated_with_a_doubt_if_the_log_does_not_say_when_people_left(desks):
    fit = tq.fit_scenario(desks.drop(columns="gave_up"))
    assert fit.scenario.stage1.patience.expectation == pytest.approx(10, rel=0.2)
    assert "does not say when" in fit.doubts[0]


def test_customers_inside_when_the_log_ends_are_not_lost():
    log = journeys.simulated(poisson(1, stage1={"servers": 1, "service": exponential(2)}), 400)
    fit = tq.fit_scenario(log)
    assert log.started.isna().sum() > 100
    assert fit.backtest["p_loss"].log == 0
    assert (fit.scenario.stage1.patience, fit.scenario.stage1.buffer) == (None, None)
    assert any("no steady state" in doubt for doubt in fit.doubts)


@pytest.mark.parametrize(
    "layout", [pytest.param("tidy, without servers", marks=pytest.mark.thorough), "raw"]
)
def test_an_untidy_call_centre_gets_its_hang_ups_and_its_wait(month, layout):
    if layout == "raw":
        fit = tq.fit_scenario(journeys.as_the_bank_keeps_it(month), arrived="vru_exit")
        assert any("name no server" in note for note in fit.notes)
        assert any("overlaps itself" in note for note in fit.notes)
    else:
        fit = tq.fit_scenario(journeys.with_timestamps(month).drop(columns="server"))
    assert fit.read.rows_used == len(month)
    assert fit.scenario.stage1.servers.period == 7 * 86400
    assert any(note.startswith("Calibrated: stage1.servers") for note in fit.notes)
    run = tq.simulate(fit.scenario, replications=8, horizon=28 * 86400, workers=1, seed=5)
    waits = month.started.fillna(month.gave_up) - month.arrived
    assert run["p_loss"].value == pytest.approx(month.gave_up.notna().mean(), rel=0.15)
    assert run["stage1_wait"].value == pytest.approx(waits.mean(), rel=0.15)


def test_unrecorded_work_between_customers_is_put_on_the_service_time(rng):
    arrived, talk, wrap_up = rng.exponential([[1.25], [0.7], [0.3]], (3, 6000))
    arrived, started, free = arrived.cumsum(), [], [0.0] * 2
    for at, work in zip(arrived, 2 * (talk + wrap_up), strict=True):
        started.append(max(at, min(free)))
        free[free.index(min(free))] = started[-1] + work
    fit = tq.fit_scenario({"arrived": arrived, "started": started, "finished": started + 2 * talk})
    assert fit.scenario.stage1.servers == 2
    assert fit.scenario.stage1.service.expectation == pytest.approx(2, rel=0.1)
    assert [one.key for one in fit.calibrations] == ["stage1.service"]


OWN = """\
name = "Desks"  # as we call it
time_unit = "min"

[arrivals]
kind = "poisson"
rate = 9  # a guess

[stage1]
# From the roster.
servers = {servers}  # no more desks
service = {{ kind = "deterministic", value = 1 }}

[service_levels]
stage1_wait = 2
"""


def test_a_file_keeps_its_servers_and_comments_and_a_second_fit_changes_nothing(desks, tmp_path):
    path = tmp_path / "desks.toml"
    path.write_text(OWN.format(servers=3))
    fit = tq.fit_scenario(desks, into=path)
    text = path.read_text()
    for kept in (
        "# as we call it",
        "# a guess",
        "# From the roster.\nservers = 3  # no more desks",
    ):
        assert kept in text
    assert sorted(fit.origins) == ["arrivals", "stage1.patience", "stage1.service"]
    assert all(f"# {key}, from the log: " in text for key in fit.origins)
    assert tq.load(path) == fit.scenario
    assert fit.scenario.arrivals.mean_rate == pytest.approx(1, rel=0.06)
    tq.fit_scenario(desks, into=path)
    assert path.read_text() == text


def test_a_miss_is_a_doubt_that_names_the_stated_servers(desks, tmp_path):
    path = tmp_path / "desks.toml"
    path.write_text(OWN.format(servers=5))
    fit = tq.fit_scenario(desks, into=path, unit="min")
    (doubt,) = fit.doubts
    assert "stage1.servers, 5 on average, and the log shows 3" in doubt
    assert tq.load(path).stage1.servers == 5 and not fit.calibrations


@pytest.mark.parametrize("old", [None, "", "[stage1]\nservers = 3\n", "stage1 = { servers = 3 }"])
def test_the_command_completes_a_file_and_gives_the_backtest_as_json(desks, tmp_path, old):
    log, path = tmp_path / "log.csv", tmp_path / "new.toml"
    journeys.with_timestamps(desks * 60).to_csv(log, index=False)
    if old is not None:
        path.write_text(old)
    words = ["fit", "scenario", str(log), "--into", str(path), "--format", "json"]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    stored = json.loads(result.stdout)
    times = [time + end for time in ("stage1_wait", "time_to_done") for end in ("", "_p90", "_p99")]
    assert set(stored["backtest"]) == {"p_loss", "p_abandon_1", *times}
    wait = stored["backtest"]["stage1_wait"]
    waits = (desks.started.fillna(desks.gave_up) - desks.arrived) * 60
    assert wait["log"] == pytest.approx(waits.mean())
    assert wait["low"] < wait["value"] < wait["high"]
    assert stored["read"]["rows_used"] == len(desks)
    assert sum(hour["customers"] for hour in stored["backtest_by_hour"]) == waits.count()
    assert (tq.load(path).time_unit, tq.load(path).stage1.servers) == ("s", 3)


def test_without_a_file_the_scenario_is_printed(desks):
    fit = tq.fit_scenario(desks)
    assert tq.Scenario(**tomllib.loads(fit.to_toml())) == fit.scenario
    assert "servers = 3" in repr(fit)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: log.assign(finished=log.finished.mask(log.index == 1, 0.01)), "line 3: "),
        (lambda log: log.assign(finished=np.nan), "no completed service"),
        (
            lambda log: log.rename(columns={"arrived": "created"}).assign(received=log.arrived),
            "Name one with --arrived: 'created', 'received'",
        ),
        (lambda log: log.set_axis(list("abcd"), axis=1), "--arrived"),
    ],
)
def test_a_log_that_cannot_be_fitted_gets_a_message_and_nothing_is_written(
    desks, tmp_path, spoil, message
):
    log, path = tmp_path / "log.csv", tmp_path / "new.toml"
    spoil(desks).to_csv(log, index=False)
    result = CliRunner().invoke(app, ["fit", "scenario", str(log), "--into", str(path)])
    assert result.exit_code == 2 and message in result.output
    assert not path.exists()


def test_the_log_is_never_written_over(desks, tmp_path):
    desks.to_csv(log := tmp_path / "log.csv", index=False)
    with pytest.raises(tq.InputError, match="is an input"):
        tq.fit_scenario(log, into=tmp_path / "x" / ".." / "log.csv")
    assert len(pd.read_csv(log)) == len(desks)


@pytest.mark.thorough
def test_the_banks_share_within_20_s_is_near_its_logs_or_doubted_and_its_surge_is_named(real_logs):
    fit = tq.fit_scenario(real_logs / "bank_calls_two_weeks.csv.gz")
    share = fit.backtest["p_served_1_within"]
    assert share.log == pytest.approx(0.563, abs=0.001)
    assert abs(share.value - share.log) < 0.04 or any("p_served_1_within" in x for x in fit.doubts)
    assert any("Sunday 1999-02-14 21:00" in note for note in fit.notes)
    assert fit.scenario.service_levels is None

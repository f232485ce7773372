"""Replaying a log in place of a fit, and batch times as they were measured."""

import numpy as np
import pandas as pd
import pytest

import tandemq as tq
from tandemq_core.support.errors import InputError
from tests.systems import exponential, fixed, poisson

REQUESTS = pd.DataFrame({"t": [0, 1, 2, 10], "tokens": [4, 1, 2, 8]})
BY_TOKENS = {"kind": "table", "by": "total", "points": [[2, 3], [4, 5]]}


def replayed(file):
    trace = {"kind": "trace", "file": file, "column": "t", "size_column": "tokens"}
    return tq.Scenario(time_unit="s", arrivals=trace, stage2={"servers": 1, "service": BY_TOKENS})


def test_a_replay_of_a_frame_with_nothing_random_runs_once_and_says_so():
    """The groups take 5, 4 and 9, and start at 0, 5 and 10."""
    result = tq.simulate(replayed(REQUESTS), measures=["time_to_done_p90"])
    assert result.customers()["done"].tolist() == [5, 9, 9, 19]
    assert result["time_to_done"][:3] == (7.25, 7.25, 7.25)
    assert result["time_to_done_p90"].value == pytest.approx(9)
    assert (result.run.replications, result.doubts) == (1, ())
    assert any("ran once" in note for note in result.notes)


@pytest.mark.parametrize(
    "change", [{"stage2.service.shape": exponential(1)}, {"stage2.routing": "random"}]
)
def test_a_replay_with_anything_random_is_repeated(change):
    assert tq.simulate(replayed(REQUESTS).replace(change)).run.replications == 32


def test_a_search_decides_on_a_replay_with_nothing_random():
    """With two servers the stays are 5, 3, 5 and 9."""
    found = tq.optimize(
        replayed(REQUESTS),
        {"stage2.servers": [1, 2, 3]},
        minimize="stage2.servers",
        subject_to=["time_to_done<=5.6"],
        workers=1,
    )
    assert (found.best.set, found.doubts) == ({"stage2.servers": 2}, ())


def test_a_frame_is_read_again_for_another_key_and_a_stored_result_only_names_it(tmp_path):
    scenario = replayed(REQUESTS)
    assert scenario.replace({"arrivals.where": "tokens>1"}).arrivals.recording.values.size == 3
    tq.simulate(scenario).save(tmp_path / "run.json")
    with pytest.raises(InputError, match=r"arrivals.*data from Python"):
        tq.load(tmp_path / "run.json")


def test_one_command_writes_a_trace_that_is_found_from_the_scenarios_folder(run, folder):
    REQUESTS.to_csv("requests.csv", index=False)
    (folder / "models").mkdir()
    (folder / "models/gpu.toml").write_text(
        'time_unit = "s"\n[stage2]\nservers = 1\n'
        'service = { kind = "table", by = "total", points = [[2, 3], [4, 5]] }\n'
    )
    run("fit arrivals requests.csv --replay --size-column tokens --unit s --into models/gpu.toml")
    assert 'file = "../requests.csv"' in (folder / "models/gpu.toml").read_text()
    assert tq.simulate(tq.load("models/gpu.toml"))["time_to_done"].value == 7.25
    assert "--period" in run("fit arrivals requests.csv --replay --period day", status=2).output
    assert "--replay" in run("fit arrivals requests.csv --size-column tokens", status=2).output


def test_a_scenario_takes_a_fit_as_replace_does():
    fit = tq.fit_duration(np.random.default_rng(1).exponential(2, 200), law="exponential", unit="s")
    tables = {"time_unit": "s", "arrivals": tq.fit_arrivals(REQUESTS, replay=True, column="t")}
    made = tq.Scenario(stage1={"servers": 1, "service": fit}, **tables)
    changed = tq.Scenario(stage1={"servers": 1, "service": fixed(1)}, **tables).replace(
        {"stage1.service": fit}
    )
    assert (made, made.fits) == (changed, changed.fits) and made.fits
    with pytest.raises(InputError, match="the fit counts in s"):
        tq.Scenario(**tables | {"time_unit": "h"}, stage1={"servers": 1, "service": fit})


@pytest.mark.parametrize("clustered", [False, True])
def test_a_law_of_sizes_is_doubted_if_the_large_ones_come_at_the_peak(clustered):
    rng = np.random.default_rng(1)
    at_peak = np.arange(4000) // 500 % 4 == 1
    seconds = rng.exponential(np.where(at_peak, 0.7, 1.1)).cumsum()
    log = {
        "time": pd.Timestamp("2024-06-03") + pd.to_timedelta(seconds.round(3), "s"),
        "tokens": rng.gamma(4, 100, 4000) * (1 + 0.5 * at_peak * clustered),
    }
    fit = tq.fit_duration(pd.DataFrame(log), column="tokens", key="arrivals.size")
    assert any("order of the sizes" in doubt for doubt in fit.doubts) == clustered


def test_the_p99_of_the_wait_is_backtested(quick_fits):
    """In M/M/1 it is ln(100 ρ) / (1 - ρ) mean services."""
    fit = tq.fit_arrivals(np.random.default_rng(1).exponential(1, 30_000), holds="gaps")
    first = fit.to_dict()["waits"][0]
    assert (first["servers"], first["load"], fit.doubts) == (1, 0.5, ())
    assert [first["log"], first["model"]] == pytest.approx([2 * np.log(50)] * 2, rel=0.06)


def benchmark():
    """Flat up to 512 tokens, and steeper from 2,048."""
    rows = [(1, 2**n) for n in range(7, 14)] + [(2**n, 512) for n in range(1, 6)]
    table = pd.DataFrame(rows * 5, columns=["requests", "each"]).eval("tokens = requests * each")
    means = np.interp(table["tokens"], [512, 2048, 16384], [50, 130, 1700])
    return table.assign(ms=means * np.random.default_rng(1).gamma(2500, 1 / 2500, len(table)))


def test_a_table_is_written_where_a_line_misses():
    options = {"column": "ms", "size_column": "requests", "total_column": "tokens"}
    fit = tq.fit_group_time(benchmark(), **options)
    points = dict(fit.fitted["points"])
    assert (fit.fitted["kind"], fit.fitted["by"], fit.doubts) == ("table", "total", ())
    assert points == pytest.approx(benchmark().groupby("tokens")["ms"].mean().to_dict())
    assert tq.fit_group_time(benchmark(), law="linear", **options).fitted["kind"] == "linear"


def test_explain_stretches_a_table_as_a_whole_and_leaves_the_records_of_fits_alone():
    fit = tq.fit_group_time(benchmark(), column="ms", size_column="requests", total_column="tokens")
    scenario = tq.Scenario(arrivals=poisson(1e-4), stage2={"servers": 9, "service": fit})
    found = tq.explain(scenario, horizon=1e6, workers=1).elasticities
    assert set(found) == {"stage2.service", "arrivals.rate"}
    assert found["stage2.service"].value == pytest.approx(1, abs=0.01)


def test_a_table_by_members_needs_no_total():
    rows = benchmark().query("each == 512")
    fitted = tq.fit_group_time(rows, column="ms", size_column="requests", phases=2).fitted
    assert (fitted["kind"], fitted["by"]) == ("table", "members")
    assert dict(fitted["points"])[4] == pytest.approx(130, rel=0.02)


def test_a_total_that_does_not_grow_with_the_members_is_questioned():
    fit = tq.fit_group_time(benchmark(), column="ms", size_column="requests", total_column="each")
    assert any("does not look like a total" in doubt for doubt in fit.doubts)

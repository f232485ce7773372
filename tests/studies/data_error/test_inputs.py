"""What a scenario remembers of its logs, and the errors that it stores."""

import json
import pickle
import tomllib

import numpy as np
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

import tandemq as tq
from tandemq.cli.app import app
from tandemq.fitting import sampling_error
from tandemq.studies.data_error.inputs import Inputs
from tandemq_core.markov import count_dispersions

pytestmark = [
    pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning"),
    pytest.mark.usefixtures("quick_fits"),
]
DESK = """\
# The desk
[arrivals]
kind = "poisson"
rate = 0.5

[stage1]
servers = 1
service = { kind = "exponential", mean = 1 }
"""


def left_out(result):
    return [note for note in result.notes if "sampling error" in note and "left out" in note]


def spread(values):
    return np.log(values).std()


def test_a_fit_changes_neither_a_scenarios_identity_nor_its_own_table(desk):
    fit = tq.fit_duration(np.random.default_rng(1).exponential(size=300), law="exponential")
    held, bare = (desk.replace({"stage1.service": one}) for one in (fit, fit.fitted))
    assert set(fit.fitted) == set(fit.to_dict()["fitted"]) == {"kind", "mean"}
    assert [one.key for one in held.fits] == ["stage1.service"]
    assert "fits" not in bare.to_dict()
    assert held == bare
    assert held.fingerprint() == bare.fingerprint()


def test_fits_travel_through_replace_pickles_and_stored_results(fitted, tmp_path):
    tq.solve(fitted).save(tmp_path / "exact.json")
    copies = [
        fitted.replace({"stage1.servers": 2}),
        pickle.loads(pickle.dumps(fitted)),
        tq.load(tmp_path / "exact.json"),
    ]
    assert [copy.standing_fits() for copy in copies] == [list(fitted.fits)] * 3
    assert len(fitted.fits) == 2


def test_every_result_of_a_fitted_scenario_says_once_that_the_error_is_left_out(desk, fitted):
    servers = {"stage1.servers": [1, 2]}
    results = [
        tq.solve(fitted),
        tq.simulate(fitted, horizon=500),
        tq.validate(fitted, horizon=500),
        tq.sweep(fitted, servers),
        tq.optimize(fitted, servers, minimize="time_in_system"),
        tq.compare(desk, fitted, by="exact"),
    ]
    for result in results:
        assert len(left_out(result)) == 1
        assert "data_error=True" in repr(result)
        assert left_out(result)[0] in result.to_dict()["notes"]
    assert not left_out(tq.solve(desk))


def test_into_keeps_one_record_for_each_key_and_an_edit_shows(tmp_path):
    path, rng = tmp_path / "desk.toml", np.random.default_rng(1)
    path.write_text(DESK)
    for count in (100, 400):
        tq.fit_duration(rng.exponential(size=count), law="exponential", into=path)
    tq.fit_arrivals(rng.exponential(2, 200), holds="gaps", into=path)
    records = tomllib.loads(path.read_text())["fits"]
    assert {one["key"]: one["observations"] for one in records} == {
        "stage1.service": 400,
        "arrivals": 200,
    }
    assert path.read_text().startswith("# The desk")
    command = ["simulate", str(path), "--data-error", "--horizon", "500", "--format", "json"]
    found = json.loads(CliRunner().invoke(app, command).stdout)
    assert found["data_error"]["inputs"] == ["stage1.service", "arrivals"]
    path.write_text(path.read_text().replace('"exponential"', '"gamma", cv = 2'))
    edited = tq.load(path, {"stage1.service.mean": 0.5})
    assert [one.key for one in edited.standing_fits()] == ["arrivals"]
    notes = tq.simulate(edited, data_error=True, horizon=500).notes
    assert "stage1.service is no longer as it was fitted, and is taken as it stands." in notes


def test_a_table_of_ones_own_takes_the_record_away(fitted):
    own = fitted.replace({"arrivals": {"kind": "poisson", "rate": 0.5}})
    assert [one.key for one in own.fits] == ["stage1.service"]


def test_a_rate_that_is_set_is_taken_as_it_stands(fitted):
    tomorrow = fitted.replace({"arrivals.rate": 0.8})
    variants = Inputs({"": tomorrow}, 1).resampled("")
    assert {one.arrivals.mean_rate for one in variants} == {0.8}
    cvs = [one.arrivals.gaps.scv**0.5 for one in variants]
    assert spread(cvs) == pytest.approx(fitted.fits[0].cv_error, rel=0.1)
    notes = tq.simulate(tomorrow, data_error=True, horizon=500).notes
    assert any(note.startswith("The rate of arrivals is not the fitted one") for note in notes)


def test_a_scenario_without_fits_is_refused(desk):
    with pytest.raises(tq.InputError, match="data_error=True needs a scenario that holds fits"):
        tq.simulate(desk, data_error=True)
    result = CliRunner().invoke(app, ["simulate", "parcels", "--data-error"])
    assert result.exit_code == 2
    assert "--data-error needs" in result.output


def test_the_error_of_a_mean_counts_serial_dependence():
    """An AR(1) series has the long-run variance σ² (1 + φ) / (1 - φ)."""
    rng, errors = np.random.default_rng(1), []
    for _ in range(20):
        noise = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.standard_normal(5000))
        errors.append(sampling_error.of_durations(10 + noise)["error"])
    assert np.mean(errors) == pytest.approx(0.1 * np.sqrt(19 / 5000), rel=0.15)


def test_an_exponential_log_tells_its_mean_and_its_cv_to_one_over_the_root_of_its_length():
    found = sampling_error.of_durations(np.random.default_rng(1).exponential(size=40_000))
    assert [found["error"], found["cv_error"]] == pytest.approx([0.005, 0.005], rel=0.1)


def test_a_log_sorted_by_length_is_not_taken_to_drift():
    values = np.sort(np.random.default_rng(1).exponential(size=2500))
    assert sampling_error.of_durations(values)["error"] == pytest.approx(0.02, rel=0.1)


def test_a_censored_law_is_as_sure_as_its_complete_values_make_it():
    rng = np.random.default_rng(1)
    patience, wait = rng.exponential(10, 5000), rng.exponential(1, 5000)
    found = sampling_error.of_durations(np.minimum(patience, wait), wait < patience)
    assert found["error"] == pytest.approx((patience < wait).sum() ** -0.5, rel=0.1)


def test_days_are_the_blocks_of_a_profile(desk):
    """25 days whose levels swing by 20% tell the rate to 4%, however many come in each."""
    rng = np.random.default_rng(1)
    swings = rng.gamma(25, 1 / 25, 25)
    counts = rng.poisson(np.outer(swings, 200 + 100 * np.sin(np.arange(24)))).ravel()
    log = {"hour": np.arange(len(counts)), "calls": counts}
    fit = tq.fit_arrivals(log, count_column="calls", period=24)
    variants = Inputs({"": desk.replace({"arrivals": fit})}, 1).resampled("")
    expected = swings.std(ddof=1) / swings.mean() / 5
    assert spread([one.arrivals.mean_rate for one in variants]) == pytest.approx(expected, rel=0.2)
    assert spread([one.arrivals.swing.cv for one in variants]) == pytest.approx(48**-0.5, rel=0.3)


def test_one_long_surge_leaves_the_rate_and_the_swings_unsure(desk):
    rates = np.repeat([1, 1.4, 1], [3000, 1200, 1800])
    fit = tq.fit_arrivals(np.random.default_rng(1).exponential(1 / rates), holds="gaps", phases=2)
    variants = Inputs({"": desk.replace({"arrivals": fit})}, 1).resampled("")
    assert spread([one.arrivals.mean_rate for one in variants]) > 4 / np.sqrt(6000)
    window = np.array([500.0])
    assert spread([count_dispersions(*x.arrivals.matrices(), window)[0] for x in variants]) > 0.4


def test_a_moved_law_draws_with_the_mean_and_the_cv_that_it_claims(desk):
    fit = tq.fit_duration(np.random.default_rng(1).lognormal(0, 0.6, 60))
    for one in Inputs({"": desk.replace({"stage1.service": fit})}, 1).resampled("")[:6]:
        law = one.stage1.service
        draws = law.sample(np.random.default_rng(2), 400_000)
        assert draws.mean() == pytest.approx(law.expectation, rel=0.005)
        assert draws.std() / draws.mean() == pytest.approx(law.scv**0.5, rel=0.02)


@pytest.mark.parametrize("law", ["scaled", "by_size", "phase_type", "linear"])
def test_a_groups_time_is_as_sure_as_the_mean_of_its_log(law):
    rng = np.random.default_rng(1)
    sizes = rng.integers(4, 9, 400)
    times = (14 + 6 * sizes) * rng.gamma(4, 0.25, 400)
    options = {} if law == "linear" else {"phases": 2, "up_to": 30}
    fit = tq.fit_group_time(times, size_column=sizes, law=law, **options)
    variants = Inputs({"": tq.example("parcels").replace({fit.key: fit})}, 1).resampled("")
    near, far = (spread([x.stage2.service.mean_of(size) for x in variants]) for size in (6, 20))
    assert near == pytest.approx(0.5 / 20, rel=0.15)
    if law in ("scaled", "by_size"):
        assert far > 2 * near


def test_an_empirical_law_is_resampled_and_a_trace_is_said_to_be_left_out(desk, tmp_path):
    rng = np.random.default_rng(1)
    np.savetxt(tmp_path / "work.txt", rng.exponential(size=400))
    np.savetxt(tmp_path / "gaps.txt", rng.exponential(2, 500))
    scenario = desk.replace(
        {
            "stage1.service": {"kind": "empirical", "file": tmp_path / "work.txt"},
            "arrivals": {"kind": "trace", "file": tmp_path / "gaps.txt", "holds": "gaps"},
        }
    )
    result = tq.simulate(scenario, data_error=True)
    busy = result["stage1_busy"]
    assert busy.half_width / busy.value == pytest.approx(1.96 / 20, rel=0.25)
    assert any("arrivals replays one log" in note for note in result.notes)


def test_a_whole_fitted_scenario_holds_the_error_of_each_part(tmp_path):
    rng = np.random.default_rng(1)
    arrived, work = rng.exponential(2, 900).cumsum(), rng.exponential(1, 900)
    finished = work.cumsum() + np.maximum.accumulate(arrived - work.cumsum() + work)
    started = np.maximum(arrived, np.append(0, finished[:-1]))
    log = {"arrived": arrived, "started": started, "finished": finished}
    for _ in range(2):
        fit = tq.fit_scenario(log, into=tmp_path / "desk.toml")
    for scenario in (fit.scenario, tq.load(tmp_path / "desk.toml")):
        errors = {one.key: one.error for one in scenario.standing_fits()}
        assert errors == pytest.approx({"arrivals": 1 / 30, "stage1.service": 1 / 30}, rel=0.15)
        assert len(scenario.fits) == 2

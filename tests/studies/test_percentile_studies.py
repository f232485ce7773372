"""A percentile works wherever a measure does, and a time may be given with its unit."""

import json
import math

import pytest
from matplotlib.figure import Figure

import tandemq as tq
from tandemq.report.blocks import Picture
from tandemq.report.views import view_of
from tandemq_core.support.errors import InputError
from tests.systems import exponential, fixed, poisson, stage1_alone

P95 = "time_to_done_p95"
RATES = {"arrivals.rate": [0.3, 0.5, 0.7]}
SHORT = {"horizon": 4000, "workers": 1}
SIMULATED = {"by": "simulation", **SHORT}
DAY = {"kind": "profile", "period": "day", "steps": [["00:00", 0.2], ["08:30", 0.5]]}


def desk(rate=0.5, **stage1):
    return stage1_alone(rate, {"time_unit": "min"}, **stage1)


def p95(rate):
    """The stay in M/M/1 is exponential, with a rate of μ - λ."""
    return math.log(20) / (1 - rate)


def test_a_named_percentile_leads_the_table_and_is_in_every_format_once():
    result = tq.simulate(desk(), measures=P95, distributions=True, **SHORT)
    text = repr(result)
    assert text.index("The 95th percentile of the") < text.index("Mean stay")
    assert f"{P95}  " in text and "arrival_rate" not in text
    assert json.loads(result.to_json())["measures"][P95]["value"] == result[P95].value
    assert result.to_csv().count(f"\n{P95},") == 1
    with pytest.raises(KeyError, match='measures="time_to_done_p99"'):
        result["time_to_done_p99"]


def test_a_sweep_simulates_for_a_percentile_and_draws_it():
    result = tq.sweep(desk(), RATES, measures=[P95], confidence=0.999, **SIMULATED)
    for point in result.points:
        assert point[P95].low < p95(point.set["arrivals.rate"]) < point[P95].high
    assert result.plot().axes[0].get_ylabel() == f"{P95} (min)"


@pytest.mark.parametrize("by", ["auto", "exact"])
def test_a_sweep_solves_the_times_of_mm1(by):
    scenario = desk().replace({"service_levels.time_in_system": 3})
    result = tq.sweep(scenario, RATES, measures=[P95, "time_to_done", "p_done_within"], by=by)
    for point in result.points:
        gap = 1 - point.set["arrivals.rate"]
        known = {P95: p95(1 - gap), "time_to_done": 1 / gap, "p_done_within": -math.expm1(-3 * gap)}
        assert {name: point[name].value for name in known} == pytest.approx(known, rel=1e-7)
    assert result.to_frame()[f"{P95}_low"][0] == result.points[0][P95].low


def test_the_most_load_under_a_bound_on_a_percentile_is_solved():
    load = {"arrivals.rate": "0.1..0.8"}
    found = tq.optimize(desk(), load, maximize="arrivals.rate", subject_to=f"{P95}<=6")
    assert found.best.set["arrivals.rate"] == pytest.approx(1 - math.log(20) / 6, rel=1e-5)


def test_a_difference_of_percentiles_is_solved_with_a_low_and_a_high():
    result = tq.compare(desk(), desk(0.6), measures=P95, by="exact")
    stored = result.to_dict()["differences"][0]["measures"][P95]
    row = result.to_frame().set_index("measure").loc[P95]
    assert (row["low"], row["high"]) == (stored["low"], stored["high"])
    assert stored["low"] < p95(0.6) - p95(0.5) < stored["high"] < stored["low"] + 1e-5


def test_the_elasticity_of_a_percentile_is_solved():
    """It is proportional to 1 / (1 - λ), whose elasticity is λ / (1 - λ)."""
    found = tq.explain(desk(0.6), P95).elasticities["arrivals.rate"]
    assert abs(found.value - 1.5) < found.error < 1e-3


def test_a_checkpoint_serves_only_a_study_of_the_same_percentiles(tmp_path):
    options = {"by": "simulation", **SHORT}
    tq.sweep(desk(), RATES, checkpoint=tmp_path / "plain", **options)
    with pytest.raises(InputError, match="measures"):
        tq.sweep(desk(), RATES, checkpoint=tmp_path / "plain", measures=P95, **options)
    first, again = (
        tq.sweep(desk(), RATES, checkpoint=tmp_path / "own", measures=P95, **options)
        for _ in range(2)
    )
    assert again.points[0][P95] == first.points[0][P95]


@pytest.mark.parametrize("replications", [None, 40])
def test_a_search_keeps_to_a_bound_on_a_percentile(replications):
    """The 95th percentile is 4.3, 6.0 and 10 minutes at the three rates."""
    bound = f"{P95} <= 390 s +- 6 s"
    goal = {"maximize": "stage1_busy", "subject_to": bound}
    result = tq.optimize(desk(), RATES, **goal, replications=replications, **SIMULATED)
    assert result.best.set == {"arrivals.rate": 0.5}
    assert result.selection["tolerances"] == [0.1]


def test_a_percentile_near_its_bound_gets_more_replications():
    goal = {"maximize": "time_to_done", "margin": "3 s", "subject_to": f"{P95} <= 6.1 +- 0.05"}
    result = tq.optimize(desk(), RATES, **goal, **SIMULATED)
    assert result.best.set == {"arrivals.rate": 0.5}
    assert result.selection["margin"] == 0.05
    assert result.selection["most_replications"] > result.selection["first_stage"]
    assert result.best[P95].value == pytest.approx(p95(0.5), rel=0.02)


def test_a_paired_difference_of_percentiles_is_sharper_than_either():
    result = tq.compare(desk(), desk(0.51), measures=P95, confidence=0.999, **SHORT)
    assert result[P95].low < p95(0.51) - p95(0.5) < result[P95].high
    assert result[P95].half_width < result.points[result.baseline][P95].half_width / 2
    assert P95 in result.to_csv()


def test_the_markov_model_is_solved_for_a_percentile_unless_that_is_much_work(monkeypatch):
    result = tq.compare(desk(service=fixed(1)), markov=True, measures=P95, **SHORT)
    assert result.points["Markov model"][P95].value == pytest.approx(p95(0.5), rel=1e-7)
    monkeypatch.setattr("analytic.linalg.room.QUICK_SHARE", 1e-5)
    result = tq.compare(desk(service=fixed(1)), markov=True, measures=P95, **SHORT)
    assert result.points["Markov model"][P95].value == pytest.approx(p95(0.5), rel=0.05)
    assert "is exact" not in repr(result)


@pytest.mark.parametrize(("factor", "verdict"), [(1, "agree"), (1.15, "disagree")])
def test_validate_judges_a_given_percentile(factor, verdict):
    assert tq.validate(desk(), {P95: factor * p95(0.5)}, **SHORT).verdict == verdict


def test_a_stored_validation_claims_nothing_of_a_measure_that_had_no_vote():
    stored = tq.validate(desk(), **SHORT)
    assert tq.validate(desk(), stored, **SHORT).verdict == "agree"


def test_options_take_times_with_units():
    result = tq.simulate(desk(), horizon="2 h", warmup="90 s", bins="1 h", time_limit="2 min")
    assert (result.run.horizon, result.run.warmup) == (120, 1.5)
    assert sorted(set(result.bins["start"])) == [1.5, 61.5]


@pytest.mark.parametrize(
    ("values", "expected"),
    [("30 s, 1.5", [0.5, 1.5]), (["30 s"], [0.5]), ("20 s:1 min:20 s", [1 / 3, 2 / 3, 1])],
)
def test_varied_times_become_plain_numbers(values, expected):
    result = tq.sweep(desk(), {"stage1.service.mean": values})
    assert [point.set["stage1.service.mean"] for point in result.points] == expected


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: tq.simulate(stage1_alone(0.5), horizon="2 h"), "horizon .* time_unit"),
        (lambda: tq.simulate(desk(), bins="2 miles"), "bins is '2 miles'"),
        (lambda: tq.sweep(desk(), {"stage1.servers": "2 h"}), "stage1.servers"),
        (lambda: tq.sweep(desk(), {"stage2.max_wait": "1 min:2 h"}), "needs a step"),
        (lambda: tq.optimize(desk(), RATES, minimize="p_loss", margin="1 s"), "not a time"),
        (
            lambda: tq.optimize(desk(), RATES, minimize=P95, subject_to="stage1_waiting<2 h"),
            "not a time",
        ),
    ],
)
def test_a_time_that_cannot_be_converted_is_refused(ask, words):
    with pytest.raises(InputError, match=words):
        ask()


@pytest.mark.parametrize(
    ("options", "label"),
    [({"horizon": "2 days"}, "12:00"), ({"horizon": 2880, "warmup": 0}, "day 2 12:00")],
)
def test_bins_of_a_day_are_labelled_by_the_clock_and_stored_as_numbers(options, label):
    result = tq.simulate(desk(DAY), bins="12 h", **options)
    assert label in repr(result)
    assert json.loads(result.to_json())["bins"][1]["start"] == 720


@pytest.mark.parametrize(("present", "absent"), [(1, 2), (2, 1)])
def test_a_report_shows_nothing_of_a_stage_that_is_absent(present, absent):
    stage = {"servers": 1, "service": exponential(1)}
    scenario = tq.Scenario(arrivals=poisson(0.5), **{f"stage{present}": stage})
    result = tq.simulate(scenario, measures=P95, distributions=True, bins=2000, **SHORT)
    assert f"stage{present}_wait" in repr(result)
    assert f"stage{absent}" not in repr(result) + result.to_csv()
    curves = {1: ["at stage 1"], 2: ["in buffer 2", "in groups"]}
    figure = Figure()
    *_, warm_up = (block for block in view_of(result).blocks() if isinstance(block, Picture))
    warm_up.draw(figure)
    assert [axes.get_title() for axes in figure.axes] == curves[present]
    with pytest.raises(InputError, match="not a measure of this scenario"):
        tq.simulate(scenario, measures=f"stage{absent}_wait_p99")

"""A rate may be written with its unit, wherever one is given."""

import pytest

import tandemq as tq
from tests.systems import at_rate, poisson


def desk(rate, unit="min"):
    return tq.Scenario(
        time_unit=unit, arrivals=poisson(rate), stage1={"servers": 1, "service": at_rate("2/s")}
    )


@pytest.mark.parametrize(
    ("text", "per_minute"),
    [("1/s", 60), ("3 per h", 0.05), ("1,200 / hour", 20), ("5 per 10 min", 0.5), ("1e-3/ms", 60)],
)
def test_a_written_rate_is_its_number_in_the_scenarios_unit(text, per_minute):
    assert desk(text) == desk(per_minute)
    assert desk(text).stage1.service.rate == 120


def test_a_written_rate_follows_a_change_of_unit():
    assert desk("1/s").replace({"time_unit": "h"}).arrivals.rate == 3600


def test_a_profile_and_an_mmpp_take_written_rates():
    profile = {"kind": "profile", "period": "day", "steps": [["00:00", "0/h"], ["08:00", "30/h"]]}
    assert desk(1).replace({"arrivals": profile}).arrivals.levels.tolist() == [0, 0.5]
    mmpp = {"kind": "mmpp", "rates": ["1/s", "6 per h"], "generator": [[-1, 1], [1, -1]]}
    assert desk(1).replace({"arrivals": mmpp}).arrivals.rates == (60, 0.1)


@pytest.mark.parametrize(
    "text", ["60 s", "60/", "60/parsec", "-1/s", "0/s", "1/0 s", "1,5/s", "./s"]
)
def test_what_is_no_rate_above_0_is_refused_by_its_key(text):
    with pytest.raises(tq.InputError, match=r"arrivals\.rate"):
        desk(text)


def test_a_written_rate_needs_a_unit_and_is_no_time():
    with pytest.raises(tq.InputError, match="time_unit"):
        desk("1/s", unit=None)
    with pytest.raises(tq.InputError, match=r"stage1\.service\.mean"):
        desk(1).replace({"stage1.service": {"kind": "exponential", "mean": "2/s"}})


@pytest.mark.parametrize("values", ["0.5/s,1/s,90 per min", "0.5/s:1.5/s:0.5/s"])
def test_rates_can_be_varied(values):
    points = tq.sweep(desk(1), {"arrivals.rate": values}).points
    assert [point.set["arrivals.rate"] for point in points] == [30, 60, 90]


def test_a_range_and_a_bound_take_rates():
    vary, bound = {"arrivals.rate": "0.1/s..1.9/s"}, "stage1_throughput<=1/s"
    most = tq.optimize(desk(1), vary, maximize="arrivals.rate", subject_to=bound)
    assert most.best.set["arrivals.rate"] == pytest.approx(60, rel=1e-3)
    with pytest.raises(tq.InputError, match="the key is no rate"):
        tq.optimize(desk(1), {"stage1.servers": "1/s..2/s"}, minimize="p_wait")
